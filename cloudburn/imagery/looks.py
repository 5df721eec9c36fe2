"""Hand a cube to a function one look at a time, for work that follows pixels through time."""

import itertools
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import dask
import numpy as np

from cloudburn.catalog import http
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import ReadError
from cloudburn.grid import Grid
from cloudburn.imagery.reflectance import DAY_OF_YEAR, Bands
from cloudburn.imagery.stack import Stack

T = TypeVar("T")
_LOOKS_A_TASK = 8  # enough for the reads to overlap, and few enough to share a chunk among cores


def _use_looks(
    stack: Stack,
    bands: Sequence[str],
    use: Callable[[Scene, Tile, Bands], T],
    tile: Tile,
    positions: Sequence[int],
) -> list[T | ReadError]:
    def names(position: int) -> list[str]:
        return [*bands, DAY_OF_YEAR] if stack.scenes[position].day_of_year else [*bands]

    masks = stack.masks(tile, positions)
    clear = {n: mask for n, mask in masks.items() if not isinstance(mask, ReadError) and mask.any()}
    planes = stack.planes(tile, clear, [(n, band) for n in clear for band in names(n)])

    def result(position: int) -> T | ReadError:
        if isinstance(mask := masks[position], ReadError):
            return mask
        look, errors = Bands(), []
        for band in names(position):
            values = next(planes) if position in clear else np.full(tile.shape, np.nan, np.float32)
            if isinstance(values, ReadError):
                errors.append(values)
            else:
                look[band] = values
        return errors[0] if errors else use(stack.scenes[position], tile, look)

    return [result(position) for position in positions]


def _run(function: Callable[..., T], batch: tuple[Tile, list[int]]) -> T:
    return function(*batch)


def each_look(
    wanted: Iterable[tuple[Scene, Tile]],
    bands: Sequence[str],
    grid: Grid,
    chunk: int,
    use: Callable[[Scene, Tile, Bands], T],
) -> dict[tuple[str, tuple[int, int]], T | ReadError]:
    """Run `use(scene, tile, planes)` on the workers, for each wanted pair.

    `planes` has the masked bands, and the `DAY_OF_YEAR` of a scene that has that layer. The result
    holds what `use` returned, which should be small, or the error that stopped the reading, by
    (the scene's key, the tile's place). A task holds one look, and the reads that are under way.
    """
    scenes: dict[str, tuple[int, Scene]] = {}
    by_tile: dict[Tile, set[int]] = {}
    for scene, tile in wanted:
        position, _ = scenes.setdefault(scene.key, (len(scenes), scene))
        by_tile.setdefault(tile, set()).add(position)
    stack = Stack.of([scene for _, scene in scenes.values()], grid, chunk, list(by_tile))
    batches = [
        (tile, sorted(positions)[start : start + _LOOKS_A_TASK])
        for tile, positions in by_tile.items()
        for start in range(0, len(positions), _LOOKS_A_TASK)
    ]
    # A node of its own, so that the scenes travel to each worker only once.
    function = partial(_use_looks, stack, bands, use)
    shared = dask.delayed(function, name=f"looks-{uuid.uuid4().hex}", traverse=False)
    try:
        results = dask.compute(*(dask.delayed(_run)(shared, batch) for batch in batches))
    finally:
        http.stop_waiting()
    keys = ((stack.scenes[n].key, tile.place) for tile, positions in batches for n in positions)
    return dict(zip(keys, itertools.chain.from_iterable(results), strict=True))
