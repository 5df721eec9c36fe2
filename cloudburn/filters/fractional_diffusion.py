"""Time-fractional diffusion (Quintano and Cuesta 2010), as one convolution.

The scheme is linear and the cosine transform diagonalises its Laplacian, so any number of steps
multiplies each frequency by one number. No image history is kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from numbers import Real

import numpy as np
import scipy  # loads its slow submodules on first use

from cloudburn import limits
from cloudburn.errors import InputError
from cloudburn.filters import common
from cloudburn.filters.common import Labelled, ValueRange
from cloudburn.filters.halo import Block, with_halo

_TAIL = 1e-6  # the share of the kernel left outside the halo
_WIDEST = 4096
_ALPHAS = np.linspace(1.0, 1.9, 10)


def _gains(eigenvalues: np.ndarray, alpha: float, tau: float, steps: int) -> np.ndarray:
    """What `steps` steps multiply a mode by, for each eigenvalue of −Δ."""
    j = np.arange(1, steps)
    weights = tau**alpha * np.cumprod(np.concatenate([[1.0], (j - 1 + alpha) / j]))
    gains = np.ones((steps + 1, eigenvalues.size))
    for n in range(1, steps + 1):
        memory = weights[n - 1 : 0 : -1] @ gains[1:n]
        gains[n] = (1 - eigenvalues * memory) / (1 + eigenvalues * weights[0])
    return gains[steps]


@lru_cache(maxsize=256)
def _convolution_kernel(alpha: float, tau: float, steps: int) -> np.ndarray:
    frequencies = np.linspace(0, np.sqrt(8), 2049)
    gain = scipy.interpolate.CubicSpline(frequencies, _gains(frequencies**2, alpha, tau, steps))
    size = 64
    while size <= _WIDEST:
        along = 2 - 2 * np.cos(2 * np.pi * np.arange(size) / size)
        kernel = np.fft.fftshift(np.fft.ifft2(gain(np.sqrt(along[:, None] + along))).real)
        offsets = np.abs(np.arange(size) - size // 2)
        rings = np.bincount(np.maximum.outer(offsets, offsets).ravel(), np.abs(kernel).ravel())
        radius = int(np.argmax(rings.sum() - np.cumsum(rings) < _TAIL))
        if radius < size // 3:
            kept = slice(size // 2 - radius, size // 2 + radius + 1)
            return kernel[kept, kept].copy()
        size *= 2
    raise InputError(f"{steps} steps of tau = {tau} spread too far. Use fewer or shorter steps.")


@dataclass(frozen=True)
class Fractional:
    """The scheme's constants, checked, and its evolution on one plane."""

    alpha: float = 1.5
    tau: float = 0.1

    def __post_init__(self) -> None:
        common.check_positive("tau", self.tau)
        if not isinstance(self.alpha, Real) or not 1 <= self.alpha < 2:
            raise InputError(f"alpha = {self.alpha!r} is out of range: 1 <= alpha < 2.")

    def halo(self, steps: int) -> int:
        return len(_convolution_kernel(self.alpha, self.tau, steps)) // 2

    def run(self, block: Block, values: np.ndarray, steps: int) -> np.ndarray:
        kernel = _convolution_kernel(self.alpha, self.tau, steps)

        def convolve(image: np.ndarray) -> np.ndarray:
            padded = np.pad(image, len(kernel) // 2, "symmetric")
            return scipy.signal.fftconvolve(padded, kernel, "valid")

        change = common.differences_to_centre(values, convolve)
        return (values + change)[block.core].astype(np.float32)

    def evolve(self, block: Block, values: np.ndarray, steps: int) -> Iterator[np.ndarray]:
        """The core after each step."""
        return (self.run(block, values, step) for step in range(1, steps + 1))


def fractional(
    data: Labelled,
    alpha: float = 1.5,
    steps: int = 20,
    tau: float = 0.1,
    value_range: ValueRange = None,
) -> Labelled:
    """Diffuse with memory, between the heat equation and the wave equation.

    The blur has a variance of about 2 t^α/Γ(α + 1) square pixels along each axis, where t =
    ``steps`` × ``tau``. So a higher α blurs less only while t is under about 1.5. At the default t
    of 2, every α blurs about as widely, and beyond that a higher α blurs more. Near 2 the kernel is
    a ring, which removes less noise. A gap counts as having the value of the pixel being filtered.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    alpha : float
        The order of the time derivative, from 1 (heat) up to, but not including, 2 (waves).
    steps : int
        The number of time steps. More smooth more.
    tau : float
        The length of a step.
    value_range : (float, float), optional
        Accepted like the other diffusions, but it changes nothing, since this filter is linear.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Notes
    -----
    The paper prints the weights as binomials of α. Those of (τ/(1 − z))^α are used, summed from j =
    1, so that α = 1 is the implicit Euler scheme for the heat equation. The defaults are
    cloudburn's.

    References
    ----------
    Quintano and Cuesta (2010), "Improving satellite image classification by using fractional type
    convolution filtering", International Journal of Applied Earth Observation and Geoinformation.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> speck = xr.DataArray(np.pad([[9.0]], 2), dims=("y", "x"))
    >>> smooth = fractional(speck, alpha=1.2)
    >>> round(float(smooth.sum()), 3), bool(smooth.max() < 1)
    (9.0, True)
    """
    common.check_count("steps", steps, most=limits.MOST_SEARCHED_STEPS)
    scheme = Fractional(alpha, tau)
    kernel = partial(scheme.run, steps=steps)
    return common.on_values(data, lambda values, _: with_halo(kernel, scheme.halo(steps), values))


def _alpha_per_subimage(block: Block, grey: np.ndarray, size: int, gradient: float) -> np.ndarray:
    """The position in `_ALPHAS` for each sub-image that the block touches."""
    padded = np.pad(grey.astype(np.float64), 1, "symmetric")
    slope = np.hypot(padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
    rows = (np.arange(grey.shape[0]) + block.top % size) // size
    columns = (np.arange(grey.shape[1]) + block.left % size) // size
    shape = rows[-1] + 1, columns[-1] + 1
    known = np.isfinite(slope + grey)
    cells = (rows[:, None] * shape[1] + columns)[known]
    total, count = (np.bincount(cells, w, shape[0] * shape[1]) for w in (slope[known], None))
    mean = (total / np.maximum(count, 1)).reshape(shape)
    return np.rint((len(_ALPHAS) - 1) * mean / (mean + gradient)).astype(int)


def _blend(cells: np.ndarray, axis: int, span: slice, offset: int, size: int) -> np.ndarray:
    """Linear interpolation between the centres of sub-images, along one axis."""
    position = np.arange(span.start, span.stop) + offset % size - (size - 1) / 2
    before, remainder = np.divmod(position, size)
    first, second = (cells.take(before.astype(int) + k, axis, mode="clip") for k in (0, 1))
    return first + (second - first) * np.expand_dims(remainder / size, 1 - axis)


def _run_adaptive(
    block: Block, grey: np.ndarray, *, steps: int, tau: float, size: int, gradient: float
) -> np.ndarray:
    choice = _alpha_per_subimage(block, grey, size, gradient)
    result = np.zeros(grey[block.core].shape)
    for level in np.unique(choice):
        weight = _blend((choice == level).astype(float), 0, block.core[0], block.top, size)
        weight = _blend(weight, 1, block.core[1], block.left, size)
        result += weight * Fractional(_ALPHAS[level], tau).run(block, grey, steps)
    return result.astype(np.float32)


def fractional_adaptive(
    data: Labelled,
    steps: int = 20,
    tau: float = 0.1,
    value_range: ValueRange = None,
    *,
    size: int = 32,
    gradient: float = 4.0,
) -> Labelled:
    """Fractional diffusion with an α for each sub-image.

    α rises in tenths from 1 on flat ground towards 1.9 on rough ground. That spares the rough
    ground only while ``steps`` × ``tau`` is under about 1.5: see `fractional`. Results are blended
    between the centres of the sub-images, so that no seam shows.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    steps : int
        The number of time steps. More smooth more.
    tau : float
        The length of a step.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.
    size : int
        The width of a sub-image, in pixels.
    gradient : float
        The mean slope, in grey levels a pixel, at which α is half-way.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Notes
    -----
    The rule from a sub-image's gradient to its α is cloudburn's, as are the defaults.

    References
    ----------
    Quintano and Cuesta (2010), "Improving satellite image classification by using fractional type
    convolution filtering", International Journal of Applied Earth Observation and Geoinformation.
    """
    common.check_count("steps", steps, most=limits.MOST_SEARCHED_STEPS)
    common.check_count("size", size, 2, limits.WIDEST_SUBIMAGE)
    common.check_positive("gradient", gradient)
    depth = max(2 * size + 1, *(Fractional(alpha, tau).halo(steps) for alpha in _ALPHAS))
    kernel = partial(_run_adaptive, steps=steps, tau=tau, size=size, gradient=gradient)
    return common.on_grey_levels(data, value_range, partial(with_halo, kernel, depth))
