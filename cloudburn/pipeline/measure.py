"""Measure a finished map: its hectares, its scars and its accuracy."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import dask.array as da
import geopandas as gpd
import numpy as np

from cloudburn.accuracy.confusion import count_confusion
from cloudburn.accuracy.references import job_reference
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.reductions import TileReduction, reduce_together
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import CLOUD, INSIDE, WATER, has
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.methods.interface import described, flag_attributes
from cloudburn.job import Job
from cloudburn.outputs.data import scars
from cloudburn.outputs.data.hectares import area_reduction, by_name, cbi_figures, cbi_hectares
from cloudburn.outputs.data.scar_records import summarise_rejected
from cloudburn.outputs.data.zones import Zones
from cloudburn.outputs.schema import AccuracySummary, MapFigures, SeveritySummary
from cloudburn.pipeline.extent import Extent

_AGREEMENT = flag_attributes({0: "neither", 1: "reference only", 2: "map only", 3: "both"})


@dataclass(frozen=True)
class Overlays:
    """The user's files that the finished map is measured against."""

    reference: da.Array | None = None
    zones: Zones | None = None

    @classmethod
    def of(cls, job: Job, area: Extent) -> "Overlays":
        reference = None
        if job.reference and job.reference != job.training:
            reference = job_reference(job, area.grid, area.chunks)
        zones = Zones.read(job.zones, job.zone_field, area.grid) if job.zones else None
        return cls(reference, zones)


@dataclass(frozen=True)
class Measures:
    """`figures` are keys of the report.

    `rejected` holds the scars that were turned down, if the method judges scars. `unmatched` has
    the column and row of each point of `--hotspots` that no scar explains.
    """

    scars: gpd.GeoDataFrame
    figures: MapFigures
    rejected: gpd.GeoDataFrame | None = None
    unmatched: np.ndarray | None = None


def _class_names(mapped: Mapped, layer: str) -> dict[int, str]:
    attributes = mapped.layers[layer].attrs if layer in mapped.layers else {}
    return {int(code): name for code, name in attributes.get("class_names", {}).items()}


def severity_names(mapped: Mapped) -> dict[int, str]:
    """The classes of the burned ground."""
    return {code: name for code, name in _class_names(mapped, "severity").items() if code}


def _agreement(affected: np.ndarray, reference: np.ndarray) -> np.ndarray:
    compared = (affected != NOT_OBSERVED) & (reference != NOT_OBSERVED)
    return np.where(compared, 2 * affected + reference, np.uint8(NOT_OBSERVED))


def _compared(
    mapped: Mapped, given: da.Array | None, work: Workspace
) -> tuple[Mapped, da.Array | None]:
    """The map with its `agreement`, and the reference or held-out data, less any training."""
    reference = mapped.held_out if given is None else given
    if reference is None:
        return mapped, None
    counted = has(mapped.flags, INSIDE)
    if mapped.trained_on is not None:
        counted &= ~mapped.trained_on
    reference = da.where(counted, reference, np.uint8(NOT_OBSERVED))
    agreement = da.map_blocks(_agreement, mapped.affected, reference, dtype=np.uint8)
    stored = work.save("reference", {"reference": reference, "agreement": agreement})
    layer = described(stored["agreement"], _AGREEMENT)
    return replace(mapped, layers={**mapped.layers, "agreement": layer}), stored["reference"]


def _with_hidden_ground(affected: np.ndarray, flags: np.ndarray, *unseen: np.ndarray) -> np.ndarray:
    """The map with 255 wherever a scar might go on unseen, which it cannot do over water."""
    hidden = has(flags, CLOUD) | (affected == NOT_OBSERVED)
    for mask in unseen:
        hidden |= mask
    burned = affected == 1
    states = burned.astype(np.uint8)
    states[hidden & ~burned & ~has(flags, WATER)] = NOT_OBSERVED
    return states


def _reductions(mapped: Mapped, zones: Zones | None, work: Workspace) -> dict[str, TileReduction]:
    grid, affected, flags, verdicts = work.grid, mapped.affected, mapped.flags, mapped.verdicts
    inside = has(flags, INSIDE)
    grades = list(severity_names(mapped).values())
    severity = mapped.layers["severity"].data if grades else None
    unseen = [] if mapped.unseen is None else [mapped.unseen]
    states = da.map_blocks(_with_hidden_ground, affected, flags, *unseen, dtype=np.uint8)
    confidence = verdicts.confidence if verdicts else None
    reductions = {
        "areas": area_reduction(grid, affected, flags),
        "scars": scars.scar_reduction(states, inside, grid, severity, grades, confidence),
    }
    if verdicts:
        reductions["rejected"] = scars.rejected_reduction(
            verdicts.rejected, verdicts.confidence, verdicts.reasons, affected, grid
        )
    for name in {"severity", "classes", "cbi"} & set(mapped.layers):
        count = partial(cbi_hectares if name == "cbi" else hectares_by_label, grid)
        reductions[name] = TileReduction([mapped.layers[name].data], count)
    if zones:
        graded = [] if severity is None else [severity]
        reductions["zones"] = zones.reduction(grid, work.tiles, grades, affected, inside, *graded)
    return reductions


def measure(
    mapped: Mapped, against: Overlays, work: Workspace, fires: gpd.GeoDataFrame | None = None
) -> tuple[Mapped, Measures]:
    """With a reference, the map gains its `agreement`.

    `fires`, in the grid's CRS, take the place of the scars that are traced from the map.
    """
    taken = reduce_together(_reductions(mapped, against.zones, work), work.tiles).compute()
    figures: MapFigures = taken["areas"]
    if "cbi" in taken and taken["cbi"][1:].any():
        figures["cbi"] = cbi_figures(taken["cbi"], figures["affected_ha"])
    if mapped.severity and "severity" in taken:
        hectares = by_name(taken["severity"], severity_names(mapped))
        figures["severity"] = cast(SeveritySummary, {**mapped.severity, "hectares": hectares})
    if names := _class_names(mapped, "classes"):
        figures["classes"] = by_name(taken["classes"], names)
    if "zones" in taken:
        figures["zones"] = taken["zones"]
    if "rejected" in taken:
        figures["rejected_ha"] = round(float(taken["rejected"]["area_ha"].sum()), 4)
        figures["rejected"] = summarise_rejected(taken["rejected"], figures["affected_ha"])
    mapped, reference = _compared(mapped, against.reference, work)
    if reference is not None:
        confusion = count_confusion(mapped.affected, reference, work.tiles)
        confusion.warn_if_one_sided()
        figures["accuracy"] = cast(AccuracySummary, confusion.to_json())
    found = taken["scars"] if fires is None else scars.with_contacts(fires, taken["scars"])
    return mapped, Measures(found, figures, taken.get("rejected"))
