"""Layers as Cloud Optimized GeoTIFFs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import rasterio
import rasterio.shutil
from PIL import ImageColor
from rasterio.io import MemoryFile
from rasterio.windows import Window

from cloudburn import storage
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.tiles import Tile
from cloudburn.grid import Grid

_CACHE_BYTES = 48 * 2**20
_BLOCK = 512
_SCRATCH = {"tiled": True, "sparse_ok": True, "compress": "zstd", "zstd_level": 1}
_COG = {"compress": "deflate", "level": 1, "overview_resampling": "nearest"}


def write_cog(
    layer: StoredLayer,
    tiles: Sequence[Tile],
    grid: Grid,
    colours: Mapping[int, str],
    url: str,
    visit: Callable[[Tile, np.ndarray], None],
) -> None:
    """Stream a layer into a COG with overviews, nodata and, for classes, a colour table.

    `visit` is shown each chunk on its way. The file is built compressed in memory, where a map of
    the burns is small, because GDAL can lose a full-disk error when it closes a file.
    """
    rows, columns = grid.shape
    place = {"crs": grid.crs, "transform": grid.transform, "nodata": layer.fill}
    layout = _SCRATCH | {"blockxsize": _BLOCK, "blockysize": _BLOCK, "dtype": layer.dtype}
    # GDAL would give a map of one block no overview.
    overviews = {"overview_count": 1} if 1 < max(grid.shape) <= _BLOCK else {}
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), MemoryFile() as plain, MemoryFile() as cog:
        with plain.open("GTiff", columns, rows, 1, **place, **layout) as raster:
            if colours:
                raster.write_colormap(1, {k: ImageColor.getrgb(c) for k, c in colours.items()})
            for tile in tiles:
                block = layer.read_tile(tile)
                raster.write(block, 1, window=Window.from_slices(*tile.window))
                visit(tile, block)
        rasterio.shutil.copy(plain.name, cog.name, driver="COG", **_COG, **overviews)
        storage.write_bytes(url, bytes(cog.getbuffer()))
