"""Burns: weigh the pixels in their surroundings, grow the scars, and give each a confidence."""

import numpy as np

from cloudburn.chunked.components import Components, seeded_components
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.classify import reported
from cloudburn.classify.flags import FAR_APART, OPEN, has
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.judged import (
    BELOW_THE_LINE,
    Judged,
    as_percents,
    least_percent,
)
from cloudburn.classify.methods.auto.model import Model
from cloudburn.classify.methods.auto.scars import Scars, find_scars
from cloudburn.classify.methods.auto.surroundings import weigh_in_surroundings
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.errors import warn

_SMALL, _UNLIKE, _UNSEEDED, _BELOW_ASKED = 1, 2, 3, 4
_REASONS = {
    _SMALL: "its likeness to a burn is too weak for its size",
    _UNLIKE: "it could be other change, such as ploughing, leaf fall or shadow",
    _UNSEEDED: "too little of it plainly burned between the two dates",
    _BELOW_ASKED: BELOW_THE_LINE,
}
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


def _is_large_enough(pixels: np.ndarray, given: MethodInput) -> np.ndarray:
    asked = given.settings.min_area_ha
    return pixels * given.grid.central_hectares >= (limits.MIN_AREA_HA if asked is None else asked)


def _verdicts(scars: Scars, model: Model, given: MethodInput) -> tuple[np.ndarray, np.ndarray]:
    """Each scar's confidence in percent, or 0 if it is not worth listing, and the doubt of it."""
    settings = given.settings
    pixel_ha = given.grid.central_hectares
    least = least_percent(given)
    least_seeds = max((settings.options.min_seed_ha or 0) / pixel_ha, limits.SEED_PIXELS)
    unseeded = scars.seeds < least_seeds
    percents = as_percents(scars.confidence(model, pixel_ha, unseeded)) * (scars.pixels > 0)

    def would_count(changed: Scars) -> np.ndarray:
        return as_percents(changed.confidence(model, pixel_ha, np.zeros_like(unseeded))) >= least

    larger = scars._replace(pixels=10 * scars.pixels)
    causes = {
        _BELOW_ASKED: percents >= 100 * limits.MIN_CONFIDENCE,
        _UNSEEDED: would_count(scars),
        _SMALL: would_count(larger),
    }
    doubts = np.select([*causes.values()], [*causes], _UNLIKE)
    listed = _is_large_enough(scars.pixels, given) & (percents >= 100 * limits.LISTED_CONFIDENCE)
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


def judge_burns(model: Model, given: MethodInput) -> Judged:
    _warn_of_limits(given)
    odds = weigh_in_surroundings(given.layers, model, given.grid, given.work)
    found, scars = find_scars(odds, given)
    if given.needs.evidence_bands == ("ndvi",):
        scars = scars._replace(prior=limits.NDVI_ALONE_ODDS)
    least = least_percent(given)
    if reported.LAYER in given.layers:
        scars = _with_reports(found, scars, _verdicts(scars, model, given)[0] >= least, given)
    percents, doubts = _verdicts(scars, model, given)
    mappable = percents[_is_large_enough(found.totals[:, 0], given)]
    return Judged(
        mappable,
        found.paint(percents) * has(given.layers["flags"], OPEN),  # less the bridges over gaps
        found.paint(doubts * (percents > 0) * (percents < least)),
        _REASONS,
        np.full(np.count_nonzero(mappable >= least), limits.GROWTH_ODDS),
    )
