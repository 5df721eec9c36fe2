"""The cross-diffusion paper's search over steps, classes and re-classes, for one index.

The PDE is evolved once. Each step leaves a histogram split by reference class, and every k-means
and every confusion matrix follows from those.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn.accuracy.confusion import Confusion, json_number, kappa_of
from cloudburn.accuracy.statistics import mcnemar_test
from cloudburn.classify.methods.kmeans.clustering import value_limits
from cloudburn.classify.methods.kmeans.optimal_split import optimal_splits
from cloudburn.errors import InputError
from cloudburn.filters.stopping import SUMS, Scheme, Stopping, correlation_sums, sum_per_step

CLASSES = range(3, 11)
_BINS = 2048
_GROUPS = 5  # (reference, unfiltered map) as 00, 01, 10 and 11, then the unlabelled


@dataclass(frozen=True)
class Choice:
    """The best C and RC at one step. The map is the grey levels from `threshold` up."""

    step: int
    classes: int
    reclasses: int
    threshold: float
    groups: np.ndarray  # pixels by (this map, reference, unfiltered map)

    @property
    def confusion(self) -> Confusion:
        return Confusion(self.groups.sum(axis=2))

    def to_json(self, unfiltered: "Choice") -> dict[str, Any]:
        scores = self.confusion.to_json()
        base = unfiltered.confusion.kappa
        only_this = self.groups[0, 0, 1] + self.groups[1, 1, 0]
        only_unfiltered = self.groups[1, 0, 0] + self.groups[0, 1, 1]
        compared = self.step > 0
        gain = 100 * (self.confusion.kappa / base - 1) if compared and base > 0 else np.nan
        return {
            "kappa": scores["kappa"],
            "gain_percent": json_number(gain),
            "mcnemar": mcnemar_test(only_this, only_unfiltered).chi_square if compared else None,
            **{k: scores[k] for k in ("users_accuracy", "producers_accuracy", "overall_accuracy")},
            "I": self.step,
            "C": self.classes,
            "RC": self.reclasses,
        }


@dataclass(frozen=True)
class IndexSweep:
    unfiltered: Choice
    best: Choice
    at_optimal_time: Choice
    stopping: Stopping


def _summarise(
    low: float, width: float, first: np.ndarray, current: np.ndarray, group: np.ndarray
) -> np.ndarray:
    seen = ~np.isnan(first)
    position = np.clip((current[seen] - low) / width, 0, _BINS - 1).astype(np.intp)
    counts = np.bincount(group[seen].astype(np.intp) * _BINS + position, minlength=_GROUPS * _BINS)
    return np.concatenate([correlation_sums(first, current), counts])


def _choose(step: int, row: np.ndarray, low: float, width: float) -> Choice:
    counts = row[SUMS:].reshape(_GROUPS, _BINS).astype(np.int64)
    splits = optimal_splits(counts.sum(axis=0), np.arange(_BINS), CLASSES[-1])
    options = [
        (len(starts), reclasses, starts[-reclasses])
        for starts in splits[min(CLASSES[0], len(splits)) - 1 :]
        for reclasses in range(1, len(starts))
    ]
    if not options or not (counts[:2].any() and counts[2:4].any()):
        raise InputError("A sweep needs observed pixels both inside and outside the reference.")
    labelled = counts[:4]
    from_each_bin_up = np.cumsum(labelled[:, ::-1], axis=1)[:, ::-1]
    affected = from_each_bin_up[:, [start for _, _, start in options]].T
    unaffected = labelled.sum(axis=1) - affected
    groups = np.stack([unaffected, affected], axis=1).reshape(-1, 2, 2, 2)
    best = int(np.argmax(kappa_of(groups.sum(axis=3))))
    classes, reclasses, start = options[best]
    return Choice(step, classes, reclasses, low + start * width, groups[best])


def search(grey: da.Array, reference: da.Array, scheme: Scheme, steps: int) -> IndexSweep:
    """`grey` holds grey levels in which damage is high; `reference` is 0, 1 or 255."""
    low, high = value_limits(grey)
    width = (high - low) / _BINS

    def choices(count: int, unfiltered_map: da.Array | int) -> tuple[list[Choice], np.ndarray]:
        group = da.where(reference > 1, 4, 2 * reference + unfiltered_map).astype(np.uint8)
        summarise = partial(_summarise, low, width)
        rows = sum_per_step(scheme, count, summarise, SUMS + _GROUPS * _BINS, grey, group)
        return [_choose(step, row, low, width) for step, row in enumerate(rows)], rows

    (unfiltered,), _ = choices(0, 0)
    per_step, rows = choices(steps, grey >= unfiltered.threshold)
    stopping = Stopping.from_sums(rows[:, :SUMS])
    best = max(per_step[1:], key=lambda choice: choice.confusion.kappa)
    return IndexSweep(unfiltered, best, per_step[stopping.steps], stopping)
