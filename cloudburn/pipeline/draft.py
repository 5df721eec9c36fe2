"""What the steps of a run hand on: a pair to classify, and the draft of a map."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import dask.array as da
import geopandas as gpd
import numpy as np

from cloudburn.accuracy.references.training import Training
from cloudburn.change.burns import fill_of
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.methods.interface import described
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.write import Origin

_MASKS = "trained_on", "held_out"


class Pair(NamedTuple):
    """The `evidence` of two dates in the chunks of `work`. `keep` takes its map and warnings."""

    evidence: Mapping[str, da.Array]
    training: Training | None
    work: Workspace
    keep: Callable[[Mapped, list[str]], None]


@dataclass(frozen=True)
class Draft:
    """The lazy map of all the ground that was read."""

    plan: Plan
    mapped: Mapped
    origin: Origin
    days: tuple[float, float]
    """The first and the last on which its fires may have burned."""
    to_store: Collection[str]
    """The planes that are not yet where they are published, or are too costly to make twice."""
    find_unseen: Callable[[Mapped, Workspace], da.Array | None]
    """From the area's map and workspace, the unburned ground on which a scar may go on."""
    outlines: np.ndarray
    """Of the fire of --at, in pixels."""
    fires: gpd.GeoDataFrame | None = None
    """A season's perimeters, which dates tell apart where the map does not."""
    resumed: int = 0


def planes_of(mapped: Mapped) -> dict[str, da.Array]:
    """Every array that the method gave, by name: its layers, its verdicts and its training."""
    others = (vars(mapped.verdicts) if mapped.verdicts else {}) | {
        name: getattr(mapped, name) for name in _MASKS
    }
    planes = {name: values for name, values in others.items() if isinstance(values, da.Array)}
    return planes | {name: layer.data for name, layer in mapped.layers.items()}


def with_planes(mapped: Mapped, planes: Mapping[str, da.Array]) -> Mapped:
    """The map with these arrays in place of its own of the same names."""

    def given(names: Iterable[str]) -> dict:
        return {name: planes[name] for name in names if name in planes}

    layers = {
        name: described(v, mapped.layers[name].attrs) for name, v in given(mapped.layers).items()
    }
    verdicts = mapped.verdicts and replace(mapped.verdicts, **given(vars(mapped.verdicts)))
    return replace(
        mapped, layers={**mapped.layers, **layers}, verdicts=verdicts, **given((*_MASKS, "flags"))
    )


def _masked(fill: float, plane: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return plane if inside.all() else np.where(inside, plane, np.array(fill, plane.dtype))


def cut_to_area(draft: Draft, work: Workspace) -> Mapped:
    """The map on the area's grid, with its layers stored in the area's `work`."""
    plan, mapped, area = draft.plan, draft.mapped, draft.plan.area
    inside = rasterise([area.region], [1], area.grid, area.chunks)
    planes, fills = planes_of(mapped) | {"flags": mapped.flags}, {}
    for name, plane in planes.items():
        fills[name] = fill_of(name, plane.dtype)
        mask = partial(_masked, fills[name])
        planes[name] = da.map_blocks(
            mask, plan.in_area(plane), inside, meta=np.empty((0, 0), plane.dtype)
        )
    if draft.to_store:
        planes |= work.save("map", {name: planes[name] for name in draft.to_store}, fills)
    mapped = with_planes(mapped, planes)
    return replace(mapped, unseen=draft.find_unseen(mapped, work))
