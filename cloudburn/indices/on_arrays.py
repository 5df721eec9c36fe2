"""Indices of users' own xarray objects: find the bands, check them, and stay lazy."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr

from cloudburn.errors import InputError
from cloudburn.indices.formulas import BANDS, Index, find
from cloudburn.inputs.arrays import as_float, check_same_grid

_ALIASES = {"nir": ("nir08",), "swir16": ("swir1",), "swir22": ("swir2",)}


def reflectance_bands(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """The known bands of a Dataset, in any case, as scaled float32."""
    if not isinstance(data, xr.Dataset):
        if "band" not in getattr(data, "coords", ()):
            raise InputError("An index needs a Dataset of bands, or a labelled 'band' dimension.")
        data = data.to_dataset("band")
    named = {str(name).lower(): band for name, band in data.data_vars.items()}
    for name, aliases in _ALIASES.items():
        for alias in set(aliases) & set(named):
            named.setdefault(name, named[alias])
    return {name: _scaled(band) for name, band in named.items() if name in (*BANDS, "ndvi", "evi")}


def _scaled(band: xr.DataArray) -> xr.DataArray:
    scale, offset = (band.attrs.get(k, v) for k, v in (("scale_factor", 1), ("add_offset", 0)))
    if (scale, offset) == (1, 0):
        return as_float(band)
    return as_float(band) * np.float32(scale) + np.float32(offset)


def check_scaled(what: str, arrays: Iterable[np.ndarray]) -> None:
    if any((values > 10).any() for values in arrays):
        raise InputError(
            f"{what} needs reflectance from 0 to 1, but the bands hold values above 10. Apply "
            "their scale and offset first."
        )


def _evaluate_arrays(index: Index, *arrays: np.ndarray) -> np.ndarray:
    if index.has_constants:
        check_scaled(f"The index {index.name}", arrays)
    count = len(index.bands)
    post, pre = (dict(zip(index.bands, a, strict=False)) for a in (arrays, arrays[count:]))
    return index.evaluate(post, pre or None).astype(np.float32, copy=False)


def compute(name: str, post: xr.Dataset, pre: xr.Dataset | None = None) -> xr.DataArray:
    """Any index by name. Given `pre`, its change, signed so that damage is positive."""
    dates = [reflectance_bands(date) for date in (post, pre) if date is not None]
    shared = [band for band in dates[0] if all(band in date for date in dates)]
    index = find(name, two_dates=pre is not None).using(shared)
    bands = [date[band] for date in dates for band in index.bands]
    if pre is not None:
        bands = [b.squeeze("time", drop=True) if b.sizes.get("time") == 1 else b for b in bands]
    check_same_grid(*bands)
    result = xr.apply_ufunc(
        partial(_evaluate_arrays, index), *bands, dask="parallelized", output_dtypes=[np.float32]
    )
    result = result.assign_coords({k: v for k, v in bands[0].coords.items() if k in result.coords})
    result.attrs = {"value_range": list(index.value_range)}
    # Attributes outlast arithmetic, which can turn the sign over. The encoding does not.
    result.encoding = {"damage_sign": index.damage_sign}
    if mapping := bands[0].attrs.get("grid_mapping", bands[0].encoding.get("grid_mapping")):
        result.encoding["grid_mapping"] = mapping
    return result.rename(index.name)
