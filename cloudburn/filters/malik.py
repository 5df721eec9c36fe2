"""Perona-Malik diffusion: classic, adaptive and by watershed (Zehtabian and others 2015)."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from cloudburn.chunked.tiles import Array
from cloudburn.errors import InputError
from cloudburn.filters import common, malik_kernel
from cloudburn.filters.common import Labelled, ValueRange
from cloudburn.filters.halo import Block, with_halo

_WEIGHT_SUMS = {4: 4.0, 16: 6.8}
_LEAST_K = 1e-3  # flat ground has no variance, and k = 0 would divide by zero
_FLOOR = np.float32(1e-6)  # keeps differences in flat areas from turning denormal
_SEGMENT_TILE = 256


@dataclass(frozen=True)
class PeronaMalik:
    """The scheme's constants, checked, and its evolution on one plane of grey levels."""

    k: float | None = None
    neighbours: int = 4
    tau: float = 0.005

    def __post_init__(self) -> None:
        if self.neighbours not in _WEIGHT_SUMS:
            raise InputError(f"neighbours must be 4 or 16, not {self.neighbours!r}.")
        if self.k is not None:
            common.check_positive("k", self.k)
        common.check_stable(self.tau, 1 / _WEIGHT_SUMS[self.neighbours])

    def halo(self, steps: int) -> int:
        return steps * (1 if self.neighbours == 4 else 2)

    def evolve(
        self, block: Block, grey: np.ndarray, k: np.ndarray | None = None, *, steps: int
    ) -> Iterator[np.ndarray]:
        """The core after each step, in buffers that are used again. `k` may vary by pixel."""
        thresholds = np.full((1, grey.shape[1]), self.k) if k is None else k
        per_k2 = np.ascontiguousarray(np.maximum(thresholds, _LEAST_K) ** -2.0, np.float32)
        rim = malik_kernel.RIM
        old = np.pad(grey + _FLOOR, rim, "symmetric")
        new = np.empty_like(old)
        for _ in range(steps):
            malik_kernel.step(old, new, per_k2, np.float32(self.tau), self.neighbours == 16)
            old, new = new, old
            yield old[rim:-rim, rim:-rim][block.core]

    def run(self, block: Block, grey: np.ndarray, *k: np.ndarray, steps: int) -> np.ndarray:
        last = deque(self.evolve(block, grey, *k, steps=steps), maxlen=1)
        return last[0] if last else grey[block.core]


def _gradient(block: Block, grey: np.ndarray, *, diagonal: bool) -> np.ndarray:
    """The paper's φ, across the sides or the corners. NaN where a gap takes part."""
    p = np.pad(grey, 1, "symmetric")
    if diagonal:
        first, second = p[:-2, :-2] - p[2:, 2:], p[:-2, 2:] - p[2:, :-2]
    else:
        first, second = p[:-2, 1:-1] - p[2:, 1:-1], p[1:-1, 2:] - p[1:-1, :-2]
    return np.where(np.isnan(grey), grey, np.hypot(first, second))[block.core]


def k_from_noise(grey: Array, gamma: float) -> Array:
    """γ (var φc + var φd)/2 for each band over the whole raster, spread over its pixels."""
    common.check_positive("gamma", gamma)
    variances = []
    for diagonal in (False, True):
        phi = with_halo(partial(_gradient, diagonal=diagonal), 1, grey).astype(np.float64)
        variances.append(common.plane_mean(phi**2) - common.plane_mean(phi) ** 2)
    return common.spread(gamma * (variances[0] + variances[1]) / 2, grey)


def _segments(grey: np.ndarray, sigma: float) -> np.ndarray:
    from skimage.segmentation import watershed

    smooth = common.weighted_mean(grey, partial(ndimage.gaussian_filter, sigma=sigma))
    seen = ~np.isnan(grey)
    filled = np.where(seen, smooth, np.mean(smooth[seen]) if seen.any() else 0)
    return watershed(np.hypot(ndimage.sobel(filled, 0), ndimage.sobel(filled, 1)))


def _k_per_segment(block: Block, grey: np.ndarray, *, gamma: float, sigma: float) -> np.ndarray:
    whole = Block(0, 0, (slice(None), slice(None)))
    gradients = [_gradient(whole, grey, diagonal=d).astype(np.float64) for d in (False, True)]
    k = np.zeros(grey.shape, np.float32)
    rows, columns = (
        range(span.start - (span.start + origin) % _SEGMENT_TILE, span.stop, _SEGMENT_TILE)
        for span, origin in zip(block.core, (block.top, block.left), strict=True)
    )
    for top in rows:
        for left in columns:
            tile = slice(top, top + _SEGMENT_TILE), slice(left, left + _SEGMENT_TILE)
            labels = _segments(grey[tile], sigma)
            for phi in (gradient[tile] for gradient in gradients):
                known = ~np.isnan(phi)
                count, first, second = (
                    np.bincount(labels[known], phi[known] ** power, labels.max() + 1)
                    for power in range(3)
                )
                count = np.maximum(count, 1)
                k[tile] += (gamma / 2 * (second / count - (first / count) ** 2))[labels]
    return k[block.core]


