"""The pixel grid of a map: where each pixel lies and how much ground it covers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from cloudburn import antimeridian
from cloudburn.errors import InputError

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr
    from rasterio import DatasetReader

LONLAT = "EPSG:4326"
M2_PER_HA = 10_000.0
METRES_PER_DEGREE = 111_320.0  # along the equator

# Smooth fields are computed on nodes this many pixels apart and interpolated between them. The
# nodes are anchored to the grid, so that no value depends on the window that asks for it.
NODE_SPACING = 32


@lru_cache(maxsize=256)
def parse_crs(crs: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{crs!r} is not a CRS. Give a code such as EPSG:32630, WKT or a PROJ string."
        ) from None


def crs_name(crs: str) -> str:
    """A short name for people."""
    parsed = parse_crs(crs)
    if code := parsed.to_epsg(100):
        return f"{parsed.name} (EPSG:{code})"
    return parsed.coordinate_operation.method_name if parsed.coordinate_operation else parsed.name


@lru_cache(maxsize=1024)
def same_crs(first: str, second: str) -> bool:
    return first == second or parse_crs(first).equals(parse_crs(second), ignore_axis_order=True)


@lru_cache(maxsize=256)
def transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)


@lru_cache(maxsize=256)
def in_degrees(crs: str) -> bool:
    parsed = parse_crs(crs)
    return parsed.is_geographic and parsed.axis_info[0].unit_name.lower().startswith("degree")


def _extent(geometry: BaseGeometry, crs: str) -> float:
    box = antimeridian.bounds(geometry) if in_degrees(crs) else geometry.bounds
    return max(antimeridian.width(box), box[3] - box[1])


def reproject(geometry: BaseGeometry, source: str, target: str) -> BaseGeometry:
    """A geometry in another CRS, with vertices added so that long edges bend as they should.

    If that CRS is in degrees, the geometry is cut at 180.
    """
    if same_crs(source, target) or geometry.is_empty:
        return geometry
    if extent := _extent(geometry, source):
        geometry = shapely.segmentize(geometry, extent / 64)
    return _moved(geometry, source, target)


def to_lonlat(geometry: BaseGeometry, crs: str) -> BaseGeometry:
    """A geometry in WGS 84 degrees, cut at 180 as RFC 7946 says. Only the cut adds vertices."""
    if same_crs(crs, LONLAT) or geometry.is_empty:
        return antimeridian.cut(geometry)
    return _moved(geometry, crs, LONLAT)


def _moved(geometry: BaseGeometry, source: str, target: str) -> BaseGeometry:
    moved = shapely.transform(geometry, transformer(source, target).transform, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(
            f"The shape with bounds {geometry.bounds} in {parse_crs(source).name} cannot be "
            f"placed in {parse_crs(target).name}. Check both CRSs."
        )
    moved = antimeridian.cut(moved) if in_degrees(target) else moved
    return moved if moved.is_valid else shapely.make_valid(moved, method="structure")


def check_size(pixels: float, limit: float) -> None:
    if pixels > limit:
        raise InputError(
            f"The area is too large: about {pixels:.2g} pixels, past the limit of {limit:.2g}. "
            "Check the area, use a coarser --resolution, or raise --max-pixels."
        )


def nodes(span: slice) -> np.ndarray:
    """The pixel numbers of the interpolation nodes that enclose `span`."""
    first, last = span.start // NODE_SPACING, (span.stop - 1) // NODE_SPACING + 1
    return np.arange(first, last + 1) * NODE_SPACING


@dataclass(frozen=True)
class Grid:
    """A CRS (WKT or a code), an affine transform without rotation, and (rows, columns).

    It is no odc-geo GeoBox. That would save a dozen lines here, but it takes 5 to 10 times as long
    to build, cut or bound, which every read does. It also cannot cut a window beyond its own edge.
    """

    crs: str
    transform: Affine
    shape: tuple[int, int]

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset) -> Grid:
        """The grid of a georeferenced array whose dimensions are named y and x."""
        import rioxarray  # noqa: F401

        if data.rio.crs is None:
            raise InputError("The array has no CRS. Set one with .rio.write_crs().")
        for dim in (data.rio.y_dim, data.rio.x_dim):
            steps = np.diff(data[dim].values)
            if steps.size and np.ptp(steps) > 0.25 * np.abs(steps).min():
                raise InputError(f"The {dim} coordinates are not evenly spaced: were rows dropped?")
        return cls(data.rio.crs.to_wkt(), data.rio.transform(recalc=True), data.rio.shape)

    @classmethod
    def of_file(cls, file: DatasetReader) -> Grid:
        return cls(file.crs.wkt, file.transform, file.shape)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Grid:
        rows, columns = stored["shape"]
        return cls(stored["crs"], Affine(*stored["transform"]), (rows, columns))

    def to_json(self) -> dict[str, Any]:
        return {"crs": self.crs, "transform": list(self.transform)[:6], "shape": list(self.shape)}

    @property
    def x(self) -> np.ndarray:
        """Pixel-centre coordinates of the columns."""
        return self.transform.c + (np.arange(self.shape[1]) + 0.5) * self.transform.a

    @property
    def y(self) -> np.ndarray:
        """Pixel-centre coordinates of the rows."""
        return self.transform.f + (np.arange(self.shape[0]) + 0.5) * self.transform.e

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        x0, y0 = self.transform.c, self.transform.f
        x1, y1 = x0 + self.shape[1] * self.transform.a, y0 + self.shape[0] * self.transform.e
        return min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)

    def outline(self, crs: str | None = None) -> BaseGeometry:
        """The grid's edge as a polygon, in its own CRS or in another. `LONLAT` is cut at 180."""
        outline = reproject(shapely.box(*self.bounds), self.crs, crs or self.crs)
        return antimeridian.cut(outline) if crs == LONLAT else outline

    @property
    def passes_180(self) -> bool:
        """Whether it is in degrees that run on past 180, by more than a pixel."""
        west, _, east, _ = self.bounds
        return in_degrees(self.crs) and max(-west, east) > 180 + abs(self.transform.a)

    def place(self, geometry: BaseGeometry, crs: str) -> BaseGeometry:
        """A geometry in this grid's coordinates, even where they run on past 180."""
        moved = reproject(geometry, crs, self.crs)
        return antimeridian.around(moved, float(self.x.mean())) if self.passes_180 else moved

    def matches(self, other: Grid) -> bool:
        """Whether the two have the same pixels, however their CRSs are written."""
        precision = abs(self.transform.a) * 1e-3
        aligned = self.transform.almost_equals(other.transform, precision)
        return aligned and self.shape == other.shape and same_crs(self.crs, other.crs)

    def window(self, rows: slice, columns: slice) -> Grid:
        return Grid(
            self.crs,
            self.transform @ Affine.translation(columns.start, rows.start),
            (rows.stop - rows.start, columns.stop - columns.start),
        )

    @property
    def central_hectares(self) -> float:
        """The area of the central pixel: it turns sizes in hectares into pixel counts."""
        return float(self.hectares_at(np.array(self.shape[0] // 2), np.array(self.shape[1] // 2)))

    @property
    def pixel_metres(self) -> float:
        """The side of a square with the area of the central pixel."""
        return float(np.sqrt(self.central_hectares * M2_PER_HA))

    def hectares_at(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The area of pixels on the WGS 84 ellipsoid: half the cross product of the diagonals."""
        in_lonlat = transformer(self.crs, LONLAT).transform

        def corner(down: int, right: int) -> np.ndarray:
            x = self.transform.c + (column + right) * self.transform.a
            y = self.transform.f + (row + down) * self.transform.e
            return _earth_centred(*in_lonlat(x, y))

        with np.errstate(invalid="ignore"):
            normal = np.cross(corner(1, 1) - corner(0, 0), corner(1, 0) - corner(0, 1))
        # A node can lie off the Earth in a world projection.
        return np.nan_to_num(np.linalg.norm(normal, axis=-1) / 2 / M2_PER_HA)

    def metres_along_row(self, row: int, left: int, right: int) -> float:
        """The ground length of part of a row."""
        x, y = self.transform @ (np.linspace(left, right, 9), np.full(9, row))
        lon, lat = transformer(self.crs, LONLAT).transform(x, y)
        length = pyproj.Geod(ellps="WGS84").line_length(lon, lat)
        return length if np.isfinite(length) else (right - left) * self.pixel_metres

    def grid_mapping(self) -> dict[str, Any]:
        """Attributes of the CF grid-mapping variable, with GDAL's transform."""
        attributes = parse_crs(self.crs).to_cf()
        attributes["spatial_ref"] = attributes["crs_wkt"]
        attributes["GeoTransform"] = " ".join(repr(float(v)) for v in self.transform.to_gdal())
        return attributes

    def coords(self) -> dict[str, Any]:
        """Coordinates that georeference an xarray object on this grid."""
        return {"y": self.y, "x": self.x, "spatial_ref": ((), 0, self.grid_mapping())}

    def wrap(self, values: np.ndarray | da.Array, name: str | None = None) -> xr.DataArray:
        """A NumPy or Dask array of this grid's shape as a georeferenced DataArray."""
        import rioxarray  # noqa: F401
        import xarray as xr

        return xr.DataArray(values, dims=("y", "x"), coords=self.coords(), name=name)


def _earth_centred(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    wgs84 = pyproj.Geod(ellps="WGS84")
    lon, lat = np.radians(longitude), np.radians(latitude)
    radius = wgs84.a / np.sqrt(1 - wgs84.es * np.sin(lat) ** 2)
    across = radius * np.cos(lat)
    up = radius * (1 - wgs84.es) * np.sin(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), up], axis=-1)
