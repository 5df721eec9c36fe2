"""Spectral indices of reflectance, for one date or as the change between two.

Each function takes a Dataset of bands named as `cloudburn.load` names them, and returns a
DataArray that stays lazy and carries its `value_range` for the filters.
"""

from cloudburn.indices.formulas import BANDS, INDICES, Bands, Index, Spectra, find
from cloudburn.indices.named import (
    bai,
    baim,
    dnbr,
    evi,
    gemi,
    mirbi,
    msavi2,
    nbr,
    nbr2,
    ndvi,
    rbr,
    rdnbr,
    savi,
)
from cloudburn.indices.on_arrays import check_scaled, compute, reflectance_bands

__all__ = [
    "BANDS",
    "INDICES",
    "Bands",
    "Index",
    "Spectra",
    "bai",
    "baim",
    "check_scaled",
    "compute",
    "dnbr",
    "evi",
    "find",
    "gemi",
    "mirbi",
    "msavi2",
    "nbr",
    "nbr2",
    "ndvi",
    "rbr",
    "rdnbr",
    "reflectance_bands",
    "savi",
]
