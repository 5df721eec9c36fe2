"""Map burned and mined ground, and its area, from a place and a date.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cloudburn.errors import CloudburnError, CloudburnWarning, InputError
from cloudburn.version import __version__

if TYPE_CHECKING:
    from cloudburn import accuracy, classify, filters, indices
    from cloudburn.imagery.cube import composite, load
    from cloudburn.job import Job
    from cloudburn.pipeline.assessment import assess
    from cloudburn.pipeline.estimate import dry_run
    from cloudburn.pipeline.raster_files import filter_file
    from cloudburn.pipeline.result import Result, open_result
    from cloudburn.pipeline.runner import run
    from cloudburn.pipeline.sweeping import sweep
    from cloudburn.watch.watcher import watch_once

_MODULES = ("accuracy", "classify", "filters", "indices")
_HOMES = {
    "Job": "job",
    "Result": "pipeline.result",
    "assess": "pipeline.assessment",
    "composite": "imagery.cube",
    "dry_run": "pipeline.estimate",
    "filter_file": "pipeline.raster_files",
    "load": "imagery.cube",
    "open_result": "pipeline.result",
    "run": "pipeline.runner",
    "sweep": "pipeline.sweeping",
    "watch_once": "watch.watcher",
}
__all__ = [
    "CloudburnError",
    "CloudburnWarning",
    "InputError",
    "Job",
    "Result",
    "__version__",
    "accuracy",
    "assess",
    "classify",
    "composite",
    "dry_run",
    "filter_file",
    "filters",
    "indices",
    "load",
    "open_result",
    "run",
    "sweep",
    "watch_once",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"cloudburn.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"cloudburn.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'cloudburn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
