"""One tile of a scene as masked reflectance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TypeVar

import numba
import numpy as np
from rasterio.enums import MaskFlags

from cloudburn.catalog.item_assets import READY_INDICES
from cloudburn.catalog.profiles import QualityRule
from cloudburn.catalog.scenes import Asset, Scene
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import ScaleError
from cloudburn.grid import Grid
from cloudburn.imagery import averaging
from cloudburn.imagery.opening import OpenRaster, opened, turn_at
from cloudburn.imagery.resample import read_on_grid

DAY_OF_YEAR = "day_of_year"
ALREADY_MASKED = QualityRule.model_construct(assets=())
"""The rule of a scene whose cloud is NaN already. Its asset is never read."""
CLOUD_BLUE = 0.2
"""Ground that can burn is darker than this in the blue."""

T = TypeVar("T")
_NAN = np.float32("nan")
_LEAST_TO_JUDGE = 25
_JUDGED_SIDE = 256
_BRIGHTEST = 1.3  # snow under a low sun
_DARKEST = -0.5  # an over-corrected shadow stays well above this
_LOWEST_INDEX = -1.5
_LOWEST_MEDIAN = {"nir": -0.15} | dict.fromkeys(READY_INDICES, -1.0)
_NO_GROUND = -0.09  # a stored 0 that scales to less is padding
_BRIGHTEST_SHADE = 0.05  # at 2.2 µm
_CHAR_SWIR22_OVER = {"nir": 1.0, "swir16": 0.8}  # the least share of each; soil has less


@numba.njit(cache=True, nogil=True)
def _scale(
    stored: np.ndarray,
    usable: np.ndarray,
    scale: float,
    offset: float,
    fills: tuple[float, float, float, float],
    lowest: float,
    out: np.ndarray,
) -> tuple[bool, bool]:
    """Fill `out`. Returns whether any usable value was too low to keep, and whether any was 0."""
    a, b, c, d = [np.float32(fill) for fill in fills]
    floor, too_low, zeros = np.float32(lowest), False, False
    for i in range(stored.size):
        value = np.float32(stored[i])
        good = (usable[i] != 0) & (abs(value) < np.float32(1e30))
        good &= (value != a) & (value != b) & (value != c) & (value != d)
        scaled = np.float32(np.float64(value) * scale + offset)
        out[i] = scaled if good & (scaled >= floor) else _NAN
        too_low |= good & (scaled < floor)
        zeros |= good & (value == 0)
    return too_low, zeros


@dataclass
class _Scaler:
    """Turns a band's stored numbers into reflectance, and notes if some need a closer look."""

    band: int
    scale: float
    offset: float
    fills: tuple[float, float, float, float]
    lowest: float
    too_low: bool = False
    zeros: bool = False

    @classmethod
    def of(cls, asset: Asset, name: str, dataset: OpenRaster, *, blank_zero: bool) -> "_Scaler":
        position = asset.band - 1
        scale, offset = asset.scaling(dataset.scales[position], dataset.offsets[position])
        is_index = name in READY_INDICES
        stated, tagged = (np.nan if v is None else float(v) for v in (asset.fill, dataset.nodata))
        # No ground reflects nothing at all, so an undeclared 0 is the blank border of a scene.
        blank_zero |= (asset.fill is None and dataset.nodata is None) or offset < _NO_GROUND
        zero = 0.0 if blank_zero and not is_index else np.nan
        kind = np.dtype(dataset.dtypes[position])
        can_saturate = kind.kind in "iu" and kind.itemsize > 1
        saturated = float(np.iinfo(kind.name).max) if can_saturate else np.nan
        fills = (stated, tagged, zero, saturated)
        lowest = _LOWEST_INDEX if is_index else _DARKEST
        return cls(asset.band, float(scale), float(offset), fills, lowest)

    def apply(self, stored: np.ndarray, usable: np.ndarray | None = None) -> np.ndarray:
        mask = np.ones(stored.size, np.uint8) if usable is None else usable.ravel().view(np.uint8)
        values = np.empty(stored.shape, np.float32)
        rule = self.scale, self.offset, self.fills, self.lowest
        too_low, zeros = _scale(stored.ravel(), mask, *rule, values.ravel())
        self.too_low, self.zeros = self.too_low or too_low, self.zeros or zeros
        return values

    def read(
        self, dataset: OpenRaster, grid: Grid, tile: Tile, usable: np.ndarray | None = None
    ) -> np.ndarray:
        stored, inside = read_on_grid(dataset, self.band, grid, tile)
        if MaskFlags.per_dataset in dataset.mask_flag_enums[self.band - 1]:
            inside = read_on_grid(dataset, self.band, grid, tile, mask=True)[0] > 0
        if inside is not None:
            usable = inside if usable is None else usable & inside
        return self.apply(stored, usable)


