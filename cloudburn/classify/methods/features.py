"""The filtered features that k-means and the supervised methods work on."""

from typing import Any, NamedTuple

import dask.array as da
import xarray as xr

from cloudburn import filters
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.classify.needs import Feature


class Filtered(NamedTuple):
    features: list[Feature]
    planes: list[da.Array]
    details: dict[str, Any]


def filtered_features(given: MethodInput) -> Filtered:
    """The features, or the best three by `oif`, with their filtered planes."""
    features, details = list(given.needs.features), {}
    raw = {feature.name: given.layers[given.needs.layer_of(feature)] for feature in features}
    if given.settings.options.oif:
        bands = xr.Dataset({name: (("y", "x"), values) for name, values in raw.items()})
        (best, factor), *_ = filters.optimum_index_factor(bands)
        features = [feature for feature in features if feature.name in best]
        details = {"signal": ", ".join(best), "optimum_index_factor": factor}

    def plane(feature: Feature) -> da.Array:
        if feature.name == given.needs.index.name:
            return given.layers["filtered"]
        smooth = given.filtering.on_plane(raw[feature.name], feature.formula.value_range)
        return given.work.keep(f"filtered-{feature.name}", smooth)

    return Filtered(features, [plane(feature) for feature in features], details)
