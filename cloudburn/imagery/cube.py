"""Lazy xarray cubes of scenes. This is the only module that knows stackstac.

stackstac lays out the Dask array. Its own reader is replaced, because that knows only EPSG
codes, signs no URL, and would give other pixels than a mapping job reads.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401  (gives cubes their .rio)
import xarray as xr

from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.catalog.search import Source
from cloudburn.chunked.tiles import DEFAULT_CHUNK, Tile
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.imagery.reflectance import median_of_days, read_band, read_usable
from cloudburn.inputs.area import Area, area_of
from cloudburn.inputs.arrays import as_float
from cloudburn.job import Job

_MASK = "usable"
_NAN = np.float32("nan")


class _Reader:
    """stackstac's reader protocol. The `url` is a scene's position and a band's name."""

    def __init__(self, scenes: Sequence[Scene], grid: Grid, *, url: str, **_: Any) -> None:
        position, self.band = url.split("/")
        self.scene, self.grid = scenes[int(position)], grid

    def read(self, window: Any) -> np.ndarray:
        (top, bottom), (left, right) = (map(int, span) for span in window.toranges())
        tile = Tile(0, 0, top, bottom, left, right)
        if self.band == _MASK:
            return np.where(read_usable(self.scene, self.grid, tile), np.float32(1), _NAN)
        return read_band(self.scene, self.band, self.grid, tile, np.ones(tile.shape, bool))

    def close(self) -> None:
        """Nothing stays open between reads."""


def _stack(scenes: Sequence[Scene], bands: Sequence[str], grid: Grid, chunk: int) -> da.Array:
    """(time, band, y, x), with stackstac working in pixels so that any CRS will do."""
    import stackstac

    rows, columns = grid.shape
    items = []
    for position, scene in enumerate(scenes):
        box = [0.0, 0.0, columns, rows]
        if scene.grid and not scene.profile.search_margin_degrees:
            left, bottom, right, top = scene.grid.outline(grid.crs).bounds
            (x0, y0), (x1, y1) = (~grid.transform @ p for p in ((left, top), (right, bottom)))
            (x0, x1), (y0, y1) = sorted((x0, x1)), sorted((y0, y1))
            box = [x0 - 2, rows - y1 - 2, x1 + 2, rows - y0 + 2]
        assets = {band: {"href": f"{position}/{band}", "proj:bbox": box} for band in bands}
        properties = {"datetime": scene.time.isoformat(), "proj:epsg": 3857}
        items.append({"id": scene.id, "properties": properties, "assets": assets, "bbox": None})
    stack = stackstac.stack(
        items,
        assets=list(bands),
        epsg=3857,
        resolution=1,
        bounds=(0, 0, columns, rows),
        snap_bounds=False,
        chunksize=chunk,
        dtype=np.dtype("float32"),
        fill_value=_NAN,
        rescale=False,
        sortby_date=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        errors_as_nodata=(),
        reader=partial(_Reader, [scene.only(scene.bands) for scene in scenes], grid),
    )
    # stackstac drops the scenes that miss the grid.
    position_of = {name: n for n, name in enumerate(stack["id"].values)} if stack.size else {}
    blank = da.full((len(bands), *grid.shape), _NAN, chunks=(1, chunk, chunk))
    if len(position_of) == len(scenes):
        return stack.data
    return da.stack(
        [stack.data[position_of[s.id]] if s.id in position_of else blank for s in scenes]
    )


def load(
    catalog: Any,
    collection: str | None = None,
    *,
    dates: Any,
    bbox: Any = None,
    aoi: Any = None,
    like: xr.Dataset | xr.DataArray | None = None,
    chunks: int = DEFAULT_CHUNK,
    **settings: Any,
) -> xr.Dataset:
    """A lazy Dataset on (time, y, x) of float32 reflectance, NaN where it was not observed.

    The grid covers the box around `bbox` or `aoi`, or is that of `like`. `settings` are a job's
    keys, such as `crs`, `resolution`, `platforms`, `max_cloud` and `requester_pays`.
    """
    job = Job(catalog=catalog, collection=collection, post=dates, chunks=chunks, **settings)
    grid = None if like is None else Grid.of(like)
    area = area_of(aoi, bbox) if grid is None else Area(grid.outline(), grid.crs)
    source = Source(job, area)
    source.check_size()
    scenes = source.find(job.require("post"), "the dates")
    grid = grid or layout.choose_grid(scenes, area, job.crs, job.resolution, job.max_pixels)
    bands = common_bands(scenes)
    stack = _stack(scenes, [*bands, _MASK], grid, chunks)
    times = np.array([scene.time.replace(tzinfo=None) for scene in scenes], "datetime64[ns]")
    return xr.Dataset(
        {band: (("time", "y", "x"), stack[:, n] * stack[:, -1]) for n, band in enumerate(bands)},
        coords={"time": times, "id": ("time", [scene.id for scene in scenes]), **grid.coords()},
    )


def _composite_block(values: np.ndarray, days: Sequence[Any]) -> np.ndarray:
    return median_of_days(days, lambda number: values[..., number])


def composite(cube: Any, dim: str = "time") -> Any:
    """The median of each pixel's clear looks, with scenes of one day counting once."""
    if isinstance(cube, xr.Dataset):
        layers = {name: composite(v, dim) for name, v in cube.data_vars.items() if dim in v.dims}
        if layers:
            return cube.drop_dims(dim).assign(layers)
    if dim not in cube.dims:
        raise InputError(f"There is no {dim!r} dimension to composite; name it with dim=.")
    ordered = as_float(cube.sortby(dim) if dim in cube.coords else cube)
    times = ordered[dim].values
    days = times.astype("datetime64[D]") if times.dtype.kind == "M" else range(times.size)
    return xr.apply_ufunc(
        partial(_composite_block, days=list(days)),
        ordered.chunk({dim: -1}) if ordered.chunks else ordered,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=True,
    )
