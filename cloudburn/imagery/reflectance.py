"""One tile of a scene as masked reflectance, and composites of several scenes."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from rasterio.enums import MaskFlags

from cloudburn import storage
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.scenes import Asset, Scene
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import ScaleError
from cloudburn.grid import Grid
from cloudburn.imagery.resample import read_on_grid
from cloudburn.imagery.seam_reads import turn_at

Bands = dict[str, np.ndarray]
_NAN = np.float32("nan")
_SIGNED = ("ndvi", "evi")
_LEAST_TO_JUDGE = 25
_BRIGHTEST = 1.3  # snow under a low sun
CLOUD_BLUE = 0.2
"""Ground that can burn is darker than this in the blue."""
_LOOKS_PAST_CLOUD = 3
LATEST_STRIDE = 2


@numba.njit(cache=True, nogil=True)
def _scale(
    stored: np.ndarray,
    usable: np.ndarray,
    scale: float,
    offset: float,
    fills: tuple[float, float],
    out: np.ndarray,
) -> None:
    first_fill, second_fill = np.float32(fills[0]), np.float32(fills[1])
    for i in range(stored.size):
        value = np.float32(stored[i])
        good = (usable[i] != 0) & (value != first_fill) & (value != second_fill)
        scaled = np.float32(np.float64(value) * scale + offset)
        out[i] = scaled if good & (abs(value) < np.float32(1e30)) else _NAN


def _check_scale(values: np.ndarray, band: str, scene: Scene) -> None:
    sample = values.ravel()[:: max(values.size // 4001, 1)]
    sample = sample[~np.isnan(sample)]
    if sample.size < _LEAST_TO_JUDGE:
        return
    typical = float(np.median(sample))
    lowest = -1.0 if band in _SIGNED else -0.15 if band == "nir" else -0.5
    vanishing = band == "nir" and 0 < sample.min() < sample.max() < 2e-4
    if vanishing or not lowest <= typical <= _BRIGHTEST:
        raise ScaleError(
            f"The {band} band of scene {scene.id} ({storage.redact(scene.bands[band].href)}) is "
            f"typically {typical:.4g} after scaling, which cannot be reflectance (0 to 1). Give "
            "the right --scale, --offset and --nodata.",
            scene.id,
        )


def _read_reflectance(
    asset: Asset, signed: bool, grid: Grid, tile: Tile, usable: np.ndarray, dataset: Any
) -> np.ndarray:
    stored, inside = read_on_grid(dataset, asset.band, grid, tile)
    scale, offset = asset.scale, asset.offset or 0.0
    if scale is None:
        scale = dataset.scales[asset.band - 1]
        offset = dataset.offsets[asset.band - 1] if asset.offset is None else offset
    declared = [float(value) for value in (asset.fill, dataset.nodata) if value is not None]
    if MaskFlags.per_dataset in dataset.mask_flag_enums[asset.band - 1]:
        usable = usable & (read_on_grid(dataset, asset.band, grid, tile, mask=True)[0] > 0)
    # No ground reflects nothing at all, so an undeclared 0 is the blank border of a scene.
    fills = (*(declared or [np.nan if signed else 0.0]), np.nan)[:2]
    usable = usable if inside is None else usable & inside
    values = np.empty(tile.shape, np.float32)
    mask = usable.ravel().view(np.uint8)
    _scale(stored.ravel(), mask, float(scale), float(offset), fills, values.ravel())
    return values


def read_usable(scene: Scene, grid: Grid, tile: Tile) -> np.ndarray:
    """Where the scene's quality band shows clear ground; everywhere if it has none."""
    if scene.quality is None:
        return np.ones(tile.shape, bool)
    asset, rule = scene.quality
    read = partial(read_on_grid, band=asset.band, target=grid, tile=tile)
    with turn_at(asset.href, tile):
        codes, inside = with_dataset(asset, read, scene.id)
    return rule.usable(codes) if inside is None else rule.usable(codes) & inside


def read_band(scene: Scene, band: str, grid: Grid, tile: Tile, usable: np.ndarray) -> np.ndarray:
    """Float32 reflectance, NaN where it is fill or not `usable`."""
    if not usable.any():
        return np.full(tile.shape, _NAN)
    asset = scene.bands[band]
    read = partial(_read_reflectance, asset, band in _SIGNED, grid, tile, usable)
    with turn_at(asset.href, tile):
        values = with_dataset(asset, read, scene.id)
    _check_scale(values, band, scene)
    return values


