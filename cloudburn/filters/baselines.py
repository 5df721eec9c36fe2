"""The plain filters that the papers compare with. Each leaves gaps out of its window."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from cloudburn import limits
from cloudburn.chunked.tiles import Array
from cloudburn.errors import InputError
from cloudburn.filters import common
from cloudburn.filters.common import Labelled, ValueRange
from cloudburn.filters.halo import Block, with_halo


def _radius(size: int) -> int:
    common.check_count("size", size, 1, limits.WIDEST_WINDOW)
    if size % 2 == 0:
        raise InputError(f"size must be odd, so that the window has a centre; got {size}.")
    return size // 2


def _box(values: np.ndarray, size: int) -> np.ndarray:
    # uniform_filter keeps a running sum, whose rounding would depend on where a chunk starts.
    weights = np.full(size, 1 / size)
    return ndimage.correlate1d(ndimage.correlate1d(values, weights, 0), weights, 1)


def _smooth(
    block: Block, values: np.ndarray, *, smoother: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    return common.weighted_mean(values, smoother)[block.core].astype(np.float32)


def mean(data: Labelled, size: int = 3) -> Labelled:
    """The mean of a square window.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    size : int
        The width of the window in pixels, an odd number.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> speck = xr.DataArray(np.pad([[9.0]], 2), dims=("y", "x"))
    >>> float(mean(speck).max())
    1.0
    """
    kernel = partial(_smooth, smoother=partial(_box, size=size))
    return common.on_values(data, lambda values, _: with_halo(kernel, _radius(size), values))


def gaussian(data: Labelled, sigma: float = 1.0) -> Labelled:
    """A Gaussian blur.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    sigma : float
        The standard deviation in pixels. The kernel is cut at four of them.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.
    """
    common.check_sigma(sigma)
    kernel = partial(_smooth, smoother=partial(ndimage.gaussian_filter, sigma=sigma))
    radius = common.gaussian_radius(sigma)
    return common.on_values(data, lambda values, _: with_halo(kernel, radius, values))


def _median(block: Block, values: np.ndarray, *, size: int) -> np.ndarray:
    gaps = np.isnan(values)
    result = ndimage.median_filter(np.nan_to_num(values), size)
    if (rim := ndimage.maximum_filter(gaps, size) & ~gaps).any():
        windows = sliding_window_view(np.pad(values, size // 2, "symmetric"), (size, size))
        result[rim] = np.nanmedian(windows[rim], axis=(1, 2))
    return np.where(gaps, values, result)[block.core]


def median(data: Labelled, size: int = 3) -> Labelled:
    """The median of a square window.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    size : int
        The width of the window in pixels, an odd number.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> speck = xr.DataArray(np.pad([[9.0]], 2), dims=("y", "x"))
    >>> float(median(speck).max())
    0.0
    """
    kernel = partial(_median, size=size)
    return common.on_values(data, lambda values, _: with_halo(kernel, _radius(size), values))


def _mode(block: Block, grey: np.ndarray, *, size: int) -> np.ndarray:
    from skimage.filters.rank import modal

    padded = np.pad(grey, size // 2, "symmetric")
    levels = np.rint(np.nan_to_num(padded)).clip(0, 255).astype(np.uint8)
    result = modal(levels, np.ones((size, size), bool), mask=~np.isnan(padded))
    unpadded = result[size // 2 :, size // 2 :][: grey.shape[0], : grey.shape[1]]
    return np.where(np.isnan(grey), grey, unpadded)[block.core]


def mode(data: Labelled, size: int = 3, value_range: ValueRange = None) -> Labelled:
    """The commonest of the 256 grey levels in a square window, or the lowest in a tie.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    size : int
        The width of the window in pixels, an odd number.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.
    """
    run = partial(with_halo, partial(_mode, size=size), _radius(size))
    return common.on_grey_levels(data, value_range, run)


def _local_moments(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    exact, box = values.astype(np.float64), partial(_box, size=size)
    local_mean = common.weighted_mean(exact, box)
    return local_mean, np.maximum(common.weighted_mean(exact**2, box) - local_mean**2, 0)


def _local_variance(block: Block, values: np.ndarray, *, size: int) -> np.ndarray:
    return _local_moments(values, size)[1][block.core].astype(np.float32)


def _wiener(block: Block, values: np.ndarray, noise: np.ndarray, *, size: int) -> np.ndarray:
    local_mean, variance = _local_moments(values, size)
    kept = np.maximum(variance - noise, 0) / np.maximum(variance, 1e-30)
    return (local_mean + kept * (values - local_mean))[block.core].astype(np.float32)


def wiener(data: Labelled, size: int = 3, noise: float | None = None) -> Labelled:
    """The local Wiener filter, which smooths least where the variance is high.

    This is `scipy.signal.wiener` with mirrored borders and gaps.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    size : int
        The width of the window in pixels, an odd number.
    noise : float, optional
        The variance of the noise, in the input's units squared. By default it is the mean local
        variance of the whole raster.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.
    """
    if noise is not None:
        common.check_positive("noise", noise)

    def run(values: Array, original: xr.DataArray) -> Array:
        level = np.array(noise)
        if noise is None:
            variance = with_halo(partial(_local_variance, size=size), _radius(size), values)
            level = common.plane_mean(variance)
        kernel = partial(_wiener, size=size)
        return with_halo(kernel, _radius(size), values, common.spread(level, values))

    return common.on_values(data, run)
