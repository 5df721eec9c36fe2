"""A job's filter, with its settings resolved and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import xarray as xr

from cloudburn import filters, limits
from cloudburn.errors import InputError, warn
from cloudburn.filters import common, registry
from cloudburn.filters.common import ValueRange
from cloudburn.job import parse_steps


def is_high_pass(name: str) -> bool:
    return registry.canonical(name) in filters.templates.TEMPLATES


@dataclass(frozen=True)
class Filtering:
    """`max_steps` is set while the stopping rule has yet to choose the steps."""

    name: str
    settings: dict[str, Any]
    max_steps: int | None = None
    curve: list[float | None] | None = None

    @classmethod
    def named(cls, name: str, steps: int | str | None, options: Mapping[str, Any]) -> "Filtering":
        name = registry.canonical(name)
        settings = {key.lower().replace("-", "_"): value for key, value in options.items()}
        in_table = settings.pop("steps", None)
        steps = in_table if steps is None else steps
        steps = None if steps is None else parse_steps(steps)
        max_steps = settings.pop("max_steps", 100)
        common.check_count("max_steps", max_steps, 1, limits.MOST_SEARCHED_STEPS)
        if steps is not None and name != "none":
            if "steps" not in registry.with_defaults(name, {}):
                raise InputError(f"The {name} filter has no steps: leave --steps out.")
            if steps != "auto":
                settings["steps"] = steps
        registry.check(name, settings)
        return cls(name, settings, max_steps if steps == "auto" and name != "none" else None)

    @classmethod
    def for_thresholds(
        cls, name: str, steps: int | str | None, options: Mapping[str, Any], usual_steps: int
    ) -> "Filtering":
        """For a method that thresholds the result, which must therefore keep its levels."""
        name, options = registry.canonical(name), dict(options)
        if name == "cross-diffusion":
            options.setdefault("steps", usual_steps)
        if is_high_pass(name) and options.setdefault("sharpen", True):
            warn(f"The {name} template sharpens the index here, since thresholds need its levels.")
        if options.get("output", "image") != "image" or not options.get("sharpen", True):
            raise InputError("This method cannot threshold an edge image. Use --method kmeans.")
        return cls.named(name, steps, options)

    def stopped(self, data: xr.DataArray, value_range: ValueRange) -> "Filtering":
        """With the steps that the stopping rule gives on `data`, if it was asked for."""
        if self.max_steps is None:
            return self
        settings = {"value_range": value_range, **self.settings}
        stop = filters.optimal_steps(data, self.name, self.max_steps, **settings)
        if stop.steps == self.max_steps:
            warn(
                f"The correlation was still falling after {stop.steps} steps, where the filter "
                "stopped."
            )
        settings = {**self.settings, "steps": stop.steps}
        return replace(self, settings=settings, max_steps=None, curve=stop.curve)

    def apply(self, data: xr.DataArray, value_range: ValueRange) -> xr.DataArray:
        return filters.apply(data, self.name, **{"value_range": value_range, **self.settings})

    def on_plane(self, values: da.Array, value_range: ValueRange) -> da.Array:
        return self.apply(xr.DataArray(values, dims=("y", "x")), value_range).data

    def to_json(self) -> dict[str, Any]:
        settings = registry.with_defaults(self.name, self.settings)
        summary = {"filter": self.name, "filter_settings": settings, "steps": settings.get("steps")}
        return summary | ({} if self.curve is None else {"correlation_curve": self.curve})
