"""Choose what the page shows: the main view, and the scars that deserve a close look."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from cloudburn.chunked.shapes import in_pixels
from cloudburn.grid import Grid
from cloudburn.outputs.data.scar_records import largest, records
from cloudburn.outputs.report.views import View
from cloudburn.outputs.schema import Report, ScarRecord

_IN_EACH_GROUP = 6
_CLOSE_UP_PIXELS = {"least": 48, "most": 400}
_VERTICES_PER_PIXEL = 25  # of a view's longer side; this bounds the page's size
_ALWAYS_DRAWN = 200  # rings, even if each is only a dot


@dataclass(frozen=True)
class CloseUp:
    """`group` is "largest", "least sure" or "rejected". `scar` is its record in a report.

    `summit` is the column and row of its topmost corner, where the main picture numbers it.
    """

    group: str
    scar: ScarRecord
    view: View
    outline: str
    summit: tuple[float, float]


@dataclass(frozen=True)
class Review:
    """The main view, the outlines on it, the close-ups, and a view of the `whole` grid.

    `unmatched` has the column and row of each report of fire that no scar explains.
    """

    view: View
    outline: str
    rejected_outline: str
    close_ups: list[CloseUp]
    whole: View
    unmatched: np.ndarray | None = None

    @property
    def views(self) -> list[View]:
        return [self.view, *(close_up.view for close_up in self.close_ups)]


def _visible_rings(shapes: np.ndarray, view: View, most: int) -> np.ndarray:
    """Up to `most` rings that reach the view, largest first."""
    rings = shapely.get_rings(shapely.get_parts(shapes))
    left, top, right, bottom = shapely.bounds(rings).T
    sizes = np.maximum(right - left, bottom - top)
    in_view = (left < view.right) & (right > view.left) & (top < view.bottom) & (bottom > view.top)
    order = np.argsort(-sizes, kind="stable")
    order = order[in_view[order]]
    shown = max(np.count_nonzero(sizes[order] >= 3 * view.step), _ALWAYS_DRAWN)
    return rings[order[: min(shown, most)]]


def _outline_path(shapes: np.ndarray, view: View) -> str:
    """An SVG path, in the pixels of the view's picture, of shapes in the map's pixels."""
    budget = _VERTICES_PER_PIXEL * max(*view.shape, 100)
    rings = _visible_rings(shapes, view, budget // 8)
    tolerance = (view.step - 1) / 2
    if not rings.size:
        return ""
    while True:
        simple = shapely.simplify(rings, tolerance, preserve_topology=False)
        simple = np.where(shapely.is_empty(simple), shapely.envelope(rings), simple)
        corners, ring_numbers = shapely.get_coordinates(simple, return_index=True)
        if len(corners) <= budget:
            break
        tolerance = max(2 * tolerance, 0.5)
    points = ((corners - (view.left, view.top)) / view.step).round(1)
    pattern = "".join("M" + "%g,%g " * count for count in np.bincount(ring_numbers).tolist())
    return pattern % tuple(points.ravel().tolist())


def _close_ups(group: str, frame: gpd.GeoDataFrame, grid: Grid) -> list[CloseUp]:
    found = []
    for record, shape in zip(records(frame), in_pixels(frame.geometry, grid), strict=True):
        view = View.around(shape.bounds, grid.shape, **_CLOSE_UP_PIXELS)
        corners = shapely.get_coordinates(shape)
        column, row = corners[corners[:, 1].argmin()].tolist()
        outline = _outline_path(np.array([shape]), view)
        found.append(CloseUp(group, record, view, outline, (column, row)))
    return found


def plan_review(
    scars: gpd.GeoDataFrame,
    rejected: gpd.GeoDataFrame | None,
    grid: Grid,
    report: Report,
) -> Review:
    """The main view takes in the scars, and those turned down that the `report` points to."""
    first = largest(scars, _IN_EACH_GROUP)
    others = scars.drop(first.index).dropna(subset="confidence")
    # Of two that are equally doubtful, the larger matters more.
    doubtful = others.sort_values(["confidence", "area_ha"], ascending=[True, False])
    close_ups = _close_ups("largest", first, grid)
    close_ups += _close_ups("least sure", doubtful.head(_IN_EACH_GROUP), grid)
    shapes = in_pixels(scars.geometry.values, grid)
    framed = shapes
    if rejected is not None and (advice := report["rejected"]["to_include"]):
        likeliest = rejected.geometry.values[rejected["confidence"] >= advice["min_confidence"]]
        framed = np.concatenate([shapes, in_pixels(likeliest, grid)])
    view = View.around(shapely.total_bounds(framed) if framed.size else None, grid.shape)
    rejected_outline = ""
    if rejected is not None:
        close_ups += _close_ups("rejected", largest(rejected, _IN_EACH_GROUP), grid)
        shown = largest(rejected, _ALWAYS_DRAWN).geometry.values
        rejected_outline = _outline_path(in_pixels(shown, grid), view)
    whole = View.around(None, grid.shape)
    return Review(view, _outline_path(shapes, view), rejected_outline, close_ups, whole)
