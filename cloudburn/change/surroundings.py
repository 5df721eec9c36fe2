"""The days on which to compare each pixel.

Unburned ground has its own likeliest burn, which would make the background of every scar look
changed. So only a candidate keeps its own looks, and the ground around it takes the same days.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np

from cloudburn.change.scan import (
    AFTER,
    BEFORE,
    FIRST_BURNED,
    LASTING_DAYS,
    LOOKS_A_PLANE,
    PLANES,
    STRENGTH,
    STRONG,
)
from cloudburn.classify.methods.auto.limits import MARGIN_KM
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.filters.halo import Block
from cloudburn.grid import Grid

CHOSEN = "before", "last_unburned", "first_burned", "after", "near_burn", "provisional", "lasting"
"""The planes that `choose_days` gives. The last three are 0 or 1.

A `lasting` pixel showed a change of its own between its two days.
"""
_NEAR_BURN, _PROVISIONAL, _LASTING = range(AFTER + 1, len(CHOSEN))
_CELL_METRES = 240
# Unchanged ground is a burn's background only this near to its looks. Further off it shows another
# season, and a few pixels that are seldom clear would have every look read in all its bands.
_STAND_IN_DAYS = 32
_BESIDE_CANDIDATES = 1 << 48  # a flag above the `packed_days`: such ground may be a faded scar
_LEAST_CANDIDATES = 3  # pixels of a cell; fewer are noise along the edges of fields


@dataclass(frozen=True)
class BurnCells(Cells):
    """Cells that lend a candidate's days to the ground within `reach` of them."""

    reach: int = 0

    @classmethod
    def on(cls, grid: Grid, metres: float = _CELL_METRES) -> "BurnCells":
        """They reach as far as the default method looks around a scar."""
        cells = Cells.anchored(grid, max(round(metres / grid.pixel_metres), 1))
        reach = math.ceil(1000 * MARGIN_KM / (cells.size * grid.pixel_metres))
        return cls(cells.size, cells.shift, reach)

    @property
    def halo(self) -> int:
        return (self.reach + 1) * self.size

    def nearest_burn(self, block: Block, candidates: np.ndarray) -> np.ndarray:
        """For each pixel of the core, the `packed_days` of the burn that weighs most there."""
        skip = (block.top + self.shift[0]) % self.size, (block.left + self.shift[1]) % self.size
        by_cell = _spread(candidates, self.size, skip, self.reach)
        rows, columns = (
            (np.arange(span.start, span.stop) + first) // self.size
            for span, first in zip(block.core, skip, strict=True)
        )
        return by_cell[rows][:, columns]


def packed_days(
    before: np.ndarray, first_burned: np.ndarray, after: np.ndarray, strength: np.ndarray
) -> np.ndarray:
    """The three days of each candidate in one number, and 0 elsewhere."""
    packed, strong = np.zeros(strength.shape, np.int64), strength == STRONG
    for plane in (first_burned, before, after):
        packed[strong] = packed[strong] << 16 | plane[strong]
    return packed


@numba.njit(cache=True, nogil=True, inline="always")
def _unpacked(packed: int) -> tuple[int, int, int]:
    """The days before, first burned and after."""
    return packed >> 16 & 0xFFFF, packed >> 32 & 0xFFFF, packed & 0xFFFF


@numba.njit(cache=True, nogil=True)
def _commonest(values: np.ndarray) -> int:
    ordered, best, most, run = np.sort(values), 0, 0, 0
    for n in range(ordered.size):
        run = run + 1 if n and ordered[n] == ordered[n - 1] else 1
        if run > most:
            best, most = ordered[n], run
    return best


