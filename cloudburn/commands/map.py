"""`cloudburn map`: run a job from start to finish."""

import json
import os

from cloudburn import storage
from cloudburn.chunked.workspace import Progress, announce, quiet
from cloudburn.errors import InputError, collecting_warnings
from cloudburn.job import Job
from cloudburn.outputs.result import Result
from cloudburn.pipeline.run import make_plan, run_plan
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import REPORT, RESULT_NAMES, Destination, check_inputs_are_safe
from cloudburn.runtime.locks import exclusive


def as_job(job: Job | str | os.PathLike[str]) -> Job:
    return job if isinstance(job, Job) else Job.from_file(job)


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
        plan = make_plan(job)
        check_inputs_are_safe(job, plan.hrefs, (*RESULT_NAMES, REPORT))
        with computing_on(job.scheduler, job.workers) as client, exclusive(out) as check_lock:
            check_cluster(client, (out, job.reference, job.training, job.exclude, *plan.hrefs))
            destination = Destination(out)
            destination.claim(
                job.to_json(),
                plan.fingerprint(),
                overwrite=job.overwrite,
                layout=plan.settings_digest(),
            )
            try:
                report, _, resumed = run_plan(plan, destination, progress, warnings)
            except InputError:
                destination.release()
                raise
            check_lock()
            destination.publish(report)
    return Result(out, json.loads(json.dumps(report)), resumed)
