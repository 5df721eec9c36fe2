"""A function for each index."""

import numpy as np
import xarray as xr

from cloudburn.errors import InputError
from cloudburn.indices.field_severity import CBI, cbi_of_nbr
from cloudburn.indices.on_arrays import compute, per_pixel
from cloudburn.inputs.arrays import as_float


def ndvi(bands: xr.Dataset) -> xr.DataArray:
    """Normalised difference vegetation index, (N − R)/(N + R).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``red``, or a ready-made ``ndvi``.

    Returns
    -------
    xarray.DataArray
        From −1 to 1. Damage lowers it.

    References
    ----------
    Rouse and others (1974), "Monitoring vegetation systems in the Great Plains with ERTS", NASA
    SP-351.

    Examples
    --------
    >>> import xarray as xr
    >>> forest = xr.Dataset({"red": 0.05, "nir": 0.3, "swir22": 0.1})
    >>> round(ndvi(forest).item(), 2)
    0.71
    """
    return compute("ndvi", bands)


def evi(bands: xr.Dataset) -> xr.DataArray:
    """Enhanced vegetation index, 2.5 (N − R)/(N + 6R − 7.5B + 1).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir``, ``red`` and ``blue``, or a ready-made
        ``evi``.

    Returns
    -------
    xarray.DataArray
        About −1 to 1, and cut at ±2.5. Damage lowers it.

    References
    ----------
    Huete and others (2002), "Overview of the radiometric and biophysical performance of the MODIS
    vegetation indices", Remote Sensing of Environment 83.
    """
    return compute("evi", bands)


def gemi(bands: xr.Dataset) -> xr.DataArray:
    """Global environment monitoring index, which haze moves less than it does NDVI.

    It is e (1 − 0.25e) − (R − 0.125)/(1 − R), with e = (2 (N² − R²) + 1.5N + 0.5R)/(N + R + 0.5).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``red``.

    Returns
    -------
    xarray.DataArray
        About 0 to 1, and cut at ±2.5. Damage lowers it.

    Notes
    -----
    The cross-diffusion paper prints N − R in a denominator where N + R is meant.

    References
    ----------
    Pinty and Verstraete (1992), "GEMI: a non-linear index to monitor global vegetation from
    satellites", Vegetatio 101.
    """
    return compute("gemi", bands)


def savi(bands: xr.Dataset) -> xr.DataArray:
    """Soil-adjusted vegetation index, 1.5 (N − R)/(N + R + 0.5).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``red``.

    Returns
    -------
    xarray.DataArray
        From −1 to 1. Damage lowers it.

    References
    ----------
    Huete (1988), "A soil-adjusted vegetation index (SAVI)", Remote Sensing of Environment 25.
    """
    return compute("savi", bands)


def msavi2(bands: xr.Dataset) -> xr.DataArray:
    """Second modified soil-adjusted vegetation index, (2N + 1 − √((2N + 1)² − 8 (N − R)))/2.

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``red``.

    Returns
    -------
    xarray.DataArray
        From −1 to 1. Damage lowers it.

    References
    ----------
    Qi and others (1994), "A modified soil adjusted vegetation index", Remote Sensing of Environment
    48.
    """
    return compute("msavi2", bands)


def nbr(bands: xr.Dataset) -> xr.DataArray:
    """Normalised burn ratio, (N − S2)/(N + S2).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``swir22``.

    Returns
    -------
    xarray.DataArray
        From −1 to 1. Fire lowers it.

    References
    ----------
    Key and Benson (2006), "Landscape assessment", in FIREMON, USDA Forest Service RMRS-GTR-164-CD.

    Examples
    --------
    >>> import xarray as xr
    >>> forest = xr.Dataset({"red": 0.05, "nir": 0.3, "swir22": 0.1})
    >>> round(nbr(forest).item(), 2)
    0.5
    """
    return compute("nbr", bands)


def nbr2(bands: xr.Dataset) -> xr.DataArray:
    """Second normalised burn ratio, (S1 − S2)/(S1 + S2).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``swir16`` and ``swir22``.

    Returns
    -------
    xarray.DataArray
        From −1 to 1, and seldom past ±0.5. Fire lowers it.
    """
    return compute("nbr2", bands)


