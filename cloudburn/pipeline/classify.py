"""Run a job's filter and classifier over the stored layers."""

from collections.abc import Callable

import dask.array as da
import numpy as np

from cloudburn.accuracy.confusion import count_confusion
from cloudburn.accuracy.training import Training
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import EXCLUDED, has
from cloudburn.classify.holes_and_specks import tidy
from cloudburn.classify.methods.auto import growth
from cloudburn.classify.methods.kmeans import clustering
from cloudburn.classify.methods.supervised import models
from cloudburn.classify.methods.two_phase.method import two_phase
from cloudburn.outputs.data.store import flag_attributes
from cloudburn.pipeline.mapper import Mapped, Mapper
from cloudburn.pipeline.plan import Plan

_AUTO_MIN_AREA_HA = 1.0


def _auto(mapper: Mapper) -> da.Array:
    recipe, flags = mapper.signals.recipe, mapper.stored["flags"]
    assert recipe is not None
    grown, details = growth.grow_locally(
        mapper.filtered, flags, recipe, mapper.plan.grid, mapper.work
    )
    mapper.result.details |= details
    return grown


def _kmeans(mapper: Mapper) -> da.Array:
    features, planes = mapper.features()
    options, tiles, fitted = mapper.options, mapper.work.tiles, planes
    if mapper.plan.job.exclude:
        excluded = has(mapper.stored["flags"], EXCLUDED)
        fitted = [da.where(excluded, np.float32("nan"), plane) for plane in planes]
    signs = [feature.formula.damage_sign for feature in features]
    settings = options.classes, options.reclasses, options.backend, options.seed
    clusters = clustering.fit_clusters(fitted, signs, *settings, tiles)
    mapper.result.details |= clusters.to_json()
    described = {"long_name": "k-means class, from the least damaged to the most"}
    classes = mapper.publish("classes", clusters.labels(planes, tiles), described)
    return mapper.from_classes(classes, np.flatnonzero(clusters.affected).tolist())


def _supervised(mapper: Mapper) -> da.Array:
    training, method, tiles = mapper.training, mapper.plan.job.method, mapper.work.tiles
    assert training is not None
    _, planes = mapper.features()
    sample = mapper.draw_training(training, planes)
    names = dict(training.names)
    if method == "parallelepiped" and mapper.options.outside == "unclassified":
        names[models.UNCLASSIFIED] = "unclassified"
    predicted = models.classify_pixels(method, sample, planes, mapper.options, tiles)
    classes = mapper.publish("classes", predicted, flag_attributes(names))
    if training.held_out is not None:
        held = da.where(training.fitting == NOT_OBSERVED, training.held_out, np.uint8(NOT_OBSERVED))
        mapper.result.details["held_out"] = count_confusion(classes, held, tiles).to_json()
    return mapper.from_classes(classes, training.affected_codes(mapper.options.affected_classes))


_METHODS: dict[str, Callable[[Mapper], da.Array]] = {
    "auto": _auto,
    "kmeans": _kmeans,
    "two-phase": two_phase,
    "svm": _supervised,
    "parallelepiped": _supervised,
}


def make_map(
    plan: Plan, work: Workspace, stored: dict[str, da.Array], training: Training | None
) -> Mapped:
    """Filter, classify and tidy. The result's `affected` layer is the map."""
    job, recipe = plan.job, plan.signals.recipe
    mapper = Mapper(plan, work, stored, training)
    found = _METHODS[job.method](mapper)
    usual = (_AUTO_MIN_AREA_HA, recipe.hole_ha) if recipe else (0.0, 0.0)
    sizes = {
        key: default if getattr(job, key) is None else getattr(job, key)
        for key, default in zip(("min_area_ha", "max_hole_ha"), usual, strict=True)
    }
    mapper.result.details |= sizes
    least, hole = (hectares / plan.grid.central_hectares for hectares in sizes.values())
    affected = tidy(found, mapper.observed, stored["flags"], least, hole, work)
    mapper.publish("affected", affected, flag_attributes({0: "not affected", 1: "affected"}))
    return mapper.result
