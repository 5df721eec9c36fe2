"""The area to map, from a box or from polygons."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from cloudburn import antimeridian
from cloudburn.antimeridian import BBox
from cloudburn.errors import InputError
from cloudburn.grid import LONLAT, METRES_PER_DEGREE, reproject

WIDEST_FIRE_KM = 75
"""How far from `--at` a fire is followed when no area is given: past all but a few on record."""
_WIDEST_ACROSS_180 = 90  # degrees; a wider box has more likely had its edges swapped


def parse_bbox(value: Any) -> BBox:
    """West, south, east and north in degrees, from four numbers or their text.

    A box across 180 degrees has a west greater than its east, as in RFC 7946.
    """
    parts = value
    if isinstance(value, str):
        text = value.replace("−", "-").strip(" \t[]()")
        if ";" in text:
            text = text.replace(",", ".")
        parts = re.split(r"[,;\s]+", text)
    try:
        west, south, east, north = (float(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"bbox {value!r} must be four numbers: west,south,east,north.") from None
    if 0 < east - west <= _WIDEST_ACROSS_180:
        if west < 180 < east:  # as web maps give it
            east -= 360
        elif west < -180 < east:
            west += 360
    if not (abs(west) <= 180 and abs(east) <= 180 and abs(south) <= 90 and abs(north) <= 90):
        raise InputError(
            f"bbox {value!r} is out of range: longitudes run from -180 to 180 and latitudes from "
            "-90 to 90, in the order west,south,east,north."
        )
    if south >= north:
        raise InputError(f"bbox {value!r} is inverted: south must be less than north.")
    width = antimeridian.width((west, south, east, north))
    if west >= east and not 0 < width <= _WIDEST_ACROSS_180:
        raise InputError(
            f"bbox {value!r} is inverted: west must be less than east, unless the box crosses the "
            f"antimeridian and is at most {_WIDEST_ACROSS_180} degrees wide."
        )
    return west, south, east, north


@dataclass(frozen=True)
class Area:
    """A polygon in the CRS that it was drawn in."""

    geometry: BaseGeometry
    crs: str

    def to(self, crs: str) -> BaseGeometry:
        return reproject(self.geometry, self.crs, crs)

    @cached_property
    def lonlat(self) -> BaseGeometry:
        """In degrees, and cut at 180."""
        return antimeridian.cut(self.to(LONLAT))

    @property
    def box_square_metres(self) -> float:
        """The ground area of the box of longitudes and latitudes around the polygon."""
        _, south, _, north = box = antimeridian.bounds(self.lonlat)
        _, (low, high) = pyproj.Proj(proj="cea", ellps="WGS84")([0, 0], [south, north])
        return float((high - low) * antimeridian.width(box) * METRES_PER_DEGREE)


def area_around(lon: float, lat: float) -> Area:
    metres = 1000 * WIDEST_FIRE_KM
    crs = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    return Area(shapely.box(-metres, -metres, metres, metres), pyproj.CRS(crs).to_wkt())


def area_of(aoi: Any = None, bbox: Any = None) -> Area | None:
    """The area from a vector file, a GeoDataFrame, a geometry in degrees, or a box."""
    from cloudburn.inputs.vectors import read_polygons

    if aoi is not None and bbox is not None:
        raise InputError("Give aoi or bbox, not both.")
    if bbox is not None:
        return Area(antimeridian.polygon_of(parse_bbox(bbox)), LONLAT)
    if aoi is None:
        return None
    frame = read_polygons(aoi, "area")
    return Area(frame.geometry.union_all(), frame.crs.to_wkt())
