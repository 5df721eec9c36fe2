"""What every method works with: the filtered features, the training data and the result."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn import filters
from cloudburn.accuracy.training import Training, read_training
from cloudburn.chunked.sampling import Sample
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.methods.supervised import models
from cloudburn.classify.needs import Feature
from cloudburn.errors import warn
from cloudburn.pipeline.plan import Plan


@dataclass
class Mapped:
    """The layers of a map with their attributes, and what the report says of the method.

    `trained_on` marks pixels that may not count in any accuracy. `held_out` is a reference
    made of the training data that was kept back.
    """

    layers: dict[str, da.Array] = field(default_factory=dict)
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    trained_on: da.Array | None = None
    held_out: da.Array | None = None


def training_of(plan: Plan) -> Training | None:
    """Read and check the training data; this needs no imagery."""
    job, options = plan.job, plan.job.method_options
    if job.training is None:
        return None
    if job.training == job.reference and not options.holdout:
        warn("The reference is the training data, so 30% of it was held out to measure accuracy.")
        options = options.model_copy(update={"holdout": 0.3})
    training = read_training(job.training, plan.grid, plan.chunks, options)
    training.affected_codes(options.affected_classes)
    return training


def _sampled(rows: np.ndarray, columns: np.ndarray, tile: Tile) -> np.ndarray:
    mask = np.zeros(tile.shape, bool)
    own = (
        (rows >= tile.top) & (rows < tile.bottom) & (columns >= tile.left) & (columns < tile.right)
    )
    mask[rows[own] - tile.top, columns[own] - tile.left] = True
    return mask


class Mapper:
    """Filters the index at once. A method then adds its own layers and details to `result`."""

    def __init__(
        self, plan: Plan, work: Workspace, stored: dict[str, da.Array], training: Training | None
    ) -> None:
        self.plan, self.work, self.stored, self.training = plan, work, stored, training
        self.options, self.signals = plan.job.method_options, plan.signals
        index, span = stored["index"], self.signals.index.value_range
        self.filtering = plan.filtering.stopped(xr.DataArray(index, dims=("y", "x")), span)
        self.result = Mapped()
        self.result.details = {
            "name": plan.job.method,
            "index": self.signals.index.name,
            "signal": self.signals.description,
            **self.filtering.to_json(),
        }
        described = {"long_name": self.signals.index.name, "value_range": list(span)}
        self.result.layers["index"], self.result.attributes["index"] = index, described
        self.filtered = self.publish("filtered", self.filtering.on_plane(index, span), described)
        self.observed = ~da.isnan(self.filtered)

    def publish(self, name: str, values: da.Array, attributes: dict[str, Any]) -> da.Array:
        self.result.layers[name] = self.work.keep(name, values)
        self.result.attributes[name] = attributes
        return self.result.layers[name]

    def features(self) -> tuple[list[Feature], list[da.Array]]:
        """The features, or the best three by `oif`, and their filtered planes."""
        features = list(self.signals.features)
        raw = {feature.name: self.stored[self.signals.layer_of(feature)] for feature in features}
        if self.options.oif:
            bands = xr.Dataset({name: (("y", "x"), values) for name, values in raw.items()})
            (best, factor), *_ = filters.optimum_index_factor(bands)
            features = [feature for feature in features if feature.name in best]
            self.result.details |= {"signal": ", ".join(best), "optimum_index_factor": factor}
        planes = []
        for feature in features:
            plane = self.filtered
            if feature.name != self.signals.index.name:
                smooth = self.filtering.on_plane(raw[feature.name], feature.formula.value_range)
                plane = self.work.keep(f"filtered-{feature.name}", smooth)
            planes.append(plane)
        return features, planes

    def from_classes(self, classes: da.Array, affected: list[int]) -> da.Array:
        self.observed = classes != NOT_OBSERVED
        return classes.map_blocks(np.isin, affected, dtype=bool)

    def draw_training(self, training: Training, planes: list[da.Array]) -> Sample:
        sample = models.draw_training(training, planes, self.options, self.work.tiles)
        self.result.trained_on = training.fitting != NOT_OBSERVED
        if training.held_out is not None:
            damaged = da.isin(
                training.held_out, training.affected_codes(self.options.affected_classes)
            )
            known = training.held_out != NOT_OBSERVED
            self.result.held_out = da.where(known, damaged, NOT_OBSERVED).astype(np.uint8)
        elif training.from_raster:
            drawn = partial(_sampled, sample.row, sample.column)
            self.result.trained_on = map_tiles(drawn, dtype=bool, chunks=self.plan.chunks)
            if self.plan.job.reference:
                warn(
                    "Accuracy leaves out the pixels drawn for training, but not their neighbours, "
                    "which flatters it. Use --holdout to keep whole blocks back."
                )
        self.result.details["training_pixels"] = len(sample.label)
        return sample
