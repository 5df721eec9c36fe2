"""Decide what a job computes from the bands, and compute it for one tile."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cloudburn import indices
from cloudburn.classify.flags import Evidence
from cloudburn.classify.methods.auto import recipes
from cloudburn.classify.methods.kmeans.clustering import check_classes
from cloudburn.classify.methods.two_phase import growth, seeds
from cloudburn.errors import InputError, warn
from cloudburn.indices import BANDS, INDICES, Bands, Index
from cloudburn.job import Job

SUPERVISED = ("svm", "parallelepiped")
_TRAINING_OPTIONS = {"class_field", "affected_classes", "holdout", "max_samples"}
_OPTIONS_READ = {
    "auto": {"min_seed_ha"},
    "kmeans": {"classes", "reclasses", "backend", "oif"},
    "two-phase": {"min_seed_ha", "growth", *_TRAINING_OPTIONS},
    "svm": {"oif", "c", "gamma", *_TRAINING_OPTIONS},
    "parallelepiped": {"oif", "deviations", "outside", *_TRAINING_OPTIONS},
}
_PROBABILITY_INDICES = ("ndvi", "gemi", "nbr", "baim", "mirbi")
_STRIP_PIXELS = 2**16  # so that the many temporaries of the formulas stay in the cache


class Feature(NamedTuple):
    """An index of the later date, of the change, or (`before`) of the earlier date."""

    formula: Index
    before: bool = False

    @property
    def name(self) -> str:
        return f"{self.formula.name}-before" if self.before else self.formula.name

    def evaluate(self, post: Bands, pre: Bands | None) -> np.ndarray:
        return self.formula.of(pre) if self.before and pre else self.formula.evaluate(post, pre)


@dataclass(frozen=True)
class Signals:
    """The main index, the classifier's features, what severity needs, and the per-pixel tests."""

    index: Index
    description: str
    features: tuple[Feature, ...] = ()
    severity: tuple[Feature, ...] = ()
    evidence: Evidence | None = None
    evidence_bands: tuple[str, ...] = ()
    recipe: recipes.Recipe | None = None

    def layer_of(self, feature: Feature) -> str:
        return "index" if feature.name == self.index.name else feature.name

    @property
    def layers(self) -> dict[str, Feature]:
        wanted = Feature(self.index), *self.features, *self.severity
        return {self.layer_of(feature): feature for feature in wanted}

    @property
    def bands(self) -> tuple[str, ...]:
        used = (band for feature in self.layers.values() for band in feature.formula.bands)
        return tuple(dict.fromkeys([*used, *self.evidence_bands]))

    def evaluate(self, post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
        """Every layer, and the `flags`."""
        rows, columns = next(iter(post.values())).shape
        layers = self.layers
        results = {name: np.empty((rows, columns), np.float32) for name in layers}
        results["flags"] = np.zeros((rows, columns), np.uint8)
        height = max(_STRIP_PIXELS // columns, 1)
        for top in range(0, rows, height):
            strip = slice(top, top + height)
            after, before = (
                indices.Spectra({band: values[strip] for band, values in (date or {}).items()})
                for date in (post, pre)
            )
            for name, feature in layers.items():
                results[name][strip] = feature.evaluate(after, before or None)
            if self.evidence:
                seen = ~np.isnan(results["index"][strip])
                results["flags"][strip] = self.evidence(after, before or None) * seen
        return results


def possible_indices(names: Sequence[str], available: Collection[str]) -> list[Index]:
    def works(index: Index) -> bool:
        return set(index.bands) <= set(available) or index.name.removeprefix("d") in available

    return [INDICES[name].using(available) for name in names if works(INDICES[name])]


def _usual_index(job: Job, available: Collection[str], two_dates: bool) -> Index:
    names = ("nbr", "ndvi") if job.target == "burn" else ("ndvi",)
    first = possible_indices(names, available) or [INDICES[names[0]].using(available)]
    return first[0].differenced() if two_dates else first[0]


def _for_method(job: Job, available: Collection[str], gap_days: int | None) -> Signals:
    two_dates, options = gap_days is not None, job.method_options
    chosen = [indices.find(name, two_dates=two_dates).using(available) for name in job.index or ()]
    if job.method == "auto":
        if len(chosen) > 1:
            raise InputError("The auto method takes one --index. Use kmeans or svm for several.")
        recipe = recipes.choose_recipe(job.target, available, gap_days)
        recipe = recipe.with_index(chosen[0]) if chosen else recipe
        if options.min_seed_ha is not None:
            key = "faint_seed_ha" if recipe.seed_ha is None else "seed_ha"
            recipe = replace(recipe, **{key: options.min_seed_ha})  # type: ignore[arg-type]
        if recipe.caveat:
            warn(recipe.caveat)
        return Signals(
            recipe.index, recipe.description, (), (), recipe.evidence, recipe.bands, recipe
        )
    index = chosen[0] if chosen else _usual_index(job, available, two_dates)
    features = tuple(Feature(each) for each in chosen)
    if job.method == "kmeans":
        check_classes(options.classes, options.reclasses)
        warn(
            "K-means always finds an affected class, even where nothing happened, and fails "
            "where the damage is a small part of the area. Check the map, or use --method auto."
        )
        features = features or (Feature(index),)
    elif job.method == "two-phase":
        if job.target != "burn":
            raise InputError("Two-phase mapping finds burns only: use --method auto for a mine.")
        growth.rule_named(options.growth)
        warn(
            "The two-phase seeds need strong char, and can miss whole fires in grass or under "
            "trees. Compare with --method auto."
        )
        rule = seeds.choose_rule(available, two_dates)
        usual = possible_indices(_PROBABILITY_INDICES, available)
        dates = (False, True) if two_dates else (False,)
        return Signals(
            index,
            f"a burn probability, grown from the {rule} seeds",
            features or tuple(Feature(each, before) for before in dates for each in usual),
            evidence=partial(seeds.seed_flags, rule),
            evidence_bands=(*seeds.RULE_BANDS[rule], *({"blue"} & set(available))),
        )
    elif not features:
        plain = possible_indices(BANDS, available) or possible_indices(("ndvi", "evi"), available)
        changes = [each.differenced() for each in plain] if two_dates else []
        features = tuple(Feature(each) for each in plain + changes)
    return Signals(index, ", ".join(feature.name for feature in features), features)


def choose_signals(job: Job, available: Collection[str], gap_days: int | None) -> Signals:
    """`gap_days` is the time between the two windows, or None for one date."""
    if job.method in SUPERVISED:
        job.require("training")
    elif job.training and job.method != "two-phase":
        raise InputError(f"The {job.method} method takes no --training: use svm or two-phase.")
    given = set(job.method_options.model_dump(exclude_defaults=True)) - {"seed"}
    for key in sorted(given - _OPTIONS_READ[job.method]):
        warn(f"The {job.method} method has no use for the setting {key!r}, which was ignored.")
    signals = _for_method(job, available, gap_days)
    if gap_days is None or job.target != "burn":
        return signals
    if not possible_indices(["nbr"], available):
        warn("There is no severity map: it needs the nir and swir22 bands.")
        return signals
    before = () if job.severity == "dnbr" else (Feature(INDICES["nbr"], before=True),)
    return replace(signals, severity=(Feature(INDICES["dnbr"]), *before))
