"""Statistics on counts: McNemar's test and Olofsson's area estimate."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cloudburn.accuracy.confusion import Z95
from cloudburn.errors import InputError


class McNemar(NamedTuple):
    """The pixels that only the first, or only the second, map gets right, and the test on them."""

    only_first: int
    only_second: int
    chi_square: float
    p_value: float


def mcnemar_test(only_first: int, only_second: int, *, correction: bool = False) -> McNemar:
    """McNemar's test from its two counts: χ² = (b − c)²/(b + c), of which 3.84 is the 95% point.

    Parameters
    ----------
    only_first, only_second : int
        The pixels that only the first, and only the second, map gets right.
    correction : bool
        Whether to apply the continuity correction, which takes 1 from the difference.

    Returns
    -------
    McNemar
        The two counts, ``chi_square`` and ``p_value``.

    References
    ----------
    McNemar (1947), Note on the sampling error of the difference between correlated proportions or
    percentages. Psychometrika 12, 153-157.

    Examples
    --------
    >>> from cloudburn import accuracy
    >>> accuracy.mcnemar_test(30, 10).chi_square
    10.0
    """
    gap = abs(int(only_first) - int(only_second)) - (1 if correction else 0)
    chi_square = gap**2 / (only_first + only_second) if only_first + only_second else 0.0
    p_value = math.erfc(math.sqrt(chi_square / 2))
    return McNemar(int(only_first), int(only_second), float(chi_square), p_value)


class AreaEstimate(NamedTuple):
    """For each class, its true area and the half-width of the 95% interval."""

    area: np.ndarray
    margin: np.ndarray


def estimate_area(counts: ArrayLike, mapped_area: ArrayLike) -> AreaEstimate:
    """Correct mapped areas with a sample that is stratified by the map's classes.

    Parameters
    ----------
    counts : array_like
        Points, with a row for each class of the map and a column for each true class.
    mapped_area : array_like
        The mapped area of each class, in any unit.

    Returns
    -------
    AreaEstimate
        For each class, its true ``area`` and the ``margin`` of the 95% interval, in that unit.

    References
    ----------
    Olofsson and others (2014), Good practices for estimating area and assessing accuracy of land
    change. Remote Sensing of Environment 148, 42-57.

    Examples
    --------
    >>> from cloudburn import accuracy
    >>> estimate = accuracy.estimate_area([[95, 5], [10, 90]], mapped_area=[9000, 1000])
    >>> round(estimate.area[1]), round(estimate.margin[1])
    (1350, 391)
    """
    counts = np.asarray(counts, float)
    mapped = np.asarray(mapped_area, float)
    if counts.shape != (mapped.size, mapped.size):
        raise InputError(f"Expected {mapped.size} × {mapped.size} counts, not {counts.shape}.")
    counts = counts[mapped > 0]
    mapped = mapped[mapped > 0, None]
    sizes = counts.sum(axis=1, keepdims=True)
    if (sizes < 2).any():
        raise InputError("The area estimate needs two or more labelled points in each map class.")
    shares = counts / sizes
    variance = (mapped**2 * shares * (1 - shares) / (sizes - 1)).sum(axis=0)
    return AreaEstimate((mapped * shares).sum(axis=0), Z95 * np.sqrt(variance))
