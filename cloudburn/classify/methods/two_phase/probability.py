"""The burn probability of two-phase mapping: a stepwise logistic regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from cloudburn.chunked.tiles import Tile
from cloudburn.errors import InputError

if TYPE_CHECKING:
    from sklearn.linear_model import LogisticRegression

_FITTED_SHARE = 0.6
_ENTER, _STAY = 3.84, 2.71  # χ² with one degree of freedom at 5% and 10%
_LEAST_SAMPLES = 5


def jeffries_matusita(first: np.ndarray, second: np.ndarray) -> float:
    """The Jeffries-Matusita distance between two samples, each taken as Gaussian.

    Parameters
    ----------
    first, second : numpy.ndarray
        A value for each pixel, or a row of features for each.

    Returns
    -------
    float
        From 0, where the samples cannot be told apart, to 2, where they do not overlap.

    Examples
    --------
    >>> sample = np.array([-1.0, 0.0, 1.0])
    >>> round(jeffries_matusita(sample, sample), 3), round(jeffries_matusita(sample, sample + 9), 3)
    (0.0, 2.0)
    """
    samples = [np.reshape(sample, (len(sample), -1)) for sample in (first, second)]
    ridge = 1e-12 * np.eye(samples[0].shape[1])
    one, other = (np.atleast_2d(np.cov(sample, rowvar=False)) + ridge for sample in samples)
    gap, pooled = samples[0].mean(axis=0) - samples[1].mean(axis=0), (one + other) / 2
    logs = [np.linalg.slogdet(matrix)[1] for matrix in (pooled, one, other)]
    bhattacharyya = gap @ np.linalg.solve(pooled, gap) / 8 + (logs[0] - sum(logs[1:]) / 2) / 2
    return float(2 * (1 - np.exp(-bhattacharyya)))


@dataclass(frozen=True)
class BurnModel:
    """Coefficients in the features' own units, 0 for those left out, and the check on 40%."""

    names: tuple[str, ...]
    coefficients: tuple[float, ...]
    intercept: float
    check: dict[str, Any]

    def predict(self, planes: Sequence[np.ndarray]) -> np.ndarray:
        terms = (
            c * plane.astype(float) for c, plane in zip(self.coefficients, planes, strict=True)
        )
        return expit(self.intercept + sum(terms)).astype(np.float32)

    def predict_tile(self, tile: Tile, *planes: np.ndarray) -> np.ndarray:
        return self.predict(planes)

    def to_json(self) -> dict[str, Any]:
        used = {name: c for name, c in zip(self.names, self.coefficients, strict=True) if c}
        return {"intercept": self.intercept, "coefficients": used, **self.check}


def _stepwise(values: np.ndarray, burned: np.ndarray) -> tuple[list[int], "LogisticRegression"]:
    from sklearn.linear_model import LogisticRegression

    def fit(columns: list[int]) -> tuple[float, LogisticRegression | None]:
        """−2 log-likelihood, with both classes weighing the same."""
        if not columns:
            return 2 * len(burned) * np.log(2), None
        # Seeds and background can separate completely; the penalty keeps the fit finite.
        model = LogisticRegression(class_weight="balanced", solver="newton-cholesky")
        score = model.fit(values[:, columns], burned).decision_function(values[:, columns])
        loss = np.logaddexp(0, np.where(burned, -score, score))
        return len(burned) * (loss[burned].mean() + loss[~burned].mean()), model

    chosen: list[int] = []
    tried: set[int] = set()
    while others := [c for c in range(values.shape[1]) if c not in tried]:
        deviance, best = min((fit([*chosen, c])[0], c) for c in others)
        if chosen and fit(chosen)[0] - deviance < _ENTER:
            break
        chosen.append(best)
        tried.add(best)
        for column in chosen[:-1]:
            rest = [c for c in chosen if c != column]
            if fit(rest)[0] - fit(chosen)[0] < _STAY:
                chosen = rest
    return chosen, fit(chosen)[1]


def fit_burn_model(values: np.ndarray, burned: np.ndarray, names: Sequence[str]) -> BurnModel:
    """Fit a burn probability by stepwise logistic regression.

    The first 60% of each class is fitted, and the rest checks the fit.

    Parameters
    ----------
    values : numpy.ndarray
        A row for each pixel, in random order, and a column for each feature.
    burned : numpy.ndarray of bool
        Whether each pixel burned. Each class needs five pixels or more.
    names : sequence of str
        The name of each feature.

    Returns
    -------
    BurnModel
        Its ``predict`` takes an array for each feature and gives a probability. Its ``check``
        holds the accuracy and the Jeffries-Matusita distances on the pixels that were kept back.

    Notes
    -----
    The slides give no coefficients. So a job fits them on its training data, or else on the scene's
    seeds and distant land.

    References
    ----------
    Bastarrika, "Cartografía de área quemada con algoritmos de crecimiento de regiones en imágenes
    Landsat TM/ETM+" (slides).
    """
    fitted = np.zeros(len(burned), bool)
    for name, members in (("burned", burned), ("unburned", ~burned)):
        if members.sum() < _LEAST_SAMPLES:
            raise InputError(
                f"The burn probability needs {_LEAST_SAMPLES} {name} pixels to fit on, and found "
                f"{members.sum()}. Map a wider area, or give --training samples of both classes."
            )
        fitted[np.flatnonzero(members)[: round(_FITTED_SHARE * members.sum())]] = True
    mean = values[fitted].mean(axis=0)
    deviation = values[fitted].std(axis=0) + 1e-12
    chosen, model = _stepwise(((values - mean) / deviation)[fitted], burned[fitted])
    coefficients = np.zeros(len(names))
    coefficients[chosen] = model.coef_[0] / deviation[chosen]
    intercept = float(model.intercept_[0] - coefficients @ mean)
    held, truth = values[~fitted], burned[~fitted]
    probability = expit(intercept + held @ coefficients)
    columns = {"probability": probability, **dict(zip(names, held.T, strict=True))}
    check = {
        "samples": len(burned),
        "held_out_accuracy": float(np.mean((probability > 0.5) == truth)),
        "jeffries_matusita": {
            k: jeffries_matusita(v[truth], v[~truth]) for k, v in columns.items()
        },
    }
    return BurnModel(tuple(names), tuple(coefficients.tolist()), intercept, check)
