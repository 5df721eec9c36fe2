"""Where a many-pass algorithm keeps what a later pass needs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, gather_tiles, regular_chunks
from cloudburn.grid import Grid

Progress = Callable[[str, Callable[[], float] | None], None]
"""Called as each stage starts, with its name and a way to ask what share of it is done."""


def quiet(stage: str, share_done: Callable[[], float] | None) -> None:
    """The progress callback that shows nothing."""


class Scratch:
    """Keeps arrays in the memory of the Dask workers, for calls on users' own arrays."""

    tiles: Sequence[Tile] | None = None

    def keep(self, name: str, array: da.Array) -> da.Array:
        """Compute `array` once, and return an array that reads the result."""
        return array.persist()


def fill_value(dtype: Any) -> float:
    """What a layer of this type holds where nothing was observed."""
    return {"f": np.nan, "b": False}.get(np.dtype(dtype).kind, NOT_OBSERVED)


def _run_and_mark(function: Callable[..., Any], folder: str, tile: Tile, *inputs: Any) -> Any:
    summary = function(tile, *inputs)
    storage.write_json(storage.join(folder, f"{tile.row}.{tile.column}"), summary)
    return summary


@dataclass
class Workspace(Scratch):
    """Keeps arrays in Zarr, and notes each finished chunk so that a later run can skip it.

    A layer named in `published` is written straight to that address.
    """

    url: str
    grid: Grid
    chunk: int
    tiles: Sequence[Tile] = ()
    published: Mapping[str, str] = field(default_factory=dict)
    progress: Progress = quiet
    resumed: int = 0

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return regular_chunks(self.grid.shape, self.chunk)

    def layer(self, name: str, dtype: Any, fill: float | None = None) -> Layer:
        url = self.published.get(name) or storage.join(self.url, "layers", name)
        fill = fill_value(dtype) if fill is None else fill
        return Layer(url, self.grid.shape, self.chunk, np.dtype(dtype).name, fill).create()

    def stage(
        self,
        name: str,
        function: Callable[..., Any],
        *arrays: Any,
        extras: Sequence[Any] | None = None,
        writes: Iterable[Layer] = (),
    ) -> list[Any]:
        """Run `function(tile, …)` on the tiles that no earlier run finished.

        Returns every tile's result, which must be small and fit for JSON. A tile is redone if
        its chunk has gone from one of the layers that the function `writes`.
        """
        folder = storage.join(self.url, "done", name)
        done = set(storage.names_in(folder))
        for layer in writes if done else ():
            done -= {f"{tile.row}.{tile.column}" for tile in layer.absent(self.tiles)}
        marks = [f"{tile.row}.{tile.column}" for tile in self.tiles]
        todo = [number for number, mark in enumerate(marks) if mark not in done]
        self.resumed += len(marks) - len(todo)
        self.progress(name, lambda: len(storage.names_in(folder)) / len(marks))
        fresh = gather_tiles(
            partial(_run_and_mark, function, folder),
            *arrays,
            tiles=[self.tiles[number] for number in todo],
            extras=None if extras is None else [extras[number] for number in todo],
        )
        results = dict(zip(todo, fresh, strict=True))
        return [
            results[n] if n in results else storage.read_json(storage.join(folder, mark))
            for n, mark in enumerate(marks)
        ]

    def keep(self, name: str, array: da.Array) -> da.Array:
        layer = self.layer(name, array.dtype)
        self.stage(name, layer.write_tile, array.rechunk(self.chunks), writes=[layer])
        return layer.lazy(self.tiles)
