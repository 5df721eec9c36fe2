"""Notice a missing or doubled offset from the darkest ground of a scene.

Each chunk gives a small tally, and the verdict comes from their sum, never from one chunk.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.errors import warn
from cloudburn.grid import Grid

Tally = Sequence[int]
"""The `_Counts` of one scene in one chunk, in a form that survives JSON."""

_SAMPLED_SIDE = 256
_LEAST_SAMPLES = 400
_STEP = 0.1  # Sentinel-2's offset; Landsat's is twice as large
_BRIGHTEST_RAISED_PLANT = 0.32  # in the red, with Landsat's offset
_MANY_TIMES = 4
# Ground with no shade, water or closed canopy reflects more than these once an offset is added.
_OPEN_GROUND_SWIR22, _OPEN_GROUND_BLUE = _STEP + 0.06, _STEP + 0.04
_INFRARED_AND_RED = ("red", "nir", "swir16", "swir22")


class _Counts(NamedTuple):
    """Sampled pixels. Plants are told by differences of bands, which no offset changes."""

    seen: int = 0
    land: int = 0
    negative: int = 0  # land below zero in the red or infrared
    negative_blue: int = 0
    dark: int = 0  # below the step in any band
    dark_past_green: int = 0  # the same where haze adds little, and clear of noise about zero
    plants: int = 0
    dense: int = 0  # plants that hide the soil
    dense_dark: int = 0
    dark_swir22: int = 0  # darker there than open ground, or not known not to be
    plants_blue: int = 0  # the sum of their blue, in thousandths


def sample(values: np.ndarray, grid: Grid, tile: Tile) -> np.ndarray:
    """A tile's part of a regular sample of the grid."""
    step = min(math.ceil(math.sqrt(grid.shape[0] * grid.shape[1]) / _SAMPLED_SIDE), 16)
    return values[-tile.top % step :: step, -tile.left % step :: step].copy()


def tally(samples: Mapping[str, np.ndarray]) -> Tally:
    """What the verdict needs of one scene's sampled bands."""
    absorbed = [samples[band] for band in ("red", "swir22") if band in samples]
    if "nir" not in samples or not absorbed:
        return list(_Counts())
    nir = samples["nir"]
    blue, swir22 = (samples.get(band, np.float32("nan")) for band in ("blue", "swir22"))
    darkest = np.minimum.reduce([samples[b] for b in _INFRARED_AND_RED if b in samples])
    land, lead = nir > 0.06, nir - np.maximum.reduce(absorbed)
    # Without the blue to vouch for it, dry ground passes for sparse plants with an offset.
    # Under thin cloud, they are brighter than any offset could make them.
    in_reach = darkest < _BRIGHTEST_RAISED_PLANT
    plants = (nir - absorbed[0] > 0.1) & (lead > 0.03) & ~np.isnan(blue) & in_reach
    dense = (lead > 0.2) & in_reach
    found = (
        ~np.isnan(darkest),
        land,
        land & (darkest < -0.01),
        land & (blue < -0.015),
        np.fmin(darkest, blue) < _STEP,
        darkest < 0.9 * _STEP,
        plants,
        dense,
        dense & (darkest < _STEP),
        ~np.isnan(darkest) & ~(swir22 > _OPEN_GROUND_SWIR22),
    )
    plants_blue = round(1000 * float(np.where(plants, blue, 0).sum()))
    return [*(int(np.count_nonzero(pixels)) for pixels in found), plants_blue]


def _is_lowered(counts: _Counts) -> bool:
    """Atmospheric correction overshoots in patches, and most of all in the blue."""
    too_many = counts.negative > 0.01 * counts.land or counts.negative_blue > 0.3 * counts.land
    return counts.land >= _LEAST_SAMPLES / 8 and too_many


def _is_as_blue_as(counts: _Counts, sound: Iterable[_Counts]) -> bool:
    """Whether its plants are about as dark in the blue as those of every sound scene."""
    others = [c.plants_blue / c.plants for c in sound if c.plants >= _LEAST_SAMPLES / 8]
    return bool(others) and counts.plants_blue / counts.plants < min(others) + 1000 * _STEP / 3


def _is_dry(counts: _Counts) -> bool:
    """Whether it is all open ground, whose plants an offset's removal would leave too dark."""
    is_open = counts.dark_swir22 < 0.01 * counts.seen
    return is_open and counts.plants_blue / counts.plants < 1000 * _OPEN_GROUND_BLUE


