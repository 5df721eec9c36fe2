"""From the layers of each pixel to a map: filter, classify, tidy and grade.

A job, each period of a season and `cloudburn.classify.auto` all come through `make_map`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import xarray as xr

from cloudburn.classify.holes_and_specks import tidy
from cloudburn.classify.methods.interface import MethodInput, Verdicts, described, flag_attributes
from cloudburn.classify.methods.registry import METHODS
from cloudburn.classify.severity import grade

AFFECTED_ATTRIBUTES = flag_attributes({0: "not affected", 1: "affected"})


@dataclass(frozen=True)
class Mapped:
    """A map. `layers` go into the store, and `details` and `severity` into the report.

    `unseen` marks ground that is mapped as unaffected, though a scar beside it may go on there.
    The other fields are those of `Found`.
    """

    layers: Mapping[str, xr.Variable]
    flags: da.Array
    details: Mapping[str, Any]
    severity: Mapping[str, Any] | None = None
    verdicts: Verdicts | None = None
    may_overstate: bool = False
    unseen: da.Array | None = None
    trained_on: da.Array | None = None
    held_out: da.Array | None = None

    @property
    def affected(self) -> da.Array:
        return self.layers["affected"].data


def _filtered(given: MethodInput) -> MethodInput:
    """With the filter's steps settled, and the `filtered` layer."""
    index, span = given.layers["index"], given.needs.index.value_range
    filtering = given.filtering.stopped(xr.DataArray(index, dims=("y", "x")), span)
    filtered = given.work.keep("filtered", filtering.on_plane(index, span))
    return replace(given, filtering=filtering, layers={**given.layers, "filtered": filtered})


def make_map(given: MethodInput) -> Mapped:
    """The map of the layers that `given.needs` names."""
    given = _filtered(given)
    settings = given.settings
    index = given.needs.index
    flags = given.layers["flags"]
    work = given.work
    found = METHODS[settings.method].classify(given)
    sizes = {
        "min_area_ha": found.min_area_ha if settings.min_area_ha is None else settings.min_area_ha,
        "max_hole_ha": found.max_hole_ha if settings.max_hole_ha is None else settings.max_hole_ha,
    }
    least, hole = (hectares / given.grid.central_hectares for hectares in sizes.values())
    affected = work.keep("affected", tidy(found.damaged, found.observed, flags, least, hole, work))
    rejected = found.verdicts.rejected if found.verdicts else None
    graded, severity = grade(affected, given, rejected) if given.needs.severity else ({}, None)
    of_index = {"long_name": index.name, "value_range": list(index.value_range)}
    layers = {name: described(given.layers[name], of_index) for name in ("index", "filtered")}
    layers |= {**found.layers, "affected": described(affected, AFFECTED_ATTRIBUTES), **graded}
    details = {"name": settings.method, "index": index.name, "signal": given.needs.description}
    return Mapped(
        layers,
        flags,
        {**details, **given.filtering.to_json(), **found.details, **sizes},
        severity,
        found.verdicts,
        found.may_overstate,
        trained_on=found.trained_on,
        held_out=found.held_out,
    )
