"""How much of the ground around a place half resembles char.

A fire leaves plain char, and unchanged ground beside it. A season leaves every shade between, and
its few pixels that pass for char are the tail of a great many that nearly do.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.classify.flags import EARLIER, FAINT_SEED
from cloudburn.classify.methods.auto import limits, odds
from cloudburn.classify.neighbourhoods import Cells

_DOUBTFUL, _PLAIN, _LAND, _FAR_APART = range(4)
_KEY_SHIFT = 32


@numba.njit(cache=True, nogil=True)
def _count(
    flags: np.ndarray,
    stored: np.ndarray,
    rows: np.ndarray,
    edges: np.ndarray,
    doubt: int,
    plain: int,
    counts: np.ndarray,
) -> None:
    for i in range(flags.shape[0]):
        for cell in range(edges.size - 1):
            own_flags = flags[i, edges[cell] : edges[cell + 1]]
            own = stored[i, edges[cell] : edges[cell + 1]]
            doubtful = sure = land = far_apart = 0
            for j in range(own.size):
                level = own[j] % odds.LONG_GAP
                is_plain = (level >= plain) | (own_flags[j] & EARLIER != 0)
                sure += is_plain
                weathered = (own_flags[j] & FAINT_SEED != 0) & (own[j] >= odds.LONG_GAP)
                doubtful += (level >= doubt) & (not is_plain) & (not weathered)
                land += level != odds.NOT_LAND
                far_apart += own[j] >= odds.LONG_GAP
            counts[rows[i], cell, _DOUBTFUL] += doubtful
            counts[rows[i], cell, _PLAIN] += sure
            counts[rows[i], cell, _LAND] += land
            counts[rows[i], cell, _FAR_APART] += far_apart


class Tally(NamedTuple):
    """One chunk's cells that hold any likeness to char, and its counts of all land."""

    keys: np.ndarray
    doubtful_and_plain: np.ndarray
    land: int
    far_apart: int


def _keys(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return (rows.astype(np.int64) << _KEY_SHIFT) + columns.astype(np.int64)


def tally(cells: Cells, tile: Tile, flags: np.ndarray, stored: np.ndarray) -> Tally:
    rows, columns = cells.of(tile)
    edges = np.flatnonzero(np.diff(columns, prepend=-1, append=-1))
    counts = np.zeros((rows[-1] - rows[0] + 1, edges.size - 1, 4), np.int32)
    levels = (int(odds.encode(limit)) for limit in (limits.DOUBT_ODDS, limits.SEED_ODDS))
    blocks = (np.require(block, np.uint8, ["C", "W"]) for block in (flags, stored))
    _count(*blocks, rows - rows[0], edges, *levels, counts)
    alike = counts[..., [_DOUBTFUL, _PLAIN]].astype(np.uint16)
    down, right = np.nonzero(alike.any(axis=-1))
    land, far_apart = (int(counts[..., kind].sum()) for kind in (_LAND, _FAR_APART))
    return Tally(_keys(down + rows[0], right + columns[0]), alike[down, right], land, far_apart)


class Surroundings:
    """The tallies of a region: at most twelve bytes for each square kilometre."""

    def __init__(self, cells: Cells, tallies: Sequence[Tally]) -> None:
        self._cells, self.pixels = cells, (3 * cells.size) ** 2
        # The last key lies past every cell, so a search always lands on an entry.
        keys = np.concatenate([*(each.keys for each in tallies), [np.iinfo(np.int64).max]])
        counts = np.vstack([*(each.doubtful_and_plain for each in tallies), np.zeros(2, np.uint16)])
        self._keys, position = np.unique(keys, return_inverse=True)
        self._counts = np.zeros((self._keys.size, 2), np.uint16)
        np.add.at(self._counts, position, counts)

    def around(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The doubtful pixels and the plain ones, in the nine cells around each given pixel."""
        size, (down, right) = self._cells.size, self._cells.shift
        rows, columns = (rows + down) // size, (columns + right) // size
        counts = np.zeros((rows.size, 2))
        for i, j in itertools.product((-1, 0, 1), repeat=2):
            keys = _keys(rows + i, columns + j)
            found = np.searchsorted(self._keys, keys)
            counts += self._counts[found] * (self._keys[found] == keys)[:, None]
        return counts.T