def bai(bands: xr.Dataset) -> xr.DataArray:
    """Burned area index, or nearness to char: 1/((0.06 − N)² + (0.1 − R)²).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``red``.

    Returns
    -------
    xarray.DataArray
        From 0, and capped at 1,000. Fire raises it.

    References
    ----------
    Chuvieco, Martín and Palacios (2002), "Assessment of different spectral indices in the
    red-near-infrared spectral domain for burned land discrimination", International Journal of
    Remote Sensing 23.
    """
    return compute("bai", bands)


def baim(bands: xr.Dataset, *, short: bool = False) -> xr.DataArray:
    """Burned area index for MODIS, or nearness to char: 1/((0.05 − N)² + (0.2 − S2)²).

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``nir`` and ``swir22``.
    short : bool
        Use ``swir16`` in place of ``swir22``.

    Returns
    -------
    xarray.DataArray
        From 0, and capped at 1,000. Fire raises it.

    References
    ----------
    Martín, Gómez and Chuvieco (2006), "Burnt area index (BAIM) for burned area discrimination at
    regional scale using MODIS data", Forest Ecology and Management 234.
    """
    return compute("baim-short" if short else "baim", bands)


def mirbi(bands: xr.Dataset) -> xr.DataArray:
    """Mid-infrared burn index, 10 S2 − 9.8 S1 + 2.

    Parameters
    ----------
    bands : xarray.Dataset
        Reflectance from 0 to 1, with the bands ``swir16`` and ``swir22``.

    Returns
    -------
    xarray.DataArray
        About 0 to 3. Fire raises it.

    References
    ----------
    Trigg and Flasse (2001), "An evaluation of different bi-spectral spaces for discriminating
    burned shrub-savannah", International Journal of Remote Sensing 22.
    """
    return compute("mirbi", bands)


def dnbr(pre: xr.Dataset, post: xr.Dataset) -> xr.DataArray:
    """Differenced NBR: NBR before, less NBR after.

    Parameters
    ----------
    pre, post : xarray.Dataset
        Reflectance from 0 to 1 before and after the fire, on one grid, with the bands ``nir`` and
        ``swir22``.

    Returns
    -------
    xarray.DataArray
        From −2 to 2, not multiplied by 1,000. Fire raises it.

    References
    ----------
    Key and Benson (2006), "Landscape assessment", in FIREMON, USDA Forest Service RMRS-GTR-164-CD.

    Examples
    --------
    >>> import xarray as xr
    >>> before = xr.Dataset({"nir": 0.3, "swir22": 0.1})
    >>> after = xr.Dataset({"nir": 0.1, "swir22": 0.15})
    >>> round(dnbr(before, after).item(), 2)
    0.7
    """
    return compute("dnbr", post, pre)


def rdnbr(pre: xr.Dataset, post: xr.Dataset) -> xr.DataArray:
    """Relative dNBR: dNBR over the square root of the size of the earlier NBR.

    Parameters
    ----------
    pre, post : xarray.Dataset
        Reflectance from 0 to 1 before and after the fire, on one grid, with the bands ``nir`` and
        ``swir22``.

    Returns
    -------
    xarray.DataArray
        Not multiplied by 1,000, and cut at ±10. Fire raises it. It overstates the change where the
        earlier NBR is near 0, as in sparse shrubland.

    References
    ----------
    Miller and Thode (2007), "Quantifying burn severity in a heterogeneous landscape with a relative
    version of the delta Normalized Burn Ratio (dNBR)", Remote Sensing of Environment 109.
    """
    return compute("rdnbr", post, pre)


def rbr(pre: xr.Dataset, post: xr.Dataset) -> xr.DataArray:
    """Relativised burn ratio, dNBR/(NBR before + 1.001).

    Parameters
    ----------
    pre, post : xarray.Dataset
        Reflectance from 0 to 1 before and after the fire, on one grid, with the bands ``nir`` and
        ``swir22``.

    Returns
    -------
    xarray.DataArray
        Not multiplied by 1,000, and cut at ±10. Fire raises it.

    References
    ----------
    Parks, Dillon and Miller (2014), "A new metric for quantifying burn severity: the Relativized
    Burn Ratio", Remote Sensing 6.
    """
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
