"""Where a many-pass algorithm keeps what a later pass needs."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from cloudburn import storage
from cloudburn.chunked.checkpoints import FOLDER, Checkpoints, label_of
from cloudburn.chunked.layers import Address, StoredLayer
from cloudburn.chunked.tiles import (
    NOT_OBSERVED,
    Array,
    PlaneGroups,
    Tile,
    gather_tiles,
    regular_chunks,
)
from cloudburn.grid import Grid

_log = logging.getLogger("cloudburn")

Progress = Callable[[str, Callable[[], float] | None], None]
"""Called as each stage starts, with its name and a way to ask what share of it is done."""


def quiet(stage: str, share_done: Callable[[], float] | None) -> None:
    """The progress callback that shows nothing."""


def announce(progress: Progress, stage: str) -> None:
    """Report the start of a stage that is not counted in chunks."""
    _log.info("Stage %s", stage)
    progress(stage, None)


class Scratch:
    """Keeps arrays in the memory of the Dask workers, for calls on users' own arrays."""

    tiles: Sequence[Tile] | None = None

    def keep(self, name: str, array: da.Array) -> da.Array:
        """Compute `array` once, and return an array that reads the result."""
        return array.persist()

    def save(
        self, stage: str, arrays: Mapping[str, da.Array], fills: Mapping[str, float] | None = None
    ) -> dict[str, da.Array]:
        """The same for several arrays, in one pass."""
        return dask.persist(dict(arrays))[0]


def fill_value(dtype: DTypeLike) -> float:
    """What a layer of this type holds where nothing was observed."""
    return {"f": np.nan, "b": False, "i": 0}.get(np.dtype(dtype).kind, NOT_OBSERVED)


def _run_with_checkpoint(
    function: Callable[..., Any], checkpoints: Checkpoints, tile: Tile, *inputs: Any
) -> Any:
    *blocks, (label, extra) = inputs
    storage.check_visible(checkpoints.folder)
    summary = function(tile, *blocks, *extra)
    checkpoints.write(label, summary)
    return summary


def _store_planes(
    function: Callable[..., tuple[Mapping[str, np.ndarray], Any]],
    keys: Sequence[tuple[str, str]],
    layers: Mapping[str, StoredLayer],
    tile: Tile,
    *inputs: Any,
) -> Any:
    groups: PlaneGroups = {}
    for (group, name), block in zip(keys, inputs, strict=False):
        groups.setdefault(group, {})[name] = block
    planes, summary = function(tile, groups, *inputs[len(keys) :])
    for name, layer in layers.items():
        layer.write_tile(tile, planes[name])
    return summary


def _as_given(tile: Tile, groups: PlaneGroups) -> tuple[Mapping[str, np.ndarray], None]:
    return groups["given"], None


