"""What every method is given, and what it returns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import xarray as xr

from cloudburn.accuracy.references.training import Training
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.needs import Needs
from cloudburn.classify.settings import MapSettings
from cloudburn.filters.configured import Filtering
from cloudburn.grid import Grid


@dataclass(frozen=True)
class MethodInput:
    """`layers` holds those that `needs` names, and `filtered`: the index after the filter."""

    settings: MapSettings
    needs: Needs
    layers: Mapping[str, da.Array]
    filtering: Filtering
    grid: Grid
    work: Scratch
    training: Training | None = None


@dataclass(frozen=True)
class Verdicts:
    """How a method judged each scar as a whole.

    Both layers are uint8. `confidence` is a percentage on every scar, kept or not, and 255
    elsewhere. `rejected` is a key of `reasons` on those that were turned down, and 0 elsewhere.
    """

    confidence: da.Array
    rejected: da.Array
    reasons: Mapping[int, str]


@dataclass(frozen=True)
class Found:
    """The damaged pixels among the observed, before holes are filled and specks dropped.

    `layers` go into the store, and `details` into the report. `may_overstate` says that some of
    the area may be false. `trained_on` marks pixels that may not count in any accuracy, and
    `held_out` is a reference made of the training data that was kept back.
    """

    damaged: da.Array
    observed: da.Array
    layers: Mapping[str, xr.Variable] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    verdicts: Verdicts | None = None
    may_overstate: bool = False
    min_area_ha: float = 0.0
    max_hole_ha: float = 0.0
    trained_on: da.Array | None = None
    held_out: da.Array | None = None


@dataclass(frozen=True)
class Method:
    """`needs(settings, bands, two_dates)` runs before any pixel is read, and `classify` after.

    `options` are the keys of the `[method]` table that it reads. With "holdout" among them, it
    takes training data. A method that thresholds the index sets `threshold_steps`, the filter's
    steps that suit it. `margin_km` is how far around a scar it looks. With any, a season gives it
    only the ground near candidate burns. `tasks_per_chunk` is what a whole run with it takes, less
    the filter.
    """

    needs: Callable[[MapSettings, Collection[str], bool], Needs]
    classify: Callable[[MethodInput], Found]
    options: frozenset[str]
    threshold_steps: int | None = None
    margin_km: float = 0.0
    tasks_per_chunk: int = 70


def flag_attributes(names: Mapping[int, str]) -> dict[str, Any]:
    """CF's way to name classes. It allows no spaces, so `class_names` keeps them as given."""
    return {
        "flag_values": list(names),
        "flag_meanings": " ".join("_".join(name.split()) for name in names.values()),
        "class_names": {str(code): name for code, name in names.items()},
    }


def described(values: da.Array, attributes: Mapping[str, Any]) -> xr.Variable:
    """A layer of a map."""
    return xr.Variable(("y", "x"), values, dict(attributes))
