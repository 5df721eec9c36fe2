"""Classify the ground that was read, and cut the map down to the area that was asked for."""

from collections.abc import Mapping
from dataclasses import replace

import dask.array as da
import numpy as np

from cloudburn.accuracy.training import Training, read_training
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.workspace import Workspace, fill_value
from cloudburn.classify.mapping import Mapped, make_map
from cloudburn.classify.methods.interface import Inputs, described
from cloudburn.errors import warn
from cloudburn.job import Job
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.plan import Plan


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
    return make_map(Inputs(plan.job, plan.needs, layers, plan.filtering, work.grid, work, training))


def cut_to_area(mapped: Mapped, area: Extent, read: Extent, work: Workspace) -> Mapped:
    """A map of the ground that was `read`, on the area's grid and kept in `work`."""
    inside = rasterise([area.region], [1], area.grid, area.chunks) == 1

    def cut(name: str, values: da.Array, fill: float | None = None) -> da.Array:
        window = values[area.window_in(read)].rechunk(area.chunks)
        outside = np.array(fill_value(values.dtype) if fill is None else fill, values.dtype)
        return work.keep(name, da.where(inside, window, outside))

    verdicts = mapped.verdicts and replace(
        mapped.verdicts,
        confidence=cut("confidence", mapped.verdicts.confidence),
        rejected=cut("rejected", mapped.verdicts.rejected, 0),
    )
    masks = {name: getattr(mapped, name) for name in ("unseen", "trained_on", "held_out")}
    return replace(
        mapped,
        layers={
            name: described(cut(name, v.data, v.encoding.get("_FillValue")), v.attrs)
            for name, v in mapped.layers.items()
        },
        flags=cut("flags", mapped.flags, 0),
        verdicts=verdicts,
        **{name: cut(name, values) for name, values in masks.items() if values is not None},
    )
