"""Two-stage k-means (Cuesta and others), fitted over the whole region."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.delayed import delayed

from cloudburn.chunked.sampling import Sample, lazy_sample
from cloudburn.chunked.tiles import NOT_OBSERVED, Array, Tile, map_tiles, reduce_tiles
from cloudburn.classify.methods.kmeans.optimal_split import class_means, optimal_splits
from cloudburn.errors import InputError, choose

_BINS = 2**16
_SAMPLE = 100_000
_ALL_EQUAL = "K-means needs values that differ, but all are equal or unobserved."


@dataclass(frozen=True)
class Clusters:
    """Centres in the features' units, from the least damaged class (0) to the most.

    Distances are taken after dividing by `scale`. `affected` says which classes count as damage.
    """

    centres: np.ndarray
    scale: np.ndarray
    affected: np.ndarray

    def label_tile(self, tile: Tile, *planes: np.ndarray) -> np.ndarray:
        if len(planes) == 1:
            return self._label_one(planes[0])
        labels = np.full(tile.shape, NOT_OBSERVED, np.uint8)
        nearest = np.full(tile.shape, np.inf, np.float32)
        for number, centre in enumerate(self.centres.astype(np.float32)):
            terms = zip(planes, centre, self.scale.astype(np.float32), strict=True)
            distance = sum(((plane - c) / s) ** 2 for plane, c, s in terms)
            labels[distance < nearest] = number
            np.fmin(nearest, distance, out=nearest)
        return labels

    def _label_one(self, values: np.ndarray) -> np.ndarray:
        centres = self.centres[:, 0]
        beyond = np.greater if centres[-1] >= centres[0] else np.less
        labels = np.zeros(values.shape, np.uint8)
        for boundary in (centres[1:] + centres[:-1]) / 2:
            labels += beyond(values, np.float32(boundary))
        labels[np.isnan(values)] = NOT_OBSERVED
        return labels

    def labels(self, planes: Sequence[da.Array], tiles: Sequence[Tile] | None = None) -> da.Array:
        return map_tiles(self.label_tile, *planes, dtype=np.uint8, fill=NOT_OBSERVED, tiles=tiles)

    def to_json(self) -> dict[str, Any]:
        affected = np.flatnonzero(self.affected).tolist()
        return {"centres": self.centres.round(6).tolist(), "affected_classes": affected}


def _extremes(tile: Tile, values: np.ndarray) -> np.ndarray:
    return np.array([-np.fmin.reduce(values, None), np.fmax.reduce(values, None)], float)


def value_limits(values: Array, tiles: Sequence[Tile] | None = None) -> tuple[float, float]:
    minus_low, high = reduce_tiles(_extremes, np.fmax, values, tiles=tiles).compute()
    low = -minus_low
    if not low < high:
        raise InputError(_ALL_EQUAL)
    return low, high


def _histogram(low: float, high: float, tile: Tile, values: np.ndarray) -> np.ndarray:
    seen = values[~np.isnan(values)]
    position = ((seen - np.float32(low)) * np.float32(_BINS / (high - low))).astype(np.intp)
    return np.bincount(np.minimum(position, _BINS - 1), minlength=_BINS)


def _fit_histogram(values: da.Array, classes: int, tiles: Sequence[Tile] | None) -> np.ndarray:
    low, high = value_limits(values, tiles)
    counts = reduce_tiles(partial(_histogram, low, high), np.add, values, tiles=tiles).compute()
    centres = low + (np.arange(_BINS) + 0.5) * (high - low) / _BINS
    return class_means(counts, centres, optimal_splits(counts, centres, classes)[-1])[:, None]


class _Start(NamedTuple):
    """All that the client needs of the sample. `centres` are standardised."""

    size: int
    mean: np.ndarray
    scale: np.ndarray
    centres: np.ndarray


def _start(sample: Sample, classes: int, seed: int, known: np.ndarray | None) -> _Start | None:
    # dask-ml's own "k-means++" calls a scikit-learn function that no longer exists.
    from sklearn.cluster import kmeans_plusplus

    values = sample.values
    classes = min(classes, len(np.unique(values, axis=0))) if known is None else len(known)
    if classes < 2:
        return None
    mean, scale = values.mean(axis=0), values.std(axis=0) + 1e-12
    if known is None:
        centres, _ = kmeans_plusplus((values - mean) / scale, classes, random_state=seed)
    else:
        centres = (known - mean) / scale
    return _Start(len(values), mean, scale, centres)


def _fit_dask_ml(
    planes: Sequence[da.Array], classes: int, seed: int, tiles: Sequence[Tile] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The centres and the features' scales, from a sample that never leaves the workers.

    One feature starts from its histogram's best centres, so no seed can end in a poor optimum.
    """
    from dask_ml.cluster import KMeans

    known = _fit_histogram(planes[0], classes, tiles) if len(planes) == 1 else None
    everywhere = da.zeros(planes[0].shape, chunks=planes[0].chunks, dtype=np.uint8)
    sample = lazy_sample(everywhere, {0: _SAMPLE}, *planes, seed=seed, tiles=tiles).persist()
    start = delayed(_start)(sample, classes, seed, known).compute()
    if start is None:
        raise InputError(_ALL_EQUAL)
    values = da.from_delayed(sample.values, (start.size, len(planes)), np.float64)
    # A rare class may have no pixel in the sample, and dask-ml would move its centre to zero.
    standardised = da.concatenate([(values - start.mean) / start.scale, start.centres])
    standardised = standardised.rechunk((_SAMPLE // 2, -1)).persist()
    model = KMeans(len(start.centres), init=start.centres, random_state=seed, max_iter=100)
    centres = np.asarray(model.fit(standardised).cluster_centers_)
    return centres * start.scale + start.mean, start.scale


def regroup(centres: np.ndarray, reclasses: int | None, seed: int = 0) -> np.ndarray:
    """Which of the ordered classes are affected: the last `reclasses`, or by a second k-means."""
    count = len(centres)
    if reclasses is not None:
        return np.arange(count) >= max(count - reclasses, 1)
    if centres.shape[1] == 1:
        distance = np.abs(centres[:, 0] - centres[0, 0])
        return np.arange(count) >= optimal_splits(np.ones(count), distance, 2)[-1][-1]
    from sklearn.cluster import KMeans

    groups = KMeans(2, n_init=10, random_state=seed).fit_predict(centres)
    return groups == groups[-1]


def check_classes(classes: int, reclasses: int | None) -> None:
    if not 2 <= classes <= 32 or not 1 <= (1 if reclasses is None else reclasses) < classes:
        raise InputError(
            f"K-means needs 2 to 32 classes and 1 <= reclasses < classes, not {classes} and "
            f"{reclasses}."
        )


def fit_clusters(
    planes: Sequence[da.Array],
    damage_signs: Sequence[int],
    classes: int = 5,
    reclasses: int | None = None,
    backend: str = "auto",
    seed: int = 0,
    tiles: Sequence[Tile] | None = None,
) -> Clusters:
    check_classes(classes, reclasses)
    backend = choose("backend", backend, ("auto", "histogram", "dask-ml"))
    if backend == "histogram" and len(planes) > 1:
        raise InputError("The histogram backend takes one feature: use dask-ml for several.")
    if backend == "histogram":
        centres, scale = _fit_histogram(planes[0], classes, tiles), np.ones(1)
    else:
        centres, scale = _fit_dask_ml(planes, classes, seed, tiles)
    centres = centres[np.argsort(centres / scale @ np.array(damage_signs))]
    return Clusters(centres, scale, regroup(centres / scale, reclasses, seed))