@dataclass
class Workspace(Scratch):
    """Keeps arrays in Zarr, and notes each finished chunk so that a later run can skip it.

    A layer named in `published` is written straight to that address.
    """

    url: str
    grid: Grid
    chunk: int
    tiles: Sequence[Tile] = ()
    published: Mapping[str, str | Address] = field(default_factory=dict)
    progress: Progress = quiet
    resumed: int = 0
    _layers: dict[str, StoredLayer] = field(default_factory=dict, init=False, repr=False)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return regular_chunks(self.grid.shape, self.chunk)

    def layer(self, name: str, dtype: DTypeLike, fill: float | None = None) -> StoredLayer:
        """The layer called `name`, made on first use."""
        if name not in self._layers:
            address = self.published.get(name) or storage.join(self.url, "layers", name)
            at = Address(address) if isinstance(address, str) else address
            fill = fill_value(dtype) if fill is None else fill
            layout = self.grid.shape, self.chunk, np.dtype(dtype).name, fill
            self._layers[name] = StoredLayer(at.url, *layout, at.chunks_url, at.separator).create()
        return self._layers[name]

    def _finished(
        self, checkpoints: Checkpoints, labels: Sequence[str], writes: Iterable[StoredLayer]
    ) -> dict[str, str]:
        """The checkpoints that hold. Those of other inputs, or of lost chunks, are removed."""
        listed = checkpoints.listed()
        lost = {tile for layer in writes for tile in layer.absent(self.tiles)} if listed else set()
        whole = {label for label, tile in zip(labels, self.tiles, strict=True) if tile not in lost}
        places = {label_of(tile) for tile in self.tiles}
        stale = [label for label in listed.keys() - whole if label.partition("@")[0] in places]
        storage.remove_files([listed[label] for label in stale])
        return {label: url for label, url in listed.items() if label in whole}

    def _begin(self, name: str, todo: int, count_done: Callable[[], int]) -> None:
        self.resumed += len(self.tiles) - todo
        _log.info("Stage %s: %d of %d chunks to do", name, todo, len(self.tiles))
        self.progress(name, lambda: count_done() / len(self.tiles))

    def stage(
        self,
        name: str,
        function: Callable[..., Any],
        *arrays: Array,
        extras: Sequence[Any] | None = None,
        writes: Iterable[StoredLayer] = (),
        versions: Sequence[str] | None = None,
    ) -> list[Any]:
        """Run `function(tile, …)` on the tiles that no earlier run finished.

        Returns every tile's result, which must be small and fit for JSON. A tile is redone if
        its chunk has gone from one of the layers that the function `writes`, or if its entry in
        `versions`, a digest of the inputs that are its own, has changed.
        """
        checkpoints = Checkpoints(storage.join(self.url, FOLDER, name))
        labels = list(map(label_of, self.tiles, versions or repeat("")))
        done = self._finished(checkpoints, labels, writes)
        todo = [number for number, label in enumerate(labels) if label not in done]
        checkpoints.prepare()
        self._begin(name, len(todo), lambda: len(checkpoints.listed()))
        fresh = gather_tiles(
            partial(_run_with_checkpoint, function, checkpoints),
            *arrays,
            tiles=[self.tiles[n] for n in todo],
            extras=[(labels[n], [] if extras is None else [extras[n]]) for n in todo],
        )
        results = dict(zip(todo, fresh, strict=True))
        return [
            results[number] if number in results else checkpoints.summary(done[label])
            for number, label in enumerate(labels)
        ]

    def derive(
        self,
        stage: str,
        function: Callable[..., tuple[Mapping[str, np.ndarray], Any]],
        groups: Mapping[str, Mapping[str, da.Array]],
        layers: Mapping[str, StoredLayer],
        *,
        extras: Sequence[Any] | None = None,
        versions: Sequence[str] | None = None,
    ) -> tuple[dict[str, da.Array], list[Any]]:
        """A `stage` of `function(tile, blocks by group and name) -> planes, summary`.

        The planes are stored in the `layers`. Returns arrays that read those, and the summaries.
        """
        arrays = {(group, name): a for group, own in groups.items() for name, a in own.items()}
        store = partial(_store_planes, function, list(arrays), layers)
        summaries = self.stage(
            stage, store, *arrays.values(), extras=extras, writes=layers.values(), versions=versions
        )
        return {name: layer.lazy(self.tiles) for name, layer in layers.items()}, summaries

    def save(
        self, stage: str, arrays: Mapping[str, da.Array], fills: Mapping[str, float] | None = None
    ) -> dict[str, da.Array]:
        """Compute the arrays in one pass, and return arrays that read the results.

        `fills` has what a layer holds outside the tiles, if that is not its `fill_value`.
        """
        layers = {
            name: self.layer(name, array.dtype, (fills or {}).get(name))
            for name, array in arrays.items()
        }
        given = {name: array.rechunk(self.chunks) for name, array in arrays.items()}
        return self.derive(stage, _as_given, {"given": given}, layers)[0]

    def keep(self, name: str, array: da.Array) -> da.Array:
        return self.save(name, {name: array})[name]
