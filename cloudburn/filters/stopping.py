"""Watch a diffusion step by step, and stop it by Mrázek and Navara's correlation rule."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from cloudburn import limits
from cloudburn.chunked.tiles import Array, as_chunked
from cloudburn.errors import InputError
from cloudburn.filters import common, registry
from cloudburn.filters.common import ValueRange
from cloudburn.filters.cross import CrossDiffusion
from cloudburn.filters.fractional_diffusion import Fractional
from cloudburn.filters.halo import Block, overlap
from cloudburn.filters.malik import PeronaMalik, k_from_noise
from cloudburn.inputs.arrays import as_float, as_raster

SUMS = 6


class Scheme(Protocol):
    def halo(self, steps: int) -> int: ...

    def evolve(self, block: Block, grey: np.ndarray, /, *, steps: int) -> Iterator[np.ndarray]: ...


@dataclass(frozen=True)
class Stopping:
    """Where the stopping rule ends a diffusion.

    Attributes
    ----------
    steps : int
        The step to stop at.
    curve : list of float or None
        corr(U⁰ − Uᵐ, Uᵐ) for the steps m = 1, 2, …, or None where it is undefined.
    """

    steps: int
    curve: list[float | None]

    @classmethod
    def from_sums(cls, sums: np.ndarray) -> "Stopping":
        """From `correlation_sums` over the region, one row for each step from 0."""
        # Means over the pixels, where a is what was removed and b what is left.
        _, a, b, aa, bb, ab = (sums[1:] / max(sums[0, 0], 1)).T
        with np.errstate(invalid="ignore", divide="ignore"):
            curve = (ab - a * b) / np.sqrt((aa - a * a) * (bb - b * b))
        known = np.isfinite(curve)
        best = int(np.argmin(np.where(known, curve, np.inf))) + 1
        return cls(best, [float(c) if ok else None for c, ok in zip(curve, known, strict=True)])


def correlation_sums(first: np.ndarray, current: np.ndarray) -> np.ndarray:
    """The count and the five sums that the correlation needs."""
    seen = ~np.isnan(first)
    b = current[seen].astype(np.float64)
    a = first[seen] - b
    products = [np.einsum("i,i", *pair) for pair in ((a, a), (b, b), (a, b))]
    return np.array([b.size, a.sum(), b.sum(), *products])


def _summarise_steps(
    scheme: Scheme,
    steps: int,
    summarise: Callable[..., np.ndarray],
    block: Block,
    grey: np.ndarray,
    *others: np.ndarray,
) -> np.ndarray:
    first = grey[block.core]
    cores = [other[block.core] for other in others]
    rows = [summarise(first, first, *cores)]
    rows += [summarise(first, u, *cores) for u in scheme.evolve(block, grey, steps=steps)]
    return np.array(rows, np.float64)


def sum_per_step(
    scheme: Scheme,
    steps: int,
    summarise: Callable[..., np.ndarray],
    length: int,
    grey: Array,
    *others: Array,
) -> np.ndarray:
    """Σ over chunks of `summarise(first, current, *others)`, a row for each step from 0."""
    kernel = partial(_summarise_steps, scheme, steps, summarise)
    shape = steps + 1, length
    parts = overlap(kernel, scheme.halo(steps), as_chunked(grey), *others, returns=shape)
    rows, columns = parts.numblocks
    return parts.reshape(rows, shape[0], columns, length).sum(axis=(0, 2)).compute()


def scheme_of(name: str, settings: dict[str, Any], grey: Array) -> Scheme:
    """The filter of that name, as something that can be watched step by step."""
    name, settings = registry.canonical(name), registry.with_defaults(name, settings)
    if name == "cross-diffusion":
        return CrossDiffusion(*(settings[key] for key in ("tau", "nu", "d", "sigma")))
    if name == "fractional":
        return Fractional(settings["alpha"], settings["tau"])
    if name in ("perona-malik", "adaptive"):
        k = settings.get("k") or float(k_from_noise(grey, settings["gamma"])[0, 0]) or 1.0
        return PeronaMalik(k, settings.get("neighbours", 16), settings["tau"])
    raise InputError(
        f"The {name} filter cannot be followed step by step. That works with cross-diffusion, "
        "fractional, perona-malik and adaptive."
    )


def optimal_steps(
    data: xr.DataArray,
    name: str = "cross-diffusion",
    max_steps: int = 100,
    value_range: ValueRange = None,
    **settings: Any,
) -> Stopping:
    """The first step at which what was removed correlates least with what is left.

    This is Mrázek and Navara's rule. It often stops late.

    Parameters
    ----------
    data : xarray.DataArray
        One band. It is filtered at once, for all the steps.
    name : {"cross-diffusion", "fractional", "perona-malik", "adaptive"}
        The filter.
    max_steps : int
        The most steps to try.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.
    **settings
        The filter's other parameters.

    Returns
    -------
    Stopping
        The number of steps, and the correlation after each.

    References
    ----------
    Mrázek and Navara (2003), "Selection of optimal stopping time for nonlinear diffusion
    filtering", International Journal of Computer Vision 52.

    Cuesta, Quintano and Fernández-Manso, "Cross-diffusion based filtering as pre-processing step
    for remote sensing procedures".

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> noise = np.random.default_rng(0).normal(100, 5, (20, 20))
    >>> noisy = xr.DataArray(noise, dims=("y", "x"))
    >>> stop = optimal_steps(noisy, max_steps=10, value_range=(0, 255))
    >>> stop.curve[stop.steps - 1] == min(stop.curve)
    True
    """
    common.check_count("max_steps", max_steps, 1, limits.MOST_SEARCHED_STEPS)
    values = as_float(as_raster(data)).data
    low, level = common.grey_scale(values, data, value_range)
    grey = (values - low) / level
    scheme = scheme_of(name, settings, grey)
    return Stopping.from_sums(sum_per_step(scheme, max_steps, correlation_sums, SUMS, grey))
