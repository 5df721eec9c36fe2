"""Scenes stacked on a grid as one lazy cube: the one that jobs and notebooks both compute."""

import math
import uuid
from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn.antimeridian import BBox
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.tiles import Tile, regular_chunks, tiles_of
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.imagery.reflectance import DAY_OF_YEAR
from cloudburn.imagery.stackstac_hook import Parts, stacked
from cloudburn.imagery.time_axis import AS_READ, BOUNDS, SPAN

MASKED = "cloud_masked"
"""An attribute of a cube in which a quality band has masked every scene."""


def box_around(tiles: Sequence[Tile], grid: Grid) -> BBox:
    """The bounds of some chunks. With none, a box beside the grid."""
    if not tiles:
        return grid.window(slice(-2, -1), slice(-2, -1)).bounds
    top, bottom, left, right = np.array(tiles)[:, 2:].T
    return grid.window(slice(top.min(), bottom.max()), slice(left.min(), right.max())).bounds


def tiles_reached(scenes: Sequence[Scene], grid: Grid, tiles: Sequence[Tile]) -> list[list[Tile]]:
    """For each scene, those of the tiles that it reaches."""
    reached: dict[int, list[Tile]] = {id(scene): [] for scene in scenes}
    for tile, own in zip(tiles, layout.scenes_by_tile(scenes, grid, tiles), strict=True):
        for scene in own:
            reached[id(scene)].append(tile)
    return [reached[id(scene)] for scene in scenes]


def time_coords(times: Sequence, spans: Sequence[tuple], boxes: Sequence[BBox]) -> dict:
    """The coordinates that `time_axis` reads."""
    coords = dict(zip(SPAN, np.array(spans, "datetime64[ns]").T, strict=True))
    coords |= dict(zip(BOUNDS, np.array(boxes).T, strict=True))
    coords["time"] = np.array(times, "datetime64[ns]")
    return {name: ("time", values) for name, values in coords.items()}


def _only_band(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0][:, 0]


def stack(
    scenes: Sequence[Scene],
    bands: Sequence[str],
    grid: Grid,
    chunk: int,
    parts: Parts | None = None,
) -> xr.Dataset:
    """Masked float32 reflectance on (time, y, x), with `DAY_OF_YEAR` if that is among the bands.

    Where a chunk has some `parts`, the rest of it is NaN and is not read.
    """
    reached = tiles_reached(scenes, grid, tiles_of(regular_chunks(grid.shape, chunk)))
    boxes, variables = [box_around(tiles, grid) for tiles in reached], {}
    for band, layers in stacked(scenes, boxes, bands, grid, chunk, parts or {}).items():
        name = f"{AS_READ}-{uuid.uuid4().hex}"
        meta = np.empty((0, 0, 0), np.float32)
        values = da.blockwise(_only_band, "tyx", layers, "tbyx", meta=meta, name=name)
        variables[band] = ("time", "y", "x"), values
    times = [scene.time.replace(tzinfo=None) for scene in scenes]
    coords = time_coords(times, [(s.dates.start, s.dates.end) for s in scenes], boxes)
    cover = [math.nan if s.cloud_cover is None else s.cloud_cover for s in scenes]
    coords |= {
        "id": ("time", [scene.id for scene in scenes]),
        "platform": ("time", [scene.platform for scene in scenes]),
        "eo:cloud_cover": ("time", np.array(cover, float)),
    }
    attributes = {MASKED: "yes"} if all(scene.quality for scene in scenes) else {}
    return xr.Dataset(variables, coords | grid.coords(), attributes)


def with_dates(bands: Sequence[str], scenes: Sequence[Scene]) -> list[str]:
    """The bands and, if any of the scenes dates its pixels, that layer."""
    return [*bands, DAY_OF_YEAR] if any(scene.day_of_year for scene in scenes) else [*bands]
