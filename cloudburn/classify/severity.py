"""Grade each fire: severity classes and, under cover like the field plots', the CBI."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles, tiles_of
from cloudburn.classify.flags import CLOUD, EXCLUDED, WATER, has
from cloudburn.classify.methods.interface import MethodInput, described, flag_attributes
from cloudburn.classify.needs import Feature, possible_indices
from cloudburn.classify.neighbourhoods import (
    REACH,
    Cells,
    Histograms,
    Patches,
    bin_centres,
    quantile,
)
from cloudburn.classify.settings import MapSettings
from cloudburn.classify.severity_scales import SCALES, Scale, own_scale
from cloudburn.errors import warn
from cloudburn.grid import LONLAT, Grid, transformer
from cloudburn.indices import INDICES
from cloudburn.indices.field_severity import CALIBRATION, HIGHEST_CBI, cbi_of_nbr
from cloudburn.indices.formulas import rbr_of, rdnbr_of

_SPAN = (-0.512, 0.512)
_CENTRES = bin_centres(_SPAN)
_LEAST_UNBURNED_PIXELS = 30
_LEAST_SHARE_OF_RING = 0.5  # a fire on a straight coast still has this much land around it
_LARGEST_USUAL_OFFSET = 0.1
_TROPIC = 23.44
_CBI_STEPS = 256  # to a unit: far finer than the estimate's error, and the layer compresses
CBI_ATTRIBUTES = {
    "long_name": "estimated Composite Burn Index",
    "value_range": [0.0, HIGHEST_CBI],
    "calibration": CALIBRATION.place,
}


@dataclass(frozen=True)
class _Fires:
    """For each of the `patches`: its dNBR offset, and if its earlier NBR was like the plots'."""

    grid: Grid
    patches: Patches
    offsets: np.ndarray
    wooded: np.ndarray

    def offset_by_pixel(self, tile: Tile) -> np.ndarray:
        patch, _ = self.patches.nearest(tile, within=1)
        return self.patches.cells.spread(self.offsets[patch], tile)

    def like_plots(self, tile: Tile) -> np.ndarray:
        """The tile's cells that burned under cover like the plots'.

        In the tropics, an NBR as high as theirs is savanna, swamp or broadleaf forest.
        """
        (patch, distance) = self.patches.nearest(tile, within=1)
        cells = self.patches.cells
        alike = np.isfinite(distance) & self.wooded[patch]
        down, right = np.nonzero(alike)
        # The first pixel of each such cell.
        rows = tile.top - (tile.top + cells.shift[0]) % cells.size + down * cells.size
        columns = tile.left - (tile.left + cells.shift[1]) % cells.size + right * cells.size
        x, y = self.grid.transform @ (columns, rows)
        _, latitude = transformer(self.grid.crs, LONLAT).transform(x, y)
        alike[alike] = np.abs(latitude) > _TROPIC
        return alike


def _offset(counts: Histograms, cells: Cells) -> float:
    """The median dNBR of the unburned ground around a fire, or NaN if there is too little.

    Islands alone will not do: many of them burned lightly.
    """
    unburned = counts.core + counts.rim - counts.marked
    burned = counts.marked.sum()
    radius, width = np.sqrt(burned / np.pi), int(REACH) * cells.size
    ring = np.pi * ((radius + width) ** 2 - radius**2)
    surrounded = counts.rim.sum() >= _LEAST_SHARE_OF_RING * ring or unburned.sum() >= burned
    if not surrounded or unburned.sum() < _LEAST_UNBURNED_PIXELS:
        return np.nan
    return quantile(unburned, _CENTRES)


def _studied(affected: np.ndarray, dnbr: np.ndarray, nbr_before: np.ndarray) -> np.ndarray:
    """One histogram then serves twice: dNBR off the burns, and half the earlier NBR on them."""
    return np.where(affected == 1, nbr_before / 2, dnbr)


def _study(
    patches: Patches,
    burned: da.Array,
    unburned: da.Array,
    given: MethodInput,
    studied: da.Array,
    tiles: Sequence[Tile],
) -> tuple[_Fires, float]:
    """The fires, and the offset of the largest."""
    land = unburned & ~has(given.layers["flags"], WATER | CLOUD | EXCLUDED)
    offsets, covers, sizes = np.zeros((3, patches.count))
    for n, counts in enumerate(patches.histograms(studied, land | burned, burned, _SPAN, tiles)):
        offsets[n] = _offset(counts, patches.cells)
        sizes[n] = counts.marked.sum()
        covers[n] = 2 * quantile(counts.marked, _CENTRES)
    wooded = covers >= CALIBRATION.least_fire_nbr
    fires = _Fires(given.grid, patches, np.nan_to_num(offsets).astype(np.float32), wooded)
    return fires, float(offsets[sizes.argmax()])


def _warn_of(offset: float) -> None:
    if np.isnan(offset):
        warn(
            "The imagery has too little unburned ground around the fire to show how the season "
            "changed it, so no offset was subtracted from the severity. Wider imagery would help."
        )
    elif abs(offset) > _LARGEST_USUAL_OFFSET:
        warn(
            f"Unburned ground changed by {offset:+.2f} dNBR between the dates. That is removed "
            "from the severity, but dates in the same season would give a safer map."
        )


