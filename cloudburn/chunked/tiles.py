"""Run a function on each chunk of Dask arrays, and reduce what it returns."""

import itertools
import operator
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import DTypeLike

from cloudburn.limits import check_chunks

NOT_OBSERVED = 255
"""The value of a uint8 map where nothing was seen."""

DEFAULT_CHUNK = 2048
_FAN_IN = 8

T = TypeVar("T")
Array: TypeAlias = np.ndarray | da.Array
PlaneGroups: TypeAlias = dict[str, dict[str, np.ndarray]]


class Tile(NamedTuple):
    """One chunk: its place among the chunks, and its pixels in the whole raster."""

    row: int
    column: int
    top: int
    bottom: int
    left: int
    right: int

    @property
    def place(self) -> tuple[int, int]:
        return self.row, self.column

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left


def tiles_of(chunks: Sequence[Sequence[int]]) -> list[Tile]:
    """Every tile of the last two axes of a Dask `chunks` tuple, row by row."""
    rows, columns = (
        list(itertools.pairwise(itertools.accumulate(sizes, initial=0))) for sizes in chunks[-2:]
    )
    return [
        Tile(i, j, *row, *column) for i, row in enumerate(rows) for j, column in enumerate(columns)
    ]


def regular_chunks(shape: tuple[int, int], size: int) -> tuple[tuple[int, ...], ...]:
    check_chunks(shape, size)
    return da.core.normalize_chunks(size, shape)


def as_chunked(values: Array) -> da.Array:
    """A Dask array whose leading axes (bands, dates) are whole in every chunk."""
    leading = (-1,) * (values.ndim - 2)
    if isinstance(values, da.Array):
        return values.rechunk((*leading, *values.chunks[-2:]))
    return da.from_array(values, chunks=(*leading, DEFAULT_CHUNK, DEFAULT_CHUNK), name=False)


def _tile_tasks(
    name: str,
    function: Callable[..., Any],
    arrays: Sequence[da.Array],
    tiles: Sequence[Tile],
    extras: Sequence[Any] | None,
    leading: tuple[int, ...] = (),
) -> tuple[DataNode, list[Task]]:
    """The function is a node of its own: it may carry a model, which then travels only once."""
    shared, tasks = DataNode(f"function-{name}", function), []
    for number, tile in enumerate(tiles):
        blocks = [TaskRef((a.name, *(0,) * (a.ndim - 2), *tile.place)) for a in arrays]
        own = [] if extras is None else [DataNode(None, extras[number])]
        arguments = TaskRef(shared.key), DataNode(None, tile), *blocks, *own
        tasks.append(Task((name, *leading, *tile.place), operator.call, *arguments))
    return shared, tasks


def _aligned(arrays: Sequence[Array]) -> list[da.Array]:
    chunked = [as_chunked(array) for array in arrays]
    return [a.rechunk((*a.chunks[:-2], *chunked[0].chunks[-2:])) for a in chunked]


def unique_name(function: Callable[..., Any]) -> str:
    return f"{dask.utils.funcname(function).strip('_')}-{uuid.uuid4().hex}"


def filled(key: tuple[Any, ...], shape: tuple[int, ...], dtype: DTypeLike, fill: float) -> Task:
    """The task of a chunk that holds one value, and takes no memory."""
    return Task(key, np.broadcast_to, np.array(fill, dtype), DataNode(None, shape))


def _delayed(name: str, nodes: list[Any], arrays: Sequence[da.Array]) -> Delayed:
    """The last node's result. Dask culls and fuses its graph as it would an array's."""
    layer, last = {node.key: node for node in nodes}, nodes[-1].key
    graph = da.optimize(HighLevelGraph.from_collections(name, layer, dependencies=arrays), [last])
    return Delayed(last, HighLevelGraph({name: graph}, {name: set()}), layer=name)


def _fold(combine: Callable[[T, T], T], *parts: T) -> T:
    return reduce(combine, parts)


