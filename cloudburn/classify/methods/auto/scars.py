"""From odds to scars: filter the odds, grow the scars, and judge each by its core."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from cloudburn.chunked.components import Components
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.classify.flags import EXCLUDED, SEED, has
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.cell_sums import nominal_metres
from cloudburn.classify.methods.auto.model import Model
from cloudburn.classify.methods.auto.spectra import NOT_LAND, ODDS_RANGE, STEP
from cloudburn.classify.methods.auto.surroundings import Odds
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.filters.halo import Block, with_halo
from cloudburn.grid import Grid


class Scars(NamedTuple):
    """Of each scar's core: its pixels, its seeds, and its mean odds by both networks.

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


def _on_land(steps: np.ndarray) -> np.ndarray:
    return np.where(steps == NOT_LAND, np.float32("nan"), steps * np.float32(STEP))


def _growable(odds: np.ndarray) -> np.ndarray:
    """As bytes, since a row of chunks waits in memory for its neighbours' halos."""
    states = (odds > limits.GROWTH_ODDS).view(np.uint8)
    states[np.isnan(odds)] = NOT_OBSERVED
    return states


def _grown(width: int, block: Block, states: np.ndarray) -> np.ndarray:
    """The ground that a scar may cover, and the gaps up to `width` that are closed in by it."""
    grown, gaps = states == 1, states == NOT_OBSERVED
    if grown.any() and gaps.any():
        rows, columns = (np.flatnonzero(grown.any(axis)) for axis in (1, 0))
        near = tuple(slice(max(own[0] - width, 0), own[-1] + width + 1) for own in (rows, columns))
        closed = ndimage.minimum_filter(ndimage.maximum_filter(grown[near], width), width)
        grown[near] |= gaps[near] & closed
    return grown[block.core]


def _bridge_pixels(grid: Grid) -> int:
    """The side of the square that closes gaps. It is odd, to have a centre."""
    return 2 * math.floor(limits.BRIDGED_METRES / nominal_metres(grid) / 2) + 1


def find_scars(odds: Odds, given: MethodInput) -> tuple[Components, Scars]:
    """The connected ground where the filtered odds are high enough, and what its core shows."""
    flags = given.layers["flags"]
    work = given.work
    width = _bridge_pixels(given.grid)
    outline = odds.outline.map_blocks(_on_land, meta=np.empty((0, 0), np.float32))
    filtered = given.filtering.on_plane(outline, ODDS_RANGE)
    growable = filtered.map_blocks(_growable, meta=np.empty((0, 0), np.uint8))
    grown = with_halo(partial(_grown, width), width, growable, dtype=bool)
    candidates = work.keep("candidates", grown & ~has(flags, EXCLUDED))
    core = odds.outline > round(limits.CORE_ODDS / STEP)
    seeds = has(flags, SEED) & (odds.outline > round(limits.SEED_ODDS / STEP))
    summed = core, seeds, odds.outline * core, odds.judge * core
    found = Components(candidates, *summed, tiles=work.tiles)
    return found, Scars.of(found.totals)
