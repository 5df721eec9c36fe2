"""Several summaries of a map from one pass over its chunks, so that each is fetched once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed

from cloudburn.chunked.tiles import Tile, reduce_tiles

Summaries = dict[str, Any]


@dataclass(frozen=True)
class TileReduction:
    """`finish` of the `combine`d results of `summarise(tile, *blocks of the layers)`.

    With `extras`, each call also gets its tile's entry as a last argument.
    """

    layers: Sequence[da.Array]
    summarise: Callable[..., Any]
    finish: Callable[[Any], Any] = np.asarray
    combine: Callable[[Any, Any], Any] = np.add
    extras: Sequence[object] | None = None


def _summarise_all(
    steps: Mapping[str, tuple[Callable[..., Any], list[int]]], tile: Tile, *inputs: Any
) -> Summaries:
    *blocks, extras = inputs
    return {
        name: summarise(tile, *(blocks[n] for n in positions), *extras.get(name, ()))
        for name, (summarise, positions) in steps.items()
    }


def _each(functions: Mapping[str, Callable[..., Any]], *parts: Summaries) -> Summaries:
    return {name: function(*(p[name] for p in parts)) for name, function in functions.items()}


def reduce_together(reductions: Mapping[str, TileReduction], tiles: Sequence[Tile]) -> Delayed:
    """The result of each reduction, by its name, lazily."""
    layers = {layer.name: layer for reduction in reductions.values() for layer in reduction.layers}
    steps = {
        name: (reduction.summarise, [list(layers).index(layer.name) for layer in reduction.layers])
        for name, reduction in reductions.items()
    }
    extras = [
        {name: [reduction.extras[n]] for name, reduction in reductions.items() if reduction.extras}
        for n in range(len(tiles))
    ]
    combine = partial(_each, {name: reduction.combine for name, reduction in reductions.items()})
    finish = partial(_each, {name: reduction.finish for name, reduction in reductions.items()})
    summarise = partial(_summarise_all, steps)
    combined = reduce_tiles(summarise, combine, *layers.values(), tiles=tiles, extras=extras)
    return delayed(finish)(combined)