@numba.njit(cache=True, nogil=True)
def _spread(candidates: np.ndarray, size: int, skip: tuple[int, int], reach: int) -> np.ndarray:
    """Each cell's days, from the cell within reach that has most candidates for its distance."""
    rows = -(-(candidates.shape[0] + skip[0]) // size)
    columns = -(-(candidates.shape[1] + skip[1]) // size)
    days, weights = np.zeros((rows, columns), np.int64), np.zeros((rows, columns))
    beside = np.zeros((rows, columns), np.int64)
    found = np.empty(size * size, np.int64)
    for row in range(rows):
        for column in range(columns):
            top, left, count = row * size - skip[0], column * size - skip[1], 0
            for value in candidates[max(top, 0) : top + size, max(left, 0) : left + size].flat:
                found[count] = value
                count += value != 0
            if count < min(_LEAST_CANDIDATES, size * size):
                continue
            own = _commonest(found[:count])
            for i in range(max(row - reach, 0), min(row + reach + 1, rows)):
                for j in range(max(column - reach, 0), min(column + reach + 1, columns)):
                    weight = count / (1 + (i - row) ** 2 + (j - column) ** 2)
                    if weight > weights[i, j]:
                        days[i, j], weights[i, j] = own, weight
            beside[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = _BESIDE_CANDIDATES
    return days | beside


@numba.njit(cache=True, nogil=True, inline="always")
def _usable(scanned: np.ndarray, i: int, j: int, first: int, stop: int, step: int) -> int:
    """The first of a range of looks that is usable at a pixel, or −1."""
    for look in range(first, stop, step):
        if scanned[len(PLANES) + look // LOOKS_A_PLANE, i, j] >> look % LOOKS_A_PLANE & 1:
            return look
    return -1


@numba.njit(cache=True, nogil=True)
def _first_from(days: np.ndarray, day: int) -> int:
    return int(np.searchsorted(days, day))


@numba.njit(cache=True, nogil=True)
def choose_days(
    scanned: np.ndarray, nearest: np.ndarray, days: np.ndarray, start: int, end: int
) -> np.ndarray:
    """The `CHOSEN` planes. Far from any burn, the pair encloses the days `start` to `end`."""
    out = np.zeros((len(CHOSEN), *nearest.shape), np.uint16)
    looks = days.size
    known, earlier, turn, later = -1, 0, 0, 0
    burn_before = burn_after = 0
    for i in range(nearest.shape[0]):
        for j in range(nearest.shape[1]):
            burn, strength = nearest[i, j], scanned[STRENGTH, i, j]
            own_change = scanned[FIRST_BURNED, i, j]
            if burn and strength == STRONG:
                out[: AFTER + 1, i, j] = scanned[: AFTER + 1, i, j]
                burned = _first_from(days, own_change)
            else:
                if burn != known:  # neighbours mostly share it
                    known = burn
                    burn_before, burn_first, burn_after = _unpacked(burn)
                    earlier = _first_from(days, burn_before + 1 if burn else start)
                    turn = _first_from(days, burn_first if burn else start)
                    later = _first_from(days, burn_after if burn else end)
                # Under cloud, the nearest look on the same side of the burn serves.
                before = _usable(scanned, i, j, earlier - 1, -1, -1)
                if before < 0:
                    before = _usable(scanned, i, j, earlier, turn if burn else looks, 1)
                lowest = max(turn, before + 1)
                after = _usable(scanned, i, j, max(later, lowest), looks, 1)
                if after < 0:
                    after = _usable(scanned, i, j, later - 1, lowest - 1, -1)
                burned = _usable(scanned, i, j, lowest, looks, 1)
                if burn and not (strength or burn & _BESIDE_CANDIDATES):
                    too_early = burn_before - days[before] > _STAND_IN_DAYS
                    too_late = days[after] - burn_after > _STAND_IN_DAYS
                    before, after = -1 if too_early else before, -1 if too_late else after
                for plane, look in enumerate((before, before, burned, after)):
                    out[plane, i, j] = days[look] if look >= 0 else 0
            out[_NEAR_BURN, i, j] = burn != 0
            out[_LASTING, i, j] = out[BEFORE, i, j] < own_change <= out[AFTER, i, j]
            if burn and burned >= 0:
                confirming = _usable(scanned, i, j, burned + 1, looks, 1)
                too_late = days[confirming] - days[burned] > LASTING_DAYS
                out[_PROVISIONAL, i, j] = confirming < 0 or too_late
    return out
