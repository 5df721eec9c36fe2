"""What a cube's coordinates along time say of its looks: when each was taken, and where it lies."""

import numpy as np
import xarray as xr

from cloudburn.chunked.tiles import Tile, tiles_of
from cloudburn.inputs.dates import day_numbers

AS_READ = "reflectance"
"""How the name of a Dask array begins while it holds nothing beyond its scenes' `BOUNDS`."""
BOUNDS = "scene_left", "scene_bottom", "scene_right", "scene_top"
SPAN = "first_day", "last_day"
"""The days within which a look was taken. They differ in a product such as MODIS's composites."""


def spans(cube: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last day on which each look may have been taken."""
    first, last = (day_numbers(cube.coords.get(name, cube["time"])) for name in SPAN)
    return first, last


def is_as_read(band: xr.DataArray) -> bool:
    """Whether it was only cut since it was loaded. Filling or rolling it voids its bounds."""
    if (
        not band.chunks
        or band.dims != ("time", "y", "x")
        or not {*BOUNDS, "y", "x"} <= {*band.coords}
    ):
        return False
    graph, name = band.data.dask, band.data.name
    while name.startswith(("getitem-", "shuffle-")) and len(graph.dependencies.get(name, ())) == 1:
        (name,) = graph.dependencies[name]
    return name.startswith(f"{AS_READ}-")


def reaching(band: xr.DataArray) -> dict[Tile, list[int]]:
    """For each chunk of a Dask-backed band on (time, y, x), the looks that may show some of it."""
    tiles = tiles_of(band.data.chunks)
    if not is_as_read(band):
        return {tile: list(range(band.shape[0])) for tile in tiles}
    left, bottom, right, top = (band[name].values for name in BOUNDS)
    y, x, found = band["y"].values, band["x"].values, {}
    for tile in tiles:
        rows, columns = y[tile.window[0]], x[tile.window[1]]
        across = (left <= columns.max()) & (right >= columns.min())
        found[tile] = np.flatnonzero(across & (bottom <= rows.max()) & (top >= rows.min())).tolist()
    return found
