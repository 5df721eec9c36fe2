"""Notice a missing or doubled offset from the darkest ground of a scene.

Each look is sampled as it is read. Each chunk gives a few counts, and the verdict comes from their
sum, never from one chunk.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn.chunked.stacks import Steps, map_stacks
from cloudburn.chunked.tiles import Tile, tiles_of
from cloudburn.errors import warn
from cloudburn.grid import Grid

Tallies = dict[str, Sequence[int]]
"""One chunk's `_Counts` by each scene's id, in a form that survives JSON."""

OFFSET = 0.1
"""Sentinel-2's. Landsat's is twice as large."""
LEAST_SAMPLES = 400
INFRARED_AND_RED = ("red", "nir", "swir16", "swir22")

_SAMPLED_SIDE = 256
_BRIGHTEST_RAISED_PLANT = 0.32  # in the red, with Landsat's offset
_SOUND_FOR_EACH_HAZY = 4
# Ground with no shade, water or closed canopy reflects more than these once an offset is added.
_OPEN_GROUND_SWIR22, _OPEN_GROUND_BLUE = OFFSET + 0.06, OFFSET + 0.04


class _Counts(NamedTuple):
    """Sampled pixels. Plants are told by differences of bands, which no offset changes."""

    seen: int = 0
    land: int = 0
    negative: int = 0  # land below zero in the red or infrared
    negative_blue: int = 0
    dark: int = 0  # below the offset in any band
    dark_past_green: int = 0  # the same where haze adds little, and clear of noise about zero
    plants: int = 0
    dense: int = 0  # plants that hide the soil
    dense_dark: int = 0
    blue_thousandths: int = 0  # the sum over the plants
    open_ground: int = 0

    @property
    def plants_blue(self) -> float:
        return self.blue_thousandths / 1000 / self.plants

    @property
    def is_sound(self) -> bool:
        """Whether enough ground is darker than it could be with an offset left in."""
        return self.dark_past_green > 0.02 * self.seen


def sample(values: np.ndarray, grid: Grid, tile: Tile) -> np.ndarray:
    """A tile's part of a regular sample of the grid."""
    step = min(math.ceil(math.sqrt(grid.shape[0] * grid.shape[1]) / _SAMPLED_SIDE), 16)
    return values[-tile.top % step :: step, -tile.left % step :: step].copy()


def _sample_of_block(
    grid: Grid, tiles: Mapping[tuple, Tile], block: np.ndarray, block_id: tuple = ()
) -> np.ndarray:
    return sample(block[0], grid, tiles[block_id[1:]])


def _by_scene(ids: np.ndarray, steps: list[int], samples: list[np.ndarray]) -> np.ndarray:
    return np.array(dict(zip(ids[steps].tolist(), samples, strict=True)))


def samples_of(band: xr.DataArray, grid: Grid, steps: Steps) -> da.Array:
    """An array for `tallies_of`. In place of its pixels, each chunk holds every scene's sample."""
    tiles = {tile.place: tile for tile in tiles_of(band.data.chunks)}
    sampled = band.data.map_blocks(partial(_sample_of_block, grid, tiles), meta=band.data._meta)
    gather = partial(_by_scene, band["id"].values)
    return map_stacks(gather, sampled, steps, dtype=object, fill=0)


def count_pixels(samples: Mapping[str, np.ndarray]) -> _Counts:
    """What the verdict needs of one scene's sampled bands."""
    absorbed = [samples[band] for band in ("red", "swir22") if band in samples]
    if "nir" not in samples or not absorbed:
        return _Counts()
    nir = samples["nir"]
    blue, swir22 = (samples.get(band, np.float32("nan")) for band in ("blue", "swir22"))
    darkest = np.minimum.reduce([samples[b] for b in INFRARED_AND_RED if b in samples])
    seen = ~np.isnan(darkest)
    land = nir > 0.06
    lead = nir - np.maximum.reduce(absorbed)
    # Under thin cloud, plants are brighter than any offset could make them.
    in_reach = darkest < _BRIGHTEST_RAISED_PLANT
    # Without the blue to vouch for it, dry ground passes for sparse plants with an offset.
    plants = (nir - absorbed[0] > 0.1) & (lead > 0.03) & ~np.isnan(blue) & in_reach
    dense = (lead > 0.2) & in_reach
    pixels = {
        "seen": seen,
        "land": land,
        "negative": land & (darkest < -0.01),
        "negative_blue": land & (blue < -0.015),
        "dark": np.fmin(darkest, blue) < OFFSET,
        "dark_past_green": darkest < 0.9 * OFFSET,
        "plants": plants,
        "dense": dense,
        "dense_dark": dense & (darkest < OFFSET),
        "open_ground": seen & (swir22 > _OPEN_GROUND_SWIR22),
    }
    counts = {name: int(np.count_nonzero(chosen)) for name, chosen in pixels.items()}
    return _Counts(**counts, blue_thousandths=round(1000 * float(np.where(plants, blue, 0).sum())))


