"""The methods by name."""

from collections.abc import Collection
from dataclasses import replace

from cloudburn import job
from cloudburn.classify.methods.auto.method import AUTO
from cloudburn.classify.methods.interface import Method
from cloudburn.classify.methods.kmeans.method import KMEANS
from cloudburn.classify.methods.supervised.method import PARALLELEPIPED, SVM
from cloudburn.classify.methods.two_phase.method import TWO_PHASE
from cloudburn.classify.needs import Needs
from cloudburn.classify.settings import MapSettings
from cloudburn.classify.severity import severity_features
from cloudburn.errors import InputError, warn
from cloudburn.filters.configured import Filtering

METHODS: dict[str, Method] = {
    "auto": AUTO,
    "kmeans": KMEANS,
    "two-phase": TWO_PHASE,
    "svm": SVM,
    "parallelepiped": PARALLELEPIPED,
}


def add_method(name: str, method: Method) -> None:
    """Let jobs name a method from outside the package."""
    METHODS[name] = method
    job.METHODS.append(name)


def needs_of(settings: MapSettings, available: Collection[str], two_dates: bool) -> Needs:
    """What the job's method and its severity take from these bands."""
    method = METHODS[settings.method]
    if settings.has_training and "holdout" not in method.options:
        raise InputError(f"The {settings.method} method takes no --training: use svm or two-phase.")
    given = set(settings.options.model_dump(exclude_defaults=True)) - {"seed"}
    for key in sorted(given - method.options):
        warn(f"The {settings.method} method has no use for the setting {key!r}, which was ignored.")
    needs = method.needs(settings, available, two_dates)
    return replace(needs, severity=severity_features(settings, available, two_dates))


def filtering_of(settings: MapSettings) -> Filtering:
    """The job's filter, with the settings that its method calls for."""
    asked = settings.filter, settings.steps, settings.filter_options
    if (usual_steps := METHODS[settings.method].threshold_steps) is None:
        return Filtering.named(*asked)
    return Filtering.for_thresholds(*asked, usual_steps)
