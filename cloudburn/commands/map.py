"""`cloudburn map`: run a job from start to finish."""

import json
import os
from collections.abc import Sequence
from typing import Any

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.workspace import Progress, Workspace, quiet
from cloudburn.errors import InputError, collecting_warnings
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.outputs.result import Result
from cloudburn.pipeline.classify import classify, training_of, without_margin
from cloudburn.pipeline.imagery_checks import check_observed
from cloudburn.pipeline.measure import Yardsticks, measure
from cloudburn.pipeline.plan import Plan, make_plan
from cloudburn.pipeline.read import quicklooks_of, read_imagery
from cloudburn.pipeline.write import Origin, layer_addresses, write
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import REPORT, RESULT_NAMES, Destination, check_inputs_are_safe
from cloudburn.runtime.locks import exclusive


def as_job(job: Job | str | os.PathLike[str]) -> Job:
    return job if isinstance(job, Job) else Job.from_file(job)


def _span(scenes: Sequence[Scene]) -> Dates:
    return Dates(min(s.dates.start for s in scenes), max(s.dates.end for s in scenes))


def _workspaces(plan: Plan, to: Destination, progress: Progress) -> tuple[Workspace, Workspace]:
    """One for the ground that is read, and one for the area. With no margin they are the same."""
    area, read, published = plan.area, plan.read, layer_addresses(to.result)
    final = Workspace(to.work, area.grid, area.chunk, area.tiles, published, progress)
    if read is area:
        return final, final
    return Workspace(f"{to.work}/wide", read.grid, read.chunk, read.tiles, {}, progress), final


def _map_two_dates(
    plan: Plan, wide: Workspace, work: Workspace, warnings: list[str], to: str
) -> dict[str, Any]:
    job = plan.job
    yardsticks, training = Yardsticks.of(job, plan.area), training_of(plan)
    layers, counts = read_imagery(plan, wide, pictures=True)
    check_observed(plan, counts)
    mapped = without_margin(classify(plan, layers, training, wide), plan, work)
    work.progress("outputs", None)
    dates = _span(plan.pre) if plan.pre else None, _span(plan.post)
    origin = Origin(job, job.to_json(), *dates, plan.scene_records(), quicklooks_of(plan, wide))
    return write(mapped, measure(mapped, yardsticks, work), origin, work, warnings, to)


def run(job: Job | str | os.PathLike[str], *, progress: Progress = quiet) -> Result:
    """Map a job, or a job file, into its `out` folder. An interrupted run resumes."""
    job = as_job(job)
    if job.dry_run:
        raise InputError("The job has dry_run set: call cloudburn.dry_run, or remove that key.")
    out = job.require("out")
    storage.check_folder(out)
    with collecting_warnings() as warnings:
        progress("search", None)
        plan = make_plan(job)
        check_inputs_are_safe(job, plan.hrefs, (*RESULT_NAMES, REPORT))
        with computing_on(job.scheduler, job.workers) as client, exclusive(out) as check_lock:
            check_cluster(client, (out, job.reference, job.training, job.exclude, *plan.hrefs))
            destination = Destination(out)
            destination.claim(job.to_json(), plan.fingerprint(), overwrite=job.overwrite)
            wide, work = _workspaces(plan, destination, progress)
            try:
                report = _map_two_dates(plan, wide, work, warnings, destination.result)
            except InputError:
                destination.discard()  # this job can never finish, so there is nothing to resume
                raise
            check_lock()
            destination.publish(report)
    resumed = work.resumed + (0 if wide is work else wide.resumed)
    return Result(out, json.loads(json.dumps(report)), resumed)
