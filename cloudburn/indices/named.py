"""A function for each index."""

import numpy as np
import xarray as xr

from cloudburn.errors import InputError
from cloudburn.indices.field_severity import CBI, cbi_of_nbr
from cloudburn.indices.on_arrays import compute, per_pixel
from cloudburn.inputs.arrays import as_float


def ndvi(bands: xr.Dataset) -> xr.DataArray:
    """Normalised difference vegetation index, (N − R)/(N + R)."""
    return compute("ndvi", bands)


def evi(bands: xr.Dataset) -> xr.DataArray:
    """Enhanced vegetation index, 2.5 (N − R)/(N + 6R − 7.5B + 1)."""
    return compute("evi", bands)


def gemi(bands: xr.Dataset) -> xr.DataArray:
    """Global environment monitoring index, from red and near infrared."""
    return compute("gemi", bands)


def savi(bands: xr.Dataset) -> xr.DataArray:
    """Soil-adjusted vegetation index, 1.5 (N − R)/(N + R + 0.5)."""
    return compute("savi", bands)


def msavi2(bands: xr.Dataset) -> xr.DataArray:
    """Second modified soil-adjusted vegetation index."""
    return compute("msavi2", bands)


def nbr(bands: xr.Dataset) -> xr.DataArray:
    """Normalised burn ratio, (N − S2)/(N + S2)."""
    return compute("nbr", bands)


def nbr2(bands: xr.Dataset) -> xr.DataArray:
    """Second normalised burn ratio, (S1 − S2)/(S1 + S2)."""
    return compute("nbr2", bands)


def bai(bands: xr.Dataset) -> xr.DataArray:
    """Burned area index: nearness to char in red and near infrared, capped at 1,000."""
    return compute("bai", bands)


def baim(bands: xr.Dataset, *, short: bool = False) -> xr.DataArray:
    """Nearness to char in near infrared and 2.2 µm (`short`: 1.6 µm), capped at 1,000."""
    return compute("baim-short" if short else "baim", bands)


def mirbi(bands: xr.Dataset) -> xr.DataArray:
    """Mid-infrared burn index, 10 S2 − 9.8 S1 + 2."""
    return compute("mirbi", bands)


def dnbr(pre: xr.Dataset, post: xr.Dataset) -> xr.DataArray:
    """NBR before minus NBR after."""
    return compute("dnbr", post, pre)


def rdnbr(pre: xr.Dataset, post: xr.Dataset) -> xr.DataArray:
    """dNBR over the square root of the earlier NBR's magnitude."""
    return compute("rdnbr", post, pre)


def rbr(pre: xr.Dataset, post: xr.Dataset) -> xr.DataArray:
    """Relativised burn ratio, dNBR/(NBR before + 1.001)."""
    return compute("rbr", post, pre)


def _nbr_of(date: xr.Dataset | xr.DataArray) -> xr.DataArray:
    if isinstance(date, xr.Dataset) and "nbr" in date:
        return as_float(date["nbr"])
    if isinstance(date, xr.DataArray) and date.sizes.get("band", 1) == 1:
        return as_float(date)
    return compute("nbr", date)


def _checked_cbi(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    if (np.abs(before) > 2).any() or (np.abs(after) > 2).any():
        raise InputError("NBR runs from -1 to 1. If it was stored times 1,000, divide it first.")
    return cbi_of_nbr(before, after).astype(np.float32, copy=False)


def cbi(before: xr.Dataset | xr.DataArray, after: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The Composite Burn Index that a field crew would record, estimated from NBR.

    It is 3 (1 − exp(−k RdNBR)), with k fitted to plots in California's Sierra Nevada that were seen
    a year after each fire. It overstates the severity of shrubland and grass. This function gives
    it for every pixel, whereas a map's ``cbi`` layer has it only where the cover before the fire
    was like the plots'.

    Parameters
    ----------
    before, after : xarray.Dataset or xarray.DataArray
        Reflectance from 0 to 1 with the bands ``nir`` and ``swir22``, or the NBR itself, on one
        grid.

    Returns
    -------
    xarray.DataArray
        From 0, unchanged, to 3. Low severity begins at 0.1, moderate at 1.25 and high at 2.25.

    References
    ----------
    Key and Benson (2006), "Landscape assessment", in FIREMON, USDA Forest Service RMRS-GTR-164-CD.

    Examples
    --------
    >>> import xarray as xr
    >>> before = xr.Dataset({"nir": 0.3, "swir22": 0.1})
    >>> after = xr.Dataset({"nir": 0.1, "swir22": 0.15})
    >>> round(cbi(before, after).item(), 2)
    2.6
    """
    return per_pixel(CBI, _checked_cbi, _nbr_of(before), _nbr_of(after))
