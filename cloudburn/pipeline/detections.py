"""How many of the points of --hotspots the scars explain."""

from dataclasses import replace

import numpy as np
import shapely

from cloudburn.chunked.shapes import in_pixels
from cloudburn.classify.reported import between
from cloudburn.errors import warn
from cloudburn.inputs.dates import day_numbers
from cloudburn.outputs.schema import HotspotCounts
from cloudburn.pipeline.measure import Measures
from cloudburn.pipeline.plan import Plan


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
        began, ended = (day_numbers(scars[n])[scar] for n in ("last_clear_date", "last_burn_date"))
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
