"""Layers as Cloud Optimized GeoTIFFs."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from PIL import ImageColor
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.windows import Window

from cloudburn import storage
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.tiles import Tile
from cloudburn.grid import Grid

_CACHE_BYTES = 48 * 2**20
_BLOCK = 512


def _steps(shape: tuple[int, int]) -> list[int]:
    """1, then each overview's step, down to one block. A map of one block still gets one."""
    overviews = max(((max(shape) - 1) // _BLOCK).bit_length(), 1) if max(shape) > 1 else 0
    return [2**level for level in range(overviews + 1)]


def _open_level(file: MemoryFile, layer: StoredLayer, grid: Grid, step: int) -> DatasetWriter:
    return file.open(
        driver="GTiff",
        height=math.ceil(grid.shape[0] / step),
        width=math.ceil(grid.shape[1] / step),
        count=1,
        dtype=layer.dtype,
        nodata=layer.fill,
        crs=grid.crs,
        transform=grid.transform @ Affine.scale(step),
        tiled=True,
        blockxsize=_BLOCK,
        blockysize=_BLOCK,
        sparse_ok=True,
        compress="zstd",
        zstd_level=1,
    )


def _write_level(raster: DatasetWriter, step: int, tile: Tile, block: np.ndarray) -> None:
    kept = block[-tile.top % step :: step, -tile.left % step :: step]
    if kept.size:
        corner = math.ceil(tile.left / step), math.ceil(tile.top / step)
        raster.write(kept[None], window=Window(*corner, *kept.shape[::-1]))


def _with_overviews(full: MemoryFile, overviews: Sequence[MemoryFile]) -> str:
    """A VRT that hands GDAL the overviews, which it would take longer to make than the COG."""
    with MemoryFile(ext="vrt") as plain:
        rasterio.shutil.copy(full.name, plain.name, driver="VRT")
        dataset = ElementTree.fromstring(bytes(plain.getbuffer()))
    (band,) = dataset.findall("VRTRasterBand")
    for name in band.iter("SourceFilename"):
        name.text, name.attrib = full.name, {}
    for file in overviews:
        overview = ElementTree.SubElement(band, "Overview")
        ElementTree.SubElement(overview, "SourceFilename").text = file.name
        ElementTree.SubElement(overview, "SourceBand").text = "1"
    return ElementTree.tostring(dataset, encoding="unicode")


def write_cog(
    layer: StoredLayer,
    tiles: Sequence[Tile],
    grid: Grid,
    colours: Mapping[int, str],
    url: str,
    visit: Callable[[Tile, np.ndarray], None] | None = None,
) -> None:
    """Stream a layer into a COG with overviews, nodata and, for classes, a colour table.

    `visit` is shown each chunk on its way. The file is built compressed in memory, where a map of
    the burns is small, because GDAL can lose a full-disk error when it closes a file.
    """
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), ExitStack() as stack:
        files = {step: stack.enter_context(MemoryFile()) for step in _steps(grid.shape)}
        with ExitStack() as writing:
            levels = {
                step: writing.enter_context(_open_level(file, layer, grid, step))
                for step, file in files.items()
            }
            if colours:
                levels[1].write_colormap(1, {k: ImageColor.getrgb(c) for k, c in colours.items()})
            for tile in tiles:
                block = layer.read_tile(tile)
                for step, raster in levels.items():
                    _write_level(raster, step, tile, block)
                if visit:
                    visit(tile, block)
        full, *overviews = files.values()
        optimised = stack.enter_context(MemoryFile())
        source = _with_overviews(full, overviews)
        rasterio.shutil.copy(source, optimised.name, driver="COG", compress="deflate", level=1)
        storage.write_bytes(url, bytes(optimised.getbuffer()))
