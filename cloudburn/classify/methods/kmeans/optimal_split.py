"""Exact k-means of one feature from its histogram, by dynamic programming."""

import numba
import numpy as np


@numba.njit(cache=True, nogil=True)
def _first_bins(counts: np.ndarray, centres: np.ndarray, classes: int) -> np.ndarray:
    """`[k, j]`: where the last class starts when k + 1 classes best cover the first j bins."""
    size = counts.size
    weight, moment = np.zeros(size + 1), np.zeros(size + 1)
    weight[1:], moment[1:] = np.cumsum(counts), np.cumsum(counts * centres)
    # The sum of squares is constant, so the least inertia is the most of Σ moment²/weight.
    best = np.full((classes, size + 1), -np.inf)
    best[0, 1:] = moment[1:] ** 2 / weight[1:]
    first = np.zeros((classes, size + 1), np.int64)
    for k in range(1, classes):
        # The best start never falls as j rises, so each j bounds the search on both sides of it.
        pending = [(k + 1, size, k, size - 1)]
        while pending:
            low, high, earliest, latest = pending.pop()
            if low > high:
                continue
            j = (low + high) // 2
            for i in range(earliest, min(latest, j - 1) + 1):
                score = best[k - 1, i] + (moment[j] - moment[i]) ** 2 / (weight[j] - weight[i])
                if score > best[k, j]:
                    best[k, j], first[k, j] = score, i
            pending.append((low, j - 1, earliest, first[k, j]))
            pending.append((j + 1, high, first[k, j], latest))
    return first


def optimal_splits(counts: np.ndarray, centres: np.ndarray, most: int) -> list[np.ndarray]:
    """For 1 to `most` classes, the first bin of each. Stops early if the filled bins run out."""
    filled = np.flatnonzero(counts)
    values = centres[filled].astype(float)
    most = min(most, filled.size)
    first = _first_bins(counts[filled].astype(float), values - values.mean(), most)
    splits = []
    for classes in range(1, most + 1):
        starts = [filled.size]
        for k in reversed(range(classes)):
            starts.append(first[k, starts[-1]])
        splits.append(filled[starts[:0:-1]])
    return splits


def class_means(counts: np.ndarray, centres: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(counts * centres, starts) / np.add.reduceat(counts, starts)