def _impossible_median(values: np.ndarray, band: str, least: int) -> float | None:
    """The median of at least `least` values, if it cannot be reflectance."""
    sample = values[~np.isnan(values)]
    if sample.size < least:
        return None
    typical = float(np.median(sample))
    lowest = _LOWEST_MEDIAN.get(band, _DARKEST)
    vanishing = band == "nir" and 0 < sample.min() < sample.max() < 2e-4
    return typical if vanishing or not lowest <= typical <= _BRIGHTEST else None


@lru_cache(maxsize=64)
def _check_scale(asset: Asset, band: str, scene_id: str, search: str) -> None:
    """Judge a band by a sample of its whole file: one chunk may be all glint, fire or deep shade.

    `search` keeps one run's verdict from serving the next.
    """

    def sample(dataset: OpenRaster) -> np.ndarray:
        scaler = _Scaler.of(asset, band, dataset, blank_zero=True)
        scaler.lowest = -np.inf
        rows, columns = (min(size, _JUDGED_SIDE) for size in dataset.shape)
        return scaler.apply(dataset.read(asset.band, out_shape=(rows, columns)))

    typical = _impossible_median(opened(asset, sample, scene_id), band, _LEAST_TO_JUDGE)
    if typical is not None:
        raise ScaleError(
            f"The {band} band of scene {scene_id} ({asset.href}) is "
            f"typically {typical:.4g} after scaling, which cannot be reflectance (0 to 1). Give "
            "the right --scale, --offset and --nodata.",
            scene_id,
        )


def _read(asset: Asset, scene: Scene, tile: Tile, use: Callable[[OpenRaster], T]) -> T:
    with turn_at(asset.href, tile):
        return opened(asset, use, scene.id)


def _box_around(pixels: np.ndarray, tile: Tile) -> tuple[tuple[slice, slice], Tile]:
    """The part of a tile that holds these pixels: as a window of it, and as a tile of its own."""
    rows, columns = (np.flatnonzero(pixels.any(axis)) for axis in (1, 0))
    top, bottom, left, right = map(int, (rows[0], rows[-1] + 1, columns[0], columns[-1] + 1))
    box = Tile(0, 0, tile.top + top, tile.top + bottom, tile.left + left, tile.left + right)
    return np.s_[top:bottom, left:right], box


def _charred(
    scene: Scene, grid: Grid, tile: Tile, mask: np.ndarray, suspects: np.ndarray
) -> np.ndarray:
    """Which of the `suspects` have the spectrum of char, and not that of shade.

    Shade is lit by the sky alone, which has almost no light at 2.2 µm. Char is as bright there as
    at any shorter wavelength. Each band is read only where the question is still open.
    """
    window, box = _box_around(suspects, tile)
    swir22 = np.full(tile.shape, _NAN)
    swir22[window] = read_band(scene, "swir22", grid, box, mask[window])
    charred = suspects & (swir22 > _BRIGHTEST_SHADE)
    for band, share in _CHAR_SWIR22_OVER.items():
        if band in scene.bands and charred.any():
            window, box = _box_around(charred, tile)
            other = read_band(scene, band, grid, box, mask[window])
            charred[window] &= swir22[window] > share * other
    return charred


