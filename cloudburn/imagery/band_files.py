"""Every band of a user's GeoTIFF or Zarr store, by name."""

import re

import xarray as xr

from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.scenes import Asset
from cloudburn.chunked.tiles import DEFAULT_CHUNK, regular_chunks
from cloudburn.errors import InputError, choose
from cloudburn.grid import Grid
from cloudburn.imagery.rasters import Raster, open_store
from cloudburn.inputs.arrays import as_stack
from cloudburn.inputs.vectors import split_layer


def _file_bands(path: str, chunk: int) -> tuple[Grid, dict[str, xr.DataArray]]:
    first = Raster(path, "input")
    grid, chunks = first.grid, regular_chunks(first.grid.shape, chunk)
    if grid.transform.b or grid.transform.d:
        raise InputError(f"{path} is rotated. Warp it to a north-up grid first.")
    tags = with_dataset(
        Asset(path), lambda f: list(zip(f.descriptions, f.dtypes, f.scales, f.offsets, strict=True))
    )
    bands: dict[str, xr.DataArray] = {}
    for number, (name, dtype, scale, offset) in enumerate(tags, 1):
        band = grid.wrap(Raster(path, "input", band=number).on(grid, chunks))
        if dtype == "uint8":
            band.attrs["value_range"] = [0, 255]
        if (scale, offset) != (1, 0):
            band.attrs |= {"scale_factor": scale, "add_offset": offset}
        bands[name if name and name not in bands else f"band_{number}"] = band
    return grid, bands


def _store_bands(
    data: xr.Dataset, layer: str | None, chunk: int
) -> tuple[Grid, dict[str, xr.DataArray]]:
    names = [str(name) for name, values in data.data_vars.items() if values.ndim >= 2]
    if layer or "affected" in names:
        names = [choose("layer", layer or "index", names)]
    if not names:
        raise InputError("The Zarr store holds no raster.")
    bands = {}
    for name in names:
        stack = as_stack(data[name]).chunk({"y": chunk, "x": chunk})
        kept = {k: v for k, v in data[name].attrs.items() if k == "value_range"}
        for plane in stack:
            label = re.sub(r"T00:00:00.*|\.0+$|:", "", str(plane["band"].values))
            key = name if len(stack) == 1 else f"{name}_{label}"
            bands[key] = plane.drop_vars("band").assign_attrs(kept)
    return Grid.of(stack), bands


def open_bands(source: str, chunk: int = DEFAULT_CHUNK) -> tuple[Grid, dict[str, xr.DataArray]]:
    """Lazy float32 planes. Of a cloudburn result, only the index or the `#LAYER` is taken."""
    path, layer = split_layer(source)
    data = open_store(path)
    return _file_bands(path, chunk) if data is None else _store_bands(data, layer, chunk)
