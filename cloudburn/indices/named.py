"""A function for each index."""

import xarray as xr

from cloudburn.indices.on_arrays import compute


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