def _classes(
    metric: str,
    scale: Scale,
    fires: _Fires | None,
    tile: Tile,
    affected: np.ndarray,
    dnbr: np.ndarray,
    *nbr_before: np.ndarray,
) -> np.ndarray:
    """With no `fires`, no offset is subtracted."""
    classes, burned = np.array(affected), affected == 1
    if not burned.any():
        return classes
    values = dnbr[burned]
    if fires:
        values -= fires.offset_by_pixel(tile)[burned]
    if metric == "rdnbr":
        values = rdnbr_of(values, nbr_before[0][burned])
    elif metric == "rbr":
        values = rbr_of(values, nbr_before[0][burned])
    codes = np.ones(values.size, np.uint8)
    for limit in scale.breaks:
        codes += values >= limit
    codes[np.isnan(values)] = NOT_OBSERVED
    classes[burned] = codes
    return classes


def _cbi(
    fires: _Fires, tile: Tile, burned: np.ndarray, dnbr: np.ndarray, nbr_before: np.ndarray
) -> np.ndarray:
    offset = fires.offset_by_pixel(tile)[burned]
    like_plots = fires.patches.cells.spread(fires.like_plots(tile), tile)[burned]
    before = nbr_before[burned]
    estimate = cbi_of_nbr(before, before - (dnbr[burned] - offset))
    estimate[~(like_plots & (before >= CALIBRATION.least_pixel_nbr))] = np.nan
    cbi = np.full(tile.shape, np.nan, np.float32)
    cbi[burned] = np.rint(estimate * _CBI_STEPS) / _CBI_STEPS
    return cbi


def _itself(tile: Tile, values: np.ndarray) -> np.ndarray:
    return values


def _only_in(tiles: Sequence[Tile], layer: da.Array) -> da.Array:
    """The layer with NaN in its other chunks, which are then never read."""
    return map_tiles(_itself, layer, dtype=layer.dtype, fill=np.nan, tiles=tiles)


def _scale_of(settings: MapSettings) -> Scale:
    return (
        own_scale(settings.severity_limits)
        if settings.severity_limits
        else SCALES[settings.severity]
    )


def severity_features(
    settings: MapSettings, available: Collection[str], two_dates: bool
) -> tuple[Feature, ...]:
    """What `grade` needs of each pixel; nothing if the job can have no severity."""
    _scale_of(settings)  # bad limits fail before any pixel is read
    if not two_dates or settings.target != "burn":
        if settings.severity_limits:
            warn("--severity-limits was ignored: only a burn seen on two dates has a severity.")
        return ()
    if not possible_indices(["nbr"], available):
        warn("There is no severity map: it needs the nir and swir22 bands.")
        return ()
    return Feature(INDICES["dnbr"]), Feature(INDICES["nbr"], before=True)


def grade(
    affected: da.Array, given: MethodInput, rejected: da.Array | None = None
) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The layers of severity, and what the report says of how they were made.

    There is a `cbi` layer only if some fire's cover was like the plots'. An analyst's own limits
    were chosen on the index as it is, so no offset is subtracted under them. Ground that was
    `rejected` may have burned, so no offset is measured on it.
    """
    settings, work, burned = given.settings, given.work, affected == 1
    dnbr, nbr_before = (given.layers[given.needs.layer_of(f)] for f in given.needs.severity)
    patches = Patches(burned, Cells.on(given.grid), work.tiles)
    tiles = (work.tiles or tiles_of(affected.chunks)) if patches.count else []
    near = [tile for tile in tiles if np.isfinite(patches.nearest(tile, REACH)[1]).any()]
    fires, offset = None, np.nan
    if near:
        studied = da.map_blocks(_studied, affected, dnbr, nbr_before, dtype=np.float32)
        unburned = affected == 0 if rejected is None else (affected == 0) & (rejected == 0)
        fires, offset = _study(patches, burned, unburned, given, studied, near)

    scale, own_limits = _scale_of(settings), bool(settings.severity_limits)
    classify = partial(_classes, settings.severity, scale, None if own_limits else fires)
    used = [dnbr] if settings.severity == "dnbr" else [dnbr, nbr_before]
    used = [_only_in(near, layer) for layer in used]
    classes = map_tiles(
        classify, affected, *used, dtype=np.uint8, fill=NOT_OBSERVED, tiles=work.tiles
    )
    planes = {"severity": classes}
    if fires and fires.wooded.any() and any(fires.like_plots(tile).any() for tile in near):
        planes["cbi"] = map_tiles(
            partial(_cbi, fires), burned, dnbr, nbr_before, dtype="f4", fill=np.nan, tiles=near
        )
    names = dict(enumerate(("not_burned", *scale.names)))
    attributes = {
        "severity": {**flag_attributes(names), "breaks": scale.breaks},
        "cbi": CBI_ATTRIBUTES,
    }
    stored = work.save("severity", planes)
    layers = {name: described(plane, attributes[name]) for name, plane in stored.items()}

    summary = {
        "index": settings.severity,
        "limits": list(scale.breaks),
        "own_limits": own_limits,
        "offset": 0.0,
    }
    if fires and not own_limits:
        _warn_of(offset)
        summary["offset"] = round(float(np.nan_to_num(offset)), 4)
        summary["offset_subtracted"] = not np.isnan(offset)
    return layers, summary
