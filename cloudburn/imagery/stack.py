"""Scenes stacked on a grid: whole as a lazy cube, or one chunk at a time inside a task."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.optimization import cull

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.tiles import Tile, regular_chunks, tiles_of
from cloudburn.errors import ReadError
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.imagery.overlap import overlapped, reads_ahead
from cloudburn.imagery.reflectance import read_mask
from cloudburn.imagery.stackstac_hook import reach_of, stacked

MASKED = "cloud_masked"
"""An attribute of a cube in which a quality band has masked every scene."""
_SOURCE = "cloudburn_stack"


def _slim(scene: Scene) -> Scene:
    """Without the parts of its item that no worker needs."""
    item = scene.item and {k: v for k, v in scene.item.items() if k not in ("assets", "links")}
    return replace(scene, item=item, footprint=None)


def _only_band(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0][:, 0]


def _plane(graph: Mapping[object, object], key: tuple[object, ...]) -> np.ndarray | ReadError:
    try:
        (block,) = dask.core.get(cull(graph, [key])[0], [key])
    except ReadError as error:
        return error
    return block[0, 0] if block.flags.writeable else block[0, 0].copy()


def _mask(scene: Scene, grid: Grid, tile: Tile) -> np.ndarray | ReadError:
    try:
        return read_mask(scene, grid, tile)
    except ReadError as error:
        return error


@dataclass(frozen=True)
class Stack:
    """Scenes in order of time on a grid of square chunks, of which only `tiles` count.

    `cube` is all of it as one lazy Dataset. A task that reduces a chunk over time takes `masks`
    and `planes` instead, which stack that chunk from only the scenes that reach it. So its
    graph has nothing for the many (scene, chunk) pairs of a region that are empty.

    The composite of a `tolerant` stack notes the scenes that cannot be read, and goes on.
    """

    scenes: Sequence[Scene]
    grid: Grid
    chunk: int
    tiles: Sequence[Tile]
    tolerant: bool = False

    @classmethod
    def of(
        cls,
        scenes: Sequence[Scene],
        grid: Grid,
        chunk: int,
        tiles: Sequence[Tile] | None = None,
        tolerant: bool = False,
    ) -> Self:
        tiles = tiles_of(regular_chunks(grid.shape, chunk)) if tiles is None else tiles
        return cls([_slim(scene) for scene in scenes], grid, chunk, tiles, tolerant)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and may hold the user's whole cube

    def cube(self, bands: Sequence[str]) -> xr.Dataset:
        """A lazy Dataset on (time, y, x)."""
        whole = Tile(0, 0, 0, self.grid.shape[0], 0, self.grid.shape[1])
        boxes = [reach_of(scene, self.grid) for scene in self.scenes]
        unmasked, variables = [None] * len(self.scenes), {}
        for band in bands:
            layers = stacked(self.scenes, boxes, unmasked, [band], self.grid, whole, self.chunk)
            meta = np.empty((0, 0, 0), np.float32)
            values = da.blockwise(_only_band, "tyx", layers, "tbyx", meta=meta)
            source = Source(self, band, values.name)
            variables[band] = xr.Variable(("time", "y", "x"), values, encoding={_SOURCE: source})
        times = np.array([s.time.replace(tzinfo=None) for s in self.scenes], "datetime64[ns]")
        ids = "time", [scene.id for scene in self.scenes]
        attributes = {MASKED: "yes"} if all(scene.quality for scene in self.scenes) else {}
        return xr.Dataset(variables, {"time": times, "id": ids, **self.grid.coords()}, attributes)

    def reaching(self) -> dict[Tile, list[int]]:
        """The tiles that any scene reaches, each with the positions of those scenes."""
        position = {id(scene): number for number, scene in enumerate(self.scenes)}
        found = zip(
            self.tiles, layout.scenes_by_tile(self.scenes, self.grid, self.tiles), strict=True
        )
        return {tile: [position[id(s)] for s in scenes] for tile, scenes in found if scenes}

    def _ahead(self, tile: Tile, positions: Sequence[int]) -> int:
        """Local files keep a core busy by themselves, so reading ahead would only cost memory."""
        assets = (asset for n in positions for asset in self.scenes[n].bands.values())
        remote = [asset for asset in assets if storage.is_remote(asset.href)]
        limits = (asset.max_connections for asset in remote if asset.max_connections)
        return min([reads_ahead(tile.shape[0] * tile.shape[1]), *limits]) if remote else 1

    def masks(self, tile: Tile, positions: Sequence[int]) -> dict[int, np.ndarray | ReadError]:
        """The quality mask of the scenes at these positions, or what stopped it."""
        reads = (partial(_mask, self.scenes[n], self.grid, tile) for n in positions)
        return dict(zip(positions, overlapped(reads, self._ahead(tile, positions)), strict=True))

    def planes(
        self, tile: Tile, masks: Mapping[int, np.ndarray], wanted: Sequence[tuple[int, str]]
    ) -> Iterator[np.ndarray | ReadError]:
        """A tile of each (scene's position, band) in turn, or what stopped it."""
        if not wanted:
            return iter(())
        rows = {position: row for row, position in enumerate(masks)}
        bands = list(dict.fromkeys(band for _, band in wanted))
        scenes = [self.scenes[position] for position in masks]
        boxes = [self.grid.bounds] * len(scenes)
        block = stacked(scenes, boxes, [*masks.values()], bands, self.grid, tile, self.chunk)
        graph = dict(block.dask)
        keys = ((block.name, rows[n], bands.index(band), 0, 0) for n, band in wanted)
        return overlapped(
            (partial(_plane, graph, key) for key in keys), self._ahead(tile, [*masks])
        )


@dataclass(frozen=True)
class Source:
    """Where a cube's variable came from, and the name of its Dask array."""

    stack: Stack
    band: str
    name: str


def source_of(variable: xr.DataArray) -> tuple[Source, list[int]] | None:
    """Its source and the positions of its scenes, if nothing but a choice of times changed it."""
    source = variable.encoding.get(_SOURCE)
    if not (source and variable.chunks and variable.dims == ("time", "y", "x")):
        return None
    graph, name, stack = variable.data.dask, variable.data.name, source.stack
    while name.startswith("getitem-") and len(graph.dependencies.get(name, ())) == 1:
        (name,) = graph.dependencies[name]
    same_ground = all(
        own.shape == laid.shape and np.allclose(own, laid, 0, abs(stack.grid.transform.a) / 100)
        for own, laid in ((variable.y.values, stack.grid.y), (variable.x.values, stack.grid.x))
    )
    if name != source.name or not same_ground or not {"id", "time"} <= set(variable.coords):
        return None
    known = {
        (scene.id, np.datetime64(scene.time.replace(tzinfo=None), "ns")): number
        for number, scene in enumerate(stack.scenes)
    }
    steps = list(zip(variable["id"].values, variable["time"].values, strict=True))
    if len(known) < len(stack.scenes) or not all(step in known for step in steps):
        return None
    return source, [known[step] for step in steps]
