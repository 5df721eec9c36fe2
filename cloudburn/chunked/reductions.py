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
class Survey:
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


def together(surveys: Mapping[str, Survey], tiles: Sequence[Tile]) -> Delayed:
    """The result of each survey, by its name, lazily."""
    layers = {layer.name: layer for survey in surveys.values() for layer in survey.layers}
    steps = {
        name: (survey.summarise, [list(layers).index(layer.name) for layer in survey.layers])
        for name, survey in surveys.items()
    }
    extras = [
        {name: [survey.extras[n]] for name, survey in surveys.items() if survey.extras}
        for n in range(len(tiles))
    ]
    combine = partial(_each, {name: survey.combine for name, survey in surveys.items()})
    finish = partial(_each, {name: survey.finish for name, survey in surveys.items()})
    summarise = partial(_summarise_all, steps)
    combined = reduce_tiles(summarise, combine, *layers.values(), tiles=tiles, extras=extras)
    return delayed(finish)(combined)
