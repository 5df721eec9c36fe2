"""The settings that decide how a pair of dates is classified."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from cloudburn.job import Job, MethodOptions


@dataclass(frozen=True)
class MapSettings:
    """The job keys of the same names. Of its files, a method knows only whether there are any."""

    target: str
    method: str
    options: MethodOptions
    index: tuple[str, ...]
    filter: str
    filter_options: Mapping[str, Any]
    steps: int | str | None
    min_area_ha: float | None
    max_hole_ha: float | None
    severity: str
    severity_limits: tuple[float, ...] | None
    has_training: bool
    has_reference: bool
    has_exclusion: bool

    @classmethod
    def of(cls, job: Job) -> Self:
        return cls(
            target=job.target,
            method=job.method,
            options=job.method_options,
            index=job.index or (),
            filter=job.filter,
            filter_options=job.filter_options,
            steps=job.steps,
            min_area_ha=job.min_area_ha,
            max_hole_ha=job.max_hole_ha,
            severity=job.severity,
            severity_limits=job.severity_limits,
            has_training=job.training is not None,
            has_reference=job.reference is not None,
            has_exclusion=job.exclude is not None,
        )
