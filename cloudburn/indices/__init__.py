"""Spectral indices of reflectance, for one date or as the change between two.

Each function takes a Dataset of bands named as `cloudburn.load` names them, and returns a
DataArray that stays lazy and carries its `value_range` for the filters. In the formulas, B, R and
N are the blue, red and near infrared reflectance, and S1 and S2 that at 1.6 and 2.2 µm.
"""

from cloudburn.indices.formulas import BANDS, INDICES, Bands, Index, Spectra, find
from cloudburn.indices.named import (
    bai,
    baim,
    cbi,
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
    "cbi",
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
