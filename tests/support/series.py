"""Synthetic series of looks, and the levels of their ground."""

import numpy as np
import xarray as xr

from tests.support.scenes import GRID, as_dataset, ground

GREEN, LEAFLESS, SCORCHED, CHAR = 45, 120, 135, 170


def plain_baseline(earlier):
    """The positions of the last looks, newest first, and of the one with their median level."""
    last = len(earlier) - 1
    recent = [k for k in range(last, max(last - 3, -1), -1) if earlier[-1][0] - earlier[k][0] <= 64]
    median = sorted(earlier[k][1] for k in recent)[(len(recent) - 1) // 2]
    return recent, next(k for k in recent if earlier[k][1] == median)


def cube_of(burns, clouds=None, shape=GRID.shape):
    """A look every 16 days from 3 May 2022."""
    looks = []
    for n, burn in enumerate(burns):
        values = ground(shape, burn=burn, seed=n)
        values[(clouds or {}).get(n, np.zeros(shape, bool))] = np.nan
        looks.append(as_dataset(values))
    times = np.datetime64("2022-05-03", "ns") + np.arange(len(burns)) * np.timedelta64(16, "D")
    return xr.concat(looks, xr.DataArray(times, dims="time", name="time"))
