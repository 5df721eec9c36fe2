"""Two-stage k-means as a method."""

from collections.abc import Collection

import dask.array as da
import numpy as np

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.classify.flags import EXCLUDED, has
from cloudburn.classify.methods.features import filtered_features
from cloudburn.classify.methods.interface import Found, Method, MethodInput, described
from cloudburn.classify.methods.kmeans.clustering import check_classes, fit_clusters
from cloudburn.classify.needs import Feature, Needs, chosen_indices, usual_index
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import warn
from cloudburn.filters.configured import is_high_pass


def _needs(settings: MapSettings, available: Collection[str], two_dates: bool) -> Needs:
    chosen = chosen_indices(settings, available, two_dates) or [
        usual_index(settings, available, two_dates)
    ]
    check_classes(settings.options.classes, settings.options.reclasses)
    warn(
        "K-means always finds an affected class, even where nothing happened, and fails "
        "where the damage is a small part of the area. Check the map, or use --method auto."
    )
    if is_high_pass(settings.filter) and not settings.filter_options.get("sharpen"):
        warn(
            f"The {settings.filter} template is a high-pass feature, so the classes follow "
            "edges, not scars."
        )
    return Needs(chosen[0], ", ".join(index.name for index in chosen), tuple(map(Feature, chosen)))


def _classify(given: MethodInput) -> Found:
    features, planes, details = filtered_features(given)
    options, tiles, fitted = given.settings.options, given.work.tiles, planes
    if given.settings.has_exclusion:
        excluded = has(given.layers["flags"], EXCLUDED)
        fitted = [da.where(excluded, np.float32("nan"), plane) for plane in planes]
    signs = [feature.formula.damage_sign for feature in features]
    clusters = fit_clusters(
        fitted, signs, options.classes, options.reclasses, options.backend, options.seed, tiles
    )
    classes = given.work.keep("classes", clusters.labels(planes, tiles))
    meaning = {"long_name": "k-means class, from the least damaged to the most"}
    return Found(
        classes.map_blocks(np.isin, np.flatnonzero(clusters.affected).tolist(), dtype=bool),
        classes != NOT_OBSERVED,
        {"classes": described(classes, meaning)},
        details | clusters.to_json(),
        may_overstate=True,
    )


KMEANS = Method(_needs, _classify, frozenset({"classes", "reclasses", "backend", "oif"}))