def _is_raised(counts: _Counts, sound: Iterable[_Counts]) -> bool:
    """Nothing is dark, though there are plants, which are. A desert or a cloud has too few."""
    if counts.seen < _LEAST_SAMPLES or counts.dark_past_green > 0.02 * counts.seen:
        return False
    if counts.dense > 0.05 * counts.seen and counts.dense_dark < 0.01 * counts.dense:
        return True
    nothing_dark = counts.dark <= 0.0005 * counts.seen
    has_plants = counts.plants > 0.02 * counts.seen
    # Dry ground may have nothing dark until it burns.
    return nothing_dark and has_plants and not (_is_dry(counts) or _is_as_blue_as(counts, sound))


def _lastingly_raised(sums: Mapping[str, _Counts]) -> list[str]:
    """An offset lasts, but haze passes. So among many sound scenes, only a run at an end counts."""
    sound = [scene for scene, c in sums.items() if c.dark_past_green > 0.02 * c.seen]
    raised = [scene for scene, c in sums.items() if _is_raised(c, map(sums.__getitem__, sound))]
    if not raised or len(sound) < _MANY_TIMES * len(raised):
        return raised
    ids = list(sums)
    before, after = ids[: ids.index(sound[0])], ids[ids.index(sound[-1]) :]
    runs = [[scene for scene in end if scene in raised] for end in (before, after)]
    return [scene for run in runs if len(run) > 1 for scene in run]


def _named(ids: Sequence[str], total: int) -> str:
    more = f" and {len(ids) - 3} more" if len(ids) > 3 else ""
    return f"{len(ids)} of {total} scenes ({', '.join(ids[:3])}{more})"


def warn_of_offsets(tallies: Mapping[str, Iterable[Tally]]) -> None:
    """Judge each scene, by its id and in order of time, from the tallies of its tiles."""
    sums = {i: _Counts(*map(sum, zip(*parts, strict=True))) for i, parts in tallies.items()}
    each_its_own = (
        " --offset applies to every scene: where they differ, state each one's offset in its "
        "STAC item or its file, or choose dates that leave these out."
    )
    if lowered := [i for i, counts in sums.items() if _is_lowered(counts)]:
        warn(
            f"Much of the land has negative reflectance in {_named(lowered, len(sums))}, so the "
            "map is probably wrong. An offset seems to be subtracted twice, as when Earth Search "
            "fails to flag a file that has it applied. Give --offset 0."
            + each_its_own
            * (len(lowered) < len(sums))
        )
    if raised := _lastingly_raised(sums):
        warn(
            f"No ground is darker than {_STEP} in {_named(raised, len(sums))}, not even plants. "
            "Unless it is hazy or a desert, an offset is missing and the map is wrong. Give "
            "--offset -0.1 for Sentinel-2 processed since 25 January 2022, or --offset -0.2 for "
            "Landsat Collection 2 Level-2." + each_its_own * (len(raised) < len(sums))
        )


def count_shifted(
    post: Mapping[str, np.ndarray], pre: Mapping[str, np.ndarray], grid: Grid, tile: Tile
) -> tuple[int, int, int]:
    """Sampled pixels seen on both dates, and those that rose, or fell, by one offset in every band.

    This shows a wrong offset on bright ground too, where no floor gives it away.
    """
    bands = [band for band in ("blue", *_INFRARED_AND_RED) if band in post]
    if len(bands) < 2:
        return 0, 0, 0
    change = np.array([sample(post[b], grid, tile) - sample(pre[b], grid, tile) for b in bands])

    def shifted(sign: int) -> int:
        near = (np.abs(change - sign * steps * _STEP) < 0.25 * _STEP for steps in (1, 2))
        return sum(int(close.all(axis=0).sum()) for close in near)

    return int(np.isfinite(change).all(axis=0).sum()), shifted(1), shifted(-1)


def warn_of_shift(seen: int, rose: int, fell: int) -> None:
    """Judge the sums of `count_shifted`."""
    if seen >= _LEAST_SAMPLES and max(rose, fell) > 0.2 * seen:
        brighter, darker = ("--post", "--pre") if rose > fell else ("--pre", "--post")
        warn(
            f"{max(rose, fell) / seen:.0%} of the ground is brighter in {brighter} than in "
            f"{darker} by the same 0.1 or 0.2 in every band, so the map is probably wrong. One "
            "date seems to lack its offset, or to have it twice. If the files of both dates are "
            "stored alike, give --offset (0, -0.1 for Sentinel-2 or -0.2 for Landsat). If not, "
            "state each one's offset in its STAC item or its file."
        )
