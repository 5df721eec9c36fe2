"""Open the user's own rasters: a GeoTIFF, a layer of a Zarr store, or a cloudburn result."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn import storage
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.scenes import Asset
from cloudburn.chunked.tiles import DEFAULT_CHUNK, Tile, map_tiles, regular_chunks
from cloudburn.errors import InputError, ReadError, choose
from cloudburn.grid import Grid
from cloudburn.imagery.opening import ArrayDataset, OpenRaster
from cloudburn.imagery.own_cubes import ZARR_FILES
from cloudburn.imagery.resample import lattice_offset, read_on_grid
from cloudburn.inputs.arrays import NODATA_KEYS, as_float, as_raster
from cloudburn.inputs.vectors import split_layer
from cloudburn.redaction import redact
from cloudburn.runtime.staged_store import STORE

_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".jp2")


def _store_of(path: str) -> str | None:
    if path.lower().endswith(_SUFFIXES):
        return None
    for store in (path, storage.join(path, STORE)):
        if any(storage.exists(storage.join(store, name)) for name in ZARR_FILES):
            return store
    return None


def is_raster(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, xr.DataArray)
    path, _ = split_layer(os.fspath(source))
    return redact(path).lower().endswith(_SUFFIXES) or _store_of(path) is not None


def open_store(path: str) -> xr.Dataset | None:
    """The Zarr store at or in `path`, lazily; None if there is none."""
    store = _store_of(path)
    if store is None:
        return None
    consolidated = storage.exists(storage.join(store, ".zmetadata"))
    return xr.open_zarr(store, consolidated=consolidated, decode_coords="all")


def _as_floats(
    dataset: OpenRaster, band: int, grid: Grid, tile: Tile, nodata: float | None
) -> np.ndarray:
    stored, inside = read_on_grid(dataset, band, grid, tile)
    values = stored.astype(np.float32)
    if nodata is not None:
        values[stored == nodata] = np.nan
    return values if inside is None else np.where(inside, values, np.float32("nan"))


def _file_tile(asset: Asset, grid: Grid, tile: Tile) -> np.ndarray:
    return with_dataset(asset, lambda file: _as_floats(file, asset.band, grid, tile, asset.fill))


def _array_tile(source: ArrayDataset, grid: Grid, tile: Tile) -> np.ndarray:
    return _as_floats(source, 1, grid, tile, None)


class Raster:
    """One band of a user's raster, which can be read onto any grid as float32 with NaN gaps.

    With `zero_is_data`, a nodata value of 0 is ignored: masks often use it for "no".
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | xr.DataArray,
        what: str,
        *,
        band: int = 1,
        zero_is_data: bool = False,
    ):
        self._plane: xr.DataArray | None = None
        if not isinstance(source, xr.DataArray):
            path, layer = split_layer(os.fspath(source))
            if (store := open_store(path)) is None:
                self._open_file(path, what, band, zero_is_data)
                return
            source = store[choose("layer", layer or "affected", map(str, store.data_vars))]
        if zero_is_data:
            source = source.copy(deep=False)
            source.attrs = {k: v for k, v in source.attrs.items() if k not in NODATA_KEYS or v != 0}
        self._plane = as_float(as_raster(source))
        self.grid = Grid.of(self._plane)

    def _open_file(self, path: str, what: str, band: int, zero_is_data: bool) -> None:
        def header(file: OpenRaster) -> tuple[Grid, float | None]:
            return Grid.of_file(file), file.nodata

        path = path if storage.is_remote(path) else os.path.abspath(path)
        asset = Asset(path, band, search=uuid.uuid4().hex)
        try:
            self.grid, nodata = with_dataset(asset, header)
        except ReadError as error:
            raise InputError(f"The {what} is not a usable raster. {error}") from None
        self._asset = replace(asset, fill=None if zero_is_data and nodata == 0 else nodata)

    def on(self, grid: Grid, chunks: Sequence[Sequence[int]] | None = None) -> da.Array:
        chunks = chunks or regular_chunks(grid.shape, DEFAULT_CHUNK)
        if self._plane is None:
            read = partial(_file_tile, self._asset, grid)
        elif self.grid.shape == grid.shape and lattice_offset(self.grid, grid) == (0, 0):
            return da.asarray(self._plane.data).rechunk(chunks)
        else:
            read = partial(_array_tile, ArrayDataset(self._plane.variable, self.grid), grid)
        return map_tiles(read, dtype=np.float32, chunks=chunks)
