"""Seeded random samples of pixels that do not depend on the chunking.

Every pixel gets a priority from a hash of its place and the seed. The sample of a class is its
pixels of lowest priority, which each chunk can shortlist on its own.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed

from cloudburn.chunked.tiles import Array, Tile, reduce_tiles


class Sample(NamedTuple):
    """Pixels in order of class and then at random. `values` has a column for each plane."""

    label: np.ndarray
    priority: np.ndarray
    row: np.ndarray
    column: np.ndarray
    values: np.ndarray

    def take(self, chosen: np.ndarray) -> "Sample":
        return Sample(*(field[chosen] for field in self))


def _priority(rows: np.ndarray, columns: np.ndarray, seed: int) -> np.ndarray:
    """SplitMix64's mixing function, which maps different places to different numbers."""
    z = (rows.astype(np.uint64) << np.uint64(32)) | columns.astype(np.uint64)
    z += np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))


def _merge(sizes: Mapping[int, int], *samples: Sample) -> Sample:
    joined = Sample(*(np.concatenate(fields) for fields in zip(*samples, strict=True)))
    order = np.argsort(joined.priority)
    labels = joined.label[order]
    return joined.take(np.concatenate([order[labels == k][:n] for k, n in sorted(sizes.items())]))


def _shortlist(
    sizes: Mapping[int, int], seed: int, tile: Tile, labels: np.ndarray, *blocks: np.ndarray
) -> Sample:
    planes = [plane for block in blocks for plane in block.reshape(-1, *tile.shape)]
    complete = np.ones(tile.shape, bool)
    for plane in planes:
        complete &= np.isfinite(plane)
    parts = []
    for label, size in sizes.items():
        rows, columns = np.nonzero((labels == label) & complete)
        priority = _priority(rows + tile.top, columns + tile.left, seed)
        best = np.argpartition(priority, size)[:size] if size < rows.size else slice(None)
        rows, columns = rows[best], columns[best]
        values = np.array([p[rows, columns] for p in planes], float).reshape(len(planes), rows.size)
        place = rows + tile.top, columns + tile.left
        parts.append(Sample(np.full(rows.size, label), priority[best], *place, values.T))
    return _merge(sizes, *parts)


def lazy_sample(
    labels: Array,
    sizes: Mapping[int, int],
    *values: Array,
    seed: int = 0,
    tiles: Sequence[Tile] | None = None,
) -> Delayed:
    """Up to `sizes[label]` pixels of each label, among those whose `values` are all finite."""
    shortlist = partial(_shortlist, sizes, seed)
    return reduce_tiles(shortlist, partial(_merge, sizes), labels, *values, tiles=tiles)


def sample_pixels(
    labels: Array,
    sizes: Mapping[int, int],
    *values: Array,
    seed: int = 0,
    tiles: Sequence[Tile] | None = None,
) -> Sample:
    """The `lazy_sample`, brought to this process."""
    return lazy_sample(labels, sizes, *values, seed=seed, tiles=tiles).compute()
