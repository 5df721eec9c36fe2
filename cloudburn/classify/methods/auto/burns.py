"""Burns: weigh the pixels in their surroundings, grow the scars, and give each a confidence."""

from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn.chunked.components import Components, seeded_components
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.classify import reported
from cloudburn.classify.flags import FAR_APART, OPEN, SEED, has
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.cell_sums import Scales
from cloudburn.classify.methods.auto.judged import Judged, as_percents, least_percent
from cloudburn.classify.methods.auto.model import Model
from cloudburn.classify.methods.auto.outlines import LEAST_SEED_SHARE, Surface, Threshold, grow
from cloudburn.classify.methods.auto.scars import Scars, find_scars
from cloudburn.classify.methods.auto.spectra import NOT_LAND, ODDS_RANGE, STEP, to_steps
from cloudburn.classify.methods.auto.surroundings import Odds, weigh_in_surroundings
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.errors import warn

_SMALL, _UNLIKE, _UNSEEDED = 1, 2, 3
_REASONS = {
    _SMALL: "its likeness to a burn is too weak for its size",
    _UNLIKE: "it could be other change, such as ploughing, leaf fall or shadow",
    _UNSEEDED: "too little of it plainly burned between the two dates",
}
_OVER_AN_INDEX = Threshold(near=0.25, far=0.6)  # low beside the seeds, to take in the light rim
_OVER_THE_ODDS = Threshold(near=0.5, far=0.9)  # further off, it could leak into other change
_COARSE_METRES = 150
_SURE_PIXELS = 25  # a patch this large has enough pixels that its rim does not dilute


def _count_gaps(tile: Tile, flags: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(has(flags, flag)) for flag in (FAR_APART, OPEN)])


def _warn_of_limits(given: MethodInput) -> None:
    grid = given.grid
    if grid.pixel_metres > _COARSE_METRES:
        warn(
            f"A pixel covers {grid.central_hectares:.0f} ha, so patches under about "
            f"{_SURE_PIXELS * grid.central_hectares:,.0f} ha can be missed."
        )
    counts = gather_tiles(_count_gaps, given.layers["flags"], tiles=given.work.tiles)
    far_apart, land = sum(counts, np.zeros(2))
    if 2 * far_apart > land:
        warn(
            f"Most of the ground was seen {limits.LONG_GAP_DAYS} days apart or more. Char fades in "
            "that time, so light burns can be missed, and cleared land can be mapped as burned."
        )


def _verdicts(scars: Scars, model: Model, given: MethodInput) -> tuple[np.ndarray, np.ndarray]:
    """Each scar's confidence in percent, or 0 if it is not worth listing, and the doubt of it."""
    settings, pixel_ha, least = given.settings, given.grid.central_hectares, least_percent(given)
    least_seeds = max((settings.options.min_seed_ha or 0) / pixel_ha, limits.SEED_PIXELS)
    unseeded = scars.seeds < least_seeds
    percents = as_percents(scars.confidence(model, pixel_ha, unseeded))

    def would_count(changed: Scars) -> np.ndarray:
        return as_percents(changed.confidence(model, pixel_ha, np.zeros_like(unseeded))) >= least

    larger = scars._replace(pixels=10 * scars.pixels)
    doubts = np.select([would_count(scars), would_count(larger)], [_UNSEEDED, _SMALL], _UNLIKE)
    least_ha = limits.MIN_AREA_HA if settings.min_area_ha is None else settings.min_area_ha
    listed = (scars.pixels * pixel_ha >= least_ha) & (percents >= 100 * limits.LISTED_CONFIDENCE)
    return percents * (listed | (percents >= least)), doubts.astype(np.uint8)


def _with_reports(
    found: Components, scars: Scars, counted: np.ndarray, given: MethodInput
) -> Scars:
    """A footprint that reaches a scar which is `counted` already says nothing of the others."""
    layer = given.layers[reported.LAYER]
    footprints = has(layer, reported.DETECTED)
    explained = seeded_components(footprints, found.paint(counted), given.work.tiles)
    kinds = footprints, footprints & ~explained, has(layer, reported.POINTED_AT)
    in_any, in_unexplained, pointed_at = found.sums(*kinds).T > 0
    return scars._replace(detected=np.where(counted, in_any, in_unexplained), pointed_at=pointed_at)


def _blended(spectrum: np.ndarray, outline: np.ndarray) -> np.ndarray:
    share = np.float32(limits.OUTLINE_SHARE)
    steps = (1 - share) * spectrum + share * outline
    return np.where(outline == NOT_LAND, np.float32("nan"), steps * np.float32(STEP))


def _in_steps(odds: np.ndarray) -> np.ndarray:
    """A byte a pixel is a fraction of the cost to store."""
    return np.where(np.isnan(odds), np.int8(NOT_LAND), to_steps(np.fmax(odds, ODDS_RANGE[0])))


