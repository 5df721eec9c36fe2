"""The confusion matrix as a Dask reduction, and what follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, reduce_tiles
from cloudburn.errors import InputError, warn

Z95 = 1.959964


def json_number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _ratio(part: ArrayLike, whole: ArrayLike) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.true_divide(part, whole)


def kappa_of(counts: np.ndarray) -> np.ndarray:
    """Cohen's kappa of the matrices on the last two axes."""
    shares = _ratio(counts, counts.sum(axis=(-2, -1), keepdims=True))
    chance = (shares.sum(axis=-1) * shares.sum(axis=-2)).sum(axis=-1)
    return _ratio(np.trace(shares, axis1=-2, axis2=-1) - chance, 1 - chance)


@dataclass(frozen=True)
class Confusion:
    """A confusion matrix, and the figures that follow from it. One that is undefined is NaN.

    Parameters
    ----------
    counts : array_like
        Pixels, with a row for each class of the map and a column for each of the reference.
    classes : tuple of int, optional
        The class of each row and column. By default 0, 1, and so on.
    unobserved : tuple of int, optional
        For each class of the reference, its pixels that the map did not see.

    References
    ----------
    Cohen (1960), A coefficient of agreement for nominal scales. Educational and Psychological
    Measurement 20, 37-46.

    Fleiss, Cohen and Everitt (1969), Large sample standard errors of kappa and weighted kappa.
    Psychological Bulletin 72, 323-327.

    Examples
    --------
    >>> from cloudburn.accuracy import Confusion
    >>> confusion = Confusion([[45, 5], [5, 45]])
    >>> confusion.overall, round(confusion.kappa, 2), confusion.users.tolist()
    (0.9, 0.8, [0.9, 0.9])
    """

    counts: np.ndarray
    classes: tuple[int, ...] = ()
    unobserved: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        counts = np.asarray(self.counts)
        if counts.ndim != 2 or counts.shape[0] != counts.shape[1] or (counts < 0).any():
            raise InputError("A confusion matrix is square, with no negative count.")
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "classes", self.classes or tuple(range(len(counts))))
        object.__setattr__(self, "unobserved", self.unobserved or (0,) * len(counts))

    @property
    def overall(self) -> float:
        """The share of all pixels that are right."""
        return float(_ratio(np.trace(self.counts), self.counts.sum()))

    @property
    def users(self) -> np.ndarray:
        """For each class, the share of its mapped pixels that are right."""
        return _ratio(np.diag(self.counts), self.counts.sum(axis=1))

    @property
    def producers(self) -> np.ndarray:
        """For each class, the share of its reference pixels that were found."""
        return _ratio(np.diag(self.counts), self.counts.sum(axis=0))

    @property
    def dice(self) -> np.ndarray:
        """For each class, the harmonic mean of the user's and the producer's accuracy."""
        return _ratio(2 * np.diag(self.counts), self.counts.sum(axis=0) + self.counts.sum(axis=1))

    @property
    def kappa(self) -> float:
        """Cohen's kappa: 1 is perfect, and 0 is no better than chance."""
        return float(kappa_of(self.counts))

    @property
    def kappa_variance(self) -> float:
        """The large-sample variance (Fleiss, Cohen and Everitt), for independent pixels."""
        shares = _ratio(self.counts, self.counts.sum())
        rows, columns = shares.sum(axis=1), shares.sum(axis=0)
        chance = rows @ columns
        kappa = self.kappa
        influence = np.eye(len(shares)) - (columns[:, None] + rows) * (1 - kappa)
        spread = (shares * influence**2).sum() - (kappa - chance * (1 - kappa)) ** 2
        return float(_ratio(np.maximum(spread, 0), self.counts.sum() * (1 - chance) ** 2))

    @property
    def kappa_interval(self) -> tuple[float, float]:
        """The 95% interval."""
        margin = Z95 * math.sqrt(self.kappa_variance)
        return self.kappa - margin, self.kappa + margin

    def warn_if_one_sided(self) -> None:
        if np.count_nonzero(self.counts.sum(axis=0)) < 2:
            warn("The reference lacks affected or unaffected pixels here, so kappa means nothing.")

    def to_json(self) -> dict[str, Any]:
        """With the classes 0 and 1, per-class figures are those of class 1; otherwise lists."""
        binary = self.classes == (0, 1)

        def per_class(values: np.ndarray) -> float | list[float | None] | None:
            return json_number(values[1]) if binary else [json_number(v) for v in values]

        summary = {
            "kappa": json_number(self.kappa),
            "kappa_variance": json_number(self.kappa_variance),
            "kappa_interval": [json_number(limit) for limit in self.kappa_interval],
            "overall_accuracy": json_number(self.overall),
            "users_accuracy": per_class(self.users),
            "producers_accuracy": per_class(self.producers),
            "commission": per_class(1 - self.users),
            "omission": per_class(1 - self.producers),
            "dice": per_class(self.dice),
            "classes": list(self.classes),
            "matrix": self.counts.tolist(),
            "pixels": int(self.counts.sum()),
            "unobserved_pixels": list(self.unobserved),
        }
        if binary:
            missed = self.counts + np.array([self.unobserved, (0, 0)])
            summary["kappa_unobserved_as_unaffected"] = json_number(float(kappa_of(missed)))
        return summary


def _pair_counts(tile: Tile, mapped: np.ndarray, reference: np.ndarray) -> np.ndarray:
    pairs = 256 * mapped.astype(np.uint16) + reference
    return np.bincount(pairs.ravel(), minlength=256**2).reshape(256, 256)


def count_confusion(
    mapped: da.Array, reference: da.Array, tiles: Sequence[Tile] | None = None
) -> Confusion:
    """Count two uint8 rasters on one grid, in which 255 is unobserved or unlabelled."""
    table = reduce_tiles(_pair_counts, np.add, mapped, reference, tiles=tiles).compute()
    labelled = table[:, :NOT_OBSERVED]
    present = np.flatnonzero(labelled.sum(axis=0) + labelled[:NOT_OBSERVED].sum(axis=1))
    classes = present.tolist() if present.max(initial=0) > 1 else [0, 1]
    unobserved = table[NOT_OBSERVED, classes].tolist()
    return Confusion(table[np.ix_(classes, classes)], tuple(classes), tuple(unobserved))
