"""The Composite Burn Index (CBI) of field crews, estimated from NBR before and after a fire.

`python -m benchmarks.severity --refit` writes field_severity.json, which holds the fit.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cloudburn.indices.formulas import INDICES, rdnbr_of

CBI_LIMITS = (0.1, 1.25, 2.25)
CBI_CLASSES = ("unchanged", "low", "moderate", "high")
HIGHEST_CBI = 3.0
CALIBRATION_FILE = Path(__file__).with_suffix(".json")


@dataclass(frozen=True)
class Calibration:
    """The curve's `rate`, the plots that it was fitted to, and the cover that resembles theirs.

    Before it burned, a fire's median NBR must reach `least_fire_nbr`, the plots' lower quartile,
    and a pixel's `least_pixel_nbr`, their tenth percentile. `agreement` is the share of plots
    in the right class, and `rmse` the error in CBI, with each fire left out of the fit in turn.
    """

    rate: float
    least_fire_nbr: float
    least_pixel_nbr: float
    plots: int
    fires: int
    place: str
    agreement: float
    rmse: float


CALIBRATION = Calibration(**json.loads(CALIBRATION_FILE.read_text(encoding="utf-8")))


def cbi_of_rdnbr(rdnbr: np.ndarray, rate: float = CALIBRATION.rate) -> np.ndarray:
    """No change is 0, and the curve levels off at 3, where everything has burned."""
    return HIGHEST_CBI * (1 - np.exp(-rate * np.maximum(rdnbr, 0)))


def cbi_of_nbr(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return cbi_of_rdnbr(rdnbr_of(before - after, before))


CBI = replace(INDICES["dnbr"], name="cbi", value_range=(0.0, HIGHEST_CBI), change=cbi_of_nbr)
