"""Sums over whole connected groups of pixels, though each chunk sees only its part of them.

A first pass reports the `Parts` that reach each chunk's border, and `join_parts` adds them up.
In a second pass, each chunk puts those sums in place of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from cloudburn.chunked.components import Border, Runs, join_borders
from cloudburn.chunked.tiles import Tile


@numba.njit(cache=True, nogil=True)
def _add_up(
    rows: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    groups: np.ndarray,
    layer: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
) -> None:
    for run in range(rows.size):
        values, own = layer[rows[run], starts[run] : stops[run]], sums[groups[run]]
        if table.shape[0] == 1:
            total = 0.0
            for value in values:
                total += table[0, value]
            own[0] += total
            continue
        first = 0  # with several meanings, it pays to take each stretch of equal bytes at once
        for last in range(1, values.size + 1):
            if last == values.size or values[last] != values[first]:
                for meaning in range(table.shape[0]):
                    own[meaning] += (last - first) * table[meaning, values[first]]
                first = last


def sums_of(runs: Runs, layer: np.ndarray, *meanings: np.ndarray) -> np.ndarray:
    """A row for each group, with its sum of each meaning: a value for each of the 256 bytes.

    The values must be multiples of a power of two, so that their order cannot change a sum.
    """
    sums, table = np.zeros((runs.count, len(meanings))), np.array(meanings, np.float64)
    places = (np.ascontiguousarray(part) for part in (runs.row, runs.start, runs.stop))
    _add_up(*places, runs.component, np.require(layer, np.uint8, ["C", "W"]), table, sums)
    return sums


def moments(runs: Runs, tile: Tile) -> np.ndarray:
    """A row for each group: its pixels, and the sums of their rows and of their columns."""
    lengths = runs.stop - runs.start
    middles = tile.left + (runs.start + runs.stop - 1) / 2
    per_run = lengths, lengths * (runs.row + tile.top), lengths * middles
    return np.column_stack([np.bincount(runs.component, each, runs.count) for each in per_run])


class Parts(NamedTuple):
    """The groups that reach a chunk's border, and a row of sums for each."""

    border: Border
    sums: np.ndarray

    @classmethod
    def of(cls, runs: Runs, sums: np.ndarray) -> "Parts":
        border = runs.border()
        return cls(border, sums[border.members])


class Wholes(NamedTuple):
    """For one chunk: which of its groups go on beyond it, and their sums over all chunks."""

    members: np.ndarray
    sums: np.ndarray

    def complete(self, sums: np.ndarray) -> np.ndarray:
        sums[self.members] = self.sums
        return sums


def join_parts(tiles: Sequence[Tile], parts: Sequence[Parts]) -> tuple[list[Wholes], np.ndarray]:
    """What each tile needs for the second pass, and a row for each group that was joined."""
    count, groups = join_borders(tiles, [part.border for part in parts])
    sums = np.zeros((count, parts[0].sums.shape[1]))
    np.add.at(sums, np.concatenate(groups), np.vstack([part.sums for part in parts]))
    pairs = zip(parts, groups, strict=True)
    return [Wholes(part.border.members, sums[own]) for part, own in pairs], sums
