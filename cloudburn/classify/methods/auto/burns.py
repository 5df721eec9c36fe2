"""Burns: weigh the pixels in their surroundings, grow the scars, and give each a confidence."""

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
from cloudburn.classify.methods.auto.outlines import (
    LEAST_SEED_SHARE,
    Threshold,
    grow_over_index,
)
from cloudburn.classify.methods.auto.scars import Scars, filter_odds, find_scars
from cloudburn.classify.methods.auto.surroundings import weigh_in_surroundings
from cloudburn.classify.methods.interface import Inputs
from cloudburn.errors import warn

_SMALL, _UNLIKE, _UNSEEDED = 1, 2, 3
_REASONS = {
    _SMALL: "its likeness to a burn is too weak for its size",
    _UNLIKE: "it could be other change, such as ploughing, leaf fall or shadow",
    _UNSEEDED: "too little of it plainly burned between the two dates",
}
_OVER_AN_INDEX = Threshold(near=0.25, far=0.6)  # low beside the seeds, to take in the light rim
_COARSE_METRES = 150
_SURE_PIXELS = 25  # a patch this large has enough pixels that its rim does not dilute


def _count_gaps(tile: Tile, flags: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(has(flags, flag)) for flag in (FAR_APART, OPEN)])


def _warn_of_limits(given: Inputs) -> None:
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


def _verdicts(scars: Scars, model: Model, given: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """Each scar's confidence in percent, or 0 if it is not worth listing, and the doubt of it."""
    job, pixel_ha, least = given.job, given.grid.central_hectares, least_percent(given)
    least_seeds = max((job.method_options.min_seed_ha or 0) / pixel_ha, limits.SEED_PIXELS)
    unseeded = scars.seeds < least_seeds
    percents = as_percents(scars.confidence(model, pixel_ha, unseeded))

    def would_count(changed: Scars) -> np.ndarray:
        return as_percents(changed.confidence(model, pixel_ha, np.zeros_like(unseeded))) >= least

    larger = scars._replace(pixels=10 * scars.pixels)
    doubts = np.select([would_count(scars), would_count(larger)], [_UNSEEDED, _SMALL], _UNLIKE)
    least_ha = limits.MIN_AREA_HA if job.min_area_ha is None else job.min_area_ha
    listed = (scars.pixels * pixel_ha >= least_ha) & (percents >= 100 * limits.LISTED_CONFIDENCE)
    return percents * (listed | (percents >= least)), doubts.astype(np.uint8)


def _with_reports(found: Components, scars: Scars, counted: np.ndarray, given: Inputs) -> Scars:
    """A footprint that reaches a scar which is `counted` already says nothing of the others."""
    layer = given.layers[reported.LAYER]
    footprints = has(layer, reported.DETECTED)
    explained = seeded_components(footprints, found.paint(counted), given.work.tiles)
    kinds = footprints, footprints & ~explained, has(layer, reported.POINTED_AT)
    in_any, in_unexplained, pointed_at = found.sums(*kinds).T > 0
    return scars._replace(detected=np.where(counted, in_any, in_unexplained), pointed_at=pointed_at)


def judge_burns(model: Model, given: Inputs) -> Judged:
    grid, work, flags = given.grid, given.work, given.layers["flags"]
    _warn_of_limits(given)
    outline, judge = weigh_in_surroundings(given.layers, model, Scales.on(grid), work)
    added = limits.NDVI_ALONE_ODDS if given.needs.evidence_bands == ("ndvi",) else 0
    odds = filter_odds(outline, flags, given.filtering, added)
    found, scars = find_scars(odds, judge, given)
    least = least_percent(given)
    if reported.LAYER in given.layers:
        scars = _with_reports(found, scars, _verdicts(scars, model, given)[0] >= least, given)
    percents, doubts = _verdicts(scars, model, given)
    confidence, doubts = (
        found.paint(percents) * has(flags, OPEN),  # less the bridges over gaps
        found.paint(doubts * (percents > 0) * (percents < least)),
    )
    levels = np.full(np.count_nonzero(percents >= least), limits.GROWTH_ODDS)
    return Judged(scars.pixels, percents, confidence, doubts, _REASONS, levels)


def outline_by_index(judged: Judged, given: Inputs) -> Judged:
    """The same fires, grown from their seeds over the index that the job names."""
    work, least = given.work, least_percent(given)
    of_model = work.keep("model-confidence", judged.confidence)
    seeds = (of_model >= least) & has(given.layers["flags"], SEED)
    growth = grow_over_index(seeds, da.zeros_like(seeds), _OVER_AN_INDEX, given)
    scars = Components(growth.ground, seeds, of_model * seeds, tiles=work.tiles)
    pixels, seed_count, summed = scars.totals.T
    earned = seed_count >= LEAST_SEED_SHARE * pixels
    percents = np.rint(earned * summed / np.maximum(seed_count, 1)).astype(np.uint8)
    # The seeds stand even where their growth ran away. So does a scar that has none, and what
    # was turned down stays listed.
    seeded = seeded_components(of_model >= least, seeds, work.tiles)
    standing = da.where(seeds | ~seeded, of_model, np.uint8(0))
    return judged._replace(
        confidence=da.maximum(scars.paint(percents), standing), thresholds=growth.thresholds
    )
