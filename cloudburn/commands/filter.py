"""Filter one GeoTIFF or Zarr store into another, keeping its georeferencing."""

import os
import threading
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import rasterio
import xarray as xr
from rasterio.io import DatasetWriter
from rasterio.windows import Window

from cloudburn import limits, storage
from cloudburn.chunked.tiles import DEFAULT_CHUNK
from cloudburn.errors import InputError, collecting_warnings
from cloudburn.filters.configured import Filtering
from cloudburn.grid import Grid
from cloudburn.imagery.band_files import open_bands
from cloudburn.inputs.vectors import split_layer
from cloudburn.job import location
from cloudburn.outputs.data import store
from cloudburn.runtime.staged_store import STORE


class _BandWriter:
    def __init__(self, file: DatasetWriter, band: int) -> None:
        self.file = file
        self.band = band

    def __setitem__(self, window: tuple[slice, slice], values: np.ndarray) -> None:
        self.file.write(values, self.band, window=Window.from_slices(*window))


def _write_geotiff(bands: dict[str, xr.DataArray], grid: Grid, path: Path) -> None:
    profile = {"height": grid.shape[0], "width": grid.shape[1], "count": len(bands)}
    layout = {"tiled": True, "interleave": "band", "compress": "deflate", "bigtiff": "if_safer"}
    place = {"crs": grid.crs, "transform": grid.transform, "nodata": np.nan}
    with rasterio.open(path, "w", "GTiff", dtype="float32", **profile, **layout, **place) as file:
        file.descriptions = tuple(bands)
        file.scales = tuple(band.attrs.get("scale_factor", 1) for band in bands.values())
        file.offsets = tuple(band.attrs.get("add_offset", 0) for band in bands.values())
        writers = [_BandWriter(file, number) for number in range(1, len(bands) + 1)]
        # An open GeoTIFF cannot travel to a cluster.
        da.store([b.data for b in bands.values()], writers, threading.Lock(), scheduler="threads")
    # GDAL can lose a full-disk error on closing, so the file is read back.
    with rasterio.open(path) as file:
        for band in file.indexes:
            file.checksum(band)


def _write_zarr(bands: dict[str, xr.DataArray], grid: Grid, url: str) -> None:
    layers = {
        name: (("y", "x"), band.data, {**band.attrs, **store.georeference(grid)})
        for name, band in bands.items()
    }
    data = xr.Dataset(layers, grid.coords(), {"format_version": store.FORMAT_VERSION})
    for name, attributes in store.axis_attributes(grid).items():
        data[name].attrs |= attributes
    data.to_zarr(url, mode="w", zarr_format=2, consolidated=True)


def _write(bands: dict[str, xr.DataArray], grid: Grid, url: str) -> None:
    if not url.lower().endswith(".zarr"):
        with storage.staged(url) as path:
            _write_geotiff(bands, grid, path)
        return
    staging = f"{url}.unfinished"
    storage.remove(staging)  # a killed run may have left it
    try:
        with storage.writing(url):
            _write_zarr(bands, grid, storage.join(staging, "new"))
        storage.replace(storage.join(staging, "new"), url)
    finally:
        storage.remove(staging)


def filter_file(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    filter: str = "cross-diffusion",
    *,
    steps: int | str | None = None,
    value_range: tuple[float, float] | None = None,
    chunks: int = DEFAULT_CHUNK,
    overwrite: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Filter every band of a GeoTIFF or Zarr store into another, as ``cloudburn filter`` does.

    Parameters
    ----------
    source : str or path
        A GeoTIFF, a Zarr store, or ``STORE#LAYER``. Of a cloudburn result, the index is taken.
    target : str or path
        The output, ending in .tif or .zarr. It is float32, and each time step becomes a band.
    filter : str
        A key of `cloudburn.filters.FILTERS`.
    steps : int or "auto", optional
        The number of time steps, or the stopping rule for each band.
    value_range : (float, float), optional
        The values that count as grey levels 0 and 255. An index brings its own, and uint8 needs
        none. Otherwise each band's extremes are used, with a warning.
    chunks : int
        The width of a chunk, in pixels.
    overwrite : bool
        Replace the target if it exists.
    **settings
        The filter's other parameters.

    Returns
    -------
    dict
        ``bands`` has the settings used for each band, and ``warnings`` what limits the result.
    """
    filtering = Filtering.named(filter, steps, settings)
    path, _ = split_layer(location(source))
    url = location(target)
    if not url.lower().endswith((".tif", ".tiff", ".zarr")):
        raise InputError(f"The output {url} must end in .tif or .zarr.")
    if url in (path, storage.join(path, STORE)):
        raise InputError(f"{url} is the input: choose another name for the output.")
    if storage.exists(url) and not overwrite:
        raise InputError(f"{url} exists. Choose another name, or pass --overwrite.")
    with collecting_warnings() as warnings:
        grid, bands = open_bands(location(source), max(chunks, DEFAULT_CHUNK))
        limits.check_chunks(grid.shape, chunks)
        if chunks < DEFAULT_CHUNK:  # only now is it known that so many tasks can be made
            grid, bands = open_bands(location(source), chunks)
        used = {name: filtering.stopped(band, value_range) for name, band in bands.items()}
        filtered = {name: used[name].apply(band, value_range) for name, band in bands.items()}
        _write(filtered, grid, url)
    return {"bands": {name: each.to_json() for name, each in used.items()}, "warnings": warnings}
