"""`--at` with no area: read the chunks around the point, and more until the fire is whole.

The grid and its chunks are those of the widest area from the start. So a chunk that one round has
read is found finished by the next, as when a run resumes.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from cloudburn.catalog.scenes import Scene
from cloudburn.change.scan import STRONG
from cloudburn.chunked.components import large_components
from cloudburn.chunked.shapes import in_pixels
from cloudburn.chunked.tiles import tiles_of
from cloudburn.chunked.workspace import Progress
from cloudburn.errors import InputError, warn, warnings_apart
from cloudburn.grid import LONLAT
from cloudburn.imagery import layout
from cloudburn.inputs.area import WIDEST_FIRE_KM
from cloudburn.inputs.location import order_advice
from cloudburn.job import Job
from cloudburn.pipeline.draft import Draft
from cloudburn.pipeline.evidence import skipping_unreadable
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.one_fire import DETACHED_METRES, of_the_fire, point_in, scars_of
from cloudburn.pipeline.plan import Plan, margin_km
from cloudburn.pipeline.season.during import season_of
from cloudburn.pipeline.season.pairs import scan_period
from cloudburn.runtime.destination import Destination

_STEP = 512  # pixels, or 5 to 15 km: the area grows by squares of this side, whatever the chunks
_LONG_FIRE_DAYS = 30
_LEAST_HA = 20  # smaller changes cannot lead far from the point


def widens(job: Job) -> bool:
    return bool(job.at) and not (job.aoi or job.bbox)


def _margin_metres(job: Job) -> float:
    """The method's, but enough to show the fire's detached parts."""
    return max(1000 * margin_km(job), DETACHED_METRES[1])


def _with_margin(plan: Plan, shapes: np.ndarray) -> np.ndarray:
    """The bounds of each shape and its margin. All are in pixels."""
    reach = _margin_metres(plan.job) / plan.read.grid.pixel_metres
    return shapely.bounds(shapes) + reach * np.array([-1, -1, 1, 1])


def _whole_in_a_step(chunk: int) -> int:
    """The largest chunk up to this size that fits a step exactly, so no round reads half of one."""
    return max(side for side in range(1, chunk + 1) if _STEP % side == 0)


def _covering(widest: Plan, bounds: np.ndarray) -> Plan:
    """The plan of the squares that hold all the rows of `bounds`."""
    grid = widest.read.grid
    (left, top) = bounds[:, :2].min(axis=0)
    (right, bottom) = bounds[:, 2:].max(axis=0)
    reached = [
        tile
        for tile in tiles_of(replace(widest.read, chunk=_STEP).chunks)
        if tile.left < right and tile.right > left and tile.top < bottom and tile.bottom > top
    ]
    first, last = reached[0], reached[-1]
    window = grid.window(slice(first.top, last.bottom), slice(first.left, last.right))
    region = widest.read.region.intersection(shapely.box(*window.bounds))

    def reaching(scenes: list[Scene]) -> list[Scene]:
        return [s for s in scenes if layout.footprint([s], grid.crs).intersects(region)]

    area = Extent(window, region, widest.job.chunks)
    read = Extent(grid, region, _whole_in_a_step(widest.read.chunk))
    return replace(
        widest, area=area, read=read, pre=reaching(widest.pre), post=reaching(widest.post)
    )


def first_round(widest: Plan) -> Plan:
    return _covering(widest, _with_margin(widest, np.array([point_in(widest)])))


def _next_round(widest: Plan, plan: Plan, fire: np.ndarray) -> Plan | None:
    """None if the plan holds the outlines of the `fire` and their margin already."""
    rows, columns = plan.area.window_in(plan.read)
    so_far = columns.start, rows.start, columns.stop, rows.stop
    wider = _covering(widest, np.vstack([so_far, _with_margin(plan, fire)]))
    return None if wider.area.grid == plan.area.grid else wider


def with_point(plan: Plan) -> Plan:
    """Check the point of --at. If the job `widens`, give the widest plan that it may come to."""
    job, at = plan.job, plan.job.require("at")
    if not widens(job):
        (area,) = in_pixels([plan.area.region], plan.read.grid)
        if not area.distance(point_in(plan)) <= 1:
            raise InputError(f"The point lies outside the area. {order_advice(at)}")
        return plan
    for name, scenes in (("--pre", [] if job.during else plan.pre), ("the later dates", plan.post)):
        if scenes and not layout.footprint(scenes, LONLAT).intersects(shapely.Point(at)):
            raise InputError(f"No scene of {name} covers the point of --at. Widen the dates.")
    # The rounds read no margin, so the widest plan is on the area's own grid.
    reports = plan.reports and plan.reports.in_window(*plan.area.window_in(plan.read))
    widest = replace(plan, read=replace(plan.area, chunk=plan.read.chunk), reports=reports)
    if job.during and len({scene.day for scene in first_round(widest).scenes}) < 2:
        raise InputError("--during compares looks, but only one covers the point of --at.")
    return widest


def _likely_fire(plan: Plan, url: str, progress: Progress) -> np.ndarray:
    """The outlines of a season's lasting change at the point, from the scan alone."""

    def attempt(unreadable: Mapping[str, str]) -> np.ndarray:
        season, tables = season_of(plan, unreadable, url, progress), []
        start, end = season.days
        for period in season.periods:
            scanned = scan_period(season, period).scanned
            changed = (scanned["strength"] == STRONG) & (scanned["first_burned"] >= start)
            changed &= scanned["last_unburned"] <= end + _LONG_FIRE_DAYS
            least = _LEAST_HA / plan.read.grid.central_hectares
            large = large_components(changed, least, plan.read.tiles)
            tables.append(scars_of(large.astype(np.uint8), plan))
        found = pd.concat(tables, ignore_index=True)
        return found["outline"].to_numpy()[of_the_fire(found, plan)]

    with warnings_apart():
        return skipping_unreadable(attempt, plan, url)


def _warn_at_the_limit(plan: Plan, fire: np.ndarray) -> None:
    offsets = _with_margin(plan, fire) - np.tile(point_in(plan).coords[0], 2)
    if np.abs(offsets).max(initial=0) * plan.read.grid.pixel_metres > 1000 * WIDEST_FIRE_KM:
        warn(
            f"The fire goes on to {WIDEST_FIRE_KM} km from --at, where the search for its edge "
            "stops. Give --bbox as well, to map all of it."
        )


def whole_fire(
    widest: Plan,
    draft_map: Callable[[Plan, Destination, Progress], Draft],
    to: Destination,
    progress: Progress,
) -> Draft:
    """The draft of the first round that holds the fire. Only its warnings are issued."""
    plan = first_round(widest)
    if plan.job.during:  # the scan finds how far to go, before any pair is read
        while wider := _next_round(widest, plan, _likely_fire(plan, to.work, progress)):
            plan = wider
    while True:
        with warnings_apart() as warnings:
            draft = draft_map(plan, to, progress)
        if not (wider := _next_round(widest, plan, draft.outlines)):
            break
        plan = wider
    for message in warnings:
        warn(message)
    _warn_at_the_limit(plan, draft.outlines)
    return replace(draft, resumed=0)  # it resumed the round before, and no interrupted run
