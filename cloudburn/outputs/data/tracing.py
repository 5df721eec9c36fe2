"""Trace the outlines of a chunk's components.

GDAL's polygoniser gives the same shapes, but visits every pixel and holds the GIL meanwhile.
"""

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
