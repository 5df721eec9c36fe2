"""Open a scene's band, whether it is a file or a plane of the user's own cube."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from rasterio import CRS, DatasetReader
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from cloudburn import storage
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.scenes import Asset
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import CloudburnError, ReadError
from cloudburn.grid import Grid

T = TypeVar("T")
_SHARED_PIXELS = 512  # the largest usual tile of a COG
_reading: list[tuple[str, Tile]] = []
_changed = threading.Condition()


def _computed(values: da.Array) -> np.ndarray:
    """Compute a window of the user's cube, inside the task that reads it.

    The graph cannot hold it, since the pixels decide what else a read needs: nothing under cloud,
    more bands for shadow or a zero, and the whole plane for a doubtful scale. Every read would
    have to depend on all of those. Chunks that were persisted come from their cluster.
    """
    distributed = sys.modules.get("distributed")  # without it, there is no cluster
    if distributed is None or not distributed.futures_of(values):
        return values.compute(scheduler="sync")
    with distributed.worker_client() as client:
        return client.compute(values).result()


class ArrayDataset:
    """The part of a rasterio dataset that reading takes, over a plane on (y, x)."""

    nodata, scales, offsets, mask_flag_enums = None, (1.0,), (0.0,), ([MaskFlags.all_valid],)

    def __init__(self, plane: xr.Variable, grid: Grid) -> None:
        self.crs = CRS.from_user_input(grid.crs)
        self.transform = grid.transform
        self.shape, self.dtypes, self._plane = plane.shape, (plane.dtype,), plane

    def overviews(self, band: int) -> list[int]:
        return []

    def read(
        self, band: int, window: Window | None = None, out_shape: tuple[int, int] | None = None
    ) -> np.ndarray:
        part = self._plane if window is None else self._plane[window.toslices()]
        if out_shape:
            part = part[:: part.shape[0] // out_shape[0], :: part.shape[1] // out_shape[1]]
        values = _computed(part.data) if part.chunks else part.values
        return np.array(values, values.dtype.newbyteorder("="), order="C")


OpenRaster: TypeAlias = DatasetReader | ArrayDataset


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayAsset(Asset):
    """One time step of a variable on (time, y, x). Its `href` only names it."""

    variable: xr.Variable = field(repr=False)
    step: int
    grid: Grid = field(repr=False)


def opened(asset: Asset, use: Callable[[OpenRaster], T], scene_id: str) -> T:
    """`use(dataset)`. Whatever keeps it from being read is a `ReadError`."""
    if not isinstance(asset, ArrayAsset):
        return with_dataset(asset, use, scene_id)
    try:
        return use(ArrayDataset(asset.variable[asset.step], asset.grid))
    except (CloudburnError, OSError, RuntimeError) as error:
        message = f"Cannot read {asset.href} of scene {scene_id}: {str(error).rstrip('.')}."
        raise ReadError(message, scene_id) from None


def _adjoin(one: Tile, other: Tile) -> bool:
    down = max(one.top, other.top) - min(one.bottom, other.bottom)
    across = max(one.left, other.left) - min(one.right, other.right)
    return max(down, across) < _SHARED_PIXELS


@contextmanager
def turn_at(href: str, tile: Tile) -> Iterator[None]:
    """Neighbouring chunks take turns at a remote file.

    They share the file's tiles along their seam. Read at the same moment, those would be fetched
    twice; in turn, the second chunk finds them in GDAL's cache.
    """

    def free() -> bool:
        return not any(url == href and _adjoin(tile, other) for url, other in _reading)

    with _changed:
        _changed.wait_for(lambda: not storage.is_remote(href) or free())
        _reading.append((href, tile))
    try:
        yield
    finally:
        with _changed:
            _reading.remove((href, tile))
            _changed.notify_all()
