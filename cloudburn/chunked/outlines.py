"""Trace the outlines of a chunk's components, and join them across chunks.

GDAL's polygoniser gives the same shapes, but visits every pixel and holds the GIL meanwhile.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np
import shapely

from cloudburn.chunked.components import Runs
from cloudburn.chunked.tiles import Tile

# For heading up, right, down and left: the step, and the pixel ahead on the right of a corner.
_STEPS = ((-1, 0), (0, 1), (1, 0), (0, -1))
_AHEAD = ((-1, 0), (0, 0), (0, -1), (-1, -1))


@numba.njit(cache=True, nogil=True)
def _rings(labels: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(x, y, first run of the ring) for each corner, walking with the label on the right.

    `labels` has a blank border. Every ring passes the left end of some run.
    """
    corners = []
    passed = np.zeros(labels.shape, np.bool_)
    for run in range(rows.size):
        y, x, heading = rows[run] + 2, starts[run] + 1, 0
        label = labels[y - 1, x]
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
            corners.append((x - 1, y - 1, run))
    return np.array(corners)


def trace(mask: np.ndarray, runs: Runs, tile: Tile) -> np.ndarray:
    """A valid multipolygon for each component, in the whole raster's (column, row) coordinates.

    Pixels that meet only at a corner are separate parts, because a ring may not touch itself.
    """
    parts = Runs(np.pad(mask, 1), diagonal=False)
    corners = _rings(
        parts.paint(np.arange(1, parts.count + 1, dtype=np.int32)), runs.row, runs.start
    )
    first_runs, ring_numbers = np.unique(corners[:, 2], return_inverse=True)
    rings = shapely.linearrings(corners[:, :2] + (tile.left, tile.top), indices=ring_numbers)
    # A part's first ring in reading order is its shell.
    order = np.argsort(parts.component[first_runs], kind="stable")
    polygons = shapely.polygons(rings[order], indices=parts.component[first_runs][order])
    owners = np.empty(parts.count, np.intp)
    owners[parts.component] = runs.component
    order = np.argsort(owners, kind="stable")
    return shapely.multipolygons(polygons[order], indices=owners[order])


def _merged(polygons: np.ndarray) -> list[shapely.Polygon]:
    """The union of polygons from different chunks.

    Their holes lie within a chunk and stay as they are, so only the shells go to GEOS. Whole-number
    corners make the union exact, and simplifying drops the vertices on the seams.
    """
    rings, owners = shapely.get_rings(polygons, return_index=True)
    is_shell = np.diff(owners, prepend=-1) > 0
    shells = shapely.polygons(rings[is_shell])
    union = shapely.simplify(shapely.union_all(shells), 0, preserve_topology=False)
    within_shells, merged = shapely.STRtree(shapely.point_on_surface(shells)), []
    for whole in shapely.get_parts(union):
        members = within_shells.query(whole, predicate="contains")
        holes = rings[np.isin(owners, members) & ~is_shell]
        merged.append(shapely.polygons(whole.exterior, [*whole.interiors, *holes] or None))
    return merged


class Seams(NamedTuple):
    """The columns and the rows at which chunks begin."""

    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, tiles: Sequence[Tile]) -> "Seams":
        return cls(np.unique([t.left for t in tiles]), np.unique([t.top for t in tiles]))

    def join(self, outlines: np.ndarray) -> shapely.MultiPolygon:
        """One component's outline, from what `trace` gave in each chunk."""
        if len(outlines) == 1:
            return outlines[0]
        polygons = shapely.get_parts(outlines)
        bounds = shapely.bounds(polygons)
        on_seam = np.isin(bounds[:, ::2], self.columns) | np.isin(bounds[:, 1::2], self.rows)
        cut = on_seam.any(axis=1)
        return shapely.multipolygons([*_merged(polygons[cut]), *polygons[~cut]])