def read_clear(scene: Scene, grid: Grid, tile: Tile) -> np.ndarray:
    """Where the scene's quality band shows clear ground; everywhere if it has none.

    It is boolean or, on a grid that is coarser than the band, `averaging.clear_cells`.
    """
    if scene.quality is None or scene.quality[1] == ALREADY_MASKED:
        return np.ones(tile.shape, bool)
    asset, rule = scene.quality
    can_tell_char = bool(rule.unless_charred) and {"nir", "swir22"} <= set(scene.bands)

    def read(dataset: OpenRaster) -> list[np.ndarray]:
        codes_on = lru_cache(maxsize=1)(partial(read_on_grid, dataset, asset.band))

        def usable(_: OpenRaster, grid: Grid, tile: Tile, *, charred: bool) -> np.ndarray:
            codes, inside = codes_on(grid, tile)
            clear = rule.usable(codes, charred=charred)
            return clear if inside is None else clear & inside

        rules = [partial(usable, charred=False)]
        if can_tell_char:
            rules.append(partial(usable, charred=True))
        if averaging.is_coarser(grid, dataset):
            return [averaging.clear_cells(each, dataset, grid, tile) for each in rules]
        return [each(dataset, grid, tile) for each in rules]

    masks = _read(asset, scene, tile, read)
    clear, clear_if_charred = masks[0], masks[-1]
    if not can_tell_char or not (suspects := clear != clear_if_charred).any():
        return clear
    charred = _charred(scene, grid, tile, clear_if_charred, suspects)
    return np.where(charred, clear_if_charred, clear)


def _blank_padding(
    values: np.ndarray, zero: float, scene: Scene, band: str, grid: Grid, tile: Tile
) -> None:
    """A 0 beside a declared nodata may be dark ground. It is padding if another band has it."""
    others = [
        b
        for b in ("nir", "red", *scene.bands)
        if b in scene.bands and b not in (band, *READY_INDICES)
    ]
    suspect = values == np.float32(zero)
    if others:
        window, box = _box_around(suspect, tile)
        witness = scene.bands[others[0]]
        read = partial(read_on_grid, band=witness.band, target=grid, tile=box)
        suspect[window] &= _read(witness, scene, tile, read)[0] == 0
    values[suspect] = _NAN


def _read_day_of_year(scene: Scene, grid: Grid, tile: Tile, mask: np.ndarray) -> np.ndarray:
    if (asset := scene.day_of_year) is None:
        return np.full(tile.shape, _NAN)
    read = partial(read_on_grid, band=asset.band, target=grid, tile=tile)
    days, _ = _read(asset, scene, tile, read)
    known = averaging.clear_pixels(mask) & (days >= 1) & (days <= 366)
    return np.where(known, days.astype(np.float32), _NAN)


def read_band(scene: Scene, band: str, grid: Grid, tile: Tile, mask: np.ndarray) -> np.ndarray:
    """Float32 reflectance, or the `DAY_OF_YEAR`; NaN where it is fill or masked."""
    if not mask.any():
        return np.full(tile.shape, _NAN)
    if band == DAY_OF_YEAR:
        return _read_day_of_year(scene, grid, tile, mask)
    asset = scene.bands[band]

    def read(dataset: OpenRaster) -> tuple[np.ndarray, _Scaler]:
        coarser = averaging.is_coarser(grid, dataset)
        scaler = _Scaler.of(asset, band, dataset, blank_zero=coarser)
        if coarser:
            mean = averaging.mean_of_clear(scaler.read, dataset, asset.band, grid, tile, mask)
            return mean, scaler
        return scaler.read(dataset, grid, tile, averaging.clear_pixels(mask)), scaler

    values, scaler = _read(asset, scene, tile, read)
    if scaler.zeros and band not in READY_INDICES:
        _blank_padding(values, scaler.offset, scene, band, grid, tile)
    sample = values.ravel()[:: max(values.size // 4001, 1)]
    if scaler.too_low or _impossible_median(sample, band, 1) is not None:
        _check_scale(asset, band, scene.id, asset.search)
    return values
