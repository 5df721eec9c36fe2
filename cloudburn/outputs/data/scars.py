"""One polygon for each scar, joined across chunks, with its hectares."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import dask.array as da
import geopandas as gpd
import numba
import numpy as np
import shapely

from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.components import Runs, Side, beside, join_components
from cloudburn.chunked.outlines import join_outlines, scar_table, trace_components
from cloudburn.chunked.reductions import TileReduction
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.grid import Grid

CONTACTS = ("touches_unobserved", "touches_edge")
_OUTSIDE = 2
_CONTACT_STATES = (NOT_OBSERVED, _OUTSIDE)
_FACING = 1, 0, 3, 2  # the side of the next chunk that meets the top, bottom, left and right


class _ScarParts(NamedTuple):
    """The parts of scars that lie in one chunk. Each array has a row for each part.

    `edges` are the chunk's outermost states, in the order of the `border`'s sides.
    """

    tile: Tile
    border: list[Side]
    hectares: np.ndarray
    sums: np.ndarray
    outlines: np.ndarray
    edges: Sequence[np.ndarray] = ()


def _parts(
    grid: Grid, tile: Tile, mask: np.ndarray, runs: Runs, classes: np.ndarray, count: int
) -> _ScarParts:
    """With the hectares of `classes`, which are below `count`, and no sums yet."""
    hectares, outlines = np.zeros((0, count)), np.empty(0, object)
    if runs.count:
        keys = runs.paint(np.arange(1, runs.count + 1, dtype=np.int32) * count)
        keys += classes
        areas = hectares_by_label(grid, tile, keys, (runs.count + 1) * count)
        hectares = areas.reshape(-1, count)[1:]
        outlines = trace_components(mask, runs, tile)
    return _ScarParts(tile, runs.border(), hectares, np.zeros((runs.count, 0)), outlines)


def _joined(parts: Sequence[_ScarParts]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hectares by class, the sums and the outline of each whole scar."""
    tiles, borders, hectares, sums, outlines, _ = zip(*parts, strict=True)
    rows = [np.hstack(both) for both in zip(hectares, sums, strict=True)]
    ids, totals = join_components(tiles, borders, rows)
    by_class, summed = np.hsplit(totals, [hectares[0].shape[1]])
    return by_class, summed, join_outlines(tiles, np.concatenate(outlines), np.concatenate(ids))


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
) -> list[_ScarParts]:
    burned, ungraded = affected == 1, grades + 1
    runs, classes = Runs(burned), np.minimum(severity, np.uint8(ungraded))
    states = np.array(affected)
    states[~inside] = _OUTSIDE
    table = np.column_stack([runs.row, runs.start, runs.stop, runs.component])
    sums = _sums(states, np.require(confidence, None, ["C", "W"]), table, runs.count)
    edges = [line.copy() for line in (states[0], states[-1], states[:, 0], states[:, -1])]
    parts = _parts(grid, tile, burned, runs, classes, ungraded + 1)
    return [parts._replace(sums=sums, edges=edges)]


def _with_seam_contacts(
    own: _ScarParts, by_place: Mapping[tuple[int, int], _ScarParts]
) -> _ScarParts:
    """Count what the parts touch in the next chunks. Where there is none, the area ends."""
    sums = own.sums.copy()
    for (places, parts), place, facing in zip(own.border, beside(own.tile), _FACING, strict=True):
        other = by_place.get(place)
        states = other.edges[facing][places] if other else np.full(places.size, _OUTSIDE)
        for column, state in enumerate(_CONTACT_STATES):
            sums[parts[states == state], column] += 1
    return own._replace(sums=sums)


def _mean_confidence(pixels: np.ndarray, percentages: np.ndarray) -> np.ndarray:
    return (percentages / np.where(pixels, 100 * pixels, np.nan)).round(3)


def _kept_table(parts: list[_ScarParts], grid: Grid, severities: Sequence[str]) -> gpd.GeoDataFrame:
    by_place = {own.tile.place: own for own in parts}
    hectares, sums, outlines = _joined([_with_seam_contacts(own, by_place) for own in parts])
    beside_unobserved, beside_edge, judged, percentages = sums.T
    area = hectares.sum(axis=1)
    columns = {"area_ha": area, "confidence": _mean_confidence(judged, percentages)}
    for code, name in enumerate(severities, 1):
        columns |= {f"{name}_ha": hectares[:, code], f"{name}_share": hectares[:, code] / area}
    columns |= {"touches_unobserved": beside_unobserved > 0, "touches_edge": beside_edge > 0}
    return scar_table(columns, outlines, grid)


def scar_reduction(
    affected: da.Array,
    inside: da.Array,
    grid: Grid,
    severity: da.Array | None = None,
    severity_names: Sequence[str] = (),
    confidence: da.Array | None = None,
) -> TileReduction:
    """A GeoDataFrame of the 8-connected scars, largest first.

    `affected` is 255 wherever a scar might go on unseen. `confidence` is a percentage, or 255.
    """
    unknown = da.full_like(affected, NOT_OBSERVED)
    given = [unknown if layer is None else layer for layer in (severity, confidence)]
    return TileReduction(
        [affected, inside, *given],
        partial(_scar_parts, grid, len(severity_names)),
        partial(_kept_table, grid=grid, severities=severity_names),
        list.__add__,
    )


def _rejected_parts(
    grid: Grid,
    codes: Sequence[int],
    tile: Tile,
    rejected: np.ndarray,
    confidence: np.ndarray,
    affected: np.ndarray,
) -> list[_ScarParts]:
    mask = (rejected > 0) & (affected != 1)  # a hole that was filled is part of a scar after all
    positions, lookup = np.zeros_like(rejected), np.zeros(256, np.uint8)
    lookup[list(codes)] = np.arange(len(codes))
    positions[mask] = lookup[rejected[mask]]
    runs, judged = Runs(mask), confidence != NOT_OBSERVED
    parts = _parts(grid, tile, mask, runs, positions, max(len(codes), 1))
    return [parts._replace(sums=runs.totals(judged, confidence * judged)[:, 1:])]


def _rejected_table(
    parts: list[_ScarParts], grid: Grid, reasons: Sequence[str]
) -> gpd.GeoDataFrame:
    hectares, sums, outlines = _joined(parts)
    columns = {
        "area_ha": hectares.sum(axis=1),
        "confidence": _mean_confidence(*sums.T),
        "reason": np.array(reasons, object)[hectares.argmax(axis=1)],
    }
    return scar_table(columns, outlines, grid)


def rejected_reduction(
    rejected: da.Array,
    confidence: da.Array,
    reasons: Mapping[int, str],
    affected: da.Array,
    grid: Grid,
) -> TileReduction:
    """The scars that were turned down. Each has the `reason` that covers most of it."""
    texts = list(reasons.values()) or [""]
    return TileReduction(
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
