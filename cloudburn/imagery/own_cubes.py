"""Bring a user's own cube, in memory or in a file, to one form: variables on (time, y, x)."""

import os
from collections.abc import Hashable
from functools import partial

import numpy as np
import pyproj
import rioxarray  # noqa: F401  (gives cubes their .rio)
import xarray as xr
from affine import Affine
from rasterio.errors import CRSError

from cloudburn import storage
from cloudburn.errors import InputError
from cloudburn.grid import LONLAT, Grid
from cloudburn.inputs.arrays import spatial_dims
from cloudburn.job import is_cube
from cloudburn.redaction import redact

BAND_TABLE = "raster:bands"
_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")
ZARR_FILES = (".zgroup", "zarr.json")
_FIGURES = {"crs_wkt", "spatial_ref", "earth_radius", "semi_major_axis"}  # of the Earth, in CF
_MODIS_RADIUS = 6371007.181


def is_own_cube(catalog: object) -> bool:
    """Whether a job's catalog is an xarray object, a Zarr store or a NetCDF file."""
    if not isinstance(catalog, str):
        return is_cube(catalog)
    if redact(catalog).lower().endswith((".zarr", *_NETCDF)):
        return True
    return any(os.path.isfile(os.path.join(catalog, name)) for name in ZARR_FILES)


def _with_decoded_times(cube: xr.Dataset) -> xr.Dataset:
    """AppEEARS calls its calendar julian. From 1901 to 2099, that has the usual leap years."""
    times = {}
    for name, coordinate in cube.coords.items():
        if " since " in str(coordinate.attrs.get("units")):
            stored = coordinate.variable.to_base_variable().copy(deep=False)
            if str(stored.attrs.get("calendar")).lower() == "julian":
                stored.attrs["calendar"] = "standard"
            times[name] = xr.decode_cf(xr.Dataset({"times": stored}))["times"].variable.load()
    return cube.assign_coords(times)


def open_cube(location: str) -> xr.Dataset:
    """A cube's file with its numbers as stored. Without Dask, a read takes only its window."""
    is_netcdf = redact(location).lower().endswith(_NETCDF)
    if is_netcdf and storage.is_remote(location):
        raise InputError(f"A NetCDF cube must be a local file: download {location} first.")
    if not storage.is_remote(location) and not os.path.exists(location):
        raise InputError(f"The cube {location} does not exist.")
    open_as_stored = partial(
        xr.open_dataset, mask_and_scale=False, decode_times=False, decode_coords="all", cache=False
    )
    try:
        if is_netcdf:
            return _with_decoded_times(open_as_stored(location))
        consolidated = storage.exists(storage.join(location, ".zmetadata"))
        return _with_decoded_times(
            open_as_stored(location, engine="zarr", consolidated=consolidated)
        )
    except (OSError, ValueError, KeyError) as error:
        kind = "NetCDF" if is_netcdf else "Zarr"
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"Cannot open {location} as a {kind} cube: {reason}.") from None


def _rasters(cube: xr.Dataset | xr.DataArray) -> list[xr.DataArray]:
    every = cube.data_vars.values() if isinstance(cube, xr.Dataset) else [cube]
    most = max((variable.ndim for variable in every), default=0)
    if most < 2:
        raise InputError("The cube holds no raster: it needs variables on (time, y, x).")
    return [variable for variable in every if variable.ndim == most]


def cube_dims(cube: xr.Dataset | xr.DataArray) -> tuple[Hashable, Hashable]:
    """The names of the (y, x) dimensions."""
    return spatial_dims(_rasters(cube)[0])


def _crs(cube: xr.Dataset | xr.DataArray, x: Hashable) -> str:
    for mapping in (coordinate.attrs for coordinate in cube.coords.values()):
        # Otherwise WGS 84 would be assumed, which puts MODIS's grid up to 30 km off.
        if mapping.get("grid_mapping_name") == "sinusoidal" and not _FIGURES & set(mapping):
            radius = mapping.get("radius_of_sphere", _MODIS_RADIUS)
            return pyproj.CRS.from_cf(mapping | {"earth_radius": radius}).to_wkt()
    try:
        crs = next(filter(None, (each.rio.crs for each in (cube, *_rasters(cube)))), None)
    except CRSError:
        crs = None
    if crs:
        return crs.to_wkt()
    if "epsg" in cube.coords:  # stackstac's
        return f"EPSG:{int(cube['epsg'])}"
    if str(x).lower().startswith("lon"):
        return LONLAT
    raise InputError('The cube has no CRS. Set one, as in cube.rio.write_crs("EPSG:32630").')


def _step(coordinate: xr.DataArray) -> float:
    values = coordinate.values.astype(np.float64)
    steps = np.diff(values)
    if not steps.size or np.ptp(steps) > 0.25 * np.abs(steps).min() or not steps.all():
        raise InputError(f"The cube needs two or more evenly spaced {coordinate.name} coordinates.")
    return (values[-1] - values[0]) / steps.size


def _labels_corners(cube: xr.Dataset | xr.DataArray, first: float, step: float) -> bool:
    """stackstac labels a pixel by its upper left corner, unless it is told otherwise."""
    stated = cube.attrs.get("transform")
    if stated is not None and np.isclose(stated[0], step):
        origin = stated[2]
    elif "epsg" in cube.coords and "spatial_ref" not in cube.coords and stated is None:
        origin = 0  # it also puts the corners on multiples of the pixel's size
    else:
        return False
    pixels = (first - origin) / step
    return abs(pixels - round(pixels)) < 0.01


