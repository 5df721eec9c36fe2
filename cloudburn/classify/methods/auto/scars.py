"""From odds to scars: join the ground that is likely burned, and judge each scar as a whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from cloudburn.chunked.components import Components
from cloudburn.chunked.tiles import Tile
from cloudburn.classify.flags import FAINT_SEED, OPEN, SEED, has
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.model import Model
from cloudburn.classify.methods.auto.spectra import STEP
from cloudburn.classify.methods.auto.surroundings import Odds

SMALL, UNLIKE, UNSEEDED = 1, 2, 3
REASONS = {
    SMALL: "its likeness to a burn is too weak for its size",
    UNLIKE: "it could be other change, such as ploughing, leaf fall or shadow",
    UNSEEDED: "too little of it plainly burned between the two dates",
}
"""Why a scar is turned down."""


class Scars(NamedTuple):
    """Each scar's pixels, its seeds, and its mean odds by the outline and by the judge.

    It may be `detected` by a sensor, or `pointed_at` by an analyst. `prior` adds to all odds.
    """

    pixels: np.ndarray
    seeds: np.ndarray
    outline: np.ndarray
    judge: np.ndarray
    detected: np.ndarray | bool = False
    pointed_at: np.ndarray | bool = False
    prior: float = 0.0

    @classmethod
    def of(cls, totals: np.ndarray) -> "Scars":
        """From the sums of `find_scars`, after the count of all pixels."""
        pixels, seeds, outline, judge = totals[:, 1:].T
        means = (STEP * sums / np.maximum(pixels, 1) for sums in (outline, judge))
        return cls(pixels, seeds, *means)

    def inputs(self, pixel_ha: float) -> np.ndarray:
        """What the model of a scar takes, on (scar, input)."""
        size = np.log10(np.clip(self.pixels * pixel_ha, 0.1, limits.LARGEST_SCAR_HA))
        return np.column_stack([self.outline, self.judge, size, np.ones(size.size)])

    def confidence(self, model: Model, pixel_ha: float, unseeded: np.ndarray) -> np.ndarray:
        """A scar that is `unseeded`, or rests on an analyst's word, is never called sure."""
        odds = (self.inputs(pixel_ha) * model.scar).sum(axis=1) + self.prior
        odds[unseeded] = np.minimum(odds[unseeded], logit(limits.UNSEEDED_CONFIDENCE))
        odds += limits.DETECTION_ODDS * self.detected
        with_point = expit(odds + limits.POINT_ODDS * self.pointed_at)
        unsure = np.minimum(with_point, limits.SURE_CONFIDENCE - 0.01)
        return np.where(unseeded, unsure, np.maximum(expit(odds), unsure))


def find_scars(odds: Odds, tiles: Sequence[Tile] | None) -> tuple[Components, Scars]:
    """A bridge over a gap joins two parts of a scar, and counts for nothing itself."""
    land = has(odds.flags, OPEN)
    seeds = has(odds.flags, SEED) & (odds.outline > round(limits.SEED_ODDS / STEP))
    summed = land, seeds, odds.outline * land, odds.judge * land
    found = Components(has(odds.flags, FAINT_SEED), *summed, tiles=tiles)
    return found, Scars.of(found.totals)
