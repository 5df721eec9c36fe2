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
    earlier = storage.read_json_object(storage.join(job.require("out"), REPORT)).get("job")
    return isinstance(earlier, dict) and earlier.get("catalog") == job.catalog


def run_demo(out: str | None, progress: Progress = quiet) -> Result:
    if not out or storage.is_remote(out):
        raise InputError("The demo writes to a local folder.")
    storage.check_folder(out)
    with storage.writing(out):
        job = Job(**write_demo(Path(os.path.expanduser(out)) / "synthetic-scenes"), out=out)
    return run(job.replace(overwrite=_holds_a_demo(job)), progress=progress)
