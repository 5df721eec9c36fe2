"""The one driver that runs every filter's kernel over chunks and their halos."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize
from numpy.typing import DTypeLike

from cloudburn.chunked.tiles import Array, Tile, tiles_of


class Block(NamedTuple):
    """Where a kernel's input lies: its first pixel in the raster, and the part to return."""

    top: int
    left: int
    core: tuple[slice, slice]


Kernel = Callable[..., np.ndarray]
"""`kernel(block, plane, *companion_planes)` returns the filtered `block.core` of a 2-D plane.

It mirrors at the edges of its input. Where an edge is not the raster's, the error that this
makes stays inside the halo.
"""


class _CopiedWhenCut(np.ndarray):
    """Dask cuts halos as views, each of which keeps its whole chunk in memory until it is used."""

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key].copy()


def _for_halos(values: da.Array) -> da.Array:
    return values.map_blocks(np.ndarray.view, _CopiedWhenCut, meta=values._meta)


def _block_of(tile: Tile, depth: int) -> Block:
    above, before = min(depth, tile.top), min(depth, tile.left)
    core = slice(above, above + tile.shape[0]), slice(before, before + tile.shape[1])
    return Block(tile.top - above, tile.left - before, core)


def _each_plane(
    kernel: Kernel, block: Block, values: np.ndarray, *others: np.ndarray
) -> np.ndarray:
    results = []
    for index in np.ndindex(values.shape[:-2]):
        plane = np.ascontiguousarray(values[index])
        if (infinite := np.isinf(plane)).any():
            plane = np.where(infinite, np.float32("nan"), plane)
        results.append(kernel(block, plane, *(other[index] for other in others)))
    if values.ndim == 2:
        return results[0]
    return np.reshape(results, values.shape[:-2] + results[0].shape)


def _run_chunk(
    kernel: Kernel,
    depth: int,
    starts: Sequence[np.ndarray],
    *blocks: np.ndarray,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    row, column = block_id[-2:]
    tile = Tile(row, column, *starts[0][row : row + 2], *starts[1][column : column + 2])
    return _each_plane(kernel, _block_of(tile, depth), *map(np.asarray, blocks))


def overlap(
    kernel: Kernel,
    depth: int,
    values: da.Array,
    *others: Array,
    returns: Sequence[int] = (),
    dtype: DTypeLike | None = None,
) -> da.Array:
    """`kernel` over each chunk and its halo, once chunks shorter than the halo are merged.

    With `returns`, the kernel gives a summary of that 2-D shape for each chunk.
    """
    spatial = tuple(
        ensure_minimum_chunksize(depth, sizes) if sum(sizes) > depth else (sum(sizes),)
        for sizes in values.chunks[-2:]
    )
    chunks = (*values.chunks[:-2], *spatial)
    depths = (0,) * (values.ndim - 2) + tuple(depth if len(s) > 1 else 0 for s in spatial)
    starts = [np.cumsum((0, *sizes)) for sizes in spatial]
    summary_chunks = tuple((n,) * len(s) for n, s in zip(returns, spatial, strict=False))
    return da.map_overlap(
        partial(_run_chunk, kernel, depth, starts),
        *(_for_halos(da.asarray(array).rechunk(chunks)) for array in (values, *others)),
        depth=depths,
        boundary="none",
        trim=False,
        align_arrays=False,
        chunks=(*chunks[:-2], *summary_chunks) if returns else chunks,
        meta=np.empty((0,) * values.ndim, np.float64 if returns else dtype or values.dtype),
    )


def with_halo(
    kernel: Kernel, depth: int, values: Array, *others: Array, dtype: DTypeLike | None = None
) -> Array:
    """Filter the last two axes of a NumPy or Dask array; a Dask array keeps its chunks."""
    if isinstance(values, da.Array):
        return overlap(kernel, depth, values, *others, dtype=dtype).rechunk(values.chunks)
    (whole,) = tiles_of([(n,) for n in values.shape[-2:]])
    return _each_plane(kernel, _block_of(whole, depth), values, *others)
