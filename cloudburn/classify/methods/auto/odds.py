"""The byte that stores each pixel's odds of char.

Seven bits hold the log-odds in eighths, and the eighth marks dates that are far apart.
"""

from functools import cache

import numpy as np

LAYER = "odds"
LONG_GAP = 128
NOT_LAND = 0
LOWEST = -7.875
_STEPS = 8
_ZERO = 64

DECODED = (np.arange(256) % LONG_GAP - _ZERO) / _STEPS
"""The log-odds that each value of the byte stands for."""


def encode(odds: np.ndarray | float) -> np.ndarray:
    """NaN, from a band that is missing at a pixel, becomes the lowest odds."""
    steps = np.floor(np.fmax(odds, LOWEST) * _STEPS) + _ZERO
    return np.minimum(steps, LONG_GAP - 1).astype(np.uint8)


@cache
def _level(odds: float) -> np.uint8:
    return np.uint8(encode(odds))


def at_least(stored: np.ndarray, odds: float) -> np.ndarray:
    return (stored & np.uint8(LONG_GAP - 1)) >= _level(odds)


def decode_between(stored: np.ndarray, least: float, most: float) -> np.ndarray:
    """The odds as float32, clipped."""
    levels = np.clip(stored & np.uint8(LONG_GAP - 1), _level(least), _level(most))
    return (levels.view(np.int8) - np.int8(_ZERO)) * np.float32(1 / _STEPS)
