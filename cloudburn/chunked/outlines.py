"""Trace the outlines of a chunk's labels, and join them across chunks.

Outlines are in the whole raster's (column, row) coordinates, where neighbours meet exactly.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numba
import numpy as np
import shapely

from cloudburn.chunked.components import Runs
from cloudburn.chunked.shapes import from_pixels
from cloudburn.chunked.tiles import Tile
from cloudburn.grid import Grid

# For heading up, right, down and left: the step, and the pixel ahead on the right of a corner.
_STEPS = ((-1, 0), (0, 1), (1, 0), (0, -1))
_AHEAD = ((-1, 0), (0, 0), (0, -1), (-1, -1))


@numba.njit(cache=True, nogil=True)
def _corners(labels: np.ndarray) -> np.ndarray:
    """(x, y, ring, label) for each corner, walking with the label on the right.

    `labels` has a blank border. Every ring passes the left side of some pixel.
    """
    corners, ring = [], 0
    passed = np.zeros(labels.shape, np.bool_)
    for row in range(1, labels.shape[0] - 1):
        for column in range(1, labels.shape[1] - 1):
            label = labels[row, column]
            if label == 0 or label == labels[row, column - 1] or passed[row, column]:
                continue
            y, x, heading = row + 1, column, 0
            while heading or not passed[y - 1, x]:
                if heading == 0:
                    passed[y - 1, x] = True
                y, x = y + _STEPS[heading][0], x + _STEPS[heading][1]
                left, right = _AHEAD[(heading + 3) % 4], _AHEAD[heading]
                # Turning left first keeps a ring from touching itself where the label meets itself.
                if labels[y + left[0], x + left[1]] == label:
                    heading = (heading + 3) % 4
                elif labels[y + right[0], x + right[1]] != label:
                    heading = (heading + 1) % 4
                else:
                    continue
                corners.append((x - 1, y - 1, ring, np.int64(label)))
            ring += 1
    return np.array(corners)


def trace(labels: np.ndarray, tile: Tile) -> np.ndarray:
    """A polygon for each 4-connected label from 1 on.

    rasterio's `shapes` gives the same ones in 7 to 9 times as long: 0.13 s for 0.02 on a chunk of
    2,048 pixels that is 4% burned, and 0.52 s for 0.06 at 30%.
    """
    if not labels.any():
        return np.empty(0, object)
    x, y, ring, label = _corners(np.pad(labels, 1)).T
    rings = shapely.linearrings(x + tile.left, y + tile.top, indices=ring)
    owners = label[np.unique(ring, return_index=True)[1]] - 1
    order = np.argsort(owners, kind="stable")  # a label's first ring in reading order is its shell
    return shapely.polygons(rings[order], indices=owners[order])


def trace_components(mask: np.ndarray, runs: Runs, tile: Tile) -> np.ndarray:
    """A valid multipolygon for each of the mask's 8-connected components.

    Pixels that meet only at a corner are separate polygons, because a ring may not touch itself.
    """
    parts = Runs(mask, diagonal=False)
    polygons = trace(parts.paint(np.arange(1, parts.count + 1, dtype=np.int32)), tile)
    owners = np.empty(parts.count, np.intp)
    owners[parts.component] = runs.component
    order = np.argsort(owners, kind="stable")
    return shapely.multipolygons(polygons[order], indices=owners[order])


def _merged(polygons: np.ndarray) -> list[shapely.Polygon]:
    """The union of polygons from different chunks.

    Their holes lie within a chunk and stay as they are, so only the shells go to GEOS: 0.08 s
    for 1.5 on a scar of 130,000 corners. Simplifying drops the vertices on the seams.
    """
    rings, owners = shapely.get_rings(polygons, return_index=True)
    is_shell = np.diff(owners, prepend=-1) > 0
    shells = shapely.polygons(rings[is_shell])
    union = shapely.simplify(shapely.union_all(shells), 0, preserve_topology=False)
    within_shells = shapely.STRtree(shapely.point_on_surface(shells))
    merged = []
    for whole in shapely.get_parts(union):
        members = within_shells.query(whole, predicate="contains")
        holes = rings[np.isin(owners, members) & ~is_shell]
        merged.append(shapely.polygons(whole.exterior, [*whole.interiors, *holes] or None))
    return merged


def join_outlines(tiles: Sequence[Tile], outlines: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """For each of the `ids` from 0 on, the union of its `outlines` from `trace_components`."""
    columns, rows = np.unique([t.left for t in tiles]), np.unique([t.top for t in tiles])

    def joined(own: np.ndarray) -> shapely.MultiPolygon:
        if len(own) == 1:
            return own[0]
        polygons = shapely.get_parts(own)
        bounds = shapely.bounds(polygons)
        cut = (np.isin(bounds[:, ::2], columns) | np.isin(bounds[:, 1::2], rows)).any(axis=1)
        return shapely.multipolygons([*_merged(polygons[cut]), *polygons[~cut]])

    groups = np.split(outlines[np.argsort(ids, kind="stable")], np.cumsum(np.bincount(ids)))[:-1]
    return np.fromiter(map(joined, groups), object, len(groups))


def scar_table(columns: Mapping[str, Any], outlines: np.ndarray, grid: Grid) -> gpd.GeoDataFrame:
    """The rows in the grid's CRS, largest `area_ha` first, each with its number as `scar`."""
    values = {name: np.asarray(column) for name, column in columns.items()}
    order = np.lexsort((*shapely.bounds(outlines).T, -values["area_ha"].round(4)))
    table = {"scar": np.arange(1, order.size + 1)} | {n: v[order] for n, v in values.items()}
    placed = gpd.GeoSeries(from_pixels(outlines[order], grid), crs=grid.crs)
    return gpd.GeoDataFrame(table, geometry=placed)
