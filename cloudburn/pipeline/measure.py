"""Measure a finished map: its hectares, its scars and its accuracy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
import dask.array as da
import geopandas as gpd
import numpy as np
from dask.delayed import delayed

from cloudburn.accuracy.confusion import count_confusion
from cloudburn.accuracy.references import read_reference
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.tiles import NOT_OBSERVED, reduce_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import CLOUD, INSIDE, has
from cloudburn.classify.mapping import Mapped
from cloudburn.job import Job
from cloudburn.outputs.data import scars
from cloudburn.outputs.data.hectares import area_figures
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
            reference = read_reference(job.reference, area.grid, area.chunks, job.reference_values)
        return cls(
            reference, Zones.read(job.zones, job.zone_field, area.grid) if job.zones else None
        )


@dataclass(frozen=True)
class Measures:
    """`figures` are keys of the report. `reference` is what the accuracy was counted on."""

    scars: gpd.GeoDataFrame
    figures: Mapping[str, Any] = field(default_factory=dict)
    reference: da.Array | None = None


def _class_names(mapped: Mapped, layer: str) -> dict[str, str]:
    return mapped.layers[layer].attrs.get("class_names", {}) if layer in mapped.layers else {}


def _by_name(by_code: np.ndarray, names: Mapping[str, str], first: int) -> dict[str, float]:
    return {
        n: round(float(by_code[int(code)]), 4) for code, n in names.items() if int(code) >= first
    }


def _counted_reference(mapped: Mapped, given: da.Array | None, work: Workspace) -> da.Array | None:
    """The user's reference or the held-out data, less any training."""
    reference, inside = mapped.held_out if given is None else given, has(mapped.flags, INSIDE)
    if reference is None:
        return None
    counted = inside if mapped.trained_on is None else inside & ~mapped.trained_on
    return work.keep("reference", da.where(counted, reference, np.uint8(NOT_OBSERVED)))


def measure(mapped: Mapped, against: Yardsticks, work: Workspace) -> Measures:
    grid, tiles, affected, flags = work.grid, work.tiles, mapped.affected, mapped.flags
    inside, grades = has(flags, INSIDE), list(_class_names(mapped, "severity").values())[1:]
    severity = mapped.layers["severity"].data if grades else None
    unseen = has(flags, CLOUD) if mapped.unseen is None else has(flags, CLOUD) | mapped.unseen
    veiled = affected | (unseen & (affected == 0)) * np.uint8(NOT_OBSERVED)
    tasks = {
        "areas": area_figures(grid, tiles, affected, flags),
        "scars": scars.find_scars(veiled, inside, grid, tiles, severity, grades),
    }
    for name in {"severity", "classes"} & set(mapped.layers):
        count = partial(hectares_by_label, grid)
        tasks[name] = reduce_tiles(count, np.add, mapped.layers[name].data, tiles=tiles)
    if against.zones:
        others = [inside] if severity is None else [inside, severity]
        by_zone = against.zones.measure(grid, tiles, affected, *others)
        tasks["zones"] = delayed(partial(against.zones.rows, severities=grades))(by_zone)
    (taken,) = dask.compute(tasks)
    figures = dict(taken["areas"])
    if mapped.severity:
        hectares = _by_name(taken["severity"], _class_names(mapped, "severity"), 1)
        figures["severity"] = {**mapped.severity, "hectares": hectares}
    if names := _class_names(mapped, "classes"):
        figures["classes"] = _by_name(taken["classes"], names, 0)
    if against.zones:
        figures["zones"] = taken["zones"]
    if (reference := _counted_reference(mapped, against.reference, work)) is not None:
        confusion = count_confusion(affected, reference, tiles)
        confusion.warn_if_one_sided()
        figures["accuracy"] = confusion.to_json()
    return Measures(taken["scars"], figures, reference)
