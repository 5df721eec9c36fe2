"""Draw the line of confidence through the judged scars, and report on those above it."""

from collections.abc import Mapping
from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.interface import Found, MethodInput, Verdicts

BELOW_THE_LINE = "its confidence is below the one that was asked for"
_SHOWN_THRESHOLDS = 20


class Judged(NamedTuple):
    """Each scar's confidence in percent, and a layer of that or 0.

    `doubts` is a layer of keys into `reasons`, and `thresholds` are the levels of the outlines.
    """

    percents: np.ndarray
    confidence: da.Array
    doubts: da.Array
    reasons: Mapping[int, str]
    thresholds: np.ndarray


def least_percent(given: MethodInput) -> int:
    asked = given.settings.options.min_confidence
    # The small term keeps 0.57, which is 56.99… percent in binary, from asking for more or less.
    return max(int(np.ceil(100 * (limits.MIN_CONFIDENCE if asked is None else asked) - 1e-6)), 1)


def as_percents(confidence: np.ndarray) -> np.ndarray:
    """No scar is certain."""
    return np.minimum(np.rint(100 * confidence), 99).astype(np.uint8)


def draw_line(judged: Judged, given: MethodInput, max_hole_ha: float) -> Found:
    least, work = least_percent(given), given.work
    percents = da.where(judged.confidence > 0, judged.confidence, np.uint8(NOT_OBSERVED))
    layers = {"percents": percents, "doubts": judged.doubts * (percents < least)}
    confidence, rejected = work.save("verdicts", layers, {"doubts": 0}).values()
    damaged = (confidence >= least) & (confidence != NOT_OBSERVED)
    details = {
        "patches": int(np.sum(judged.percents >= least)),
        "thresholds": judged.thresholds[:_SHOWN_THRESHOLDS].round(4).tolist(),
        "patches_without_background": 0,  # a released key: no outline needs a background
        "min_confidence": least / 100,
    }
    return Found(
        damaged,
        ~da.isnan(given.layers["filtered"]) | damaged,
        details=details,
        verdicts=Verdicts(confidence, rejected, judged.reasons),
        min_area_ha=limits.MIN_AREA_HA,
        max_hole_ha=max_hole_ha,
    )