def reduce_tiles(
    summarise: Callable[..., T],
    combine: Callable[[T, T], T],
    *arrays: Array,
    tiles: Sequence[Tile] | None = None,
    extras: Sequence[Any] | None = None,
) -> Delayed:
    """A lazy tree reduction of `summarise(tile, *blocks)`, combined in the order of the tiles.

    Only `tiles` are visited (all by default). With `extras`, each call also gets its tile's
    entry as a last argument. Later arrays are rechunked to match the first.
    """
    aligned = _aligned(arrays)
    name = unique_name(summarise)
    chosen = tiles_of(aligned[0].chunks) if tiles is None else tiles
    shared, tasks = _tile_tasks(name, summarise, aligned, chosen, extras)
    level, fold = tasks, partial(_fold, combine)
    while len(level) > 1:
        groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
        level = [
            Task((f"combine-{name}", len(tasks) + number), fold, *(task.ref() for task in group))
            for number, group in enumerate(groups)
        ]
        tasks = tasks + level
    return _delayed(name, [shared, *tasks], aligned)


def _listed(function: Callable[..., T], *arguments: Any) -> list[T]:
    return [function(*arguments)]


def gather_tiles(
    summarise: Callable[..., T],
    *arrays: Array,
    tiles: Sequence[Tile] | None = None,
    extras: Sequence[Any] | None = None,
) -> list[T]:
    """Compute `summarise(tile, *blocks)` for each tile. Results should be small."""
    if tiles is not None and not tiles:
        return []
    listed = partial(_listed, summarise)
    return reduce_tiles(listed, list.__add__, *arrays, tiles=tiles, extras=extras).compute()


def map_tiles(
    function: Callable[..., np.ndarray],
    *arrays: Array,
    dtype: DTypeLike,
    fill: float = 0,
    chunks: Sequence[Sequence[int]] | None = None,
    tiles: Sequence[Tile] | None = None,
    extras: Sequence[Any] | None = None,
    depth: int | None = None,
) -> da.Array:
    """A lazy array of `function(tile, *blocks)`, holding `fill` outside `tiles`.

    It is chunked like the first array, unless `chunks` says otherwise. It is 2-D, or has `depth`
    planes in each chunk.
    """
    aligned = _aligned(arrays)
    layout = tuple(tuple(sizes) for sizes in chunks or aligned[0].chunks[-2:])
    name, planes = unique_name(function), () if depth is None else (depth,)
    everywhere, leading = tiles_of(layout), (0,) * len(planes)
    chosen = everywhere if tiles is None else tiles
    shared, tasks = _tile_tasks(name, function, aligned, chosen, extras, leading)
    layer = {node.key: node for node in (shared, *tasks)}
    for tile in everywhere:
        if (key := (name, *leading, *tile.place)) not in layer:
            layer[key] = filled(key, (*planes, *tile.shape), dtype, fill)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=aligned)
    layout = (*((size,) for size in planes), *layout)
    return da.Array(graph, name, layout, meta=np.empty((0,) * len(layout), dtype))


def map_planes(
    function: Callable[..., Mapping[str, np.ndarray]],
    *arrays: Array,
    types: Mapping[str, str],
    fills: Mapping[str, float] | None = None,
    tiles: Sequence[Tile] | None = None,
    extras: Sequence[Any] | None = None,
) -> dict[str, da.Array]:
    """`map_tiles` for a function that gives several planes, of these `types`, by name.

    Computed together, they share one call for each tile.
    """
    aligned, name = _aligned(arrays), unique_name(function)
    layout = aligned[0].chunks[-2:]
    shared, tasks = _tile_tasks(name, function, aligned, tiles or tiles_of(layout), extras)
    calls = {node.key: node for node in (shared, *tasks)}
    graph = HighLevelGraph.from_collections(name, calls, dependencies=aligned)

    def plane(key: str) -> da.Array:
        own = f"{key}-{name}"
        dtype = types[key]
        fill = (fills or {}).get(key, 0)
        layer = {}
        for tile in tiles_of(layout):
            block, call = (own, *tile.place), (name, *tile.place)
            if call in calls:
                layer[block] = Task(block, operator.itemgetter(key), TaskRef(call))
            else:
                layer[block] = filled(block, tile.shape, dtype, fill)
        whole = HighLevelGraph({**graph.layers, own: layer}, {**graph.dependencies, own: {name}})
        return da.Array(whole, own, layout, meta=np.empty((0, 0), dtype))

    return {key: plane(key) for key in types}
