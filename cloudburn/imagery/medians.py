"""Kernels that reduce a stack of looks on (look, y, x), in which NaN is a gap."""

from collections.abc import Sequence
from functools import cache

import numba
import numpy as np

_STRIP = 512  # pixels, so that every look of a strip stays in the cache
_NAN, _LAST = np.float32("nan"), np.float32("inf")


@cache
def _sorting_network(size: int) -> np.ndarray:
    """The pairs that Batcher's odd-even merge sort compares, in order."""
    pairs, run = [], 1
    while run < size:
        gap = run
        while gap:
            for start in range(gap % run, size - gap, 2 * gap):
                for low in range(start, min(start + gap, size - gap)):
                    if low // (2 * run) == (low + gap) // (2 * run):
                        pairs.append((low, low + gap))
            gap //= 2
        run *= 2
    return np.array(pairs, np.int64).reshape(-1, 2)


@numba.njit(cache=True, nogil=True)
def _median(looks: np.ndarray, network: np.ndarray) -> np.ndarray:
    """A network compares the same pairs at every pixel, so the processor sorts many at once."""
    out = np.empty(looks.shape[1], np.float32)
    ordered = np.zeros((looks.shape[0], _STRIP), np.float32)
    seen = np.empty(_STRIP, np.int32)
    for start in range(0, out.size, _STRIP):
        size = min(_STRIP, out.size - start)
        seen[:] = 0
        for look in range(looks.shape[0]):
            values, row = looks[look, start : start + size], ordered[look]
            for i in range(size):
                clear = values[i] == values[i]
                row[i] = values[i] if clear else _LAST
                seen[i] += clear
        for pair in range(network.shape[0]):
            lower, upper = ordered[network[pair, 0]], ordered[network[pair, 1]]
            for i in range(size):
                a, b = lower[i], upper[i]
                lower[i], upper[i] = (a if a < b else b), (b if a < b else a)
        for i in range(size):
            middle = ordered[max(seen[i] - 1, 0) // 2, i] + ordered[seen[i] // 2, i]
            out[start + i] = middle / 2 if seen[i] else _NAN
    return out


def median(looks: np.ndarray) -> np.ndarray:
    """The median of each pixel's clear looks."""
    if len(looks) == 1:
        return looks[0]
    flat = looks.reshape(len(looks), -1)
    return _median(flat, _sorting_network(len(looks))).reshape(looks.shape[1:])


def by_day(planes: Sequence[np.ndarray], days: np.ndarray) -> np.ndarray:
    """One look a day, from a plane for each of `days`, in order.

    Scenes of one day overlap with the same observation, which must not count twice.
    """
    if len(planes) == 1:
        return planes[0][None]
    slots = np.unique(days, return_inverse=True)[1]
    looks = np.empty((slots[-1] + 1, *planes[0].shape), np.float32)
    for number, plane in enumerate(planes):
        look = looks[slots[number]]
        again = number and slots[number] == slots[number - 1]
        np.copyto(look, plane, where=np.isnan(look) if again else True)
    return looks


def last_day(planes: Sequence[np.ndarray], days: np.ndarray) -> np.ndarray:
    """The day of each pixel's last clear look, as float32."""
    found = np.where(np.isnan(planes[0]), _NAN, np.float32(days[0]))
    for plane, day in zip(planes[1:], days[1:], strict=True):
        np.copyto(found, np.float32(day), where=~np.isnan(plane))
    return found