def tallies_of(samples: Mapping[str, np.ndarray]) -> Tallies:
    """From one chunk of the `samples_of` each band."""
    if any(chunk.ndim for chunk in samples.values()):
        return {}  # no scene reaches it
    by_band = {band: chunk.item() for band, chunk in samples.items()}
    return {
        scene: list(count_pixels({band: own[scene] for band, own in by_band.items()}))
        for scene in next(iter(by_band.values()))
    }


def _is_lowered(counts: _Counts) -> bool:
    """Atmospheric correction overshoots in patches, and most of all in the blue."""
    too_many = counts.negative > 0.01 * counts.land or counts.negative_blue > 0.3 * counts.land
    return counts.land >= LEAST_SAMPLES / 8 and too_many


def _is_only_dry(counts: _Counts, sound: Iterable[_Counts]) -> bool:
    """Dry ground may have nothing dark, but its plants are too dark in the blue for an offset."""
    if counts.open_ground > 0.99 * counts.seen and counts.plants_blue < _OPEN_GROUND_BLUE:
        return True
    others = [each.plants_blue for each in sound if each.plants >= LEAST_SAMPLES / 8]
    return bool(others) and counts.plants_blue < min(others) + OFFSET / 3


def _is_raised(counts: _Counts, sound: Iterable[_Counts]) -> bool:
    """Nothing is dark, though there are plants, which are. A desert or a cloud has too few."""
    if counts.seen < LEAST_SAMPLES or counts.is_sound:
        return False
    if counts.dense > 0.05 * counts.seen and counts.dense_dark < 0.01 * counts.dense:
        return True
    nothing_dark = counts.dark <= 0.0005 * counts.seen
    has_plants = counts.plants > 0.02 * counts.seen
    return nothing_dark and has_plants and not _is_only_dry(counts, sound)


def _lastingly_raised(sums: Mapping[str, _Counts]) -> list[str]:
    """An offset lasts, but haze passes. So among many sound scenes, only a run at an end counts."""
    sound = {scene: counts for scene, counts in sums.items() if counts.is_sound}
    raised = [scene for scene, counts in sums.items() if _is_raised(counts, sound.values())]
    if not raised or len(sound) < _SOUND_FOR_EACH_HAZY * len(raised):
        return raised
    ids = list(sums)
    positions = [ids.index(scene) for scene in sound]
    ends = ids[: positions[0]], ids[positions[-1] :]
    runs = [[scene for scene in end if scene in raised] for end in ends]
    return [scene for run in runs if len(run) > 1 for scene in run]


def _warn_of(message: str, ids: Sequence[str], total: int) -> None:
    more = f" and {len(ids) - 3} more" if len(ids) > 3 else ""
    message = message.format(scenes=f"{len(ids)} of {total} scenes ({', '.join(ids[:3])}{more})")
    if len(ids) < total:
        message += (
            " --offset applies to every scene: where they differ, state each one's offset in its "
            "STAC item or its file, or choose dates that leave these out."
        )
    warn(message)


def warn_of_offsets(ids: Sequence[str], chunks: Iterable[Tallies]) -> None:
    """Judge the scenes, whose `ids` are in order of time, from the tallies of all the chunks."""
    parts = defaultdict(list)
    for tallies in chunks:
        for scene, counts in tallies.items():
            parts[scene].append(counts)
    sums = {scene: _Counts(*map(sum, zip(*parts[scene], strict=True))) for scene in ids}
    if lowered := [scene for scene, counts in sums.items() if _is_lowered(counts)]:
        message = (
            "Much of the land has negative reflectance in {scenes}, so the map is probably wrong. "
            "An offset seems to be subtracted twice, as when Earth Search fails to flag a file "
            "that has it applied. Give --offset 0."
        )
        _warn_of(message, lowered, len(sums))
    if raised := _lastingly_raised(sums):
        message = (
            "No ground is darker than 0.1 in {scenes}, not even plants. Unless it is hazy or a "
            "desert, an offset is missing and the map is wrong. Give --offset -0.1 for Sentinel-2 "
            "processed since 25 January 2022, or --offset -0.2 for Landsat Collection 2 Level-2."
        )
        _warn_of(message, raised, len(sums))
