"""Nonlinear cross-diffusion (Cuesta, Quintano and Fernández-Manso)."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from cloudburn.errors import InputError, choose
from cloudburn.filters import common, cross_kernel
from cloudburn.filters.common import Raster, ValueRange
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
        return int(4 * self.sigma + 0.5)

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
        u, v = grey + cross_kernel.FLOOR, np.full_like(grey, cross_kernel.FLOOR)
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
    data: Raster,
    steps: int = 100,
    tau: float = 0.05,
    nu: float = 10.0,
    value_range: ValueRange = None,
    *,
    d: Sequence[Sequence[float]] = DEFAULT_D,
    sigma: float = 0.0,
    output: str = "image",
) -> Raster:
    """Smooth a raster and keep its edges.

    The image U diffuses together with an edge detector V, at the rate 1/(1 + V²/`nu`), mixed by
    the matrix `d`. `value_range` is the span that counts as grey levels 0 to 255; an index
    brings its own. `sigma` (pixels) smooths V before it sets the rate. `output="edges"`
    returns V. Results are in the input's units, and gaps stay as they are.
    """
    common.check_count("steps", steps)
    scheme = CrossDiffusion(tau, nu, d, sigma)
    edges = choose("output", output, ("image", "edges")) == "edges"
    kernel = partial(scheme.run, steps=int(steps), edges=edges)
    run = partial(with_halo, kernel, scheme.halo(steps))
    return common.on_grey_levels(data, value_range, run, offset=not edges)
