"""Read a tile of any grid from an open raster, by nearest neighbour.

GDAL's warper approximates the projection over whatever window it is given, so its choice of
pixel depends on the chunking. Here the approximation is anchored to the grid instead.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numba
import numpy as np
from rasterio.windows import Window

from cloudburn.chunked.tiles import Tile
from cloudburn.grid import NODE_SPACING, Grid, nodes, parse_crs, same_crs, transformer
from cloudburn.imagery.opening import OpenRaster

ReadWindow = Callable[[slice, slice], np.ndarray]
_ALIGNED = 1e-3  # pixels
_NUDGE = 1e-6  # settles centres that fall exactly on an edge of the source's pixels


@lru_cache(maxsize=256)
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


def positions_in(source: Grid, target: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The source's (row, column) under places that are given in the target's pixels."""
    x, y = target.transform @ (columns, rows)
    if not same_crs(source.crs, target.crs):
        x, y = transformer(target.crs, source.crs).transform(x, y)
    with np.errstate(invalid="ignore"):
        if parse_crs(source.crs).is_geographic:
            # A file's longitudes may run from 0 to 360, or on past 180.
            middle = (source.bounds[0] + source.bounds[2]) / 2
            x = x - 360 * np.round((x - middle) / 360)
        column, row = ~source.transform @ (x, y)
        return np.stack([row, column]) + _NUDGE


@lru_cache(maxsize=32)
def _node_positions(source: Grid, target: Grid, tile: Tile) -> np.ndarray:
    """The source's (row, column) under each interpolation node of the tile."""
    rows, columns = np.meshgrid(*(nodes(span) + 0.5 for span in tile.window), indexing="ij")
    return positions_in(source, target, rows, columns)


def _torn_pixels(source: Grid, tile: Tile, positions: np.ndarray) -> tuple[np.ndarray, ...]:
    """The tile's rows and columns between nodes that lie at opposite ends of the source's map."""
    quarter_of_the_world = 90 if parse_crs(source.crs).is_geographic else 1e7
    x = positions[1] * source.transform.a
    with np.errstate(invalid="ignore"):
        spread = np.ptp([x[:-1, :-1], x[:-1, 1:], x[1:, :-1], x[1:, 1:]], axis=0)
    torn = np.isfinite(spread) & (spread > quarter_of_the_world)
    if not torn.any():
        return np.empty(0, int), np.empty(0, int)
    cells = (np.arange(s.start, s.stop) // NODE_SPACING for s in tile.window)
    return np.nonzero(torn[np.ix_(*(cell - cell[0] for cell in cells))])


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
    return slice(int(min(max(first, 0), size)), int(min(max(last, 0), size)))


def _window(
    source: Grid, first: Iterable[float], last: Iterable[float]
) -> tuple[slice, slice] | None:
    rows, columns = (_clipped(*ends) for ends in zip(first, last, source.shape, strict=True))
    return (rows, columns) if rows.stop > rows.start and columns.stop > columns.start else None


def _read_aligned(
    read: ReadWindow, source: Grid, offset: tuple[int, int], tile: Tile, dtype: str
) -> tuple[np.ndarray, np.ndarray | None]:
    top, left = offset[0] + tile.top, offset[1] + tile.left
    out, inside = np.zeros(tile.shape, dtype), np.zeros(tile.shape, bool)
    if window := _window(source, (top, left), (top + tile.shape[0], left + tile.shape[1])):
        rows, columns = window
        values = read(rows, columns)
        if values.shape == tile.shape:
            return values, None
        place = np.s_[
            rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
        ]
        out[place], inside[place] = values, True
    return out, inside


def _read_warped(
    read: ReadWindow, source: Grid, target: Grid, tile: Tile, dtype: str
) -> tuple[np.ndarray, np.ndarray]:
    positions = _node_positions(source, target, tile)
    torn = _torn_pixels(source, tile, positions)
    exact = positions_in(source, target, torn[0] + tile.top + 0.5, torn[1] + tile.left + 0.5)
    known = np.hstack([positions.reshape(2, -1), exact])
    known = known[:, np.isfinite(known).all(axis=0)]
    first = np.floor(known.min(1, initial=np.inf))
    last = known.max(1, initial=-np.inf) + 1
    out, inside = np.zeros(tile.shape, dtype), np.zeros(tile.shape, bool)
    if window := _window(source, first, last):
        values, corner = read(*window), (window[0].start, window[1].start)
        skip = tile.top % NODE_SPACING, tile.left % NODE_SPACING
        _gather(values, corner, positions, skip, out, inside)
        row, column = np.floor(exact[0]) - corner[0], np.floor(exact[1]) - corner[1]
        hit = (row >= 0) & (row < values.shape[0]) & (column >= 0) & (column < values.shape[1])
        out[torn[0][hit], torn[1][hit]] = values[row[hit].astype(int), column[hit].astype(int)]
        inside[torn] = hit
    return out, inside


def _past_180(grid: Grid) -> bool:
    return parse_crs(grid.crs).is_geographic and max(-grid.bounds[0], grid.bounds[2]) > 180


def read_on_grid(
    dataset: OpenRaster, band: int, target: Grid, tile: Tile, *, mask: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values or mask under a tile, and where the raster covers it (None: everywhere)."""

    def read(rows: slice, columns: slice) -> np.ndarray:
        method = getattr(dataset, "read_masks" if mask else "read")
        return method(band, window=Window.from_slices(rows, columns))

    source = Grid.of_file(dataset)
    dtype = "uint8" if mask else dataset.dtypes[band - 1]
    offset = lattice_offset(source, target)
    if offset and not (_past_180(source) or _past_180(target)):
        return _read_aligned(read, source, offset, tile, dtype)
    return _read_warped(read, source, target, tile, dtype)
