"""The methods by name. Adding one is a folder beside this file, and a line here."""

from collections.abc import Collection
from dataclasses import replace

from cloudburn.classify.methods.auto.method import AUTO
from cloudburn.classify.methods.interface import Method
from cloudburn.classify.methods.kmeans.method import KMEANS
from cloudburn.classify.methods.supervised.method import PARALLELEPIPED, SVM
from cloudburn.classify.methods.two_phase.method import TWO_PHASE
from cloudburn.classify.needs import Needs
from cloudburn.classify.severity import severity_features
from cloudburn.errors import InputError, warn
from cloudburn.filters.configured import Filtering
from cloudburn.job import Job

METHODS: dict[str, Method] = {
    "auto": AUTO,
    "kmeans": KMEANS,
    "two-phase": TWO_PHASE,
    "svm": SVM,
    "parallelepiped": PARALLELEPIPED,
}


def needs_of(job: Job, available: Collection[str], two_dates: bool) -> Needs:
    """What the job's method and its severity take from these bands."""
    method = METHODS[job.method]
    if job.training and "holdout" not in method.options:
        raise InputError(f"The {job.method} method takes no --training: use svm or two-phase.")
    given = set(job.method_options.model_dump(exclude_defaults=True)) - {"seed"}
    for key in sorted(given - method.options):
        warn(f"The {job.method} method has no use for the setting {key!r}, which was ignored.")
    needs = method.needs(job, available, two_dates)
    return replace(needs, severity=severity_features(job, available, two_dates))


def filtering_of(job: Job) -> Filtering:
    """The job's filter, with the settings that its method calls for."""
    return Filtering.of(job, METHODS[job.method].threshold_steps)
