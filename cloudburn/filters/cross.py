"""Nonlinear cross-diffusion (Cuesta, Quintano and Fernández-Manso)."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from cloudburn.errors import InputError, choose
from cloudburn.filters import common, cross_kernel
from cloudburn.filters.common import Labelled, ValueRange
from cloudburn.filters.halo import Block, with_halo

DEFAULT_D = ((1.0, 0.025), (1.0, 1.0))


@dataclass(frozen=True)
class CrossDiffusion:
    """The scheme's constants, checked, and its evolution on one plane of grey levels."""

    tau: float = 0.05
    nu: float = 10.0
    d: Sequence[Sequence[float]] = DEFAULT_D
    sigma: float = 0.0

    def __post_init__(self) -> None:
        common.check_positive("nu", self.nu)
        if self.sigma != 0:
            common.check_sigma(self.sigma)
        try:
            d = np.array(self.d, dtype=float).reshape(2, 2)
        except (TypeError, ValueError):
            raise InputError(f"d must be a 2 × 2 matrix of numbers, not {self.d}.") from None
        if not np.isfinite(d).all() or np.linalg.eigvalsh(d + d.T).min() <= 0:
            raise InputError(f"d = {d.tolist()} must be positive definite.")
        eigenvalues = np.linalg.eigvals(d)
        common.check_stable(self.tau, (eigenvalues.real / np.abs(eigenvalues) ** 2).min())

    @property
    def _smoothing_radius(self) -> int:
        return common.gaussian_radius(self.sigma)

    def halo(self, steps: int) -> int:
        return (cross_kernel.REACH + self._smoothing_radius) * steps

    def _edge_strength(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        if not self._smoothing_radius:
            return v
        smooth = partial(ndimage.gaussian_filter, sigma=self.sigma)
        mean = common.weighted_mean(np.where(np.isnan(u), u, v), smooth)
        return np.nan_to_num(mean).astype(np.float32)

    def _rounds(
        self, block: Block, grey: np.ndarray, steps: int, stride: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """U and V in the core after every `stride` steps, in buffers that are used again."""
        rates = (*np.ravel(self.d) * self.tau / 4, self.nu)
        u = grey + cross_kernel.FLOOR
        v = np.full_like(grey, cross_kernel.FLOOR)
        new_u, new_v = np.zeros_like(u), np.zeros_like(v)
        rows, columns = block.core
        for done in range(0, steps, stride):
            count = min(stride, steps - done)
            # Only the part of the halo that can still reach the core is worth advancing.
            margin = self.halo(steps - done - count)
            bounds = (
                int(max(rows.start - margin, 0)),
                int(min(rows.stop + margin, u.shape[0])),
                int(max(columns.start - margin, 0)),
                int(min(columns.stop + margin, u.shape[1])),
            )
            edge = self._edge_strength(u, v)
            single = tuple(np.float32(rate) for rate in rates)
            cross_kernel.advance(u, v, edge, new_u, new_v, bounds, count, single)
            u, v, new_u, new_v = new_u, new_v, u, v
            yield u[block.core], v[block.core]

    def evolve(self, block: Block, grey: np.ndarray, steps: int) -> Iterator[np.ndarray]:
        """The core after each step."""
        return (u for u, _ in self._rounds(block, grey, steps, 1))

    def run(self, block: Block, grey: np.ndarray, *, steps: int, edges: bool) -> np.ndarray:
        stride = 1 if self._smoothing_radius else cross_kernel.STEPS_PER_ROUND
        last_round = deque(self._rounds(block, grey, steps, stride), maxlen=1)
        u, v = last_round[0] if last_round else (grey[block.core], np.float32(0))
        return np.where(np.isnan(u), u, v) if edges else u


def cross_diffusion(
    data: Labelled,
    steps: int = 100,
    tau: float = 0.05,
    nu: float = 10.0,
    value_range: ValueRange = None,
    *,
    d: Sequence[Sequence[float]] = DEFAULT_D,
    sigma: float = 0.0,
    output: str = "image",
) -> Labelled:
    """Smooth a raster and keep its edges.

    The image U diffuses together with an edge detector V, at the rate 1/(1 + V²/``nu``). The
    stencil steps two pixels, so a one-pixel checkerboard stays as it is.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    steps : int
        The number of time steps. More smooth more.
    tau : float
        The length of a step. With the usual ``d``, the scheme is stable up to 0.863.
    nu : float
        The V², in grey levels squared, at which diffusion halves. Lower values keep fainter edges.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.
    d : 2 × 2 array of float
        The positive definite matrix that mixes the diffusion of U and V.
    sigma : float
        The width, in pixels, of a Gaussian that smooths V before it sets the rate.
    output : {"image", "edges"}
        Whether to return U or V.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Notes
    -----
    The paper's equation 5 prints the vertical diffusivity g in the horizontal fluxes too, which
    would not keep the image's mean. Each flux takes its own g here. The paper's σ of 0.01 pixel
    changes nothing, so the default is 0.

    References
    ----------
    Cuesta, Quintano and Fernández-Manso, "Cross-diffusion based filtering as pre-processing step
    for remote sensing procedures".

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> noise = np.random.default_rng(0).normal(100, 5, (20, 20))
    >>> noisy = xr.DataArray(noise, dims=("y", "x"))
    >>> smooth = cross_diffusion(noisy, value_range=(0, 255))
    >>> bool(smooth.std() < noisy.std() / 3), round(float(smooth.mean()))
    (True, 100)
    """
    common.check_count("steps", steps)
    scheme = CrossDiffusion(tau, nu, d, sigma)
    edges = choose("output", output, ("image", "edges")) == "edges"
    kernel = partial(scheme.run, steps=int(steps), edges=edges)
    run = partial(with_halo, kernel, scheme.halo(steps))
    return common.on_grey_levels(data, value_range, run, offset=not edges)
