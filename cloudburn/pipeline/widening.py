"""`--at` with no area: read the chunks around the point, and more until the fire is whole.

The grid and its chunks are those of the widest area from the start. So a chunk that one round has
read is found finished by the next, as when a run resumes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import shapely

from cloudburn.catalog.scenes import Scene
from cloudburn.change.scan import STRONG
from cloudburn.chunked.components import large_components
from cloudburn.chunked.shapes import in_pixels
from cloudburn.chunked.tiles import tiles_of
from cloudburn.errors import InputError, warn, warnings_apart
from cloudburn.grid import LONLAT
from cloudburn.imagery import layout
from cloudburn.inputs.area import WIDEST_FIRE_KM
from cloudburn.inputs.location import order_advice
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.one_fire import of_the_fire, point_in, scars_of
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.season.burns import period_workspace
from cloudburn.pipeline.season.pairs import choose_days
from cloudburn.pipeline.season.state import Season, day_number

T = TypeVar("T")
_CHUNK = 512  # 5 to 15 km
_LONG_FIRE_DAYS = 30
_LEAST_HA = 20  # smaller changes cannot lead far from the point
_MARGIN_METRES = 3000  # as far as any method looks around a scar


def _around(widest: Plan, shapes: np.ndarray) -> Plan:
    """The plan of the chunks within the margin of some shapes, which are in pixels."""
    grid, chunk = widest.read.grid, min(widest.read.chunk, _CHUNK)
    reach = _MARGIN_METRES / grid.pixel_metres
    left, top, right, bottom = shapely.total_bounds(shapes) + reach * np.array([-1, -1, 1, 1])
    reached = [
        tile
        for tile in tiles_of(replace(widest.read, chunk=chunk).chunks)
        if tile.left < right and tile.right > left and tile.top < bottom and tile.bottom > top
    ]
    first, last = reached[0], reached[-1]
    window = grid.window(slice(first.top, last.bottom), slice(first.left, last.right))
    region = widest.read.region.intersection(shapely.box(*window.bounds))

    def reaching(scenes: list[Scene]) -> list[Scene]:
        return [s for s in scenes if layout.footprint([s], grid.crs).intersects(region)]

    area, read = Extent(window, region, widest.job.chunks), Extent(grid, region, chunk)
    pre, post = reaching(widest.pre), reaching(widest.post)
    return replace(widest, area=area, read=read, pre=pre, post=post, widest=widest)


def starting(plan: Plan) -> Plan:
    """The plan itself, unless the job gives a point and no area."""
    job = plan.job
    if job.at is None:
        return plan
    if job.aoi or job.bbox:
        (area,) = in_pixels([plan.area.region], plan.read.grid)
        if not area.distance(point_in(plan)) <= 1:
            raise InputError(f"The point lies outside the area. {order_advice(job.at)}")
        return plan
    point = shapely.Point(job.at)
    for name, scenes in (("--pre", [] if job.during else plan.pre), ("the later dates", plan.post)):
        if scenes and not layout.footprint(scenes, LONLAT).intersects(point):
            raise InputError(f"No scene of {name} covers the point of --at. Widen the dates.")
    # The rounds read no margin, so the widest plan is on the area's own grid.
    reports = plan.reports and plan.reports.in_window(*plan.area.window_in(plan.read))
    widest = replace(plan, read=replace(plan.area, chunk=plan.read.chunk), reports=reports)
    start = _around(widest, np.array([point_in(widest)]))
    if job.during and len({scene.day for scene in start.scenes}) < 2:
        raise InputError("--during compares looks, but only one covers the point of --at.")
    return start


def widened(plan: Plan, find_fire: Callable[[Plan], tuple[T, np.ndarray]]) -> tuple[Plan, T]:
    """The plan that holds the whole fire, and what `find_fire` made of it.

    That gives its result and the fire's outlines in pixels. Only its last warnings are issued.
    """
    if (widest := plan.widest) is None:
        return plan, find_fire(plan)[0]
    rows, columns = plan.area.window_in(plan.read)
    reach = _MARGIN_METRES / plan.read.grid.pixel_metres
    so_far = [
        shapely.box(columns.start, rows.start, columns.stop, rows.stop).buffer(-reach),
        point_in(plan),
    ]
    while True:
        with warnings_apart() as warnings:
            result, fire = find_fire(plan)
        so_far = [*so_far, *shapely.envelope(fire)]
        wider = _around(widest, np.array(so_far))
        if wider.area.grid == plan.area.grid:
            break
        plan = wider
    for message in warnings:
        warn(message)
    _warn_at_the_limit(plan, fire)
    return plan, result


def _warn_at_the_limit(plan: Plan, fire: np.ndarray) -> None:
    if fire.size:
        offsets = shapely.total_bounds(fire) - np.tile(point_in(plan).coords[0], 2)
        kilometres = np.abs(offsets).max() * plan.read.grid.pixel_metres / 1000
        if kilometres > WIDEST_FIRE_KM - _MARGIN_METRES / 1000:
            warn(
                f"The fire goes on to {WIDEST_FIRE_KM} km from --at, where the search for its edge "
                "stops. Give --bbox as well, to map all of it."
            )


def likely_fire(season: Season) -> np.ndarray:
    """The outlines of the lasting change at the point, from the scan alone."""
    plan, tables = season.plan, []
    start, end = day_number(season.during.start), day_number(season.during.end)
    for period in season.periods:
        scanned = choose_days(season, period, period_workspace(season, period)).scanned
        changed = (scanned["strength"] == STRONG) & (scanned["first_burned"] >= start)
        changed &= scanned["last_unburned"] <= end + _LONG_FIRE_DAYS
        least = _LEAST_HA / plan.read.grid.central_hectares
        large = large_components(changed, least, plan.read.tiles)
        tables.append(scars_of(large.astype(np.uint8), plan))
    found = pd.concat(tables, ignore_index=True)
    return found["outline"].to_numpy()[of_the_fire(found, plan)]
