"""Reduce the looks of each chunk, taking only those that it needs.

In a region, most pairs of a scene and a chunk are empty. A task here depends on the blocks that
are named for its chunk, and Dask culls all the others.
"""

import operator
from collections.abc import Callable, Mapping, Sequence

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import DTypeLike

from cloudburn.chunked.tiles import Tile, filled, tiles_of, unique_name

Steps = Mapping[Tile, Sequence[int]]
"""For some tiles, positions along time."""


def map_stacks(
    function: Callable[..., np.ndarray],
    looks: da.Array,
    steps: Steps,
    *planes: da.Array,
    dtype: DTypeLike,
    fill: float,
    depth: int | None = None,
) -> da.Array:
    """`function(positions, blocks of looks, *blocks of planes)`, on (y, x) or (depth, y, x).

    `looks` is on (time, y, x), and each of its blocks comes as one plane on (1, y, x). Chunks with
    no `steps` hold `fill`.
    """
    looks, name = looks.rechunk({0: 1}), unique_name(function)
    aligned = [plane.rechunk(looks.chunks[1:]) for plane in planes]
    shared = DataNode(f"function-{name}", function)
    layer = {shared.key: shared}
    leading = () if depth is None else (depth,)
    for tile in tiles_of(looks.chunks):
        key = name, *(0 for _ in leading), *tile.place
        if positions := list(steps.get(tile, ())):
            stack = List(*(TaskRef((looks.name, step, *tile.place)) for step in positions))
            others = [TaskRef((plane.name, *tile.place)) for plane in aligned]
            arguments = shared.ref(), DataNode(None, positions), stack, *others
            layer[key] = Task(key, operator.call, *arguments)
        else:
            layer[key] = filled(key, (*leading, *tile.shape), dtype, fill)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[looks, *aligned])
    chunks = *((size,) for size in leading), *looks.chunks[1:]
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
