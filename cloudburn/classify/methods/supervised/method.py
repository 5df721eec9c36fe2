"""The support vector machine and the parallelepiped as methods."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn.accuracy.confusion import count_confusion
from cloudburn.accuracy.references.training import Training
from cloudburn.chunked.sampling import Sample
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.classify.methods.features import filtered_features
from cloudburn.classify.methods.interface import (
    Found,
    Method,
    MethodInput,
    described,
    flag_attributes,
)
from cloudburn.classify.methods.supervised import models
from cloudburn.classify.needs import Feature, Needs, chosen_indices, possible_indices, usual_index
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import InputError, warn
from cloudburn.indices import BANDS

TRAINING_OPTIONS = frozenset({"class_field", "affected_classes", "holdout", "max_samples"})


class Drawn(NamedTuple):
    """A sample of the training data, with `trained_on` and `held_out` as `Found` has them."""

    sample: Sample
    trained_on: da.Array
    held_out: da.Array | None = None


def _sampled(rows: np.ndarray, columns: np.ndarray, tile: Tile) -> np.ndarray:
    mask = np.zeros(tile.shape, bool)
    own = (
        (rows >= tile.top) & (rows < tile.bottom) & (columns >= tile.left) & (columns < tile.right)
    )
    mask[rows[own] - tile.top, columns[own] - tile.left] = True
    return mask


def draw(given: MethodInput, training: Training, planes: Sequence[da.Array]) -> Drawn:
    options = given.settings.options
    sample = models.draw_training(training, planes, options, given.work.tiles)
    labelled = training.fitting != NOT_OBSERVED
    if training.held_out is not None:
        damaged = da.isin(training.held_out, training.affected_codes(options.affected_classes))
        known = training.held_out != NOT_OBSERVED
        return Drawn(sample, labelled, da.where(known, damaged, NOT_OBSERVED).astype(np.uint8))
    if not training.from_raster:
        return Drawn(sample, labelled)
    if given.settings.has_reference:
        warn(
            "Accuracy leaves out the pixels drawn for training, but not their neighbours, "
            "which flatters it. Use --holdout to keep whole blocks back."
        )
    drawn = partial(_sampled, sample.row, sample.column)
    return Drawn(sample, map_tiles(drawn, dtype=bool, chunks=labelled.chunks))


def _needs(settings: MapSettings, available: Collection[str], two_dates: bool) -> Needs:
    if not settings.has_training:
        raise InputError(
            "The setting 'training' is missing: give --training, or put it in the job."
        )
    if chosen := chosen_indices(settings, available, two_dates):
        index = chosen[0]
    else:
        index = usual_index(settings, available, two_dates)
        plain = possible_indices(BANDS, available) or possible_indices(("ndvi", "evi"), available)
        chosen = plain + ([each.differenced() for each in plain] if two_dates else [])
    return Needs(index, ", ".join(each.name for each in chosen), tuple(map(Feature, chosen)))


def _classify(model: str, given: MethodInput) -> Found:
    training, options, tiles = given.training, given.settings.options, given.work.tiles
    assert training is not None
    _, planes, details = filtered_features(given)
    drawn, names = draw(given, training, planes), dict(training.names)
    if model == "parallelepiped" and options.outside == "unclassified":
        names[models.UNCLASSIFIED] = "unclassified"
    predicted = models.classify_pixels(model, drawn.sample, planes, options, tiles)
    classes = given.work.keep("classes", predicted)
    details = details | {"training_pixels": len(drawn.sample.label)}
    if training.held_out is not None:
        held = da.where(training.fitting == NOT_OBSERVED, training.held_out, np.uint8(NOT_OBSERVED))
        details["held_out"] = count_confusion(classes, held, tiles).to_json()
    return Found(
        classes.map_blocks(np.isin, training.affected_codes(options.affected_classes), dtype=bool),
        classes != NOT_OBSERVED,
        {"classes": described(classes, flag_attributes(names))},
        details,
        trained_on=drawn.trained_on,
        held_out=drawn.held_out,
    )


SVM = Method(_needs, partial(_classify, "svm"), TRAINING_OPTIONS | {"oif", "c", "gamma"})
PARALLELEPIPED = Method(
    _needs,
    partial(_classify, "parallelepiped"),
    TRAINING_OPTIONS | {"oif", "deviations", "outside"},
)
