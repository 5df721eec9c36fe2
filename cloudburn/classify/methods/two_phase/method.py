"""Two-phase mapping as a method: seeds, a fitted burn probability, and growth."""

from collections.abc import Collection
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn.chunked.components import large_components
from cloudburn.chunked.sampling import Sample, sample_pixels
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.classify.flags import CLOUD, EXCLUDED, OPEN, SEED, WATER, has
from cloudburn.classify.methods.interface import Found, Method, MethodInput, described
from cloudburn.classify.methods.supervised.method import TRAINING_OPTIONS, draw
from cloudburn.classify.methods.two_phase import growth
from cloudburn.classify.methods.two_phase.probability import fit_burn_model
from cloudburn.classify.methods.two_phase.seeds import RULE_BANDS, choose_rule, seed_flags
from cloudburn.classify.needs import Feature, Needs, chosen_indices, possible_indices, usual_index
from cloudburn.classify.neighbourhoods import REACH, Cells, Patches
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import InputError, warn

_SEED_HA = 1.0
_STEPS = 20  # they reach 1.4 pixels: past noise, short of a firebreak
_PROBABILITY_INDICES = ("ndvi", "gemi", "nbr", "baim", "mirbi")


def _needs(settings: MapSettings, available: Collection[str], two_dates: bool) -> Needs:
    if settings.target != "burn":
        raise InputError("Two-phase mapping finds burns only: use --method auto for a mine.")
    growth.rule_named(settings.options.growth)
    warn(
        "The two-phase seeds need strong char, and can miss whole fires in grass or under "
        "trees. Compare with --method auto."
    )
    chosen = chosen_indices(settings, available, two_dates)
    index = chosen[0] if chosen else usual_index(settings, available, two_dates)
    rule = choose_rule(available, two_dates)
    usual = possible_indices(_PROBABILITY_INDICES, available)
    dates = (False, True) if two_dates else (False,)
    return Needs(
        index,
        f"a burn probability, grown from the {rule} seeds",
        tuple(map(Feature, chosen)) or tuple(Feature(i, before) for before in dates for i in usual),
        evidence=partial(seed_flags, rule),
        evidence_bands=(*RULE_BANDS[rule], *({"blue"} & set(available))),
    )


def _own_labels(patches: Patches, tile: Tile, seeds: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """1 on seeds, 0 on land well away from them, and 2 on the land between."""
    _, distance = patches.nearest(tile, REACH)
    land = np.where(patches.cells.spread(np.isinf(distance), tile), np.uint8(0), np.uint8(2))
    return np.where(seeds, np.uint8(1), np.where(has(flags, OPEN), land, np.uint8(NOT_OBSERVED)))


def _own_sample(given: MethodInput, seeds: da.Array, planes: list[da.Array]) -> Sample | None:
    """Burned (1) and unburned (0) pixels from the scene itself."""
    tiles, options = given.work.tiles, given.settings.options
    patches = Patches(seeds, Cells.on(given.grid), tiles)
    if not patches.count:
        return None
    label = partial(_own_labels, patches)
    labels = map_tiles(label, seeds, given.layers["flags"], dtype=np.uint8, tiles=tiles)
    sizes = dict.fromkeys((0, 1, 2), options.max_samples)
    sample = sample_pixels(labels, sizes, *planes, seed=options.seed, tiles=tiles)
    # Land near the seeds may be burned, so it stands in only where there is little other.
    if np.sum(sample.label == 0) < options.max_samples / 10:
        return sample._replace(label=sample.label % 2)
    return sample.take(sample.label < 2)


def _probability(
    given: MethodInput, sample: Sample | None, planes: list[da.Array]
) -> tuple[da.Array, dict[str, Any]]:
    if sample is None:
        warn("No seed passed the two-phase rule.")
        return given.layers["filtered"] * 0, {}
    names = [feature.name for feature in given.needs.features]
    work = given.work
    model = fit_burn_model(sample.values, sample.label == 1, names)
    raw = map_tiles(model.predict_tile, *planes, dtype=np.float32, fill=np.nan, tiles=work.tiles)
    smooth = given.filtering.on_plane(work.keep("raw-probability", raw), (0, 1))
    return smooth.clip(0, 1), {"probability_model": model.to_json()}


def _classify(given: MethodInput) -> Found:
    flags, grid, work = given.layers["flags"], given.grid, given.work
    options = given.settings.options
    least_ha = _SEED_HA if options.min_seed_ha is None else options.min_seed_ha
    groups = large_components(has(flags, SEED), least_ha / grid.central_hectares, work.tiles)
    seeds = work.keep("seeds", groups)
    rule = growth.rule_named(options.growth)
    planes = [given.layers[given.needs.layer_of(feature)] for feature in given.needs.features]
    details: dict[str, Any] = {"growth": rule}
    sample: Sample | None
    if given.training:
        drawn, trained_on, held_out = draw(given, given.training, planes)
        burned = np.isin(drawn.label, given.training.affected_codes(options.affected_classes))
        sample = drawn._replace(label=burned.astype(int)).take(np.argsort(drawn.priority))
        details["training_pixels"] = len(drawn.label)
    else:
        sample = _own_sample(given, seeds, planes)
        trained_on = None
        held_out = None
    probability, fit = _probability(given, sample, planes)
    probability = work.keep("probability", probability)
    passable = da.where(has(flags, WATER | CLOUD | EXCLUDED), np.float32("nan"), probability)
    return Found(
        growth.grow_seeds(passable, seeds, rule, Cells.on(grid), work),
        ~da.isnan(probability),
        {"probability": described(probability, {"long_name": "burn probability"})},
        details | fit,
        trained_on=trained_on,
        held_out=held_out,
    )


TWO_PHASE = Method(
    _needs, _classify, TRAINING_OPTIONS | {"min_seed_ha", "growth"}, _STEPS, tasks_per_chunk=150
)
