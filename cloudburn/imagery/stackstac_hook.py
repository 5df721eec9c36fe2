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
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType

import dask.array as da
import numpy as np
from rasterio.windows import Window

from cloudburn import storage
from cloudburn.catalog.scenes import Item, Scene
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import InputError
from cloudburn.grid import Grid, parse_crs
from cloudburn.imagery.reflectance import DAY_OF_YEAR, read_band, read_mask

Box = tuple[float, float, float, float]
# stackstac takes a CRS only as an EPSG code. One that has none, such as MODIS's sinusoidal, goes
# under GeoTIFF's code for "user-defined"; its coordinates are still the real ones.
_USER_DEFINED = 32767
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


class _Files:
    """What stackstac's URLs stand for. `corner` is the stacked window's place in the grid.

    It is no dataclass, because Dask would look inside one, and compute a user's whole cube.
    """

    def __init__(
        self,
        planes: Mapping[str, tuple[Scene, str, np.ndarray | None]],
        grid: Grid,
        corner: tuple[int, int],
    ) -> None:
        self.planes, self.grid, self.corner, self.token = planes, grid, corner, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, *, url: str, **_: object) -> "_Reader":
        return _Reader(*self.planes[url], self.grid, self.corner)


@dataclass(frozen=True)
class _Reader:
    """stackstac's reader protocol, for one band of one scene. It may know its `mask` already."""

    scene: Scene
    band: str
    mask: np.ndarray | None
    grid: Grid
    corner: tuple[int, int]

    def read(self, window: Window) -> np.ndarray:
        top, left = self.corner[0] + int(window.row_off), self.corner[1] + int(window.col_off)
        tile = Tile(0, 0, top, top + int(window.height), left, left + int(window.width))
        mask = read_mask(self.scene, self.grid, tile) if self.mask is None else self.mask
        return read_band(self.scene, self.band, self.grid, tile, mask)

    def close(self) -> None:
        """Nothing stays open between reads."""


def _href(scene: Scene, band: str) -> str:
    asset = scene.day_of_year if band == DAY_OF_YEAR else scene.bands[band]
    return storage.redact(asset.href) if asset else ""


def _item(scene: Scene, urls: Mapping[str, str], epsg: int, box: Box) -> Item:
    """The scene's item, with its assets under our names for the bands.

    Each states its box in the grid's CRS: stackstac would move only the corners there.
    """
    item = scene.item or {"id": scene.id, "properties": {}}
    assets = {b: {"href": url, "proj:epsg": epsg, "proj:bbox": box} for b, url in urls.items()}
    properties = item["properties"] | {"datetime": scene.time.isoformat()}
    return item | {"properties": properties, "assets": assets}


def reach_of(scene: Scene, grid: Grid) -> Box:
    """A box in the grid's CRS that holds the scene's part of the grid, and is never empty."""
    north_up = grid.transform.a > 0 > grid.transform.e
    if scene.grid is None or scene.profile.search_margin_degrees or not north_up:
        return grid.bounds
    try:
        outline = np.array(scene.grid.outline(grid.crs).bounds)
    except InputError:
        return grid.bounds
    lowest, highest = np.tile(grid.bounds[:2], 2), np.tile(grid.bounds[2:], 2)
    slack = 2 * max(grid.transform.a, -grid.transform.e) * np.array([-1, -1, 1, 1])
    left, bottom, right, top = np.clip(outline, lowest, highest) + slack
    return left, bottom, right, top


def stacked(
    scenes: Sequence[Scene],
    boxes: Sequence[Box],
    masks: Sequence[np.ndarray | None],
    bands: Sequence[str],
    grid: Grid,
    tile: Tile,
    chunk: int,
) -> da.Array:
    """A window of the grid on (time, band, y, x)."""
    epsg, items = _epsg(grid.crs), []
    planes: dict[str, tuple[Scene, str, np.ndarray | None]] = {}
    for number, (scene, box, mask) in enumerate(zip(scenes, boxes, masks, strict=True)):
        # One file can hold several bands, and serve several items.
        urls = {band: f"{_href(scene, band)}#{number}/{band}" for band in bands}
        planes |= {url: (scene, band, mask) for band, url in urls.items()}
        items.append(_item(scene, urls, epsg, box))
    with _stacking:
        stackstac = _import_stackstac()
        return stackstac.stack(
            items,
            assets=list(bands),
            epsg=epsg,
            resolution=(abs(grid.transform.a), abs(grid.transform.e)),
            bounds=grid.window(*tile.window).bounds,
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
            reader=_Files(planes, grid, (tile.top, tile.left)),
        ).data
