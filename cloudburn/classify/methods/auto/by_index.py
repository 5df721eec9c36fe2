"""Outline the judged fires on the index that a job names."""

import dask.array as da
import numpy as np

from cloudburn.chunked.components import Components, seeded_components
from cloudburn.classify.flags import SEED, has
from cloudburn.classify.methods.auto.judged import Judged, least_percent
from cloudburn.classify.methods.auto.outlines import Threshold, grow_over_index
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.errors import warn

_THRESHOLD = Threshold(near=0.25, far=0.6)  # low beside the seeds, to take in the light rim
_LEAST_DICE = 0.7  # with less overlap, the index has lost the fire or run into other change


def outlined_by_index(judged: Judged, given: MethodInput) -> Judged:
    """A fire keeps the outline of its odds if the index gives a very different one."""
    work = given.work
    of_odds = work.keep("confidence-by-odds", judged.confidence)
    counted = of_odds >= least_percent(given)
    seeds = counted & has(given.layers["flags"], SEED)
    growth = grow_over_index(seeds, da.zeros_like(seeds), _THRESHOLD, given)
    grown = work.keep("grown-by-index", seeded_components(growth.ground, seeds, work.tiles))

    fires = Components(grown | counted, counted, grown, of_odds * counted, tiles=work.tiles)
    in_either, by_odds, by_index, summed_percents = fires.totals.T
    agree = 2 * (by_odds + by_index - in_either) >= _LEAST_DICE * (by_odds + by_index)
    if differing := int(np.sum(~agree & (by_index > 0))):
        warn(
            f"{given.needs.index.name} does not part {differing} scar(s) from the ground around, "
            "so they keep the outline that they have without --index."
        )
    percents = np.rint(summed_percents / np.maximum(by_odds, 1)).astype(np.uint8)
    redrawn = fires.paint(percents * agree)
    confidence = da.where(redrawn > 0, redrawn * grown, of_odds)
    return judged._replace(confidence=confidence, thresholds=growth.thresholds)
