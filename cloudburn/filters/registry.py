"""Filters by name, as the command line and job files ask for them."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cloudburn.errors import choose, unknown
from cloudburn.filters import baselines, malik
from cloudburn.filters.common import Labelled, ValueRange
from cloudburn.filters.cross import cross_diffusion
from cloudburn.filters.fractional_diffusion import fractional, fractional_adaptive
from cloudburn.filters.templates import template


def _unchanged(data: Labelled) -> Labelled:
    return data


FILTERS: dict[str, Callable[..., Any]] = {
    "cross-diffusion": cross_diffusion,
    "fractional": fractional,
    "fractional-adaptive": fractional_adaptive,
    "perona-malik": malik.perona_malik,
    "adaptive": malik.adaptive,
    "watershed": malik.watershed,
    "kiani": partial(template, kind="kiani"),
    "laplacian": partial(template, kind="laplacian"),
    "mean": baselines.mean,
    "median": baselines.median,
    "gaussian": baselines.gaussian,
    "mode": baselines.mode,
    "wiener": baselines.wiener,
    "none": _unchanged,
}
_ALIASES = {"apde": "adaptive", "template": "kiani"}


def canonical(name: str) -> str:
    chosen = choose("filter", name, [*FILTERS, *_ALIASES])
    return _ALIASES.get(chosen, chosen)


def with_defaults(name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting of a filter. One that it does not have is an error."""
    _, *parameters = inspect.signature(FILTERS[canonical(name)]).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    for key in settings:
        if key not in defaults:
            raise unknown(f"setting of the {name} filter", key, defaults)
    return defaults | dict(settings)


def apply(data: Labelled, name: str, value_range: ValueRange = None, **settings: Any) -> Labelled:
    """Run a filter by the name that the command line gives it.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    name : str
        A key of `FILTERS`, such as ``"cross-diffusion"``.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255, for the filters that need them.
    **settings
        The filter's other parameters.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> speck = xr.DataArray(np.pad([[9.0]], 2), dims=("y", "x"))
    >>> float(apply(speck, "mean", size=3).max())
    1.0
    """
    complete = with_defaults(name, settings)
    if "value_range" in complete:
        complete["value_range"] = value_range
    return FILTERS[canonical(name)](data, **complete)


def check(name: str, settings: Mapping[str, Any]) -> None:
    """Raise what the filter would raise for these settings, without running it."""
    empty = xr.DataArray(np.zeros((1, 1), np.float32), dims=("y", "x")).chunk()
    apply(empty, name, **{"value_range": (0, 1), **settings})
