"""One polygon for each scar, joined across chunks, with its hectares."""

import io
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from dask.delayed import Delayed, delayed

from cloudburn import storage
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.components import Border, Runs, global_ids
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, reduce_tiles
from cloudburn.grid import LONLAT, Grid
from cloudburn.outputs.data.tracing import trace

_OUTSIDE = 2
_LARGEST = 10
_CLASSES = 9  # outside the burn, up to seven severities, and unknown


class _Pieces(NamedTuple):
    tile: Tile
    border: Border
    hectares: np.ndarray
    contacts: np.ndarray
    outlines: np.ndarray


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


def _tile_pieces(
    grid: Grid, tile: Tile, affected: np.ndarray, contacts: np.ndarray, *severity: np.ndarray
) -> list[_Pieces]:
    mask = affected == 1
    runs = Runs(mask)
    hectares, outlines = np.zeros((0, _CLASSES)), np.empty(0, object)
    if runs.count:
        keys = runs.paint(np.arange(1, runs.count + 1, dtype=np.int32) * _CLASSES)
        if severity:
            keys += np.minimum(severity[0], _CLASSES - 1)
        areas = hectares_by_label(grid, tile, keys, (runs.count + 1) * _CLASSES)
        hectares, outlines = areas.reshape(-1, _CLASSES)[1:], trace(mask, runs, tile)
    touching = runs.totals(contacts & 1, contacts >> 1)[:, 1:]
    return [_Pieces(tile, runs.border(), hectares, touching, outlines)]


def _assemble(pieces: list[_Pieces], grid: Grid, severities: Sequence[str]) -> gpd.GeoDataFrame:
    tiles, borders, hectares, contacts, outlines = zip(*pieces, strict=True)
    count, ids = global_ids(tiles, borders, [len(part) for part in hectares])
    areas, touching = np.zeros((count, _CLASSES)), np.zeros((count, 2))
    np.add.at(areas, ids, np.vstack(hectares))
    np.add.at(touching, ids, np.vstack(contacts))
    parts = np.concatenate(outlines)[np.argsort(ids, kind="stable")]
    shapes = np.empty(count, object)
    for number, own in enumerate(np.split(parts, np.cumsum(np.bincount(ids)))[:count]):
        # Whole-number pixel corners make the union exact; simplifying drops the seams' vertices.
        shapes[number] = (
            own[0]
            if len(own) == 1
            else shapely.simplify(shapely.union_all(own), 0, preserve_topology=False)
        )
    total = areas.sum(axis=1)
    order = np.lexsort((*shapely.bounds(shapes).T, -total.round(4)))
    t = grid.transform
    table: dict[str, Any] = {"area_ha": total}
    for code, name in enumerate(severities, 1):
        table |= {f"{name}_ha": areas[:, code], f"{name}_share": areas[:, code] / total}
    table |= {"touches_unobserved": touching[:, 0] > 0, "touches_edge": touching[:, 1] > 0}
    placed = shapely.transform(shapes[order], lambda corners: corners * (t.a, t.e) + (t.c, t.f))
    columns = {"scar": np.arange(1, count + 1)} | {k: v[order] for k, v in table.items()}
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(placed, crs=grid.crs))


def find_scars(
    affected: da.Array,
    inside: da.Array,
    grid: Grid,
    tiles: Sequence[Tile],
    severity: da.Array | None = None,
    severity_names: Sequence[str] = (),
) -> Delayed:
    """A lazy GeoDataFrame of the 8-connected scars, largest first. A worker joins the pieces.

    `affected` is 255 wherever a scar might go on unseen.
    """
    states = da.map_blocks(_states, affected, inside, meta=affected._meta)
    contacts = states.map_overlap(_contacts, depth=1, boundary=_OUTSIDE, meta=states._meta)
    layers = [affected, contacts] + ([] if severity is None else [severity])
    pieces = reduce_tiles(partial(_tile_pieces, grid), list.__add__, *layers, tiles=tiles)
    return delayed(partial(_assemble, grid=grid, severities=severity_names))(pieces)


def summarise(frame: gpd.GeoDataFrame) -> dict[str, Any]:
    """What a report says of the scars."""
    largest = frame.head(_LARGEST)
    points = largest.representative_point().to_crs(LONLAT)
    columns = largest[["scar", "area_ha", "touches_unobserved", "touches_edge"]]
    return {
        "count": len(frame),
        "touching_unobserved": int(frame["touches_unobserved"].sum()),
        "touching_edge": int(frame["touches_edge"].sum()),
        "largest": columns.assign(lon=points.x, lat=points.y).round(5).to_dict("records"),
    }


def write_vectors(frame: gpd.GeoDataFrame, url: str, layer: str) -> None:
    """A GeoPackage, or GeoJSON in longitude and latitude, by the ending of `url`."""
    buffer = io.BytesIO()
    polygons = not len(frame) or frame.geom_type.iloc[0] != "Point"
    options: dict[str, Any] = {"driver": "GPKG", "layer": layer}
    if polygons:
        options |= {"geometry_type": "MultiPolygon", "promote_to_multi": True}
    if not url.lower().endswith(".gpkg"):
        options = {"driver": "GeoJSON", "layer": layer}
        frame = frame.to_crs(LONLAT)
        frame = frame.set_geometry(shapely.orient_polygons(frame.geometry.values))
    pyogrio.write_dataframe(frame, buffer, **options)
    storage.write_bytes(url, buffer.getvalue())
