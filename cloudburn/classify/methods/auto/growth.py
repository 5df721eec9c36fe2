"""The core of `auto`: grow seeds to a threshold that each patch sets for itself."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn.chunked.components import seeded_components
from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import CLOUD, FAINT_SEED, OPEN, SEED, WATER, has
from cloudburn.classify.methods.auto.recipes import Recipe
from cloudburn.classify.neighbourhoods import (
    Cells,
    Histograms,
    Patches,
    bin_centres,
    otsu_split,
    quantile,
)
from cloudburn.classify.seed_groups import seed_groups
from cloudburn.errors import warn
from cloudburn.grid import Grid

STEPS = 20
"""Diffusion steps before seeded growth. They reach 1.4 pixels: past noise, short of a firebreak."""

_LEAST_SEED_PIXELS = 4
_LEAST_FAINT_PIXELS = 9
_COARSE_METRES = 150
_SURE_PIXELS = 25  # a patch this large has enough pixels that its rim does not dilute
_RAMP_CELLS = 1, 5  # the threshold stiffens between these distances from a seed
_SHOWN_THRESHOLDS = 20


def _levels(histograms: Histograms, centres: np.ndarray, recipe: Recipe) -> tuple[float, float]:
    """A patch's background and its typical damage; NaN if it is to be dropped."""
    # Equal weights keep a huge fire from swamping its rim, and a rim from swamping a small fire.
    balanced = sum(counts / max(counts.sum(), 1) for counts in (histograms.core, histograms.rim))
    split = otsu_split(balanced)
    damage = quantile(balanced[split:], centres[split:])
    background = quantile(balanced[:split], centres[:split]) if balanced[:split].any() else damage
    stands_out = damage - background >= recipe.least_contrast
    if histograms.marked.any() or (stands_out and background < recipe.highest_background):
        return background, damage
    return np.nan, np.nan


def _threshold(recipe: Recipe, levels: np.ndarray, distance: Any) -> np.ndarray:
    background, damage = np.moveaxis(levels, -1, 0)
    share = np.interp(distance, _RAMP_CELLS, (recipe.near, recipe.far))
    step = share * np.maximum(damage - background, recipe.least_step / recipe.near)
    return np.clip(background + step, recipe.floor * share / recipe.near, recipe.cap)


def _above_threshold(
    recipe: Recipe,
    patches: Patches,
    levels: np.ndarray,
    tile: Tile,
    signal: np.ndarray,
    flags: np.ndarray,
) -> np.ndarray:
    patch, distance = patches.nearest(tile)
    threshold = _threshold(recipe, levels[patch], distance).astype(np.float32)
    return (signal > patches.cells.spread(threshold, tile)) & has(flags, OPEN)


def _sure_and_all_seeds(
    flags: da.Array, recipe: Recipe, pixel_ha: float, work: Scratch
) -> tuple[da.Array, da.Array]:
    """The sure seeds in groups that are large enough, and those together with the faint ones."""
    sure = da.zeros(flags.shape, chunks=flags.chunks, dtype=bool)
    if recipe.seed_ha is not None:
        least = max(recipe.seed_ha / pixel_ha, _LEAST_SEED_PIXELS)
        sure = work.keep("seeds", seed_groups(flags, SEED, least, work.tiles))
    if recipe.faint_seed_ha is None:
        return sure, sure
    least = max(recipe.faint_seed_ha / pixel_ha, _LEAST_FAINT_PIXELS)
    faint = seed_groups(flags, FAINT_SEED, least, work.tiles)
    return sure, work.keep("faint-seeds", sure | faint)


def grow_locally(
    filtered: da.Array, flags: da.Array, recipe: Recipe, grid: Grid, work: Scratch
) -> tuple[da.Array, dict[str, Any]]:
    """The damaged pixels, and what the report says of how they were found."""
    if grid.pixel_metres > _COARSE_METRES:
        warn(
            f"A pixel covers {grid.central_hectares:.0f} ha, so patches under about "
            f"{_SURE_PIXELS * grid.central_hectares:,.0f} ha can be missed."
        )
    sure, seeds = _sure_and_all_seeds(flags, recipe, grid.central_hectares, work)
    patches = Patches(seeds, Cells.on(grid), work.tiles)
    if not patches.count:
        return seeds, {"patches": 0, "thresholds": []}
    sign = recipe.index.damage_sign
    signal = filtered if sign > 0 else -filtered
    low, high = sorted(sign * limit for limit in recipe.index.value_range)
    span = low - (high - low) / 2, high + (high - low) / 2
    counted = ~has(flags, WATER | CLOUD)
    histograms = patches.histograms(signal, counted, sure, span, work.tiles)
    centres = bin_centres(span)
    levels = np.array([_levels(each, centres, recipe) for each in histograms])
    kept = ~np.isnan(levels[:, 0])
    if not kept.all():
        warn(
            f"{np.sum(~kept)} faint patches were left out, because they do not stand out from "
            "the ground around them. If the damage fills the area, map a wider one."
        )
    above = partial(_above_threshold, recipe, patches, levels)
    candidates = work.keep(
        "candidates", map_tiles(above, signal, flags, dtype=bool, tiles=work.tiles)
    )
    thresholds = sign * _threshold(recipe, levels[kept], 0)
    details = {
        "patches": int(kept.sum()),
        "thresholds": thresholds[:_SHOWN_THRESHOLDS].round(4).tolist(),
    }
    return seeded_components(candidates, seeds, work.tiles), details
