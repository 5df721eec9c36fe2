"""Fit one model for a set of bands, on pixels that are disturbed as other sensors would."""

import warnings

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from benchmarks.char_model.samples import BLUE, HAZE, HAZY_BLUE
from cloudburn.classify.methods.auto.char_model import CharModel, logarithms
from cloudburn.indices import BANDS

NETWORK_SHARE = 0.7
"""The network finds light fires. The regression is steadier on ground that neither has seen."""
_UNITS = 10
FOLDS = 6
_DECAY = 2e-3
_SPREAD = 0.3  # about that of a log band ratio between covers


def _disturbed(group, random):
    """Each date's rows with mixed pixels, other light, errors of calibration, and other haze."""
    post, pre, count = group.post, group.pre, len(group.post)

    def gain(of_all, of_each):
        return np.exp(random.normal(0, of_all, (count, 1)) + random.normal(0, of_each, (count, 6)))

    shared = gain(0.06, 0.025)
    strength = random.uniform(-0.7, 0.7, count).clip(0) * np.where(post[:, BLUE] > HAZY_BLUE, -1, 1)
    haze = np.outer(strength, HAZE)
    if pre is None:
        return [post * shared * gain(0.03, 0.015) + haze]
    mixed = pre + (post - pre) * random.uniform(0.55, 1.6, (count, 1)).clip(max=1)
    return [mixed * shared * gain(0.03, 0.015) + haze, pre * shared + haze]


def _table(groups, bands, dates):
    """Inputs, labels and weights. Burned and unburned weigh the same in all."""
    random, columns = np.random.default_rng(0), [BANDS.index(band) for band in bands]
    parts = []
    for group in groups:
        if (1 if group.pre is None else 2) == dates:
            rows = np.hstack([date[:, columns] for date in _disturbed(group, random)])
            tags = np.broadcast_to([group.burned, group.weight / len(rows)], (len(rows), 2))
            parts.append(np.hstack([logarithms(rows), tags]))
    table = np.vstack(parts)
    table = table[np.isfinite(table).all(axis=1)]
    burned, weights = table[:, -2].astype(int), table[:, -1]
    return table[:, :-2], burned, weights / (2 * np.bincount(burned, weights)[burned])


def _contrasts(bands, dates):
    """From log bands to brightness, ratios of neighbouring bands, and the change in each.

    The decay of the weights then holds back every one of them alike.
    """
    one = np.vstack([np.full(bands, 1 / bands), np.diff(np.eye(bands), axis=0)]) / _SPREAD
    if dates == 1:
        return one
    return block_diag(one, 1.3 * one) @ np.kron([[1, 0], [1, -1]], np.eye(bands))


def _network(features, burned, weights):
    """A row of weights for each unit, their biases, their own weights, and the intercept."""
    network = MLPClassifier((_UNITS,), solver="lbfgs", alpha=_DECAY, max_iter=150, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(features, burned, sample_weight=weights)
    (first, second), (biases, (intercept,)) = network.coefs_, network.intercepts_
    return first.T, biases, second.ravel(), intercept


def _logistic(features, burned, weights):
    """In the form of `_network`: any value is its positive part less its negative part."""
    line = LogisticRegression(C=1 / _DECAY).fit(features, burned, sample_weight=weights)
    signs = np.array([1.0, -1.0])
    return np.outer(signs, line.coef_), np.zeros(2), signs, line.intercept_[0]


def fit(groups, bands, dates, network_share=NETWORK_SHARE):
    """The mean of a small network and a logistic regression, weighted by `network_share`."""
    inputs, burned, weights = _table(groups, bands, dates)
    centre, contrasts = weights @ inputs, _contrasts(len(bands), dates)
    features = ((inputs - centre) @ contrasts.T).astype(np.float32)
    units, total = [], 0.0
    for learn, share in ((_network, network_share), (_logistic, 1 - network_share)):
        if share:
            first, biases, second, intercept = learn(features, burned, weights)
            on_bands = first @ contrasts
            rows = np.column_stack([on_bands, biases - on_bands @ centre, share * second])
            units += rows.round(4).tolist()
            total += share * float(intercept)
    return CharModel(bands, units, round(total, 4))


def folds_of(groups):
    """Each site's fold. The fires are dealt out first, so that every fold has some."""
    fires = sorted({group.site for group in groups if group.burned})
    others = sorted({group.site for group in groups} - set(fires))
    return {site: number % FOLDS for number, site in enumerate(fires + others)}
