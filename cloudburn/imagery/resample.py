"""Read a tile of any grid from an open raster, by nearest neighbour.

GDAL's warper approximates the projection over whatever window it is given, so its choice of
pixel depends on the chunking. Here the approximation is anchored to the grid instead.
"""

from functools import lru_cache
from typing import Any

import numba
import numpy as np
from affine import Affine
from rasterio.windows import Window

from cloudburn.chunked.tiles import Tile
from cloudburn.grid import NODE_SPACING, Grid, nodes, same_crs, transformer

_ALIGNED = 1e-3  # pixels
_NUDGE = 1e-6  # settles centres that fall exactly on an edge of the source's pixels


def lattice_offset(source: Grid, target: Grid) -> tuple[int, int] | None:
    """The source's (row, column) at the target's first pixel, if their pixels coincide."""
    if not same_crs(source.crs, target.crs):
        return None
    to_source = ~source.transform @ target.transform
    column, row = round(to_source.c), round(to_source.f)
    rows, columns = target.shape
    for corner in ((0, 0), (columns, 0), (0, rows)):
        x, y = to_source @ corner
        if max(abs(x - corner[0] - column), abs(y - corner[1] - row)) > _ALIGNED:
            return None
    return row, column


@lru_cache(maxsize=32)
def _node_positions(source: Grid, target: Grid, tile: Tile) -> np.ndarray:
    """The source's (row, column) under each interpolation node of the tile."""
    rows, columns = np.meshgrid(*(nodes(span) + 0.5 for span in tile.window), indexing="ij")
    x, y = _apply(target.transform, columns, rows)
    if not same_crs(source.crs, target.crs):
        x, y = transformer(target.crs, source.crs).transform(x, y)
    with np.errstate(invalid="ignore"):
        return np.stack(_apply(~source.transform, x, y)[::-1]) + _NUDGE


def _apply(t: Affine, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f


@numba.njit(cache=True, nogil=True)
def _gather(
    window: np.ndarray,
    corner: tuple[int, int],
    positions: np.ndarray,
    skip: tuple[int, int],
    out: np.ndarray,
    inside: np.ndarray,
) -> None:
    for i in range(out.shape[0]):
        above, part = divmod(i + skip[0], NODE_SPACING)
        upper, lower = positions[:, above], positions[:, above + 1]
        line = upper + (lower - upper) * (part / NODE_SPACING)
        for j in range(out.shape[1]):
            node, step = divmod(j + skip[1], NODE_SPACING)
            share = step / NODE_SPACING
            row = np.floor(line[0, node] + (line[0, node + 1] - line[0, node]) * share) - corner[0]
            column = (
                np.floor(line[1, node] + (line[1, node + 1] - line[1, node]) * share) - corner[1]
            )
            if 0 <= row < window.shape[0] and 0 <= column < window.shape[1]:
                out[i, j], inside[i, j] = window[int(row), int(column)], True


def _clipped(first: float, last: float, size: int) -> slice:
    return slice(int(np.clip(first, 0, size)), int(np.clip(last, 0, size)))


def read_on_grid(
    dataset: Any, band: int, target: Grid, tile: Tile, *, mask: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values or mask under a tile, and where the raster covers it (None: everywhere)."""
    source = Grid(dataset.crs.to_wkt(), dataset.transform, dataset.shape)
    offset = lattice_offset(source, target)
    if offset:
        first = np.add(offset, (tile.top, tile.left))
        last = first + tile.shape
    else:
        positions = _node_positions(source, target, tile)
        known = positions[:, np.isfinite(positions).all(axis=0)]
        first, last = np.floor(known.min(1, initial=np.inf)), known.max(1, initial=-np.inf) + 1
    rows, columns = (_clipped(*ends) for ends in zip(first, last, source.shape, strict=True))
    dtype = np.uint8 if mask else dataset.dtypes[band - 1]
    out, inside = np.zeros(tile.shape, dtype), np.zeros(tile.shape, bool)
    if rows.stop <= rows.start or columns.stop <= columns.start:
        return out, inside
    read = dataset.read_masks if mask else dataset.read
    window = read(band, window=Window.from_slices(rows, columns))
    if not offset:
        skip = tile.top % NODE_SPACING, tile.left % NODE_SPACING
        _gather(window, (rows.start, columns.start), positions, skip, out, inside)
    elif window.shape == tile.shape:
        return window, None
    else:
        place = tuple(
            slice(s.start - at, s.stop - at) for s, at in zip((rows, columns), first, strict=True)
        )
        out[place], inside[place] = window, True
    return out, inside
