"""Image filters. Each takes a DataArray or Dataset, keeps its labels and CRS, and stays lazy.

All mirror the image at its border.
"""

from cloudburn.filters.baselines import gaussian, mean, median, mode, wiener
from cloudburn.filters.cross import cross_diffusion
from cloudburn.filters.fractional_diffusion import fractional, fractional_adaptive
from cloudburn.filters.malik import adaptive, perona_malik, watershed
from cloudburn.filters.registry import FILTERS, apply
from cloudburn.filters.stopping import Stopping, optimal_steps
from cloudburn.filters.templates import optimum_index_factor, template

__all__ = [
    "FILTERS",
    "Stopping",
    "adaptive",
    "apply",
    "cross_diffusion",
    "fractional",
    "fractional_adaptive",
    "gaussian",
    "mean",
    "median",
    "mode",
    "optimal_steps",
    "optimum_index_factor",
    "perona_malik",
    "template",
    "watershed",
    "wiener",
]
