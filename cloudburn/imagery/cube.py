"""The public steps from a place and dates to pixels: `load`, then `composite`."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import rioxarray  # noqa: F401  (gives cubes their .rio)
import xarray as xr

from cloudburn.catalog.scenes import common_bands
from cloudburn.chunked.tiles import DEFAULT_CHUNK
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.imagery.composites import composite, days_of
from cloudburn.imagery.own_cubes import cube_dims, grid_of_cube
from cloudburn.imagery.reading import without_unopenable
from cloudburn.imagery.sources import open_source
from cloudburn.imagery.stack import stack
from cloudburn.inputs.area import Area, area_of
from cloudburn.job import Job

__all__ = ["composite", "days_of", "load"]


def _labelled_like(cube: xr.Dataset, like: xr.Dataset | xr.DataArray, grid: Grid) -> xr.Dataset:
    """With the coordinates of `like`. Worked out again, they could differ in the last digit."""
    for name, dim in zip("yx", cube_dims(like), strict=True):
        if np.allclose(like[dim], cube[name], 0, abs(grid.transform.a) / 4):  # or they are corners
            cube = cube.assign_coords({name: like[dim].values})
    return cube


def load(
    catalog: str | os.PathLike[str] | xr.Dataset | xr.DataArray | None,
    collection: str | None = None,
    *,
    dates: object,
    bbox: str | Sequence[float] | None = None,
    aoi: Any = None,
    like: xr.Dataset | xr.DataArray | None = None,
    chunks: int = DEFAULT_CHUNK,
    **settings: Any,
) -> xr.Dataset:
    """Find the scenes of a place and a window, and stack them as a lazy cube of reflectance.

    Parameters
    ----------
    catalog : str, path or xarray object
        A provider's name, a STAC API or catalog, files on disk, or a cube of your own.
    collection : str, optional
        The collection, where the catalog has several.
    dates : str or pair of dates
        A day, a month, a year, or a range such as ``"2022-06-01/2022-07-15"``.
    bbox : sequence of float, optional
        West, south, east and north, in degrees.
    aoi : path, geometry or GeoDataFrame, optional
        The cube covers the box around it. With no area, it covers all the scenes.
    like : xarray object, optional
        Take this object's grid, in place of an area.
    chunks : int
        The side of a chunk, in pixels.
    **settings
        Other keys of a job, such as ``crs``, ``resolution`` (in metres), ``platforms``,
        ``max_cloud``, ``scale`` and ``requester_pays``. ``skip_unreadable`` opens every file now,
        and leaves out the scenes that fail.

    Returns
    -------
    xarray.Dataset
        A float32 variable on (time, y, x) for each band that every scene has, out of ``blue``,
        ``green``, ``red``, ``nir``, ``swir16``, ``swir22``, ``ndvi`` and ``evi``. Cloud, shadow,
        snow and fill are NaN. Coordinates along time give each scene's ``id``, ``platform``, cloud
        cover, days and bounds. The pixels are read when they are computed.

    Examples
    --------
    With the scenes that ``cloudburn demo`` writes:

    >>> after = load("demo-out/synthetic-scenes", dates="2022-08")
    >>> before = load("demo-out/synthetic-scenes", dates="2022-06", like=after)
    >>> before.nir.shape
    (2, 420, 560)
    """
    job = Job(catalog=catalog, collection=collection, post=dates, chunks=chunks, **settings)
    grid = None if like is None else grid_of_cube(like)
    area = area_of(aoi, bbox) if grid is None else Area(grid.outline(), grid.crs)
    source = open_source(job, area=area)
    scenes = source.find(job.require("post"), "the dates")
    scenes = without_unopenable(scenes) if job.skip_unreadable else scenes
    grid = grid or layout.choose_grid(scenes, area, job.crs, job.resolution, job.max_pixels)
    cube = stack(scenes, common_bands(scenes), grid, chunks)
    return cube if like is None else _labelled_like(cube, like, grid)
