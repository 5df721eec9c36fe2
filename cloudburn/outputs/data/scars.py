"""One polygon for each scar, joined across chunks, with its hectares."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import geopandas as gpd
import numba
import numpy as np
import shapely

from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.components import Border, Runs, global_ids
from cloudburn.chunked.outlines import Seams, trace
from cloudburn.chunked.reductions import Reduction
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.grid import Grid

CONTACTS = ("touches_unobserved", "touches_edge")
_OUTSIDE = 2
_CONTACT_STATES = (NOT_OBSERVED, _OUTSIDE)
# For the top, bottom, left and right: the step to the next chunk, and its side that faces this.
_NEIGHBOURS = ((-1, 0, 1), (1, 0, 0), (0, -1, 3), (0, 1, 2))


class _Parts(NamedTuple):
    """The parts of scars that lie in one chunk. Each array has a row for each part.

    `sides` are the chunk's outermost states, in the order of the `border`'s sides.
    """

    tile: Tile
    border: Border
    hectares: np.ndarray
    sums: np.ndarray
    outlines: np.ndarray
    sides: Sequence[np.ndarray] = ()


class _WholeScars(NamedTuple):
    """Whole scars, largest first: hectares by class, and the sums of the counted layers."""

    hectares: np.ndarray
    sums: np.ndarray
    outlines: gpd.GeoSeries

    def frame(self, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
        first = {"scar": np.arange(1, len(self.outlines) + 1), "area_ha": self.hectares.sum(axis=1)}
        return gpd.GeoDataFrame({**first, **columns}, geometry=self.outlines)


def _parts(
    grid: Grid, tile: Tile, mask: np.ndarray, runs: Runs, classes: np.ndarray, count: int
) -> _Parts:
    """With no sums yet. `classes` are below `count`."""
    hectares, outlines = np.zeros((0, count)), np.empty(0, object)
    if runs.count:
        keys = runs.paint(np.arange(1, runs.count + 1, dtype=np.int32) * count)
        keys += classes
        areas = hectares_by_label(grid, tile, keys, (runs.count + 1) * count)
        hectares, outlines = areas.reshape(-1, count)[1:], trace(mask, runs, tile)
    return _Parts(tile, runs.border(), hectares, np.zeros((runs.count, 0)), outlines)


def _joined(parts: Sequence[_Parts], grid: Grid) -> _WholeScars:
    tiles, borders, hectares, sums, outlines, _ = zip(*parts, strict=True)
    count, ids = global_ids(tiles, borders, [len(part) for part in hectares])

    def by_scar(rows: Sequence[np.ndarray]) -> np.ndarray:
        totals = np.zeros((count, rows[0].shape[1]))
        np.add.at(totals, ids, np.vstack(rows))
        return totals

    parts = np.concatenate(outlines)[np.argsort(ids, kind="stable")]
    groups = np.split(parts, np.cumsum(np.bincount(ids)))[:count]
    shapes = np.fromiter(map(Seams.of(tiles).join, groups), object, count)
    areas, t = by_scar(hectares), grid.transform
    order = np.lexsort((*shapely.bounds(shapes).T, -areas.sum(axis=1).round(4)))
    placed = shapely.transform(shapes[order], lambda corners: corners * (t.a, t.e) + (t.c, t.f))
    return _WholeScars(areas[order], by_scar(sums)[order], gpd.GeoSeries(placed, crs=grid.crs))


@numba.njit(cache=True, nogil=True)
def _sums(states: np.ndarray, confidence: np.ndarray, runs: np.ndarray, count: int) -> np.ndarray:
    """For each part: its contacts of both kinds, its pixels with a confidence, and their sum.

    `runs` has the row, start, stop and part of each run of pixels.
    """
    sums, (height, width) = np.zeros((count, 4)), states.shape
    for i, start, stop, part in runs:
        above, below = states[max(i - 1, 0)], states[min(i + 1, height - 1)]
        ends = states[i, max(start - 1, 0)], states[i, min(stop, width - 1)]
        for column, state in enumerate(_CONTACT_STATES):
            touches = ends[0] == state or ends[1] == state
            for j in range(start, stop):
                touches |= (above[j] == state) | (below[j] == state)
            sums[part, column] += touches
        for percentage in confidence[i, start:stop]:
            if percentage != NOT_OBSERVED:
                sums[part, 2] += 1
                sums[part, 3] += percentage
    return sums


def _scar_parts(
    grid: Grid,
    grades: int,
    tile: Tile,
    affected: np.ndarray,
    inside: np.ndarray,
    severity: np.ndarray,
    confidence: np.ndarray,
) -> list[_Parts]:
    burned, ungraded = affected == 1, grades + 1
    runs, classes = Runs(burned), np.minimum(severity, np.uint8(ungraded))
    states = np.array(affected)
    states[~inside] = _OUTSIDE
    table = np.column_stack([runs.row, runs.start, runs.stop, runs.component])
    sums = _sums(states, np.require(confidence, None, ["C", "W"]), table, runs.count)
    sides = [line.copy() for line in (states[0], states[-1], states[:, 0], states[:, -1])]
    parts = _parts(grid, tile, burned, runs, classes, ungraded + 1)
    return [parts._replace(sums=sums, sides=sides)]


def _with_seam_contacts(own: _Parts, by_place: Mapping[tuple[int, int], _Parts]) -> _Parts:
    """Count what the parts touch in the next chunks. Where there is none, the area ends."""
    sums = own.sums.copy()
    for side, (down, right, facing) in enumerate(_NEIGHBOURS):
        places, parts = own.border.places[side], own.border.members[own.border.owners[side]]
        other = by_place.get((own.tile.row + down, own.tile.column + right))
        beside = other.sides[facing][places] if other else np.full(places.size, _OUTSIDE)
        for column, state in enumerate(_CONTACT_STATES):
            sums[parts[beside == state], column] += 1
    return own._replace(sums=sums)


def _mean_confidence(pixels: np.ndarray, percentages: np.ndarray) -> np.ndarray:
    return (percentages / np.where(pixels, 100 * pixels, np.nan)).round(3)


def _scar_table(parts: list[_Parts], grid: Grid, severities: Sequence[str]) -> gpd.GeoDataFrame:
    by_place = {own.tile.place: own for own in parts}
    scars = _joined([_with_seam_contacts(own, by_place) for own in parts], grid)
    beside_unobserved, beside_edge, judged, percentages = scars.sums.T
    columns = {"confidence": _mean_confidence(judged, percentages)}
    for code, name in enumerate(severities, 1):
        columns[f"{name}_ha"] = scars.hectares[:, code]
        columns[f"{name}_share"] = scars.hectares[:, code] / scars.hectares.sum(axis=1)
    columns |= {"touches_unobserved": beside_unobserved > 0, "touches_edge": beside_edge > 0}
    return scars.frame(columns)


def scar_reduction(
    affected: da.Array,
    inside: da.Array,
    grid: Grid,
    severity: da.Array | None = None,
    severity_names: Sequence[str] = (),
    confidence: da.Array | None = None,
) -> Reduction:
    """A GeoDataFrame of the 8-connected scars, largest first.

    `affected` is 255 wherever a scar might go on unseen. `confidence` is a percentage, or 255.
    """
    unknown = da.full_like(affected, NOT_OBSERVED)
    given = [unknown if layer is None else layer for layer in (severity, confidence)]
    return Reduction(
        [affected, inside, *given],
        partial(_scar_parts, grid, len(severity_names)),
        partial(_scar_table, grid=grid, severities=severity_names),
        list.__add__,
    )


def _rejected_parts(
    grid: Grid,
    codes: Sequence[int],
    tile: Tile,
    rejected: np.ndarray,
    confidence: np.ndarray,
    affected: np.ndarray,
) -> list[_Parts]:
    mask = (rejected > 0) & (affected != 1)  # a hole that was filled is part of a scar after all
    positions, lookup = np.zeros_like(rejected), np.zeros(256, np.uint8)
    lookup[list(codes)] = np.arange(len(codes))
    positions[mask] = lookup[rejected[mask]]
    runs, judged = Runs(mask), confidence != NOT_OBSERVED
    parts = _parts(grid, tile, mask, runs, positions, max(len(codes), 1))
    return [parts._replace(sums=runs.totals(judged, confidence * judged)[:, 1:])]


def _rejected_table(parts: list[_Parts], grid: Grid, reasons: Sequence[str]) -> gpd.GeoDataFrame:
    scars = _joined(parts, grid)
    reason = np.array(reasons, object)[scars.hectares.argmax(axis=1)]
    return scars.frame({"confidence": _mean_confidence(*scars.sums.T), "reason": reason})


def rejected_reduction(
    rejected: da.Array,
    confidence: da.Array,
    reasons: Mapping[int, str],
    affected: da.Array,
    grid: Grid,
) -> Reduction:
    """The scars that were turned down. Each has the `reason` that covers most of it."""
    texts = list(reasons.values()) or [""]
    return Reduction(
        [rejected, confidence, affected],
        partial(_rejected_parts, grid, list(reasons)),
        partial(_rejected_table, grid=grid, reasons=texts),
        list.__add__,
    )


def with_contacts(fires: gpd.GeoDataFrame, traced: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The fires, each touching whatever the traced scars that it lies in touch."""
    fires, tree = fires.reset_index(drop=True), shapely.STRtree(fires.geometry.values)
    for column in CONTACTS:
        _, touching = tree.query(traced.geometry.values[traced[column]], predicate="intersects")
        fires[column] = fires.index.isin(touching)
    return fires
