"""Classify the ground that was read, and cut the map down to the area that was asked for."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.accuracy.training import Training, read_training
from cloudburn.change.burns import fill_of
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.workspace import Progress, Workspace
from cloudburn.classify.mapping import Mapped, make_map
from cloudburn.classify.methods.interface import Inputs, described
from cloudburn.errors import warn
from cloudburn.job import Job
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.plan import Plan
from cloudburn.runtime.destination import Destination

_MASKS = "trained_on", "held_out"


def training_of(job: Job, read: Extent) -> Training | None:
    """Read and check the training data; this needs no imagery."""
    options = job.method_options
    if job.training is None:
        return None
    if job.training == job.reference and not options.holdout:
        warn("The reference is the training data, so 30% of it was held out to measure accuracy.")
        options = options.model_copy(update={"holdout": 0.3})
    training = read_training(job.training, read.grid, read.chunks, options)
    training.affected_codes(options.affected_classes)
    return training


def classify(
    plan: Plan, layers: Mapping[str, da.Array], training: Training | None, work: Workspace
) -> Mapped:
    """The map of all the ground that was read."""
    mapped = make_map(
        Inputs(plan.job, plan.needs, layers, plan.filtering, work.grid, work, training)
    )
    # Scars that have a confidence are doubted by it, once it is known which of them count.
    return replace(mapped, may_overstate=False) if mapped.verdicts else mapped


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


def area_workspace(
    plan: Plan, to: Destination, progress: Progress, published: Iterable[str]
) -> Workspace:
    """A workspace on the area's grid, whose `published` layers go straight into map.zarr."""
    area, addresses = plan.area, to.layer_addresses([*published, "agreement"])
    url = storage.join(to.work, "area")
    return Workspace(url, area.grid, area.chunk, area.tiles, addresses, progress)


def cut_to_area(
    mapped: Mapped,
    plan: Plan,
    work: Workspace,
    more: Mapping[str, da.Array] | None = None,
    in_place: Collection[str] = (),
) -> tuple[Mapped, dict[str, da.Array]]:
    """The map and `more` planes of the ground that was read, stored on the area's grid.

    If some layers are `in_place`, no margin was read, and only the other layers need storing.
    """
    area, planes = plan.area, planes_of(mapped) | {"flags": mapped.flags, **(more or {})}
    if in_place:
        planes = {name: planes[name] for name in mapped.layers if name not in in_place}
    inside = rasterise([area.region], [1], area.grid, area.chunks) == 1
    fills = {name: fill_of(name, values.dtype) for name, values in planes.items()}

    def cut(name: str, values: da.Array) -> da.Array:
        window = values[area.window_in(plan.read)].rechunk(area.chunks)
        return da.where(inside, window, np.array(fills[name], values.dtype))

    stored = work.save("map", {n: cut(n, v) for n, v in planes.items()}, fills) if planes else {}
    return with_planes(mapped, stored), stored