def grid_of_cube(cube: xr.Dataset | xr.DataArray) -> Grid:
    """The grid of a georeferenced array, whether its coordinates are centres or corners."""
    y, x = cube_dims(cube)
    if y not in cube.coords or x not in cube.coords:
        raise InputError(f"The cube has no coordinates for {y} and {x}, so it has no place.")
    crs = _crs(cube, x)
    if 1 in (cube.sizes[y], cube.sizes[x]) and "spatial_ref" in cube.coords:
        return Grid.of(cube)  # only the stored transform can tell the size of a lone pixel
    across = _step(cube[x])
    down = _step(cube[y])
    left = float(cube[x][0])
    top = float(cube[y][0])
    if _labels_corners(cube, left, across):
        left, top = left + abs(across) / 2, top - abs(down) / 2
    transform = Affine(across, 0, left - across / 2, 0, down, top - down / 2)
    return Grid(crs, transform, (cube.sizes[y], cube.sizes[x]))


def _with_times(cube: xr.Dataset) -> xr.Dataset:
    """With one dimension of dates, named time."""
    if isinstance(index := cube.indexes.get("time"), xr.CFTimeIndex):
        cube = cube.assign_coords(time=index.to_datetimeindex(unsafe=True, time_unit="ns"))
    dated = [name for name, c in cube.coords.items() if c.dtype.kind == "M" and c.ndim <= 1]
    dated.sort(key=lambda name: (name not in cube.dims, name != "time"))
    if not dated:
        raise InputError(
            "The cube has no dates. Give it a time coordinate of datetime64 values, and pass the "
            "looks themselves: a job makes its own composites."
        )
    times = cube[dated[0]]
    if np.isnat(times.values).any() and "start_datetime" in cube.coords:  # stackstac's, for MODIS
        starts = cube["start_datetime"].broadcast_like(times).values.astype("U19")
        times = times.copy(data=starts.astype("datetime64[ns]"))
    if np.isnat(times.values).any():
        raise InputError("Some of the cube's time steps have no date.")
    if not times.ndim:
        return cube.drop_vars(dated[:1]).expand_dims(time=[times.values])
    cube = cube.drop_vars([dated[0], "time"], errors="ignore")
    if times.dims[0] != "time":
        cube = cube.rename_dims({times.dims[0]: "time"})
    return cube.assign_coords(time=times.values)


def _split_bands(stack: xr.DataArray, dim: Hashable) -> dict[str, xr.DataArray]:
    """A variable for each band. What stackstac's coordinates say of a band goes in its attrs."""
    if dim not in stack.coords or stack[dim].dtype.kind not in "OUST":
        raise InputError(
            f"The cube's {dim} dimension does not name its bands. Name them, as in "
            f'cube.assign_coords({dim}=["red", "nir", "swir22"]).'
        )
    bands = {}
    for number, name in enumerate(stack[dim].values.astype(str)):
        band = stack.isel({dim: number})
        told = {
            key: band[key].values.tolist()
            for key in (BAND_TABLE, "common_name")
            if key in band.coords
        }
        own = [key for key, coordinate in stack.coords.items() if dim in coordinate.dims]
        bands[str(name)] = band.drop_vars(own).assign_attrs(told)
    return bands


def as_own_cube(cube: xr.Dataset | xr.DataArray) -> tuple[xr.Dataset, Grid]:
    """The cube's bands on (time, y, x) with north up, still lazy and as stored, and their grid."""
    grid, rasters = grid_of_cube(cube), _rasters(cube)
    y, x = spatial_dims(rasters[0])
    bands: dict[str, xr.DataArray] = {}
    for raster in rasters:
        dated = {c.dims[0] for c in raster.coords.values() if c.dtype.kind == "M" and c.ndim == 1}
        others = [dim for dim in raster.dims if dim not in {y, x, "time", *dated}]
        if len(others) > 1:
            raise InputError(
                f"The cube has too many dimensions: {', '.join(map(str, raster.dims))}."
            )
        if others and not (len(rasters) > 1 and raster.sizes[others[0]] == 1):
            bands |= _split_bands(raster, others[0])
        else:
            bands[str(raster.name)] = raster.squeeze(others, drop=True)
    for name, band in bands.items():
        if np.ravel(band.attrs.get("scale_factor", 1))[0] == 10_000:  # MODIS states a divisor
            bands[name] = band.assign_attrs(scale_factor=1e-4)
    variables = {name: band.variable for name, band in bands.items()}
    gathered = _with_times(xr.Dataset(variables, coords=next(iter(bands.values())).coords))
    gathered = gathered.rename({old: new for old, new in ((y, "y"), (x, "x")) if old != new})
    transform, (rows, columns) = grid.transform, grid.shape
    if transform.e > 0:
        gathered = gathered.isel(y=slice(None, None, -1))
        transform @= Affine(1, 0, 0, 0, -1, rows)
    if transform.a < 0:
        gathered = gathered.isel(x=slice(None, None, -1))
        transform @= Affine(-1, 0, columns, 0, 1, 0)
    return gathered.transpose("time", "y", "x", ...), Grid(grid.crs, transform, grid.shape)
