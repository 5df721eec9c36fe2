"""A job from its plan to its files. Two windows, a season and a watch all take these steps."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import geopandas as gpd

from cloudburn import storage
from cloudburn.chunked.workspace import Progress, announce
from cloudburn.classify.mapping import make_map
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.errors import InputError, warnings_apart
from cloudburn.job import Job
from cloudburn.outputs.schema import Report
from cloudburn.pipeline import widening
from cloudburn.pipeline.detections import with_detections
from cloudburn.pipeline.draft import Draft, Pair, cut_to_area
from cloudburn.pipeline.evidence import skipping_unreadable
from cloudburn.pipeline.measure import Overlays, measure
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.season.during import During, check_observed, plan_season
from cloudburn.pipeline.windows.pair import Windows, plan_windows
from cloudburn.pipeline.write import write
from cloudburn.runtime.destination import Destination


class Written(NamedTuple):
    """Outputs that wait to be published. An interrupted run had finished `resumed` chunks."""

    report: Report
    scars: gpd.GeoDataFrame
    resumed: int


def make_plan(job: Job) -> Plan:
    """Everything that is known before a pixel is read."""
    if not (job.during or job.post):
        raise InputError(
            "The dates are missing: give --during for when it burned, or --post and perhaps --pre."
        )
    plan = plan_season(job) if job.during else plan_windows(job)
    return widening.with_point(plan) if job.at else plan


def run_plan(plan: Plan, to: Destination, progress: Progress, warnings: list[str]) -> Written:
    """Write every output but report.json into `to.result`."""
    overlays = Overlays.of(plan.job, plan.area)  # before the imagery, so a bad file fails early
    if widening.widens(plan.job):
        draft = widening.whole_fire(plan, draft_map, to, progress)
        overlays = Overlays.of(plan.job, draft.plan.area)
    else:
        draft = draft_map(plan, to, progress)
    written = write_outputs(draft, overlays, to, progress, warnings)
    if plan.job.during:
        check_observed(written.report, draft.plan)
    return written


def draft_map(plan: Plan, to: Destination, progress: Progress) -> Draft:
    def attempt(unreadable: Mapping[str, str]) -> Draft:
        dates = (During if plan.job.during else Windows)(plan, unreadable, to, progress)
        classify(plan, dates.pairs())  # one for two windows, and one for each period of a season
        return dates.add_up()

    return skipping_unreadable(attempt, plan, to.work)


def classify(plan: Plan, pairs: Iterable[Pair]) -> None:
    for evidence, training, work, keep in pairs:  # each is read as its turn comes
        given = MethodInput(
            plan.settings, plan.needs, evidence, plan.filtering, work.grid, work, training
        )
        with warnings_apart() as warnings:
            mapped = make_map(given)
        keep(mapped, warnings)


def write_outputs(
    draft: Draft, overlays: Overlays, to: Destination, progress: Progress, warnings: list[str]
) -> Written:
    published = to.layer_addresses([*draft.mapped.layers, "agreement"])
    work = draft.plan.area.workspace(storage.join(to.work, "area"), progress, published)
    mapped = cut_to_area(draft, work)
    announce(progress, "outputs")
    mapped, measures = measure(mapped, overlays, work, draft.fires)
    measures = with_detections(measures, draft.plan, *draft.days)
    report = write(mapped, measures, draft.origin, work, warnings, to.result)
    return Written(report, measures.scars, draft.resumed + work.resumed)
