"""The public steps from a place and dates to pixels: `load`, then `composite`."""

import os
from collections.abc import Sequence
from typing import Any

import rioxarray  # noqa: F401  (gives cubes their .rio)
import xarray as xr

from cloudburn.catalog.scenes import common_bands
from cloudburn.chunked.tiles import DEFAULT_CHUNK
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.imagery.archive import open_archive
from cloudburn.imagery.composites import composite, days_of
from cloudburn.inputs.area import Area, area_of
from cloudburn.job import Job

__all__ = ["composite", "days_of", "load"]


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
        ``max_cloud``, ``scale`` and ``requester_pays``.

    Returns
    -------
    xarray.Dataset
        A float32 variable on (time, y, x) for each band that every scene has, out of ``blue``,
        ``green``, ``red``, ``nir``, ``swir16``, ``swir22``, ``ndvi`` and ``evi``. Cloud, shadow,
        snow and fill are NaN. The coordinate ``id`` names each scene. No pixel has been read yet.

    Examples
    --------
    >>> after = load("planetary-computer", dates="2022-08", aoi="fire.gpkg")  # doctest: +SKIP
    >>> before = load("planetary-computer", dates="2022-06", like=after)  # doctest: +SKIP
    """
    job = Job(catalog=catalog, collection=collection, post=dates, chunks=chunks, **settings)
    grid = None if like is None else Grid.of(like)
    area = area_of(aoi, bbox) if grid is None else Area(grid.outline(), grid.crs)
    archive = open_archive(job, area=area)
    scenes = archive.find(job.require("post"), "the dates")
    grid = grid or layout.choose_grid(scenes, area, job.crs, job.resolution, job.max_pixels)
    cube = archive.cube(scenes, common_bands(scenes), grid, chunks)
    if like is None:
        return cube
    # Worked out again from the grid, they could differ in the last digit, and would not align.
    return cube.assign_coords(y=like[like.rio.y_dim].values, x=like[like.rio.x_dim].values)
