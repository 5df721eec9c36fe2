"""Rasterise geometries a chunk at a time, sending each chunk only its own shapes."""

import threading
from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np
import shapely
from affine import Affine
from rasterio import features
from shapely.geometry.base import BaseGeometry

from cloudburn.chunked.tiles import Tile, map_tiles, tiles_of
from cloudburn.grid import Grid

Shapes = list[tuple[BaseGeometry, int]]
# rasterio hides a warning of its own while it rasterises, in a way that threads undo.
_RASTERIO = threading.Lock()


def in_pixels(geometries: Sequence[BaseGeometry], grid: Grid) -> np.ndarray:
    """Geometries in the grid's CRS, moved to (column, row) coordinates."""
    origin, size = (grid.transform.c, grid.transform.f), (grid.transform.a, grid.transform.e)
    shapes = np.fromiter(geometries, object, len(geometries))
    return shapely.transform(shapes, lambda points: (points - origin) / size)


def from_pixels(shapes: np.ndarray, grid: Grid) -> np.ndarray:
    """The inverse of `in_pixels`."""
    origin, size = (grid.transform.c, grid.transform.f), (grid.transform.a, grid.transform.e)
    return shapely.transform(shapes, lambda points: points * size + origin)


def tile_boxes(tiles: Sequence[Tile], margin: float = 0) -> np.ndarray:
    top, bottom, left, right = np.array(tiles).reshape(-1, 6)[:, 2:].T
    return shapely.box(left - margin, top - margin, right + margin, bottom + margin)


def shapes_by_tile(
    geometries: Sequence[BaseGeometry], values: Sequence[int], grid: Grid, tiles: Sequence[Tile]
) -> list[Shapes]:
    """For each tile, the (geometry in pixels, value) pairs that reach it, cut to its size."""
    shapes = in_pixels(geometries, grid)
    boxes = tile_boxes(tiles, margin=1)
    by_tile: list[Shapes] = [[] for _ in tiles]
    hits = shapely.STRtree(boxes).query(shapes, predicate="intersects")
    shapely.prepare(shapes)
    for shape, tile in hits.T:
        whole = shapes[shape].contains(boxes[tile])
        clipped = boxes[tile] if whole else shapes[shape].intersection(boxes[tile])
        # Cutting can leave lines and points, which GDAL would burn as whole pixels.
        dimension = shapely.get_dimensions(shapes[shape])
        parts = shapely.get_parts(clipped)
        kept = parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]
        by_tile[tile] += [(part, int(values[shape])) for part in kept]
    return by_tile


def rasterise_tile(tile: Tile, shapes: Shapes, fill: int = 0, dtype: str = "uint8") -> np.ndarray:
    """The pixels whose centre lies in a polygon, or that hold a point. Later shapes win."""
    if not shapes:
        return np.full(tile.shape, fill, dtype)
    if shapes[-1][0].covers(tile_boxes([tile])[0]):
        return np.full(tile.shape, shapes[-1][1], dtype)
    # A pixel size of 2 keeps rasterio from warning that the identity is no georeference.
    doubled = [(shapely.transform(shape, lambda xy: 2 * xy), value) for shape, value in shapes]
    transform = Affine.scale(2) @ Affine.translation(tile.left, tile.top)
    with _RASTERIO:
        return features.rasterize(doubled, tile.shape, fill, transform=transform, dtype=dtype)


def rasterise(
    geometries: Sequence[BaseGeometry],
    values: Sequence[int],
    grid: Grid,
    chunks: Sequence[Sequence[int]],
    *,
    fill: int = 0,
    dtype: str = "uint8",
) -> da.Array:
    """A lazy raster of geometries that are in the grid's CRS."""
    tiles = tiles_of(chunks)
    shapes = shapes_by_tile(geometries, values, grid, tiles)
    return map_tiles(
        partial(rasterise_tile, fill=fill, dtype=dtype),
        dtype=dtype,
        fill=fill,
        chunks=chunks,
        tiles=[tile for tile, own in zip(tiles, shapes, strict=True) if own],
        extras=[own for own in shapes if own],
    )
