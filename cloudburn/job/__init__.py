"""A job: every setting of a run, from keywords, flags or a TOML file."""

from cloudburn.job.model import METHODS, AssessOptions, Image, Job, MethodOptions
from cloudburn.job.settings import Settings
from cloudburn.job.values import CUBE, PROVIDERS, is_cube, location, parse_steps, provider_named

__all__ = [
    "CUBE",
    "METHODS",
    "PROVIDERS",
    "AssessOptions",
    "Image",
    "Job",
    "MethodOptions",
    "Settings",
    "is_cube",
    "location",
    "parse_steps",
    "provider_named",
]
