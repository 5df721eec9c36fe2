"""Group marked pixels into patches, and study the values in and around each.

The work is done on square cells about 480 m wide, anchored to the CRS. So a patch's statistics
depend on neither the chunks nor the extent of the region.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from scipy.spatial import KDTree

from cloudburn.chunked.components import join_pairs
from cloudburn.chunked.tiles import Array, Tile, reduce_tiles
from cloudburn.grid import Grid

_CELL_METRES = 480
_FINEST_METRES = 10
REACH = 2.3
"""In cells: marks this close are one patch, and cells this close to it are its rim."""
BINS = 1024


@dataclass(frozen=True)
class Cells:
    """Cells of `size` pixels; the raster starts `shift` (rows, columns) into the first one."""

    size: int = 16
    shift: tuple[int, int] = (0, 0)

    @classmethod
    def on(cls, grid: Grid, metres: float = _CELL_METRES) -> "Cells":
        size = int(np.clip(round(metres / grid.pixel_metres), 4, metres // _FINEST_METRES))
        return cls.anchored(grid, size)

    @classmethod
    def anchored(cls, grid: Grid, size: int) -> "Cells":
        t = grid.transform
        # Rounding towards zero would move the cells when an area grew across an axis of the CRS.
        down, right = (math.floor(pixels + 0.25) % size for pixels in (t.f / t.e, t.c / t.a))
        return cls(size, (down, right))

    def of(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each of the tile's rows, and of each of its columns."""
        rows, columns = tile.window
        return (
            (np.arange(rows.start, rows.stop) + self.shift[0]) // self.size,
            (np.arange(columns.start, columns.stop) + self.shift[1]) // self.size,
        )

    def spread(self, per_cell: np.ndarray, tile: Tile) -> np.ndarray:
        """A value for each cell that the tile touches, repeated over its pixels."""
        rows, columns = self.of(tile)
        return per_cell[:, columns - columns[0]][rows - rows[0]]


class Histograms(NamedTuple):
    """Counts by bin for one patch: its own cells, its rim, and its marked pixels."""

    core: np.ndarray
    rim: np.ndarray
    marked: np.ndarray


def _marked_cells(cells: Cells, tile: Tile, marks: np.ndarray) -> np.ndarray:
    rows, columns = cells.of(tile)
    first_rows, first_columns = (np.flatnonzero(np.diff(c, prepend=-1)) for c in (rows, columns))
    bands = np.array([part.any(axis=0) for part in np.split(marks, first_rows[1:])])
    hit = np.logical_or.reduceat(bands, first_columns, axis=1)
    return (np.argwhere(hit) + np.array([rows[0], columns[0]])).astype(np.int32)


def _distinct(cells: np.ndarray) -> np.ndarray:
    """The different (row, column) pairs, in reading order."""
    keys = np.unique(cells[:, 0].astype(np.int64) << 32 | cells[:, 1])
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _stacked(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vstack([first, second])


@numba.njit(cache=True, nogil=True)
def _count(
    values: np.ndarray,
    counted: np.ndarray,
    marks: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    slots: np.ndarray,
    low: float,
    per_bin: float,
    counts: np.ndarray,
) -> None:
    for i in range(values.shape[0]):
        row_slots = slots[rows[i]]
        for j in range(values.shape[1]):
            slot, value = row_slots[columns[j]], values[i, j]
            if slot >= 0 and counted[i, j] and value == value:
                position = int(min(max((value - low) * per_bin, 0), BINS - 1))
                counts[slot, position] += 1
                if marks[i, j]:
                    counts[slot - slot % 3 + 2, position] += 1


def _added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of two sparse histograms, each a row of keys above a row of counts."""
    keys, counts = np.hstack([first, second])
    unique, position = np.unique(keys, return_inverse=True)
    return np.stack([unique, np.bincount(position, counts, unique.size).astype(np.int64)])


def quantile(counts: np.ndarray, centres: np.ndarray, share: float = 0.5) -> float:
    running = np.cumsum(counts)
    return float(centres[np.searchsorted(running, share * running[-1])])


def bin_centres(span: Sequence[float]) -> np.ndarray:
    return span[0] + (np.arange(BINS) + 0.5) * (span[1] - span[0]) / BINS


class Patches:
    """The groups of marked pixels, with the nearest group for every place."""

    def __init__(self, marks: Array, cells: Cells, tiles: Sequence[Tile] | None = None) -> None:
        found = reduce_tiles(partial(_marked_cells, cells), _stacked, marks, tiles=tiles).compute()
        self.cells = cells
        self._tree = KDTree(_distinct(found), balanced_tree=False, compact_nodes=False)
        pairs = self._tree.query_pairs(REACH, output_type="ndarray")
        self.count, self._patch = join_pairs(self._tree.n, *pairs.T)

    def nearest(self, tile: Tile, within: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """For each cell of the tile, the nearest patch and its distance in cells (or infinity)."""
        rows, columns = self.cells.of(tile)
        places = np.mgrid[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        distance, cell = self._tree.query(np.moveaxis(places, 0, -1), distance_upper_bound=within)
        return self._patch.take(cell, mode="clip"), distance

    def _tile_histograms(
        self,
        span: Sequence[float],
        tile: Tile,
        values: np.ndarray,
        counted: np.ndarray,
        marks: np.ndarray,
    ) -> np.ndarray:
        patch, distance = self.nearest(tile, REACH)
        near = np.isfinite(distance)
        present = np.unique(patch[near])
        slots = np.where(near, 3 * np.searchsorted(present, patch) + (distance > 0), -1)
        counts = np.zeros((3 * present.size, BINS), np.int64)
        if present.size:
            rows, columns = self.cells.of(tile)
            place = rows - rows[0], columns - columns[0], slots
            per_bin = BINS / (span[1] - span[0])
            blocks = (np.require(block, None, ["C", "W"]) for block in (values, counted, marks))
            _count(*blocks, *place, float(span[0]), per_bin, counts)
        filled = np.flatnonzero(counts)
        local, rest = np.divmod(filled, 3 * BINS)
        return np.stack([present[local].astype(np.int64) * 3 * BINS + rest, counts.ravel()[filled]])

    def histograms(
        self,
        values: Array,
        counted: Array,
        marks: Array,
        span: Sequence[float],
        tiles: Sequence[Tile] | None = None,
    ) -> Iterator[Histograms]:
        """Each patch's histograms of the `counted` pixels, on `BINS` bins across `span`."""
        summarise = partial(self._tile_histograms, span)
        keys, counts = reduce_tiles(
            summarise, _added, values, counted, marks, tiles=tiles
        ).compute()
        limits = np.searchsorted(keys, np.arange(self.count + 1) * 3 * BINS)
        for first, last in itertools.pairwise(limits):
            dense = np.zeros(3 * BINS)
            dense[keys[first:last] % (3 * BINS)] = counts[first:last]
            yield Histograms(*dense.reshape(3, BINS))


def otsu_split(counts: np.ndarray) -> int:
    """The first bin of the upper class: the middle of any empty stretch between the two."""
    weight, moment = np.cumsum(counts), np.cumsum(counts * np.arange(counts.size))
    both = (weight > 0) & (np.arange(counts.size) < np.flatnonzero(counts).max(initial=0))
    if not both.any():
        return int(np.argmax(counts))
    lower, total = weight[both], weight[-1]
    spread = (moment[-1] * lower - moment[both] * total) ** 2 / (lower * (total - lower))
    best = np.flatnonzero(both)[spread == spread.max()]
    return int(best[0] + best[-1]) // 2 + 1
