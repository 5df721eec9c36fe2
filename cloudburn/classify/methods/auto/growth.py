"""Carry the judged fires out over their filtered odds, or over the index that a job names."""

from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn.chunked.components import Components, seeded_components
from cloudburn.classify.flags import SEED, has
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.judged import Judged, least_percent
from cloudburn.classify.methods.auto.outlines import LEAST_SEED_SHARE, Surface, Threshold, grow
from cloudburn.classify.methods.auto.scars import UNLIKE
from cloudburn.classify.methods.auto.spectra import NOT_LAND, ODDS_RANGE, STEP, to_steps
from cloudburn.classify.methods.auto.surroundings import Odds
from cloudburn.classify.methods.interface import MethodInput

_OVER_AN_INDEX = Threshold(near=0.25, far=0.6)  # low beside the seeds, to take in the light rim
_OVER_THE_ODDS = Threshold(near=0.5, far=0.9)  # further off, it could leak into other change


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


def with_lighter_ground(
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
            judged.doubts > 0, judged.doubts, (grown.confidence > 0) * np.uint8(UNLIKE)
        ),
        thresholds=grown.thresholds,
    )


def outlined_by_index(judged: Judged, given: MethodInput) -> Judged:
    """The same fires, grown from their seeds over the index that the job names."""
    work, least = given.work, least_percent(given)
    of_model = work.keep("model-confidence", judged.confidence)
    seeds = (of_model >= least) & has(given.layers["flags"], SEED)
    grown = _grown(of_model * seeds, Surface.of_index(given), _OVER_AN_INDEX, given)
    # A scar that has no seeds stands, and what was turned down stays listed.
    seeded = seeded_components(of_model >= least, seeds, work.tiles)
    confidence = da.maximum(grown.confidence, of_model * ~seeded)
    return judged._replace(confidence=confidence, thresholds=grown.thresholds)
