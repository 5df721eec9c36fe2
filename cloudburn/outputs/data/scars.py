"""One polygon for each scar, joined across chunks, with its hectares."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import geopandas as gpd
import numpy as np
import shapely
from dask.delayed import Delayed, delayed

from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.components import Border, Runs, global_ids
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, reduce_tiles
from cloudburn.grid import LONLAT, Grid
from cloudburn.outputs.data.tracing import trace
from cloudburn.outputs.data.vectors import write_vectors as write_vectors

CONTACTS = ("touches_unobserved", "touches_edge")
_OUTSIDE = 2
_LISTED = 10
_LISTED_COLUMNS = (
    *("scar", "area_ha", "confidence", "reason", *CONTACTS),
    *("burn_date", "last_burn_date", "last_clear_date", "status"),
)


class _Pieces(NamedTuple):
    """The parts of scars that lie in one chunk. Each array has a row for each part."""

    tile: Tile
    border: Border
    hectares: np.ndarray
    sums: np.ndarray
    outlines: np.ndarray


class _Scars(NamedTuple):
    """Whole scars, largest first: hectares by class, and the sums of the counted layers."""

    hectares: np.ndarray
    sums: np.ndarray
    outlines: gpd.GeoSeries

    def frame(self, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
        first = {"scar": np.arange(1, len(self.outlines) + 1), "area_ha": self.hectares.sum(axis=1)}
        return gpd.GeoDataFrame({**first, **columns}, geometry=self.outlines)


def _contacts(states: np.ndarray) -> np.ndarray:
    """Bit 1 on affected pixels beside an unobserved one, bit 2 beside the area's edge."""
    contacts = np.zeros(states.shape, np.uint8)
    if (burned := states == 1).any():
        for bit, state in ((1, NOT_OBSERVED), (2, _OUTSIDE)):
            if (other := states == state).any():
                beside = other[:-2, 1:-1] | other[2:, 1:-1] | other[1:-1, :-2] | other[1:-1, 2:]
                contacts[1:-1, 1:-1] += (beside & burned[1:-1, 1:-1]) * np.uint8(bit)
    return contacts