def perona_malik(
    data: Labelled,
    k: float | None = 25.0,
    neighbours: int = 4,
    steps: int = 100,
    tau: float = 0.005,
    value_range: ValueRange = None,
    *,
    gamma: float = 0.05,
) -> Labelled:
    """Smooth small differences between neighbours, and keep large ones.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    k : float or None
        The difference, in grey levels, that parts noise from edges. None takes it from each band's
        noise.
    neighbours : {4, 16}
        4 is the classic scheme, and 16 reaches two pixels.
    steps : int
        The number of time steps. More smooth more.
    tau : float
        The length of a step: at most 0.25 with 4 neighbours, and 0.147 with 16.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.
    gamma : float
        With no ``k``, the factor from the variance of the gradient to it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    References
    ----------
    Perona and Malik (1990), "Scale-space and edge detection using anisotropic diffusion", IEEE
    Transactions on Pattern Analysis and Machine Intelligence 12.

    Zehtabian, Nazari, Ghassemian and Gribaudo (2015), "Adaptive restoration of multispectral
    datasets used for SVM classification", European Journal of Remote Sensing 48.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> noise = np.random.default_rng(0).normal(100, 5, (20, 20))
    >>> noisy = xr.DataArray(noise, dims=("y", "x"))
    >>> bool(perona_malik(noisy, value_range=(0, 255)).std() < noisy.std() / 2)
    True
    """
    common.check_count("steps", steps)
    scheme = PeronaMalik(k, neighbours, tau)

    def run(grey: Array) -> Array:
        fields = [k_from_noise(grey, gamma)] if k is None else []
        return with_halo(partial(scheme.run, steps=steps), scheme.halo(steps), grey, *fields)

    return common.on_grey_levels(data, value_range, run)


def adaptive(
    data: Labelled,
    gamma: float = 0.05,
    steps: int = 100,
    tau: float = 0.005,
    value_range: ValueRange = None,
) -> Labelled:
    """Perona-Malik diffusion on 16 neighbours, with k from each band's noise.

    The noise is measured over the whole raster, so the result depends on its extent.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    gamma : float
        The factor from the variance of the gradient to k. The paper's is 0.05 for Gaussian and
        speckle noise, and 0.01 for salt and pepper.
    steps : int
        The number of time steps. More smooth more.
    tau : float
        The length of a step, at most 0.147.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Notes
    -----
    The paper gives no time step τ, so 0.005 is cloudburn's.

    References
    ----------
    Zehtabian, Nazari, Ghassemian and Gribaudo (2015), "Adaptive restoration of multispectral
    datasets used for SVM classification", European Journal of Remote Sensing 48.
    """
    return perona_malik(data, None, 16, steps, tau, value_range, gamma=gamma)


def watershed(
    data: Labelled,
    gamma: float = 0.05,
    steps: int = 100,
    tau: float = 0.005,
    value_range: ValueRange = None,
    *,
    sigma: float = 2.0,
) -> Labelled:
    """The adaptive filter with one k for each watershed segment.

    Segments follow the gradient, within fixed tiles of 256 pixels.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    gamma : float
        The factor from the variance of the gradient to k. The paper's is 0.05 for Gaussian and
        speckle noise, and 0.01 for salt and pepper.
    steps : int
        The number of time steps. More smooth more.
    tau : float
        The length of a step, at most 0.147.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.
    sigma : float
        The width, in pixels, of the Gaussian that smooths the image before it is segmented.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    References
    ----------
    Zehtabian, Nazari, Ghassemian and Gribaudo (2015), "Adaptive restoration of multispectral
    datasets used for SVM classification", European Journal of Remote Sensing 48.
    """
    common.check_count("steps", steps)
    common.check_positive("gamma", gamma)
    common.check_sigma(sigma)
    scheme = PeronaMalik(None, 16, tau)

    def run(grey: Array) -> Array:
        k = with_halo(partial(_k_per_segment, gamma=gamma, sigma=sigma), _SEGMENT_TILE, grey)
        return with_halo(partial(scheme.run, steps=steps), scheme.halo(steps), grey, k)

    return common.on_grey_levels(data, value_range, run)
