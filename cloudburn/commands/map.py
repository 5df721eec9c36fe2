"""Run a mapping job from start to finish."""

import json
import os

from cloudburn import storage
from cloudburn.chunked.workspace import Progress, Workspace, quiet
from cloudburn.errors import InputError, collecting_warnings
from cloudburn.job import Job
from cloudburn.outputs.result import Result
from cloudburn.pipeline.classify import make_map
from cloudburn.pipeline.imagery_checks import check_observed
from cloudburn.pipeline.mapper import training_of
from cloudburn.pipeline.plan import make_plan
from cloudburn.pipeline.read import read_imagery
from cloudburn.pipeline.write import Extras, deliver
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import REPORT, RESULT_NAMES, Destination, check_inputs_are_safe
from cloudburn.runtime.locks import exclusive

_PUBLISHED = ("affected", "index", "filtered", "severity", "probability", "classes")


def as_job(job: Job | str | os.PathLike[str]) -> Job:
    return job if isinstance(job, Job) else Job.from_file(job)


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
            files = out, job.reference, job.training, job.exclude, *plan.hrefs
            check_cluster(client, files)
            extras, training = Extras.of(plan), training_of(plan)
            destination = Destination(out)
            destination.claim(job.to_json(), plan.fingerprint(), overwrite=job.overwrite)
            published = {n: storage.join(destination.result, "map.zarr", n) for n in _PUBLISHED}
            work = Workspace(
                destination.work, plan.grid, job.chunks, plan.tiles, published, progress
            )
            try:
                stored, counts = read_imagery(plan, work, pictures=True)
                check_observed(plan, counts)
                mapped = make_map(plan, work, stored, training)
                report = deliver(plan, work, stored, mapped, extras, warnings, destination.result)
            except InputError:
                destination.discard()  # this job can never finish, so there is nothing to resume
                raise
            check_lock()
            destination.publish(report)
    return Result(out, json.loads(json.dumps(report)), work.resumed)