def _states(affected: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return affected if inside.all() else np.where(inside, affected, np.uint8(_OUTSIDE))


def _pieces(
    grid: Grid, tile: Tile, mask: np.ndarray, classes: np.ndarray, count: int, *counted: np.ndarray
) -> list[_Pieces]:
    """`classes` are below `count`. The `counted` layers are summed over each part."""
    runs = Runs(mask)
    hectares, outlines = np.zeros((0, count)), np.empty(0, object)
    if runs.count:
        keys = runs.paint(np.arange(1, runs.count + 1, dtype=np.int32) * count)
        keys += classes
        areas = hectares_by_label(grid, tile, keys, (runs.count + 1) * count)
        hectares, outlines = areas.reshape(-1, count)[1:], trace(mask, runs, tile)
    return [_Pieces(tile, runs.border(), hectares, runs.totals(*counted)[:, 1:], outlines)]


def _union(parts: np.ndarray) -> shapely.Geometry:
    if len(parts) == 1:
        return parts[0]
    # Whole-number pixel corners make the union exact; simplifying drops the seams' vertices.
    return shapely.simplify(shapely.union_all(parts), 0, preserve_topology=False)


def _joined(pieces: Sequence[_Pieces], grid: Grid) -> _Scars:
    tiles, borders, hectares, sums, outlines = zip(*pieces, strict=True)
    count, ids = global_ids(tiles, borders, [len(part) for part in hectares])

    def by_scar(rows: Sequence[np.ndarray]) -> np.ndarray:
        return np.column_stack([np.bincount(ids, column, count) for column in np.vstack(rows).T])

    parts = np.concatenate(outlines)[np.argsort(ids, kind="stable")]
    groups = np.split(parts, np.cumsum(np.bincount(ids)))[:count]
    shapes = np.fromiter(map(_union, groups), object, count)
    areas, t = by_scar(hectares).astype(float), grid.transform
    order = np.lexsort((*shapely.bounds(shapes).T, -areas.sum(axis=1).round(4)))
    placed = shapely.transform(shapes[order], lambda corners: corners * (t.a, t.e) + (t.c, t.f))
    totals = by_scar(sums)[order] if sums[0].shape[1] else np.zeros((count, 0))
    return _Scars(areas[order], totals, gpd.GeoSeries(placed, crs=grid.crs))


def _scar_pieces(
    grid: Grid,
    grades: int,
    tile: Tile,
    affected: np.ndarray,
    contacts: np.ndarray,
    severity: np.ndarray,
    confidence: np.ndarray,
) -> list[_Pieces]:
    judged = confidence != NOT_OBSERVED
    counted = contacts & 1, contacts >> 1, judged, confidence * judged
    ungraded = grades + 1
    classes = np.minimum(severity, np.uint8(ungraded))
    return _pieces(grid, tile, affected == 1, classes, ungraded + 1, *counted)


def _scar_table(pieces: list[_Pieces], grid: Grid, severities: Sequence[str]) -> gpd.GeoDataFrame:
    scars = _joined(pieces, grid)
    beside_unobserved, beside_edge, judged, percentages = scars.sums.T
    columns = {"confidence": (percentages / np.where(judged, 100 * judged, np.nan)).round(3)}
    for code, name in enumerate(severities, 1):
        columns[f"{name}_ha"] = scars.hectares[:, code]
        columns[f"{name}_share"] = scars.hectares[:, code] / scars.hectares.sum(axis=1)
    columns |= {"touches_unobserved": beside_unobserved > 0, "touches_edge": beside_edge > 0}
    return scars.frame(columns)


def find_scars(
    affected: da.Array,
    inside: da.Array,
    grid: Grid,
    tiles: Sequence[Tile],
    severity: da.Array | None = None,
    severity_names: Sequence[str] = (),
    confidence: da.Array | None = None,
) -> Delayed:
    """A lazy GeoDataFrame of the 8-connected scars, largest first. A worker joins the pieces.

    `affected` is 255 wherever a scar might go on unseen. `confidence` is a percentage, or 255.
    """
    states = da.map_blocks(_states, affected, inside, dtype=np.uint8)
    contacts = states.map_overlap(_contacts, depth=1, boundary=_OUTSIDE, dtype=np.uint8)
    unknown = da.full_like(affected, NOT_OBSERVED)
    given = [unknown if layer is None else layer for layer in (severity, confidence)]
    survey = partial(_scar_pieces, grid, len(severity_names))
    pieces = reduce_tiles(survey, list.__add__, affected, contacts, *given, tiles=tiles)
    return delayed(partial(_scar_table, grid=grid, severities=severity_names))(pieces)


def _rejected_pieces(
    grid: Grid, codes: Sequence[int], tile: Tile, rejected: np.ndarray, affected: np.ndarray
) -> list[_Pieces]:
    mask = (rejected > 0) & (affected != 1)  # a hole that was filled is part of a scar after all
    positions, lookup = np.zeros_like(rejected), np.zeros(256, np.uint8)
    lookup[list(codes)] = np.arange(len(codes))
    positions[mask] = lookup[rejected[mask]]
    return _pieces(grid, tile, mask, positions, max(len(codes), 1))


def _rejected_table(pieces: list[_Pieces], grid: Grid, reasons: Sequence[str]) -> gpd.GeoDataFrame:
    scars = _joined(pieces, grid)
    return scars.frame({"reason": np.array(reasons, object)[scars.hectares.argmax(axis=1)]})


def find_rejected(
    rejected: da.Array,
    reasons: Mapping[int, str],
    affected: da.Array,
    grid: Grid,
    tiles: Sequence[Tile],
) -> Delayed:
    """As `find_scars`, for those turned down. Each has the `reason` that covers most of it."""
    survey = partial(_rejected_pieces, grid, list(reasons))
    pieces = reduce_tiles(survey, list.__add__, rejected, affected, tiles=tiles)
    return delayed(partial(_rejected_table, grid=grid, reasons=list(reasons.values())))(pieces)


def with_contacts(fires: gpd.GeoDataFrame, traced: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The fires, each touching whatever the traced scars that it lies in touch."""
    fires, tree = fires.reset_index(drop=True), shapely.STRtree(fires.geometry.values)
    for column in CONTACTS:
        _, touching = tree.query(traced.geometry.values[traced[column]], predicate="intersects")
        fires[column] = fires.index.isin(touching)
    return fires


def records(frame: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    """What a report says of each scar, fit for JSON."""
    points = frame.representative_point().to_crs(LONLAT)
    table = frame[[column for column in _LISTED_COLUMNS if column in frame]]
    table = table.assign(lon=points.x, lat=points.y).round(5)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def largest(frame: gpd.GeoDataFrame, count: int = _LISTED) -> gpd.GeoDataFrame:
    return frame.sort_values("area_ha", ascending=False, kind="stable").head(count)


def summarise(frame: gpd.GeoDataFrame) -> dict[str, Any]:
    """What a report says of the scars."""
    return {
        "count": len(frame),
        "touching_unobserved": int(frame["touches_unobserved"].sum()),
        "touching_edge": int(frame["touches_edge"].sum()),
        "largest": records(largest(frame)),
    }


def summarise_rejected(frame: gpd.GeoDataFrame) -> dict[str, Any]:
    """The report's keys for the scars that were turned down."""
    by_reason = frame.groupby("reason")["area_ha"].sum().sort_values(ascending=False)
    return {
        "rejected_ha": round(float(frame["area_ha"].sum()), 4),
        "rejected": {
            "count": len(frame),
            "hectares": by_reason.round(4).to_dict(),
            "largest": records(largest(frame)),
        },
    }
