"""Where seeds may grow: up to a threshold that each patch sets for itself."""

from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import CLOUD, EARLIER, OPEN, WATER, has
from cloudburn.classify.methods.auto import limits, marks, odds
from cloudburn.classify.methods.auto.recipes import Recipe
from cloudburn.classify.neighbourhoods import (
    REACH,
    Cells,
    Histograms,
    Patches,
    bin_centres,
    otsu_split,
    quantile,
)
from cloudburn.grid import Grid

STEPS = 20
"""Diffusion steps before seeded growth. They reach 1.4 pixels: past noise, short of a firebreak."""

_RAMP_CELLS = 1, 5  # the threshold stiffens between these distances from a seed


class _Levels(NamedTuple):
    """A patch's background and typical damage, and whether its faint seeds count.

    The first two are NaN if it has no seed left. They are `absolute` if the imagery shows no
    unburned ground to take them from.
    """

    background: float
    damage: float
    stands_out: bool
    absolute: bool = False


_BACKGROUND, _DAMAGE, _STANDS_OUT, _ABSOLUTE = range(4)  # the columns of a table of `_Levels`


def _least_rim(core_pixels: float, cells: Cells) -> float:
    """The rim of a disc. Any patch has more, unless the imagery ends or cloud lies around it."""
    return 2 * np.sqrt(np.pi * core_pixels) * REACH * cells.size


def _levels(histograms: Histograms, centres: np.ndarray, recipe: Recipe, cells: Cells) -> _Levels:
    core, rim, sure = histograms
    # Equal weights keep a huge fire from swamping its rim, and a rim from swamping a small fire.
    balanced = core / max(core.sum(), 1) + rim / max(rim.sum(), 1)
    split = otsu_split(balanced)
    damage = quantile(balanced[split:], centres[split:])
    background = quantile(balanced[:split], centres[:split]) if balanced[:split].any() else damage
    has_rim = rim.sum() >= _least_rim(core.sum(), cells)
    severe = damage - max(background, 0) > recipe.severe
    if not has_rim and background > recipe.unburned and (sure.any() or damage > recipe.severe):
        return _Levels(recipe.unburned, recipe.unburned, stands_out=True, absolute=True)
    around = rim if has_rim else core + rim
    unlike = around[split:].sum() <= recipe.most_alike * around.sum()
    stands_out = (
        damage - background >= recipe.least_contrast
        and background < recipe.highest_background
        and (unlike or (severe and not has_rim))
        and core[split:].sum() >= recipe.least_fill * core.sum()
    )
    if stands_out or sure.any():
        return _Levels(background, damage, stands_out)
    return _Levels(np.nan, np.nan, stands_out=False)


def _threshold(recipe: Recipe, levels: np.ndarray, distance: np.ndarray | float) -> np.ndarray:
    background, damage = levels[..., _BACKGROUND], levels[..., _DAMAGE]
    share = np.interp(distance, _RAMP_CELLS, (recipe.near, recipe.far))
    step = share * np.maximum(damage - background, recipe.least_step / recipe.near)
    return np.clip(background + step, recipe.floor * share / recipe.near, recipe.cap)


def _leaning(signal: np.ndarray, stored: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The signal, raised where a pixel resembles char and lowered where it does not."""
    least, even, most = limits.LEAN_ODDS
    low, high = recipe.index.value_range
    leaning = odds.decode_between(stored, least, most)
    leaning -= even
    leaning *= limits.LEAN_PER_ODDS * (high - low)
    leaning += signal
    return leaning


def _growable(
    recipe: Recipe,
    patches: Patches,
    levels: np.ndarray,
    tile: Tile,
    seeds: np.ndarray,
    signal: np.ndarray,
    flags: np.ndarray,
    stored: np.ndarray | None = None,
) -> np.ndarray:
    patch, distance = patches.nearest(tile)
    per_cell = _threshold(recipe, levels[patch], distance).astype(np.float32)
    threshold = patches.cells.spread(per_cell, tile)
    if stored is None:
        growable, marked = signal > threshold, seeds.copy()
    else:
        plain = odds.at_least(stored, limits.JOIN_ODDS)
        growable = plain | (_leaning(signal, stored, recipe) > threshold)
        marked = seeds + (plain & (seeds == 0)) * np.uint8(marks.PLAIN)
    growable &= has(flags, OPEN)
    growable |= marks.is_sure(seeds)
    if (faint := seeds == marks.FAINT).any():
        stands_out = patches.cells.spread(levels[patch, _STANDS_OUT] > 0, tile)
        marked[faint & ~stands_out] = marks.NO_CONTRAST
    return marked | growable * np.uint8(marks.GROWABLE)


class Growth(NamedTuple):
    """The seeds' marks with `GROWABLE` added, and the threshold of each patch that was kept.

    `dropped` counts the patches that do not stand out, and `absolute` those that have no unburned
    ground to be compared with.
    """

    marks: da.Array
    thresholds: np.ndarray
    dropped: int = 0
    absolute: int = 0


def grow_locally(
    seeds: da.Array,
    filtered: da.Array,
    flags: da.Array,
    stored: da.Array | None,
    recipe: Recipe,
    grid: Grid,
    work: Scratch,
) -> Growth:
    patches = Patches(marks.is_seed(seeds), Cells.on(grid), work.tiles)
    if not patches.count:
        return Growth(seeds, np.empty(0))
    sign = recipe.index.damage_sign
    signal = filtered if sign > 0 else -filtered
    low, high = sorted(sign * limit for limit in recipe.index.value_range)
    span = low - (high - low) / 2, high + (high - low) / 2
    counted = ~has(flags, WATER | CLOUD | EARLIER)
    histograms = patches.histograms(signal, counted, marks.is_sure(seeds), span, work.tiles)
    centres = bin_centres(span)
    levels = np.array([_levels(each, centres, recipe, patches.cells) for each in histograms])
    kept = ~np.isnan(levels[:, _BACKGROUND])
    layers = [seeds, signal, flags] + ([] if stored is None else [stored])
    growable = partial(_growable, recipe, patches, levels)
    return Growth(
        work.keep("candidates", map_tiles(growable, *layers, dtype=np.uint8, tiles=work.tiles)),
        sign * _threshold(recipe, levels[kept], 0),
        int(np.sum(~kept)),
        int(levels[:, _ABSOLUTE].sum()),
    )
