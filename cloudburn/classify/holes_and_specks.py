"""Turn grown regions into the final map: fill small holes, drop specks, keep gaps apart."""

from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np

from cloudburn.chunked.components import large_components, select_components
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER, has


def _small_and_inside(most: float, pixels: np.ndarray, outside: np.ndarray) -> np.ndarray:
    return (pixels <= most) & (outside == 0)


def _encode(tile: Tile, mask: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.where(observed, mask.view(np.uint8), np.uint8(NOT_OBSERVED))


def three_states(
    mask: da.Array, observed: da.Array, tiles: Sequence[Tile] | None = None
) -> da.Array:
    """1 where `mask` holds, 0 where it does not, and 255 where nothing was observed."""
    return map_tiles(_encode, mask, observed, dtype=np.uint8, fill=NOT_OBSERVED, tiles=tiles)


def tidy(
    mask: da.Array,
    observed: da.Array,
    flags: da.Array,
    least_pixels: float,
    hole_pixels: float,
    work: Scratch,
) -> da.Array:
    """The three-state map. Water, gaps and excluded ground are never filled in."""
    states = three_states(mask & ~has(flags, EXCLUDED), observed, work.tiles)
    if hole_pixels >= 1:
        states = work.keep("grown", states)
        rule = partial(_small_and_inside, hole_pixels)
        outside = ~has(flags, INSIDE)
        holes = select_components(
            states != 1, rule, outside, diagonal=False, tiles=work.tiles, enclosed=True
        )
        fillable = holes & ~has(flags, WATER | EXCLUDED)
        states = da.maximum(states, fillable)  # 0 becomes 1, and not observed stays
    if least_pixels > 1:
        states = work.keep("filled", states)
        large = large_components(states == 1, least_pixels, work.tiles)
        states = three_states(large, states != NOT_OBSERVED, work.tiles)
    return states
