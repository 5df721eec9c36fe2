"""Read onto pixels that are coarser than the file's, as the mean of their clear ground.

Each pixel is sampled on a finer grid that is anchored to the map's, so no value depends on the
chunks, as it would with GDAL's warper. Quality codes are never averaged: they are read at full
size, and say which of a pixel's 4 × 4 cells are clear.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numba
import numpy as np
import rasterio
from affine import Affine

from cloudburn.chunked.tiles import Tile
from cloudburn.grid import Grid
from cloudburn.imagery.opening import OpenRaster
from cloudburn.imagery.resample import lattice_offset, positions_in

Sampler = Callable[[OpenRaster, Grid, Tile], np.ndarray]
"""Reads a tile of a grid by nearest neighbour."""

_CELLS = 4
_ALL_CLEAR = np.uint16(2 ** (_CELLS * _CELLS) - 1)
_COARSE = 1.45  # below this, a pixel's centre stands for it well enough
_MOST_SAMPLES = 32  # along a pixel's side
_SOURCE_SIDE = 2048  # source pixels that are read at once


@lru_cache(maxsize=256)
def _ratio(source: Grid, target: Grid) -> float:
    """How many of the source's pixels lie along a side of the target's central pixel."""
    row, column = target.shape[0] // 2, target.shape[1] // 2
    corners = positions_in(source, target, row + np.array([0, 1, 0]), column + np.array([0, 0, 1]))
    with np.errstate(invalid="ignore"):
        down, across = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        area = abs(down[0] * across[1] - down[1] * across[0])
    return math.sqrt(area) if np.isfinite(area) else 1.0


def is_coarser(target: Grid, dataset: OpenRaster) -> bool:
    return _ratio(Grid.of_file(dataset), target) >= _COARSE


@contextmanager
def _overview_for(dataset: OpenRaster, band: int, target: Grid) -> Iterator[OpenRaster]:
    """The overview that has the target's own pixels, or else two or more along their side."""
    source, chosen = Grid.of_file(dataset), None
    for level, factor in enumerate(dataset.overviews(band)):
        shrunk = Grid(source.crs, source.transform @ Affine.scale(factor), source.shape)
        is_fine_enough = 2 * factor <= _ratio(source, target) + 1e-6
        divides = not any(size % factor for size in source.shape)
        if is_fine_enough or (divides and lattice_offset(shrunk, target)):
            chosen = level
    if chosen is None or not isinstance(dataset, rasterio.DatasetReader):
        yield dataset
        return
    with rasterio.DatasetReader(dataset.name, sharing=False, overview_level=chosen) as overview:
        yield overview


def _samples(
    sample: Sampler, dataset: OpenRaster, target: Grid, tile: Tile
) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """Parts of the tile, each with its samples: about one for each pixel of the source."""
    ratio = math.ceil(_ratio(Grid.of_file(dataset), target) - 0.01)
    count, side = min(ratio, _MOST_SAMPLES), max(_SOURCE_SIDE // ratio, 1)
    shape = target.shape[0] * count, target.shape[1] * count
    fine = Grid(target.crs, target.transform @ Affine.scale(1 / count), shape)
    for top in range(tile.top, tile.bottom, side):
        for left in range(tile.left, tile.right, side):
            bottom, right = min(top + side, tile.bottom), min(left + side, tile.right)
            part = Tile(0, 0, top * count, bottom * count, left * count, right * count)
            place = np.s_[top - tile.top : bottom - tile.top, left - tile.left : right - tile.left]
            yield place, sample(dataset, fine, part)


@numba.njit(cache=True, nogil=True)
def _cells_under(count: int) -> np.ndarray:
    """For each of a pixel's count × count samples, the bits of the cells that it stands for."""
    bits = np.zeros((count, count), np.uint16)
    steps = max(count, _CELLS)
    for i in range(steps):
        for j in range(steps):
            down, across = (i + 0.5) / steps, (j + 0.5) / steps
            cell = int(down * _CELLS) * _CELLS + int(across * _CELLS)
            bits[int(down * count), int(across * count)] |= 1 << cell
    return bits


@numba.njit(cache=True, nogil=True)
def _clear_cells(usable: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    count = usable.shape[0] // shape[0]
    bits, cells = _cells_under(count), np.full(shape, _ALL_CLEAR)
    for i in range(usable.shape[0]):
        for j in range(usable.shape[1]):
            if not usable[i, j]:
                cells[i // count, j // count] &= ~bits[i % count, j % count]
    return cells


@numba.njit(cache=True, nogil=True)
def _mean(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    count = values.shape[0] // cells.shape[0]
    bits, out = _cells_under(count), np.empty(cells.shape, np.float32)
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            total, seen = 0.0, 0
            for i in range(count):
                for j in range(count):
                    value = values[row * count + i, column * count + j]
                    if value == value and cells[row, column] & bits[i, j] == bits[i, j]:
                        total += value
                        seen += 1
            out[row, column] = total / seen if 2 * seen >= count * count else np.nan
    return out


def clear_cells(usable: Sampler, dataset: OpenRaster, target: Grid, tile: Tile) -> np.ndarray:
    """A uint16 for each pixel, with a bit for each cell that is wholly usable."""
    cells = np.empty(tile.shape, np.uint16)
    for place, samples in _samples(usable, dataset, target, tile):
        cells[place] = _clear_cells(samples, cells[place].shape)
    return cells


def clear_pixels(mask: np.ndarray) -> np.ndarray:
    """A mask as one truth a pixel. Of cells, half must be clear."""
    if mask.dtype == bool:
        return mask
    return np.unpackbits(mask[..., None].view(np.uint8), axis=-1).sum(-1) >= _CELLS * _CELLS / 2


def mean_of_clear(
    values: Sampler, dataset: OpenRaster, band: int, target: Grid, tile: Tile, mask: np.ndarray
) -> np.ndarray:
    """The mean of each pixel's clear samples, or NaN if they are fewer than half."""
    cells = np.where(mask, _ALL_CLEAR, np.uint16(0)) if mask.dtype == bool else mask
    out = np.empty(tile.shape, np.float32)
    with _overview_for(dataset, band, target) as overview:
        for place, samples in _samples(values, overview, target, tile):
            out[place] = _mean(samples, np.ascontiguousarray(cells[place]))
    return out
