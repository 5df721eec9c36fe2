"""`auto` as a method."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from cloudburn.classify.methods.auto.growth import STEPS, grow_locally
from cloudburn.classify.methods.auto.recipes import Recipe, choose_recipe
from cloudburn.classify.methods.interface import Found, Inputs, Method
from cloudburn.classify.needs import Needs, chosen_indices
from cloudburn.errors import InputError, warn
from cloudburn.indices import Bands
from cloudburn.job import Job


@dataclass(frozen=True)
class _Evidence:
    recipe: Recipe

    def __call__(self, post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
        return {"flags": self.recipe.evidence(post, pre)}


def _needs(job: Job, available: Collection[str], two_dates: bool) -> Needs:
    chosen = chosen_indices(job, available, two_dates)
    if len(chosen) > 1:
        raise InputError("The auto method takes one --index. Use kmeans or svm for several.")
    gap_days = (job.post.end - job.pre.start).days if job.pre and job.post else 0
    recipe = choose_recipe(job.target, available, gap_days if two_dates else None)
    recipe = recipe.with_index(chosen[0]) if chosen else recipe
    if (least := job.method_options.min_seed_ha) is not None:
        only_faint = recipe.seed_ha is None
        recipe = (
            replace(recipe, faint_seed_ha=least) if only_faint else replace(recipe, seed_ha=least)
        )
    if recipe.caveat:
        warn(recipe.caveat)
    return Needs(
        recipe.index, recipe.description, evidence=_Evidence(recipe), evidence_bands=recipe.bands
    )


def _classify(given: Inputs) -> Found:
    assert isinstance(given.needs.evidence, _Evidence)
    recipe, filtered = given.needs.evidence.recipe, given.layers["filtered"]
    grown, details = grow_locally(filtered, given.layers["flags"], recipe, given.grid, given.work)
    return Found(
        grown, ~da.isnan(filtered), details=details, min_area_ha=1.0, max_hole_ha=recipe.hole_ha
    )


AUTO = Method(_needs, _classify, frozenset({"min_seed_ha"}), STEPS, 3.0, tasks_per_chunk=50)
