"""The median of each pixel's clear looks, which remembers when they were taken."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from cloudburn.chunked.stacks import map_stacks
from cloudburn.errors import InputError
from cloudburn.imagery import medians
from cloudburn.imagery.time_axis import is_as_read, reaching
from cloudburn.inputs.arrays import as_float
from cloudburn.inputs.dates import day_numbers

Cube = TypeVar("Cube", xr.Dataset, xr.DataArray)
Reduction = Callable[[Sequence[np.ndarray], np.ndarray], np.ndarray]
"""From planes in order of time and their days, one plane."""
DATE = "date"
"""A variable that says when each pixel was seen."""
# The days are kept in the encoding: as a coordinate, arithmetic would compute them.
_DAYS = "cloudburn_days"
_FIRST_DAY, _LAST_DAY = "time_coverage_start", "time_coverage_end"


def _median(planes: Sequence[np.ndarray], days: np.ndarray) -> np.ndarray:
    return medians.median(medians.by_day(planes, days))


def _of_chunk(
    reduce: Reduction, days: np.ndarray, steps: list[int], blocks: list[np.ndarray]
) -> np.ndarray:
    return reduce([block[0] for block in blocks], days[steps])


def _of_block(reduce: Reduction, days: np.ndarray, values: np.ndarray) -> np.ndarray:
    planes = [np.atleast_1d(plane) for plane in np.moveaxis(values, -1, 0)]
    return reduce(planes, days).reshape(values.shape[:-1])


def _reduced(reduce: Reduction, variable: xr.DataArray, dim: str) -> xr.DataArray:
    times = variable[dim].values
    days = day_numbers(times) if times.dtype.kind == "M" else times.argsort().argsort()
    if dim == "time" and is_as_read(variable):
        steps = {t: sorted(own, key=times.__getitem__) for t, own in reaching(variable).items()}
        function = partial(_of_chunk, reduce, days)
        plane = map_stacks(function, variable.data, steps, dtype=np.float32, fill=np.nan)
        place = {name: c for name, c in variable.coords.items() if dim not in c.dims}
        return xr.DataArray(plane, place, ("y", "x"), variable.name, variable.attrs)
    ordered = as_float(variable.sortby(dim) if dim in variable.coords else variable)
    return xr.apply_ufunc(
        partial(_of_block, reduce, np.sort(days)),
        ordered.chunk({dim: -1}) if ordered.chunks else ordered,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=True,
    )


def composite(cube: Cube, dim: str = "time", *, together: bool = False) -> Cube:
    """The median of each pixel's clear looks, with scenes of one day counting once.

    The result remembers when each pixel was last seen, which `cloudburn.classify.auto` uses. Its
    attributes ``time_coverage_start`` and ``time_coverage_end`` hold the first and last day.

    Parameters
    ----------
    cube : xarray.Dataset or xarray.DataArray
        Looks along `dim`. A gap is NaN, or the value of a ``nodata`` or ``_FillValue`` attribute.
    dim : str
        The dimension to reduce.
    together : bool
        It has no effect: each read is a task, and Dask overlaps those of every band.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Float32 without `dim`, and NaN where no look was clear. It is lazy if `cube` is.

    Examples
    --------
    >>> times = np.array(["2022-07-01", "2022-07-09", "2022-07-17"], "datetime64[ns]")
    >>> looks = xr.DataArray([[1, 4], [9, np.nan], [2, 6]], {"time": times}, ("time", "x"))
    >>> composite(looks).values
    array([2., 5.], dtype=float32)
    """
    every = cube.data_vars if isinstance(cube, xr.Dataset) else {cube.name: cube}
    variables = {name: variable for name, variable in every.items() if dim in variable.dims}
    if not variables:
        raise InputError(f"There is no {dim!r} dimension to composite; name it with dim=.")
    if not cube.sizes[dim]:
        raise InputError(f"There is nothing to composite: the {dim!r} dimension is empty.")
    layers = {name: _reduced(_median, variable, dim) for name, variable in variables.items()}
    result = (
        cube.drop_dims(dim).assign(layers) if isinstance(cube, xr.Dataset) else layers[cube.name]
    )
    if cube[dim].dtype.kind == "M":
        days = cube[dim].values.astype("datetime64[D]")
        result = result.assign_attrs({_FIRST_DAY: str(days.min()), _LAST_DAY: str(days.max())})
        # One band's gaps say which looks a pixel used. Nearly every index needs the same one.
        dating = variables.get("nir", next(iter(variables.values())))
        last_seen = _reduced(medians.last_day, dating, dim)
        result.encoding = {**result.encoding, _DAYS: last_seen.drop_attrs(deep=False)}
    return result


def days_of(composite: xr.Dataset | xr.DataArray) -> xr.DataArray | None:
    """The day of each pixel's last clear look, as float32 days since 1970; None if it is unknown.

    A composite that was saved, masked or moved to another grid knows only its window's last day,
    and a time step of a cube knows its own. Those are then given for every pixel.
    """
    dates = composite.get(DATE) if isinstance(composite, xr.Dataset) else None
    if dates is not None and dates.dtype.kind == "M":
        since_1970 = (dates - np.datetime64(0, "ns")) / np.timedelta64(1, "D")
        return since_1970.astype(np.float32).rename("day")
    bands = composite.data_vars.values() if isinstance(composite, xr.Dataset) else [composite]
    plane = max(bands, key=lambda band: band.ndim)
    if (days := _remembered_days(composite.encoding.get(_DAYS), plane)) is not None:
        return days.rename("day")
    time = composite.coords.get("time")
    if time is not None and time.size == 1 and time.dtype.kind == "M":
        day = time.values.ravel()[0]
    elif (day := _stated_day(composite.attrs.get(_LAST_DAY))) is None:
        return None
    filled = xr.full_like(plane, day_numbers(np.array(day)), np.float32)
    return filled.drop_attrs(deep=False).rename("day")


def _remembered_days(last_seen: xr.DataArray | None, plane: xr.DataArray) -> xr.DataArray | None:
    """The days that `composite` kept, cut as the plane has been since; None if they do not fit."""
    if last_seen is None or set(last_seen.dims) != set(plane.dims):
        return None
    own, known = plane.indexes, last_seen.indexes
    if set(own) != set(known) or not all(own[dim].isin(known[dim]).all() for dim in own):
        return None
    moved = {dim: own[dim] for dim in own if not own[dim].equals(known[dim])}
    days = last_seen.sel(moved).transpose(*plane.dims)
    return days if days.shape == plane.shape else None


def _stated_day(text: object) -> np.datetime64 | None:
    try:
        return np.datetime64(str(text)[:10], "D")
    except ValueError:
        return None
