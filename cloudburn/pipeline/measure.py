"""Measure a finished map: its hectares, its scars and its accuracy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
import dask.array as da
import geopandas as gpd
import numpy as np
from dask.delayed import Delayed, delayed

from cloudburn.accuracy.confusion import count_confusion
from cloudburn.accuracy.references import job_reference
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.tiles import NOT_OBSERVED, reduce_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import CLOUD, INSIDE, WATER, has
from cloudburn.classify.mapping import Mapped
from cloudburn.job import Job
from cloudburn.outputs.data import scars
from cloudburn.outputs.data.hectares import area_figures, by_name, cbi_figures, cbi_hectares
from cloudburn.outputs.data.zones import Zones
from cloudburn.pipeline.extent import Extent


@dataclass(frozen=True)
class Yardsticks:
    """The user's files that only the measures need, read early so that a bad one fails early."""

    reference: da.Array | None = None
    zones: Zones | None = None

    @classmethod
    def of(cls, job: Job, area: Extent) -> "Yardsticks":
        reference = None
        if job.reference and job.reference != job.training:
            reference = job_reference(job, area.grid, area.chunks)
        zones = Zones.read(job.zones, job.zone_field, area.grid) if job.zones else None
        return cls(reference, zones)
        reference = None


@dataclass(frozen=True)
class Measures:
    """`figures` are keys of the report. `reference` is what the accuracy was counted on.

    `rejected` holds the scars that were turned down, if the method judges scars.
    """

    scars: gpd.GeoDataFrame
    figures: Mapping[str, Any] = field(default_factory=dict)
    reference: da.Array | None = None
    rejected: gpd.GeoDataFrame | None = None


def class_names(mapped: Mapped, layer: str) -> dict[int, str]:
    attributes = mapped.layers[layer].attrs if layer in mapped.layers else {}
    return {int(code): name for code, name in attributes.get("class_names", {}).items()}


def severity_names(mapped: Mapped) -> dict[int, str]:
    """The classes of the burned ground."""
    return {code: name for code, name in class_names(mapped, "severity").items() if code}


def _counted_reference(mapped: Mapped, given: da.Array | None, work: Workspace) -> da.Array | None:
    """The user's reference or the held-out data, less any training."""
    reference, inside = mapped.held_out if given is None else given, has(mapped.flags, INSIDE)
    if reference is None:
        return None
    counted = inside if mapped.trained_on is None else inside & ~mapped.trained_on
    return work.keep("reference", da.where(counted, reference, np.uint8(NOT_OBSERVED)))


def _veiled(affected: np.ndarray, flags: np.ndarray, *unseen: np.ndarray) -> np.ndarray:
    """The map with 255 wherever a scar might go on unseen, which it cannot do over water."""
    hidden = has(flags, CLOUD) | (affected == NOT_OBSERVED)
    for mask in unseen:
        hidden |= mask
    burned = affected == 1
    return (hidden & ~burned & ~has(flags, WATER)) * np.uint8(NOT_OBSERVED) + burned


def _tasks(mapped: Mapped, zones: Zones | None, work: Workspace) -> dict[str, Delayed]:
    grid, tiles, affected, flags = work.grid, work.tiles, mapped.affected, mapped.flags
    inside, grades = has(flags, INSIDE), list(severity_names(mapped).values())
    severity = mapped.layers["severity"].data if grades else None
    unseen = [] if mapped.unseen is None else [mapped.unseen]
    veiled = da.map_blocks(_veiled, affected, flags, *unseen, dtype=np.uint8)
    confidence = mapped.verdicts.confidence if mapped.verdicts else None
    tasks = {
        "areas": area_figures(grid, tiles, affected, flags),
        "scars": scars.find_scars(veiled, inside, grid, tiles, severity, grades, confidence),
    }
    if verdicts := mapped.verdicts:
        tasks["rejected"] = scars.find_rejected(
            verdicts.rejected, verdicts.reasons, affected, grid, tiles
        )
    for name in {"severity", "classes", "cbi"} & set(mapped.layers):
        count = partial(cbi_hectares if name == "cbi" else hectares_by_label, grid)
        tasks[name] = reduce_tiles(count, np.add, mapped.layers[name].data, tiles=tiles)
    if zones:
        others = [inside] if severity is None else [inside, severity]
        by_zone = zones.measure(grid, tiles, affected, *others)
        tasks["zones"] = delayed(partial(zones.rows, severities=grades))(by_zone)
    return tasks


def measure(
    mapped: Mapped, against: Yardsticks, work: Workspace, fires: gpd.GeoDataFrame | None = None
) -> Measures:
    """`fires`, in the grid's CRS, take the place of the scars that are traced from the map."""
    (taken,) = dask.compute(_tasks(mapped, against.zones, work))
    figures = dict(taken["areas"])
    if "cbi" in taken and taken["cbi"][1:].any():
        figures["cbi"] = cbi_figures(taken["cbi"], figures["affected_ha"])
    if mapped.severity and "severity" in taken:
        hectares = by_name(taken["severity"], severity_names(mapped))
        figures["severity"] = {**mapped.severity, "hectares": hectares}
    if names := class_names(mapped, "classes"):
        figures["classes"] = by_name(taken["classes"], names)
    if "zones" in taken:
        figures["zones"] = taken["zones"]
    if "rejected" in taken:
        figures |= scars.summarise_rejected(taken["rejected"])
    if (reference := _counted_reference(mapped, against.reference, work)) is not None:
        confusion = count_confusion(mapped.affected, reference, work.tiles)
        confusion.warn_if_one_sided()
        figures["accuracy"] = confusion.to_json()
    found = taken["scars"] if fires is None else scars.with_contacts(fires, taken["scars"])
    return Measures(found, figures, reference, taken.get("rejected"))
