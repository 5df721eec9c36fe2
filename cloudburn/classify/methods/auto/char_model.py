"""The fitted model that weighs a pixel's bands together: the log-odds that it is char.

It adds up a few rectified sums of log reflectance, so that black grass char and ash on bare soil
can both score high while the soil between them does not. There is one fit for each set of bands,
on one date and on two. `python -m benchmarks.char_model` refits them.
"""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from cloudburn.indices import Bands

COEFFICIENTS = Path(__file__).with_suffix(".json")
BAND_SETS = (
    ("green", "red", "nir", "swir16", "swir22"),
    ("red", "nir", "swir16", "swir22"),
    ("nir", "swir16", "swir22"),
    ("green", "red", "nir", "swir22"),
    ("red", "nir", "swir22"),
    ("nir", "swir22"),
    ("red", "nir", "swir16"),
    ("red", "nir"),
)
"""From best to worst. Blue is left out, since haze moves it most."""

_NOISE = 0.02  # added before the logarithm, so that errors on dark ground are not magnified
_BRIGHTEST = 0.6
_STEPS = 6000  # of 0.0001, as reflectance is stored
_BLOCK = 512


def logarithms(reflectance: np.ndarray) -> np.ndarray:
    """What the model takes of each band."""
    return np.log(np.clip(reflectance, 0, _BRIGHTEST) + np.float32(_NOISE))


# Looking a logarithm up is several times faster than taking it. The last entry stands for NaN.
_LOGARITHMS = logarithms(
    np.append(np.arange(_STEPS + 1) * _BRIGHTEST / _STEPS, np.nan).astype("f4")
)


@numba.njit(cache=True, nogil=True)
def _gather(plane: np.ndarray, places: np.ndarray, table: np.ndarray, into: np.ndarray) -> None:
    scale, top = np.float32(_STEPS / _BRIGHTEST), np.float32(_STEPS)
    for i in range(places.size):
        into[i] = plane[np.uint64(places[i])]
    steps = np.empty(places.size, np.uint32)
    for i in range(places.size):
        step = min(max(into[i] * scale + np.float32(0.5), np.float32(0)), top)
        steps[i] = np.int32(step if into[i] == into[i] else top + np.float32(1))
    for i in range(places.size):
        into[i] = table[steps[i]]


@numba.njit(cache=True, nogil=True)
def _weigh(inputs: np.ndarray, units: np.ndarray, intercept: float) -> np.ndarray:
    """Not a matrix product, whose rounding would depend on the size of the chunk."""
    odds = np.full(inputs.shape[1], intercept, np.float32)
    sums = np.empty(_BLOCK, np.float32)
    for start in range(0, odds.size, _BLOCK):
        block = odds[start : start + _BLOCK]
        for unit in units:
            sums[:] = unit[-2]
            for band in range(inputs.shape[0]):
                weight, values = unit[band], inputs[band, start : start + _BLOCK]
                for i in range(block.size):
                    sums[i] += weight * values[i]
            weight = unit[-1]
            for i in range(block.size):
                block[i] += weight * (np.float32(0) if sums[i] < 0 else sums[i])
    return odds


@dataclass(frozen=True)
class CharModel:
    """Each of the `units` is a weight for each band of each date, a bias, and its own weight."""

    bands: tuple[str, ...]
    units: Sequence[Sequence[float]]
    intercept: float

    def log_odds(self, places: np.ndarray, *dates: Bands) -> np.ndarray:
        """At the flat indices `places`. The later date comes first."""
        planes = [date[band] for date in dates for band in self.bands]
        inputs = np.empty((len(planes), places.size), np.float32)
        if places.size:
            for row, plane in zip(inputs, planes, strict=True):
                _gather(np.require(plane, np.float32, ["C", "W"]).ravel(), places, _LOGARITHMS, row)
        return _weigh(inputs, np.array(self.units, np.float32), self.intercept)


def model_name(bands: Sequence[str], dates: int) -> str:
    return f"{' '.join(bands)} x{dates}"


@cache
def _fits() -> dict[str, dict[str, Any]]:
    return json.loads(COEFFICIENTS.read_text(encoding="utf-8"))["models"]


def char_model(available: Collection[str], dates: int) -> CharModel:
    """The best model that the bands allow."""
    bands = next(bands for bands in BAND_SETS if set(bands) <= set(available))
    return CharModel(bands, **_fits()[model_name(bands, dates)])
