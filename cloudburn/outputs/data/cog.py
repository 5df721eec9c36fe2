"""Layers as Cloud Optimized GeoTIFFs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import rasterio
import rasterio.shutil
from PIL import ImageColor
from rasterio.windows import Window

from cloudburn import storage
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import Tile
from cloudburn.grid import Grid

_CACHE_BYTES = 48 * 2**20


def write_cog(
    layer: Layer,
    tiles: Sequence[Tile],
    grid: Grid,
    colours: Mapping[int, str] | None,
    url: str,
    visit: Callable[[Tile, np.ndarray], None] | None = None,
) -> None:
    """Stream a layer into a COG with overviews, nodata and, for classes, a colour table.

    `visit` is shown each chunk on its way. The file is built compressed in memory, where a map of
    the burns is small, because GDAL can lose a full-disk error when it closes a file.
    """
    layout = {"tiled": True, "blockxsize": 512, "blockysize": 512, "sparse_ok": True}
    with (
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, COG_TMP_COMPRESSION="ZSTD"),
        rasterio.MemoryFile() as plain,
        rasterio.MemoryFile() as optimised,
    ):
        with plain.open(
            driver="GTiff",
            height=grid.shape[0],
            width=grid.shape[1],
            count=1,
            dtype=layer.dtype,
            crs=grid.crs,
            transform=grid.transform,
            nodata=layer.fill,
            compress="zstd",
            zstd_level=1,
            **layout,
        ) as raster:
            if colours:
                raster.write_colormap(1, {k: ImageColor.getrgb(c) for k, c in colours.items()})
            for tile in tiles:
                block = layer.read_tile(tile)
                raster.write(block[None], window=Window.from_slices(*tile.window))
                if visit:
                    visit(tile, block)
        options = {"compress": "deflate", "level": 1, "overview_resampling": "nearest"}
        if max(grid.shape) > 1:
            # Left alone, GDAL gives a map that fits in one block no overview.
            options["overview_count"] = max(((max(grid.shape) - 1) // 512).bit_length(), 1)
        rasterio.shutil.copy(plain.name, optimised.name, driver="COG", **options)
        storage.write_bytes(url, bytes(optimised.getbuffer()))
