"""Call stackstac. This is the only module that knows stackstac.

stackstac lays out the Dask array from the scenes' items, in the grid's CRS. Its `reader` hook
does the reading, because its own reader signs no URL, tries nothing again, masks no cloud and
turns a 404 into nodata.
"""

import importlib.util
import sys
import threading
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from types import ModuleType

import dask
import dask.array as da
import numpy as np
import shapely
from cachetools import LRUCache, cached
from rasterio.windows import Window

from cloudburn.antimeridian import BBox
from cloudburn.catalog.scenes import Item, Scene
from cloudburn.chunked.tiles import Tile
from cloudburn.grid import Grid, parse_crs
from cloudburn.imagery.reflectance import DAY_OF_YEAR, read_band, read_clear
from cloudburn.redaction import redact

Parts = Mapping[int, Mapping[Tile, Sequence[Tile]]]
"""By a scene's position and a chunk, the only parts of that chunk that are wanted."""
# stackstac takes a CRS only as an EPSG code. One that has none, such as MODIS's sinusoidal, goes
# under GeoTIFF's code for "user-defined"; its coordinates are still the real ones.
_USER_DEFINED = 32767
_MASK_BYTES = 64 * 2**20  # 128 masks of the default chunks
_stacking = threading.Lock()  # stackstac changes the warning filters, which threads share


def _import_stackstac() -> ModuleType:
    """Without ipyleaflet, its map widget would take half a second only to fail."""
    if "stackstac" in sys.modules or importlib.util.find_spec("ipyleaflet"):
        return importlib.import_module("stackstac")
    sys.modules["stackstac.show"] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("stackstac")
    finally:
        del sys.modules["stackstac.show"]


@lru_cache(maxsize=64)
def _epsg(crs: str) -> int:
    return parse_crs(crs).to_epsg() or _USER_DEFINED


def _bytes_of(mask: tuple[np.ndarray, bool]) -> int:
    return mask[0].nbytes


@cached(
    LRUCache(_MASK_BYTES, getsizeof=_bytes_of),
    key=lambda scene, grid, tile, token: (token, tile),
    condition=threading.Condition(),
)
def _packed_mask(scene: Scene, grid: Grid, tile: Tile, token: str) -> tuple[np.ndarray, bool]:
    """stackstac makes a task of each band, and they must not each fetch the quality band."""
    mask = read_clear(scene, grid, tile)
    return (np.packbits(mask, axis=1), True) if mask.dtype == bool else (mask, False)


@dataclass(frozen=True)
class _Reader:
    """stackstac's reader protocol, for one band of a scene. `token` names that scene's mask.

    Of a chunk whose corner is in `parts`, it reads only those.
    """

    scene: Scene
    band: str
    grid: Grid
    token: str
    parts: Mapping[tuple[int, int], Sequence[Tile]]

    def read(self, window: Window) -> np.ndarray:
        top, left = int(window.row_off), int(window.col_off)
        tile = Tile(0, 0, top, top + int(window.height), left, left + int(window.width))
        parts = self.parts.get((top, left), [tile])
        if parts[0].shape == tile.shape:
            return self._read(tile)
        values = np.full(tile.shape, np.nan, np.float32)
        for part in parts:
            rows, columns = part.shape
            values[part.top - top :, part.left - left :][:rows, :columns] = self._read(part)
        return values

    def _read(self, tile: Tile) -> np.ndarray:
        mask, is_packed = _packed_mask(self.scene, self.grid, tile, self.token)
        if is_packed:
            mask = np.unpackbits(mask, axis=1, count=tile.shape[1]).view(bool)
        return read_band(self.scene, self.band, self.grid, tile, mask)

    def close(self) -> None:
        """Nothing stays open between reads."""


class _Readers:
    """What stackstac's URLs stand for.

    It is no dataclass, because Dask would look inside one, and compute a user's whole cube.
    """

    def __init__(self, by_url: Mapping[str, _Reader]) -> None:
        self._by_url = by_url

    def __call__(self, *, url: str, **_: object) -> _Reader:
        return self._by_url[url]


def _href(scene: Scene, band: str) -> str:
    asset = scene.day_of_year if band == DAY_OF_YEAR else scene.bands[band]
    return redact(asset.href) if asset else ""


def _item(scene: Scene, urls: Mapping[str, str], epsg: int, box: BBox) -> Item:
    """The scene's item, with its assets under our names for the bands.

    Each states its box in the grid's CRS: stackstac would move only the corners there.
    """
    item = scene.item or {"id": scene.id, "properties": {}}
    assets = {b: {"href": url, "proj:epsg": epsg, "proj:bbox": box} for b, url in urls.items()}
    properties = item["properties"] | {"datetime": scene.time.isoformat()}
    return item | {"properties": properties, "assets": assets}


def _fusible(layers: da.Array) -> da.Array:
    """Let Dask make each reader in the task that uses it.

    stackstac keeps that step apart, since its own readers hold files open. But when it ends, every
    chunk of its scene is ready at once, and Dask then reads a region scene by scene, not chunk by
    chunk, and holds all of it.
    """
    for layer in layers.dask.layers.values():
        layer.annotations = {
            k: v for k, v in (layer.annotations or {}).items() if k != "fuse"
        } or None
    return layers


def stacked(
    scenes: Sequence[Scene],
    boxes: Sequence[BBox],
    bands: Sequence[str],
    grid: Grid,
    chunk: int,
    parts: Parts,
) -> dict[str, da.Array]:
    """Each band on (time, 1, y, x). Nothing is read of a scene beyond its box."""
    epsg, token, items = _epsg(grid.crs), uuid.uuid4().hex, []
    readers: dict[str, _Reader] = {}
    for number, (scene, box) in enumerate(zip(scenes, boxes, strict=True)):
        # One file can hold several bands, and serve several items.
        urls = {band: f"{_href(scene, band)}#{number}/{band}" for band in bands}
        own = {(t.top, t.left): boxes for t, boxes in parts.get(number, {}).items()}
        light = replace(scene, item=None, footprint=None)
        readers |= {
            url: _Reader(light, b, grid, f"{token}/{number}", own) for b, url in urls.items()
        }
        # stackstac drops an item that misses the grid, and takes in the chunks that a box touches.
        inner = np.add(box, np.array([1, 1, -1, -1]) * abs(grid.transform.a) / 4)
        on_grid = shapely.box(*inner).intersects(shapely.box(*grid.bounds))
        upright = grid.transform.a > 0 > grid.transform.e  # stackstac knows no other
        items.append(_item(scene, urls, epsg, tuple(inner) if on_grid and upright else grid.bounds))
    # As a task of its own, the table travels to each worker once, and not with every scene.
    reader = dask.delayed(_Readers(readers), name=f"readers-{token}", traverse=False)
    with _stacking:
        stack = partial(
            _import_stackstac().stack,
            items,
            epsg=epsg,
            resolution=(abs(grid.transform.a), abs(grid.transform.e)),
            bounds=grid.bounds,
            snap_bounds=False,
            chunksize=chunk,
            dtype=np.dtype("float32"),
            fill_value=np.float32("nan"),
            rescale=False,
            sortby_date=False,
            xy_coords=False,
            properties=False,
            band_coords=False,
            errors_as_nodata=(),
            reader=reader,
        )
        return {band: _fusible(stack(assets=[band]).data) for band in bands}
