"""True hectares of the pixels of a chunk, whatever the CRS."""

from functools import lru_cache

import numba
import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.grid import NODE_SPACING, Grid, nodes


@numba.njit(cache=True, nogil=True, inline="always")
def _is_uniform(labels: np.ndarray) -> bool:
    differing = 0
    for n in range(labels.size):  # with no early exit, so that it vectorises
        differing |= labels[n] ^ labels[0]
    return labels.size > 0 and differing == 0


@numba.njit(cache=True, nogil=True)
def _sum_by_label(
    labels: np.ndarray, at_nodes: np.ndarray, down: int, right: int, totals: np.ndarray
) -> None:
    for i in range(labels.shape[0]):
        above, part = divmod(i + down, NODE_SPACING)
        line = at_nodes[above] + (at_nodes[above + 1] - at_nodes[above]) * (part / NODE_SPACING)
        row = labels[i]
        for node in range(line.size - 1):
            first = node * NODE_SPACING - right
            slope = (line[node + 1] - line[node]) / NODE_SPACING
            start, stop = max(first, 0), min(first + NODE_SPACING, row.size)
            second = stop if _is_uniform(row[start:stop]) else start + 1
            for j in range(second, stop + 1):
                if j == stop or row[j] != row[start]:
                    middle = (start + j - 1) / 2 - first
                    totals[row[start]] += (j - start) * (line[node] + slope * middle)
                    start = j


@lru_cache(maxsize=64)
def _node_hectares(grid: Grid, tile: Tile) -> np.ndarray:
    rows, columns = tile.window
    return grid.hectares_at(*np.meshgrid(nodes(rows), nodes(columns), indexing="ij"))


def hectares_by_label(grid: Grid, tile: Tile, labels: np.ndarray, count: int = 256) -> np.ndarray:
    """The area of each label, 0 to `count` − 1, in a tile."""
    if labels.dtype not in (np.uint8, np.int32):
        labels = labels.astype(np.int32)
    totals = np.zeros(max(count, int(labels.max()) + 1))
    offsets = tile.top % NODE_SPACING, tile.left % NODE_SPACING
    _sum_by_label(np.ascontiguousarray(labels), _node_hectares(grid, tile), *offsets, totals)
    return totals
