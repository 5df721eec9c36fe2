"""Shapes in longitude and latitude that reach across 180 degrees."""

import math

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

BBox = tuple[float, float, float, float]
_ROUNDING = 1e-9  # degrees
# Scenes and regions leap across 180. A shape beyond these sizes means its long edges, as a mask
# of half the world does.
_TALLEST_LEAPING = 60
_LONGEST_LEAP = 90


def _parts(geometry: BaseGeometry) -> list[BaseGeometry]:
    parts = [geometry]
    while any(hasattr(part, "geoms") for part in parts):
        parts = list(shapely.get_parts(parts))
    return [part for part in parts if not part.is_empty]


def _leaps(part: BaseGeometry) -> bool:
    """Whether an edge goes the long way round. The edge of a whole-world box does not count."""
    _, south, _, north = part.bounds
    if north - south > _TALLEST_LEAPING:
        return False
    outer = getattr(part, "exterior", part)
    steps = np.diff(shapely.get_coordinates(outer)[:, 0])
    leaps = steps[(np.abs(steps) > 360 - _LONGEST_LEAP) & (np.abs(steps) < 360 - _ROUNDING)]
    # A ring around a pole leaps once, and has no short way.
    return bool(leaps.size) and not (part.geom_type == "Polygon" and _circles_pole(steps))


def _circles_pole(steps: np.ndarray) -> bool:
    return bool(abs(((steps + 180) % 360 - 180).sum()) > 180)


def _eastward(geometry: BaseGeometry) -> BaseGeometry:
    """With longitudes from 0 to 360."""
    return shapely.transform(geometry, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def cut(geometry: BaseGeometry) -> BaseGeometry:
    """A shape with longitudes from -180 to 180, in two parts if it crosses (RFC 7946, 3.1.9).

    It may cross by leaping from 179 to -179, or by running on to 181.
    """
    if geometry.is_empty:
        return geometry
    west, _, east, _ = geometry.bounds
    within = max(-west, east) <= 180 + _ROUNDING
    if within and (east - west <= 180 or not any(map(_leaps, _parts(geometry)))):
        return geometry
    pieces = []
    for part in _parts(geometry):
        whole = shapely.make_valid(_eastward(part) if _leaps(part) else part, method="structure")
        if whole.is_empty:
            continue
        west, _, east, _ = whole.bounds
        dimensions = shapely.get_dimensions(part)
        for turn in range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1):
            piece = translate(whole, -360 * turn) & shapely.box(-180, -91, 180, 91)
            pieces += [p for p in _parts(piece) if shapely.get_dimensions(p) == dimensions]
    return shapely.union_all(pieces)


def around(geometry: BaseGeometry, longitude: float) -> BaseGeometry:
    """A cut shape joined again, with each part within half a turn of `longitude`."""
    parts = _parts(geometry)
    turns = [round((longitude - part.centroid.x) / 360) for part in parts]
    return shapely.union_all(
        [translate(p, 360 * turn) for p, turn in zip(parts, turns, strict=True)]
    )


def bounds(geometry: BaseGeometry) -> BBox:
    """The narrowest box around a cut shape. West exceeds east if it crosses (RFC 7946, 5.2)."""
    west, south, east, north = geometry.bounds
    spans = sorted((part.bounds[0], part.bounds[2]) for part in _parts(geometry))
    widest_gap = 360 - (east - west)
    reached = west
    for left, right in spans:
        if left - reached > widest_gap:
            widest_gap = left - reached
            west = left
            east = reached
        reached = max(reached, right)
    return west, south, east, north


def width(box: BBox) -> float:
    """The degrees of longitude from a box's western edge eastward to its other."""
    west, _, east, _ = box
    return east - west + (360 if west > east else 0)


def polygon_of(box: BBox) -> BaseGeometry:
    """The cut shape of a box, whose west may exceed its east."""
    west, south, east, north = box
    if west <= east:
        return shapely.box(*box)
    halves = shapely.box(west, south, 180, north), shapely.box(-180, south, east, north)
    return shapely.union_all([half for half in halves if half.area])
