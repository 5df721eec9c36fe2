"""Indices of users' own xarray objects: find the bands, check them, and stay lazy."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import xarray as xr

from cloudburn.errors import CloudburnWarning, InputError, warn
from cloudburn.indices.formulas import BANDS, Index, find
from cloudburn.inputs.arrays import as_float, check_same_grid

_ALIASES = {"nir": ("nir08",), "swir16": ("swir1",), "swir22": ("swir2",)}
_BRIGHTEST = 10  # no reflectance comes near this, and every product's stored numbers pass it
_RAW_NUMBERS = (
    "The bands hold a product's stored numbers, not reflectance from 0 to 1. An index of them is "
    "wrong if the product has an offset. For Landsat Collection 2, use bands * 2.75e-5 - 0.2. For "
    "Sentinel-2, use (bands - 1000) / 10000, or bands / 10000 before baseline 04.00. "
    "cloudburn.load does this itself."
)


def _stored_bands(data: xr.Dataset | xr.DataArray) -> dict[str, xr.DataArray]:
    if not isinstance(data, xr.Dataset):
        if "band" not in getattr(data, "coords", ()):
            raise InputError("An index needs a Dataset of bands, or a labelled 'band' dimension.")
        data = data.to_dataset("band")
    named = {str(name).lower(): band for name, band in data.data_vars.items()}
    for name, aliases in _ALIASES.items():
        for alias in set(aliases) & set(named):
            named.setdefault(name, named[alias])
    return {name: band for name, band in named.items() if name in (*BANDS, "ndvi", "evi")}


def reflectance_bands(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """The bands that cloudburn knows, under its own names.

    Parameters
    ----------
    data : xarray.Dataset
        Bands named in any case, with any ``scale_factor``, ``add_offset`` and ``nodata``.

    Returns
    -------
    dict of str to xarray.DataArray
        Float32 reflectance, with NaN for nodata.
    """
    return {name: _scaled(band) for name, band in _stored_bands(data).items()}


def _is_raw(band: xr.DataArray) -> bool:
    """Whole numbers with no scale cannot be reflectance, so no pixel need be read to tell."""
    return band.dtype.kind in "iu" and band.attrs.get("scale_factor", 1) == 1


def _scaled(band: xr.DataArray) -> xr.DataArray:
    scale = band.attrs.get("scale_factor", 1)
    offset = band.attrs.get("add_offset", 0)
    if (scale, offset) == (1, 0):
        return as_float(band)
    return as_float(band) * np.float32(scale) + np.float32(offset)


def _hold_raw_numbers(arrays: Iterable[np.ndarray]) -> bool:
    return any((values > _BRIGHTEST).any() for values in arrays)


def check_scaled(what: str, arrays: Iterable[np.ndarray]) -> None:
    """Refuse stored numbers where reflectance from 0 to 1 is needed.

    Parameters
    ----------
    what : str
        What needs it, to begin the message with.
    arrays : iterable of numpy.ndarray
        The bands.

    Returns
    -------
    None
        If the bands can be reflectance.

    Raises
    ------
    InputError
        If a value is above 10.
    """
    if _hold_raw_numbers(arrays):
        raise InputError(
            f"{what} needs reflectance from 0 to 1, but the bands hold values above 10. Apply "
            "their scale and offset first."
        )


def _warn_of_raw_numbers() -> None:
    """From within a task. A cluster's worker passes the warning on to its client."""
    if "distributed" in sys.modules:
        sys.modules["distributed"].warn(_RAW_NUMBERS, CloudburnWarning)
    else:
        warnings.warn(_RAW_NUMBERS, CloudburnWarning, stacklevel=2)


def _evaluate_arrays(index: Index, warned: bool, *arrays: np.ndarray) -> np.ndarray:
    if index.has_constants:
        check_scaled(f"The index {index.name}", arrays)
    elif not warned and _hold_raw_numbers(arrays):
        _warn_of_raw_numbers()
    count = len(index.bands)
    post = dict(zip(index.bands, arrays[:count], strict=True))
    pre = dict(zip(index.bands, arrays[count:], strict=True)) if arrays[count:] else None
    return index.evaluate(post, pre).astype(np.float32, copy=False)


def per_pixel(
    index: Index, function: Callable[..., np.ndarray], *planes: xr.DataArray
) -> xr.DataArray:
    """`function` of planes on one grid, lazily, and labelled as the index."""
    if index.change is not None:
        planes = tuple(
            p.squeeze("time", drop=True) if p.sizes.get("time") == 1 else p for p in planes
        )
    check_same_grid(*planes)
    first = planes[0]
    result = xr.apply_ufunc(function, *planes, dask="parallelized", output_dtypes=[np.float32])
    result = result.assign_coords({k: v for k, v in first.coords.items() if k in result.coords})
    result.attrs = {"value_range": list(index.value_range)}
    # Attributes outlast arithmetic, which can turn the sign over. The encoding does not.
    result.encoding = {"damage_sign": index.damage_sign}
    if mapping := first.attrs.get("grid_mapping", first.encoding.get("grid_mapping")):
        result.encoding["grid_mapping"] = mapping
    return result.rename(index.name)


def compute(
    name: str, post: xr.Dataset | xr.DataArray, pre: xr.Dataset | None = None
) -> xr.DataArray:
    """Any index by name, or its change between two dates.

    Parameters
    ----------
    name : str
        An index such as ``"nbr"`` or ``"rdnbr"``, or a band such as ``"nir"``.
    post : xarray.Dataset or xarray.DataArray
        Reflectance from 0 to 1, as variables or along a labelled ``band`` dimension. The attributes
        ``scale_factor``, ``add_offset`` and ``nodata`` are applied. Negative reflectance counts as
        0.
    pre : xarray.Dataset, optional
        An earlier date on the same grid. The result is then the change, signed so that damage is
        positive.

    Returns
    -------
    xarray.DataArray
        Float32, lazy if the bands are, and with the ``value_range`` that the filters use.

    Raises
    ------
    InputError
        If a band is missing, or the dates are on different grids. An index with constants in it
        also refuses stored numbers, when it is computed.

    Warns
    -----
    CloudburnWarning
        If a ratio or a band is taken of a product's stored numbers: at once for integers, and for
        floats when it is computed.

    Examples
    --------
    >>> import xarray as xr
    >>> before = xr.Dataset({"nir": 0.3, "swir22": 0.1})
    >>> after = xr.Dataset({"nir": 0.1, "swir22": 0.15})
    >>> round(compute("swir22", after, before).item(), 2)
    0.05
    """
    dates = [_stored_bands(date) for date in (post, pre) if date is not None]
    shared = [band for band in dates[0] if all(band in date for date in dates)]
    index = find(name, two_dates=pre is not None).using(shared)
    bands = [date[band] for date in dates for band in index.bands]
    raw = not index.has_constants and any(map(_is_raw, bands))
    if raw:
        warn(_RAW_NUMBERS)
    return per_pixel(index, partial(_evaluate_arrays, index, raw), *map(_scaled, bands))