@numba.njit(cache=True, nogil=True)
def _median(looks: np.ndarray) -> np.ndarray:
    out, ordered = np.empty(looks.shape[1], np.float32), np.empty(looks.shape[0], np.float32)
    for pixel in range(out.size):
        count = 0
        for look in range(looks.shape[0]):
            value = looks[look, pixel]
            if value == value:
                place = count
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = value
                count += 1
        out[pixel] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else _NAN
    return out


def _first_seen(looks: Iterable[np.ndarray]) -> np.ndarray:
    first, *others = looks
    for other in others:
        first = np.where(np.isnan(first), other, first)
    return first


def median_of_days(days: Sequence[Any], look: Callable[[int], np.ndarray]) -> np.ndarray:
    """The median over days of the clear looks, which must be in order of time.

    Scenes of one day overlap with the same observation, which must not count twice.
    """
    groups = [list(group) for _, group in itertools.groupby(range(len(days)), days.__getitem__)]
    first = _first_seen(map(look, groups[0]))
    if len(groups) == 1:
        return first
    stack = np.empty((len(groups), *first.shape), np.float32)
    stack[0] = first
    for number, group in enumerate(groups[1:], 1):
        stack[number] = _first_seen(map(look, group))
    return _median(stack.reshape(len(groups), -1)).reshape(first.shape)


def _nothing(bands: Sequence[str], tile: Tile) -> Bands:
    return {band: np.full(tile.shape, _NAN) for band in bands}


class Composite(NamedTuple):
    """A tile's bands, and the ordinal of each pixel's last clear day (or 0).

    For a median of several days, `latest` holds the last look at every `LATEST_STRIDE`th pixel.
    """

    bands: Bands
    last_day: np.ndarray
    latest: Bands | None = None


def read_composite(
    scenes: Sequence[Scene], bands: Sequence[str], grid: Grid, tile: Tile
) -> Composite:
    """The median of a tile. It reads a band at a time, so memory grows slowly with the scenes."""
    masks = ((scene, read_usable(scene, grid, tile)) for scene in scenes)
    clear = [(scene, usable) for scene, usable in masks if usable.any()]
    last_day = np.zeros(tile.shape, np.int32)
    if not clear:
        return Composite(_nothing(bands, tile), last_day)
    days, latest = [scene.day for scene, _ in clear], Bands()

    def look(band: str, number: int) -> np.ndarray:
        scene, usable = clear[number]
        values = read_band(scene, band, grid, tile, usable)
        if band == bands[0]:
            np.copyto(last_day, scene.day.toordinal(), where=~np.isnan(values))
        if days[0] != days[-1]:
            sample = values[::LATEST_STRIDE, ::LATEST_STRIDE]
            latest[band] = np.where(np.isnan(sample), latest.get(band, _NAN), sample)
        return values

    medians = {band: median_of_days(days, partial(look, band)) for band in bands}
    return Composite(medians, last_day, latest or None)


def read_latest(
    scenes: Sequence[Scene], bands: Sequence[str], grid: Grid, tile: Tile, needed: np.ndarray
) -> Composite:
    """Each `needed` pixel's latest clear look.

    A look as bright as cloud gives way to a darker one shortly before it: quality bands miss some.
    """
    latest, last_day = _nothing(bands, tile), np.zeros(tile.shape, np.int32)
    chances = needed * np.uint8(1 + _LOOKS_PAST_CLOUD)
    for scene in reversed(scenes):
        if not chances.any():
            break
        wanted = read_usable(scene, grid, tile) & (chances > 0)
        look = {band: read_band(scene, band, grid, tile, wanted) for band in bands}
        seen = ~np.isnan(sum(look.values()))
        dark = seen & ~(look.get("blue", _NAN) > CLOUD_BLUE)
        taken = dark | (seen & (last_day == 0))
        for band in bands:
            np.copyto(latest[band], look[band], where=taken)
        last_day[taken] = scene.day.toordinal()
        chances = (chances - seen) * ~dark
    return Composite(latest, last_day)
