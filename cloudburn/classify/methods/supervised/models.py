"""Classifiers that learn from labelled pixels: an SVM and a parallelepiped."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import dask.array as da
import numpy as np

from cloudburn.accuracy.references.training import Training
from cloudburn.chunked.sampling import Sample, sample_pixels
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.errors import InputError, warn
from cloudburn.job import MethodOptions

UNCLASSIFIED = 254


class Classifier(Protocol):
    def predict(self, values: np.ndarray) -> np.ndarray:
        """The class of each row."""


@dataclass(frozen=True)
class Parallelepiped:
    """A box for each class. In several boxes, the class with the nearest mean wins.

    Distances are in each class's standard deviations. A pixel in no box is `UNCLASSIFIED`,
    unless `nearest` gives it the nearest class.
    """

    codes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    nearest: bool

    @classmethod
    def fit(cls, sample: Sample, deviations: float | None, nearest: bool) -> "Parallelepiped":
        """Boxes span each class's range, or its mean ± `deviations` standard deviations."""
        codes = np.unique(sample.label)
        groups = [sample.values[sample.label == code] for code in codes]
        low, high, mean, spread = (
            np.array([statistic(group, axis=0) for group in groups])
            for statistic in (np.min, np.max, np.mean, np.std)
        )
        if deviations is not None:
            low, high = mean - deviations * spread, mean + deviations * spread
        return cls(codes, low, high, mean, spread + 1e-9, nearest)

    def predict(self, values: np.ndarray) -> np.ndarray:
        rows = values[:, None]
        inside = np.asarray(((rows >= self.low) & (rows <= self.high)).all(axis=2))
        distance = (((rows - self.mean) / self.deviation) ** 2).sum(axis=2)
        boxed = self.codes[np.where(inside, distance, np.inf).argmin(axis=1)]
        otherwise = self.codes[distance.argmin(axis=1)] if self.nearest else UNCLASSIFIED
        return np.where(inside.any(axis=1), boxed, otherwise)


def _fit_svm(sample: Sample, options: MethodOptions) -> Classifier:
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    machine = SVC(C=options.c, gamma=options.gamma, random_state=options.seed)
    return make_pipeline(StandardScaler(), machine).fit(sample.values, sample.label)


def _predict_tile(model: Classifier, tile: Tile, *planes: np.ndarray) -> np.ndarray:
    labels = np.full(tile.shape, NOT_OBSERVED, np.uint8)
    for top in range(0, tile.shape[0], 32):
        values = np.stack([plane[top : top + 32] for plane in planes], axis=-1).astype(float)
        if (complete := np.isfinite(values).all(axis=-1)).any():
            labels[top : top + 32][complete] = model.predict(values[complete])
    return labels


def draw_training(
    training: Training,
    planes: Sequence[da.Array],
    options: MethodOptions,
    tiles: Sequence[Tile] | None = None,
) -> Sample:
    """Up to `max_samples` observed pixels of each class."""
    sizes = dict.fromkeys(training.names, options.max_samples)
    sample = sample_pixels(training.fitting, sizes, *planes, seed=options.seed, tiles=tiles)
    present = set(sample.label.tolist())
    missing = ", ".join(name for code, name in training.names.items() if code not in present)
    if len(present) < 2:
        raise InputError(
            f"Training needs two classes on observed ground, but {missing} has no pixel there."
        )
    if missing:
        warn(f"No training pixel of {missing} lies on observed ground, so none is mapped.")
    return sample


def classify_pixels(
    method: str,
    sample: Sample,
    planes: Sequence[da.Array],
    options: MethodOptions,
    tiles: Sequence[Tile] | None = None,
) -> da.Array:
    """The lazy class of every pixel, by "svm" or "parallelepiped"."""
    if method == "svm":
        model = _fit_svm(sample, options)
    else:
        model = Parallelepiped.fit(sample, options.deviations, options.outside == "nearest")
    predict = partial(_predict_tile, model)
    return map_tiles(predict, *planes, dtype=np.uint8, fill=NOT_OBSERVED, tiles=tiles)
