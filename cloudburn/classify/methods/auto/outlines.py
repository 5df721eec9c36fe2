"""Grow seeds over an index, up to a threshold that each patch sets for itself.

This outlines mines, and burns when the job names an index.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.classify.flags import CLOUD, OPEN, WATER, has
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.classify.neighbourhoods import (
    REACH,
    Cells,
    Histograms,
    Patches,
    bin_centres,
    otsu_split,
    quantile,
)

_RAMP_CELLS = 1, 5  # the threshold stiffens between these distances from a seed
_LEAST_STEP = 0.025  # of the index's range: a smaller rise above the background is noise
_LEAST_CONTRAST = 0.06  # of that range, between a patch's damage and its background


@dataclass(frozen=True)
class Threshold:
    """It lies the share `near` of the way from a patch's background to its typical damage, and
    `far` of the way at a distance from its seeds. Past `cap`, any ground is damaged.

    A patch stands out only if at most the share `most_alike` of the ground around is as damaged.
    """

    near: float
    far: float
    cap: float = math.inf
    most_alike: float = 1.0

    def between(self, levels: np.ndarray, span: float, cells: np.ndarray | float) -> np.ndarray:
        background, damage = levels[..., 0], levels[..., 1]
        share = np.interp(cells, _RAMP_CELLS, (self.near, self.far))
        rise = np.maximum(damage - background, _LEAST_STEP * span / self.near)
        return np.minimum(background + share * rise, self.cap)


def _levels(
    histograms: Histograms, centres: np.ndarray, span: float, rule: Threshold, cells: Cells
) -> tuple[float, float, bool]:
    """A patch's background, its typical damage, and whether it stands out."""
    core, rim, sure = histograms
    # Equal weights keep a huge patch from swamping its rim, and a rim from swamping a small one.
    balanced = core / max(core.sum(), 1) + rim / max(rim.sum(), 1)
    split = otsu_split(balanced)
    damage = quantile(balanced[split:], centres[split:])
    background = quantile(balanced[:split], centres[:split]) if balanced[:split].any() else damage
    # Any patch has more rim than a disc, unless the imagery ends or cloud lies around it.
    has_rim = rim.sum() >= 2 * np.sqrt(np.pi * core.sum()) * REACH * cells.size
    around = rim if has_rim else core + rim
    unlike = around[split:].sum() <= rule.most_alike * around.sum()
    stands_out = bool(unlike and damage - background >= _LEAST_CONTRAST * span)
    return (background, damage, stands_out) if stands_out or sure.any() else (np.nan, np.nan, False)


def _above(
    rule: Threshold,
    span: float,
    patches: Patches,
    levels: np.ndarray,
    tile: Tile,
    signal: np.ndarray,
) -> np.ndarray:
    patch, distance = patches.nearest(tile)
    thresholds = rule.between(levels[patch], span, distance).astype(np.float32)
    return signal > patches.cells.spread(thresholds, tile)


def _standing_out(
    patches: Patches, levels: np.ndarray, tile: Tile, seeds: np.ndarray
) -> np.ndarray:
    return seeds & patches.cells.spread(levels[patches.nearest(tile)[0], 2] > 0, tile)


class Growth(NamedTuple):
    """The ground that seeds may cover, the seeds that count, and each kept patch's threshold."""

    ground: da.Array
    seeds: da.Array
    thresholds: np.ndarray


def grow_over_index(sure: da.Array, faint: da.Array, rule: Threshold, given: MethodInput) -> Growth:
    """`faint` seeds count only in a patch that stands out from the ground around it."""
    index, flags, tiles = given.needs.index, given.layers["flags"], given.work.tiles
    patches = Patches(sure | faint, Cells.on(given.grid), tiles)
    if not patches.count:
        return Growth(sure, sure, np.empty(0))
    signal = given.layers["filtered"] * np.float32(index.damage_sign)
    low, high = sorted(index.damage_sign * limit for limit in index.value_range)
    span = high - low
    binned = low - span / 2, high + span / 2
    histograms = patches.histograms(signal, ~has(flags, WATER | CLOUD), sure, binned, tiles)
    centres = bin_centres(binned)
    levels = np.array([_levels(each, centres, span, rule, patches.cells) for each in histograms])
    above = map_tiles(partial(_above, rule, span, patches, levels), signal, dtype=bool, tiles=tiles)
    counted = map_tiles(partial(_standing_out, patches, levels), faint, dtype=bool, tiles=tiles)
    thresholds = rule.between(levels[~np.isnan(levels[:, 0])], span, 0)
    ground = given.work.keep("growable", (above & has(flags, OPEN)) | sure)
    return Growth(ground, sure | counted, index.damage_sign * thresholds)
