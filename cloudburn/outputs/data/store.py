"""The layout of map.zarr: Zarr format 2, consolidated, georeferenced for xarray and GDAL."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr

from cloudburn import storage
from cloudburn.errors import InputError
from cloudburn.grid import Grid, parse_crs
from cloudburn.runtime.written_files import check_whole
from cloudburn.version import __version__

FORMAT_VERSION = 1
"""Of map.zarr and report.json. A change that an older reader would misread raises it."""


def georeference(grid: Grid) -> dict[str, Any]:
    """What a layer's attributes need, for xarray and for GDAL to find the CRS."""
    wkt = parse_crs(grid.crs).to_wkt()
    return {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref", "_CRS": {"wkt": wkt}}


def axis_attributes(grid: Grid) -> dict[str, dict[str, Any]]:
    return {axis["axis"].lower(): axis for axis in parse_crs(grid.crs).cs_to_cf()}


def describe_store(
    url: str, grid: Grid, layers: Mapping[str, Mapping[str, Any]], attributes: Mapping[str, Any]
) -> None:
    """Turn a folder of layers into a dataset, by adding coordinates and attributes."""
    described = storage.exists(storage.join(url, ".zmetadata"))
    with storage.writing(url):
        group = zarr.open_group(url, mode="a", zarr_format=2, use_consolidated=False)
        version: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "cloudburn_version": __version__,
        }
        group.attrs.update({**version, **attributes})
        axes = axis_attributes(grid)
        for name, values, own in (
            ("y", grid.y, {"_ARRAY_DIMENSIONS": ["y"], **axes.get("y", {})}),
            ("x", grid.x, {"_ARRAY_DIMENSIONS": ["x"], **axes.get("x", {})}),
            ("spatial_ref", np.array(0), {"_ARRAY_DIMENSIONS": [], **grid.grid_mapping()}),
        ):
            array = group.require_array(
                name, shape=values.shape, dtype=values.dtype, fill_value=None, attributes=own
            )
            if not described:
                array.with_config({"write_empty_chunks": True})[...] = values
        for name, extra in layers.items():
            group[name].attrs.update(
                {"_ARRAY_DIMENSIONS": ["y", "x"], **georeference(grid), **extra}
            )
        zarr.consolidate_metadata(url, zarr_format=2)


def check_version(found: object, supported: int, name: str) -> None:
    if not isinstance(found, int) or found > supported:
        raise InputError(
            f"{name} has format version {found}, but this cloudburn reads up to {supported}. "
            "Upgrade cloudburn."
        )


def open_map(url: str) -> xr.Dataset:
    """A map.zarr, lazily, with its class layers as uint8 in which 255 is not observed."""
    import rioxarray  # noqa: F401

    if not storage.exists(storage.join(url, ".zmetadata")):
        raise InputError(f"{url} is not a finished map.")
    check_whole(url)
    raw = xr.open_zarr(url, consolidated=True, decode_cf=False)
    check_version(raw.attrs.get("format_version"), FORMAT_VERSION, url)
    masked = {name: layer.dtype != np.uint8 for name, layer in raw.variables.items()}
    return xr.open_zarr(url, consolidated=True, mask_and_scale=masked, decode_coords="all")
