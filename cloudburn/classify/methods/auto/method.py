"""`auto` as a method: judge the seeds, grow them, and judge the scars."""

from collections.abc import Collection
from dataclasses import replace

import dask.array as da
import numpy as np

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.classify.methods.auto import limits, marks, odds
from cloudburn.classify.methods.auto.growth import STEPS, Growth, grow_locally
from cloudburn.classify.methods.auto.recipes import Recipe, choose_recipe
from cloudburn.classify.methods.auto.scars import judge_scars
from cloudburn.classify.methods.auto.seeds import judge_seeds
from cloudburn.classify.methods.interface import Found, Inputs, Method, Verdicts
from cloudburn.classify.needs import Needs, chosen_indices
from cloudburn.errors import InputError, warn
from cloudburn.grid import Grid
from cloudburn.job import Job

_MARGIN_KM = 3.0  # the reach of a patch's rim and of a seed's surroundings, with room to spare
_COARSE_METRES = 150
_SURE_PIXELS = 25  # a patch this large has enough pixels that its rim does not dilute
_SHOWN_THRESHOLDS = 20


def _needs(job: Job, available: Collection[str], two_dates: bool) -> Needs:
    chosen = chosen_indices(job, available, two_dates)
    if len(chosen) > 1:
        raise InputError("The auto method takes one --index. Use kmeans or svm for several.")
    recipe = choose_recipe(job.target, available, two_dates)
    recipe = recipe.with_index(chosen[0]) if chosen else recipe
    if (least := job.method_options.min_seed_ha) is not None:
        by_char = "swir22" in recipe.bands and recipe.seeds == "char"
        recipe = replace(
            recipe, seed_ha=least, faint_seed_ha=recipe.faint_seed_ha if by_char else least
        )
    if recipe.caveat:
        warn(recipe.caveat)
    return Needs(
        recipe.index,
        recipe.description,
        evidence=recipe,
        evidence_bands=recipe.bands,
        evidence_layers={odds.LAYER: "uint8"} if recipe.seeds else {},
        sees_past_gaps=recipe.seeds == "char",
    )


def _warn_of_limits(grid: Grid, far_apart: bool, growth: Growth, doubtful: bool) -> None:
    if grid.pixel_metres > _COARSE_METRES:
        warn(
            f"A pixel covers {grid.central_hectares:.0f} ha, so patches under about "
            f"{_SURE_PIXELS * grid.central_hectares:,.0f} ha can be missed."
        )
    if far_apart:
        warn(
            f"Most of the ground was seen {limits.LONG_GAP_DAYS} days apart or more. Char fades in "
            "that time, so light burns can be missed, and cleared land can be mapped as burned."
        )
    if growth.dropped:
        warn(
            f"{growth.dropped} faint patches were left out, because they do not stand out from "
            "the ground around them. If the damage fills the imagery, give a wider one."
        )
    if doubtful:
        warn(
            f"More than {limits.DOUBTFUL_SHARE:.0%} of the mapped ground has a confidence below "
            f"{limits.SURE_PERCENT / 100}, so some of it may be false. Check those patches."
        )
    if growth.absolute:
        warn(
            "The imagery shows no unburned ground around a scar, so its outline rests on fixed "
            "limits, and a change of season could not be allowed for."
        )


def _classify(given: Inputs) -> Found:
    recipe, grid, work = given.needs.evidence, given.grid, given.work
    assert isinstance(recipe, Recipe)
    filtered, flags = given.layers["filtered"], given.layers["flags"]
    stored = given.layers[odds.LAYER] if recipe.seeds else None
    seeds = judge_seeds(flags, stored, recipe, grid, work)
    if seeds.marks is None:
        verdicts = da.zeros(flags.shape, chunks=flags.chunks, dtype=np.uint8)
        growth, doubtful = Growth(verdicts, np.empty(0)), False
    else:
        marked = work.keep("seeds", seeds.marks)
        of_char = stored if recipe.seeds == "char" else None
        growth = grow_locally(marked, filtered, flags, of_char, recipe, grid, work)
        verdicts, doubtful = judge_scars(growth.marks, work)
        verdicts = work.keep("verdicts", verdicts)
    _warn_of_limits(grid, seeds.far_apart, growth, doubtful and not recipe.caveat)
    # A workspace fills the chunks that it never visits with NOT_OBSERVED.
    damaged = marks.is_sure(verdicts) & (verdicts != NOT_OBSERVED)
    return Found(
        damaged,
        ~da.isnan(filtered) | damaged,
        details={
            "patches": growth.thresholds.size,
            "thresholds": growth.thresholds[:_SHOWN_THRESHOLDS].round(4).tolist(),
            "patches_without_background": growth.absolute,
        },
        verdicts=Verdicts(
            verdicts | ~damaged * np.uint8(NOT_OBSERVED),
            verdicts * marks.is_rejected(verdicts),
            marks.REASONS,
        ),
        may_overstate=doubtful or growth.absolute > 0,
        min_area_ha=1.0,
        max_hole_ha=recipe.hole_ha,
    )


AUTO = Method(_needs, _classify, frozenset({"min_seed_ha"}), STEPS, _MARGIN_KM, tasks_per_chunk=50)
