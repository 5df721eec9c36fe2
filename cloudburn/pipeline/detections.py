"""Reports of fire in a run: their days, and how many of them the scars explain."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import shapely

from cloudburn.chunked.shapes import in_pixels
from cloudburn.classify.reported import LAYER, between
from cloudburn.errors import warn
from cloudburn.outputs.schema import HotspotCounts
from cloudburn.pipeline.measure import Measures
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.season.state import day_number

_ONE_DATE_DAYS = 365  # with no earlier look, any scar of the last year may show


def _day_numbers(dates: pd.Series) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(int)


def days_of_windows(plan: Plan) -> tuple[float, float]:
    """The first and last day on which a fire that the windows show may have burned."""
    if plan.job.is_undated:
        return -np.inf, np.inf
    last = day_number(max(scene.dates.end for scene in plan.post))
    earlier = (day_number(scene.dates.start) for scene in plan.pre)
    return min(earlier, default=last - _ONE_DATE_DAYS), last


def reported_in_windows(plan: Plan) -> dict[str, da.Array]:
    """The layer of reports, if the job has any."""
    if plan.reports is None:
        return {}
    days, read = days_of_windows(plan), plan.read
    enclosing = (da.full(read.grid.shape, day, chunks=read.chunks) for day in days)
    return {LAYER: plan.reports.evidence(*days).layer(*enclosing)}


def with_detections(measures: Measures, plan: Plan, first: float, last: float) -> Measures:
    """The map shows the days `first` to `last`, and a season's fires have their own days too."""
    if plan.reports is None or not plan.job.hotspots:
        return measures
    points, scars, grid = plan.reports.from_file, measures.scars, plan.read.grid
    places = shapely.points(points[["column", "row"]].to_numpy())
    reach = points[["down", "across"]].max(axis=1).to_numpy()
    outlines = in_pixels(scars.geometry.values, grid)
    shapely.prepare(outlines)
    point, scar = shapely.STRtree(outlines).query(places, "dwithin", reach)
    in_time = between(points, first, last)
    if "last_clear_date" in scars:
        began, ended = (_day_numbers(scars[n])[scar] for n in ("last_clear_date", "last_burn_date"))
        supports = between(points.iloc[point], began, ended)
    else:
        supports = in_time[point]
    matched = np.isin(np.arange(len(points)), point[supports])
    (area,) = in_pixels([plan.area.region], grid)
    unmatched = in_time & shapely.intersects(area, places) & ~matched
    used = int(np.sum(matched | unmatched))
    if plan.reports.read and not used:
        warn(
            f"None of the {plan.reports.read:,} point(s) of --hotspots fits the area and the dates."
        )
    if clicks := np.sum(unmatched & ~points["detected"]):
        warn(f"No scar was mapped at {clicks} of your own point(s) in --hotspots.")
    counts = HotspotCounts(read=plan.reports.read, used=used, unmatched=int(unmatched.sum()))
    rows, columns = plan.area.window_in(plan.read)
    scars = scars.copy()
    scars.insert(2, "hotspots", np.bincount(scar[supports], minlength=len(scars)))
    return replace(
        measures,
        scars=scars,
        figures={**measures.figures, "hotspots": counts},
        unmatched=shapely.get_coordinates(places[unmatched]) - (columns.start, rows.start),
    )
