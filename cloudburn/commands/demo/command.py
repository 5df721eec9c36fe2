"""`cloudburn demo`: map a synthetic season, offline."""

import os
from pathlib import Path

from cloudburn import storage
from cloudburn.chunked.workspace import Progress, quiet
from cloudburn.commands.demo.landscape import write_demo
from cloudburn.commands.map import run
from cloudburn.errors import InputError
from cloudburn.job import Job
from cloudburn.outputs.result import Result
from cloudburn.runtime.destination import REPORT


def _holds_a_demo(job: Job) -> bool:
    """An earlier release's demo is another job, but no result that anyone means to keep."""
    try:
        report = storage.read_json(storage.join(job.require("out"), REPORT))
        return report["job"]["catalog"] == job.catalog
    except (ValueError, TypeError, KeyError):
        return False


def run_demo(out: str | None, progress: Progress = quiet) -> Result:
    if not out or storage.is_remote(out):
        raise InputError("The demo writes to a local folder.")
    storage.check_folder(out)
    with storage.writing(out):
        job = Job(**write_demo(Path(os.path.expanduser(out)) / "synthetic-scenes"), out=out)
    return run(job.replace(overwrite=_holds_a_demo(job)), progress=progress)
