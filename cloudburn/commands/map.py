"""`cloudburn map`: run a job from start to finish."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.catalog.describe import describe_inputs
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.workspace import Progress, Workspace, announce, quiet
from cloudburn.classify.mapping import Mapped
from cloudburn.errors import InputError, collecting_warnings, warnings_apart
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.outputs.result import Result
from cloudburn.outputs.schema import FailedScene, Report
from cloudburn.pipeline.detections import days_of_windows, reported_in_windows, with_detections
from cloudburn.pipeline.draft import area_workspace, classify, cut_to_area, training_of
from cloudburn.pipeline.evidence import quicklooks_of, skipping_unreadable
from cloudburn.pipeline.measure import Overlays, measure
from cloudburn.pipeline.one_fire import only_the_fire
from cloudburn.pipeline.plan import Plan, make_plan
from cloudburn.pipeline.season.burns import map_period
from cloudburn.pipeline.season.draft import publish_season
from cloudburn.pipeline.season.during import check_observed, observed_from, plan_season, season_of
from cloudburn.pipeline.season.state import PeriodRecord, Season
from cloudburn.pipeline.season.total import find_fires
from cloudburn.pipeline.widening import likely_fire, starting, widened
from cloudburn.pipeline.windows.hidden_damage import with_unseen
from cloudburn.pipeline.windows.medians import read_windows
from cloudburn.pipeline.write import Origin, write
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import REPORT, RESULT_NAMES, Destination, check_inputs_are_safe
from cloudburn.runtime.locks import exclusive

T = TypeVar("T")
_Pair = tuple[Mapped, dict[str, da.Array], dict[str, str], Workspace]
_LARGEST_LAYERS = "affected", "index", "filtered", "severity", "cbi"


def as_job(job: Job | str | os.PathLike[str]) -> Job:
    return job if isinstance(job, Job) else Job.from_file(job)


def _span(scenes: Sequence[Scene]) -> Dates:
    return Dates(min(s.dates.start for s in scenes), max(s.dates.end for s in scenes))


def _map_windows(
    plan: Plan, to: Destination, progress: Progress, warnings: list[str]
) -> tuple[Report, int]:
    """The report, and the count of chunks that an interrupted run had finished."""
    job = plan.job
    # With no margin to cut off, these are stored where they will be published.
    in_place = to.layer_addresses(_LARGEST_LAYERS if plan.read is plan.area and not job.at else ())
    overlays = Overlays.of(job, (plan.widest or plan).area)

    def find_fire(plan: Plan) -> tuple[_Pair, np.ndarray]:
        read, training = plan.read, training_of(job, plan.read)
        wide = later = Workspace(to.work, read.grid, read.chunk, read.tiles, in_place, progress)
        layers, skipped = read_windows(plan, wide)
        if plan.widest:  # the imagery serves every round, but the map is of this one's ground
            later = replace(wide, url=storage.join(to.work, plan.fingerprint()))
        mapped = classify(plan, layers | reported_in_windows(plan), training, later)
        mapped, fire = only_the_fire(mapped, plan) if job.at else (mapped, np.empty(0))
        return (mapped, layers, skipped, wide), fire

    plan, (mapped, layers, skipped, wide) = widened(plan, find_fire)
    overlays = Overlays.of(job, plan.area) if plan.widest else overlays
    work = area_workspace(plan, to, progress, mapped.layers)
    mapped, _ = cut_to_area(mapped, plan, work, in_place=in_place)
    mapped = with_unseen(mapped, layers, plan, work)

    announce(progress, "outputs")
    (mapped, measures), scenes = measure(mapped, overlays, work), plan.scene_records(skipped)
    measures = with_detections(measures, plan, *days_of_windows(plan))
    inputs = describe_inputs(plan.scenes, plan.bands).to_json()
    dates = _span(plan.pre) if plan.pre else None, _span(plan.post)
    origin = Origin(job, inputs, *dates, scenes, quicklooks_of(plan, wide.url))
    if failed := [scene for scene in scenes if "error" in scene]:
        origin.figures["failed"] = cast(list[FailedScene], failed)
    resumed = 0 if plan.widest else wide.resumed + work.resumed  # a round resumes the one before
    return write(mapped, measures, origin, work, warnings, to.result), resumed


def _map_season(
    plan: Plan, to: Destination, progress: Progress, warnings: list[str]
) -> tuple[Report, int]:
    overlays = Overlays.of(plan.job, (plan.widest or plan).area)

    def with_season(step: Callable[[Season], T], plan: Plan) -> tuple[T, dict[str, str]]:
        def attempt(unreadable: Mapping[str, str]) -> T:
            return step(season_of(plan, unreadable, to.work, progress))

        return skipping_unreadable(attempt, plan, to.work)

    def map_periods(season: Season) -> tuple[Season, list[PeriodRecord]]:
        return season, [map_period(season, period) for period in season.periods]

    def find_fire(
        plan: Plan,
    ) -> tuple[tuple[Season, list[PeriodRecord], dict[str, str]], np.ndarray]:
        (season, periods), skipped = with_season(map_periods, plan)
        fire = find_fires(season, periods, []).pieces["outline"] if plan.widest else []
        return (season, periods, skipped), np.asarray(fire)

    if plan.widest:  # the scan finds how far to go, before any pair is read
        with warnings_apart():
            plan, _ = widened(plan, lambda own: (None, with_season(likely_fire, own)[0]))
    plan, (season, periods, skipped) = widened(plan, find_fire)
    overlays = Overlays.of(plan.job, plan.area) if plan.widest else overlays
    published = publish_season(
        season,
        periods,
        sighted=list(dict.fromkeys([periods[0].folder, periods[-1].folder])),
        seen_from=observed_from(season.during, plan.post),
        failed=skipped,
        inputs=describe_inputs(plan.scenes, plan.bands).to_json(),
        overlays=overlays,
        warnings=warnings,
        to=to,
    )
    check_observed(published.report, plan)
    return published.report, 0 if plan.widest else season.resumed


def planned(job: Job) -> Plan:
    """Everything that is known before a pixel is read."""
    if not (job.during or job.post):
        raise InputError(
            "The dates are missing: give --during for when it burned, or --post and perhaps --pre."
        )
    return starting(plan_season(job) if job.during else make_plan(job))


def run(job: Job | str | os.PathLike[str], *, progress: Progress = quiet) -> Result:
    """Map a job into its ``out`` folder. An interrupted run resumes.

    Parameters
    ----------
    job : Job, str or path
        The job, or the path of its file. It needs ``out``, and ``during`` or ``post``.
    progress : callable, optional
        Called as each stage starts, with its name and a function that gives the share done.

    Returns
    -------
    Result
        The hectares, the warnings, the perimeters and the layers.

    Raises
    ------
    InputError
        If a setting or a file has to change. Other expected failures are a `CloudburnError`.

    Examples
    --------
    With the scenes that ``cloudburn demo`` writes:

    >>> import cloudburn as cb
    >>> job = cb.Job(catalog="demo-out/synthetic-scenes", during="2022-07", out="out/july")
    >>> largest = cb.run(job).perimeters.nlargest(1, "area_ha")
    >>> str(largest.burn_date.item())[:10]
    '2022-07-22'
    """
    job = as_job(job)
    if job.dry_run:
        raise InputError("The job has dry_run set: call cloudburn.dry_run, or remove that key.")
    out = job.require("out")
    storage.check_folder(out)
    with collecting_warnings() as warnings:
        announce(progress, "search")
        plan, mapper = planned(job), _map_season if job.during else _map_windows
        check_inputs_are_safe(job, plan.hrefs, (*RESULT_NAMES, REPORT))
        with computing_on(job.scheduler, job.workers) as client, exclusive(out) as check_lock:
            check_cluster(client, (out, job.reference, job.training, job.exclude, *plan.hrefs))
            destination = Destination(out)
            destination.claim(
                job.to_json(), plan.fingerprint(), overwrite=job.overwrite, layout=plan.layout()
            )
            try:
                report, resumed = mapper(plan, destination, progress, warnings)
            except InputError:
                destination.release()
                raise
            check_lock()
            destination.publish(report)
    return Result(out, json.loads(json.dumps(report)), resumed)
