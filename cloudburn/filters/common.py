"""What the filters share: xarray in and out, grey levels, and checks on settings."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
import xarray as xr

from cloudburn import limits
from cloudburn.chunked.tiles import Array
from cloudburn.errors import InputError, warn
from cloudburn.inputs.arrays import as_float, spatial_dims

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
ValueRange = Sequence[float] | None


def on_values(data: Labelled, operation: Callable[[Array, xr.DataArray], Array]) -> Labelled:
    """Apply `operation(values, original)` to float32 values with (y, x) last; keep the labels."""
    if isinstance(data, xr.Dataset):
        rasters = {name: layer for name, layer in data.data_vars.items() if layer.ndim >= 2}
        return data.assign({name: on_values(v, operation) for name, v in rasters.items()})
    dims = spatial_dims(data)
    ordered = as_float(data).transpose(..., *dims)
    return ordered.copy(data=operation(ordered.data, data)).transpose(*data.dims)


def grey_scale(
    values: Array, original: xr.DataArray, value_range: ValueRange
) -> tuple[Array, Array]:
    """The value that is grey level 0, and the size of one grey level."""
    if value_range is None:
        value_range = original.attrs.get("value_range")
    if value_range is None and original.dtype == np.uint8:
        value_range = (0, 255)
    if value_range is None:
        warn(
            "No value_range was given, so each band's own minimum and maximum count as grey "
            "levels 0 and 255, and the result depends on the extent of the raster."
        )
        finite = np.isfinite(values)
        low = np.where(finite, values, np.float32(3e38)).min(axis=(-2, -1), keepdims=True)
        high = np.where(finite, values, low).max(axis=(-2, -1), keepdims=True)
        return low, np.where(high > low, (high - low) / 255, 1).astype(np.float32)
    if np.shape(value_range) != (2,) or not -np.inf < value_range[0] < value_range[1] < np.inf:
        raise InputError(f"value_range must be (low, high) with low < high, not {value_range}.")
    return np.float32(value_range[0]), np.float32((value_range[1] - value_range[0]) / 255)


def _near_its_range(grey: np.ndarray) -> np.ndarray:
    """An index's `value_range` attribute outlasts a rescaling, which would make it wrong."""
    if np.count_nonzero(np.abs(grey) > 10 * 255) > grey.size / 100:
        raise InputError(
            "The values lie far outside their value_range attribute: give value_range."
        )
    return grey


def on_grey_levels(
    data: Labelled,
    value_range: ValueRange,
    operation: Callable[[Array], Array],
    *,
    offset: bool = True,
) -> Labelled:
    """Apply `operation` to grey levels 0 to 255, and return to the input's units."""

    def convert(values: Array, original: xr.DataArray) -> Array:
        low, level = grey_scale(values, original, value_range)
        grey = (values - low) / level
        if value_range is None and "value_range" in original.attrs:
            grey = (
                _near_its_range(grey)
                if isinstance(grey, np.ndarray)
                else grey.map_blocks(_near_its_range)
            )
        result = operation(grey) * level
        return result + low if offset else result

    return on_values(data, convert)


def check_count(name: str, value: object, least: int = 0, most: int = limits.MOST_STEPS) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    limits.check_at_most(name, int(value), most)


def check_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")


def check_sigma(sigma: float) -> None:
    check_positive("sigma", sigma)
    limits.check_at_most("sigma", sigma, limits.LARGEST_SIGMA)


def gaussian_radius(sigma: float) -> int:
    """Where SciPy cuts the kernel."""
    return int(4 * sigma + 0.5)


def check_stable(tau: float, bound: float) -> None:
    check_positive("tau", tau)
    if tau > bound:
        raise InputError(f"tau = {tau} is unstable: it must be at most {bound:.3g}.")


def weighted_mean(values: np.ndarray, smooth: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A positive linear smoother over the observed pixels alone, in float64."""
    seen = ~np.isnan(values)
    total = smooth(np.where(seen, values, 0).astype(np.float64))
    weight = smooth(seen.astype(np.float64))
    return np.divide(total, weight, out=np.full(values.shape, np.nan), where=seen)


def differences_to_centre(
    values: np.ndarray, convolve: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Σ weight × (neighbour − centre) over the observed neighbours, so a gap adds nothing."""
    seen = ~np.isnan(values)
    known = np.where(seen, values, 0).astype(np.float64)
    return convolve(known) - values * convolve(seen.astype(np.float64))


def plane_mean(values: Array) -> Array:
    """The mean of each plane's observed pixels (0 if there is none), lazily for Dask arrays."""
    seen = np.isfinite(values)
    total = np.where(seen, values, 0).sum(axis=(-2, -1), keepdims=True, dtype=np.float64)
    return total / np.maximum(seen.sum(axis=(-2, -1), keepdims=True), 1)


def spread(per_plane: Array, like: Array) -> Array:
    """One number for each plane as a float32 array with the shape and chunks of `like`."""
    return np.zeros_like(like) + per_plane.astype(np.float32)