def _from_steps(steps: np.ndarray) -> np.ndarray:
    return np.where(steps == NOT_LAND, np.float32("nan"), steps * np.float32(STEP))


def _filtered(odds: Odds, given: MethodInput) -> Surface:
    """The odds that a fire grows over, after the job's filter."""
    meta = np.empty((0, 0), np.float32)
    blended = da.map_blocks(_blended, odds.spectrum, odds.outline, meta=meta)
    filtered = given.filtering.on_plane(blended, ODDS_RANGE)
    steps = given.work.keep("filtered-odds", filtered.map_blocks(_in_steps, dtype=np.int8))
    return Surface(steps.map_blocks(_from_steps, dtype=np.float32), ODDS_RANGE)


class _Grown(NamedTuple):
    """Each grown scar's confidence in percent, a layer of that, and the levels of the outlines."""

    percents: np.ndarray
    confidence: da.Array
    thresholds: np.ndarray


def _grown(seeds: da.Array, surface: Surface, rule: Threshold, given: MethodInput) -> _Grown:
    """`seeds` hold their confidence. Where growth has run away from them, they stand alone."""
    growth = grow(surface, seeds > 0, da.zeros_like(seeds, bool), rule, given)
    scars = Components(growth.ground, seeds > 0, seeds, tiles=given.work.tiles)
    pixels, seed_count, summed = scars.totals.T
    percents = np.rint(summed / np.maximum(seed_count, 1)).astype(np.uint8)
    earned = seed_count >= LEAST_SEED_SHARE * pixels
    confidence = da.where(seeds > 0, seeds, scars.paint(percents * earned))
    return _Grown(percents, confidence, growth.thresholds)


def _with_lighter_ground(
    judged: Judged, found: Components, odds: Odds, given: MethodInput
) -> Judged:
    """Carry the likely scars out to where the odds fall to those of the ground around.

    The networks outline only what they are sure of. But beside a fire, ground that looks half as
    burned is that fire's too.
    """
    growing = judged.percents >= 100 * limits.GROWING_CONFIDENCE
    if not growing.any():
        return judged
    seeds = found.paint(judged.percents * growing)
    grown = _grown(seeds, _filtered(odds, given), _OVER_THE_ODDS, given)
    apart = ~growing
    if (judged.percents[apart] >= least_percent(given)).any():
        apart &= found.sums(grown.confidence > 0)[:, 0] == 0
    return judged._replace(
        percents=np.r_[grown.percents, judged.percents[apart]],
        confidence=da.maximum(grown.confidence, judged.confidence),
        doubts=da.where(
            judged.doubts > 0, judged.doubts, (grown.confidence > 0) * np.uint8(_UNLIKE)
        ),
        thresholds=grown.thresholds,
    )


def _outlined_by_index(judged: Judged, given: MethodInput) -> Judged:
    """The same fires, grown from their seeds over the index that the job names."""
    work, least = given.work, least_percent(given)
    of_model = work.keep("model-confidence", judged.confidence)
    seeds = (of_model >= least) & has(given.layers["flags"], SEED)
    grown = _grown(of_model * seeds, Surface.of_index(given), _OVER_AN_INDEX, given)
    # A scar that has no seeds stands, and what was turned down stays listed.
    seeded = seeded_components(of_model >= least, seeds, work.tiles)
    confidence = da.maximum(grown.confidence, of_model * ~seeded)
    return judged._replace(confidence=confidence, thresholds=grown.thresholds)


def judge_burns(model: Model, given: MethodInput, *, by_index: bool) -> Judged:
    """`by_index` outlines the fires on the job's index, and not on their odds."""
    _warn_of_limits(given)
    odds = weigh_in_surroundings(given.layers, model, Scales.on(given.grid), given.work)
    found, scars = find_scars(odds.outline, odds.judge, given)
    if given.needs.evidence_bands == ("ndvi",):
        scars = scars._replace(prior=limits.NDVI_ALONE_ODDS)
    least = least_percent(given)
    if reported.LAYER in given.layers:
        scars = _with_reports(found, scars, _verdicts(scars, model, given)[0] >= least, given)
    percents, doubts = _verdicts(scars, model, given)
    judged = Judged(
        percents,
        found.paint(percents),
        found.paint(doubts * (percents > 0) * (percents < least)),
        _REASONS,
        np.empty(0),
    )
    if by_index:
        judged = _outlined_by_index(judged, given)
    else:
        judged = _with_lighter_ground(judged, found, odds, given)
    on_land = judged.confidence * has(given.layers["flags"], OPEN)  # less the bridges over gaps
    return judged._replace(confidence=on_land)
