"""Fold the scenes' own maps into map.zarr.

A chunk is rebuilt from every scene that touches it, in order of date. Doing that twice changes
nothing, so neither a kill nor the order of arrival can show in the result.
"""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, gather_tiles, map_tiles, regular_chunks
from cloudburn.classify.mapping import AFFECTED_ATTRIBUTES
from cloudburn.commands.watch.ledger import Entry, Ledger
from cloudburn.outputs.data import store
from cloudburn.pipeline.read import DAY_BEFORE
from cloudburn.runtime.destination import WATCH_STATE

_EPOCH = date(1970, 1, 1).toordinal()
_NO_DATE = -1
_DAYS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_ATTRIBUTES = {
    "affected": AFFECTED_ATTRIBUTES,
    "burn_date": {"long_name": "first detection", **_DAYS},
    "last_clear_date": {"long_name": "last clear look before it, or so far", **_DAYS},
}


class _Look(NamedTuple):
    number: int
    day: int
    affected: Layer
    day_before: Layer


def scene_folder(out: str, name: str) -> str:
    return storage.join(out, WATCH_STATE, "scenes", name)


def _layer(ledger: Ledger, folder: str, name: str, dtype: str, fill: int) -> Layer:
    return Layer(storage.join(folder, name), ledger.grid.shape, ledger.chunk, dtype, fill)


def accumulated_layers(ledger: Ledger, out: str) -> dict[str, Layer]:
    """The layers of map.zarr, and `first_scene`: the number of the scene that saw each burn."""
    layer = partial(_layer, ledger, storage.join(out, "map.zarr"))
    return {
        "affected": layer("affected", "uint8", NOT_OBSERVED),
        "burn_date": layer("burn_date", "int32", _NO_DATE),
        "last_clear_date": layer("last_clear_date", "int32", _NO_DATE),
        "first_scene": _layer(ledger, storage.join(out, WATCH_STATE), "first-scene", "int32", 0),
    }


def _look(ledger: Ledger, out: str, entry: Entry) -> _Look:
    layer = partial(_layer, ledger, scene_folder(out, entry.folder))
    affected, before = layer("affected", "uint8", NOT_OBSERVED), layer(DAY_BEFORE, "int32", 0)
    return _Look(entry.number, entry.day.toordinal() - _EPOCH, affected, before)


def _burned_in(tile: Tile, looks: Sequence[_Look]) -> np.ndarray:
    burned = np.zeros(tile.shape, bool)
    for look in looks:
        burned |= look.affected.read_tile(tile) == 1
    return burned


def _looks_by_tile(
    ledger: Ledger, out: str, entries: Sequence[Entry], tiles: Sequence[Tile]
) -> list[list[_Look]]:
    looks = [(set(entry.places), _look(ledger, out, entry)) for entry in entries]
    return [[look for places, look in looks if tile.place in places] for tile in tiles]


def burned_in(
    ledger: Ledger, out: str, entries: Sequence[Entry], tiles: Sequence[Tile]
) -> da.Array:
    """Where any of these scenes mapped a burn."""
    chunks = regular_chunks(ledger.grid.shape, ledger.chunk)
    looks = _looks_by_tile(ledger, out, entries, tiles)
    return map_tiles(_burned_in, dtype=bool, chunks=chunks, tiles=tiles, extras=looks)


def _fold_tile(layers: dict[str, Layer], tile: Tile, looks: Sequence[_Look]) -> None:
    folded = {name: np.full(tile.shape, each.fill, each.dtype) for name, each in layers.items()}
    clear = clear_until_yesterday = folded["last_clear_date"]
    today = None
    for look in looks:
        if look.day != today:
            clear_until_yesterday, today = clear.copy(), look.day
        seen, waiting = look.affected.read_tile(tile), folded["affected"] != 1
        if (new := waiting & (seen == 1)).any():
            baseline = look.day_before.read_tile(tile) - _EPOCH
            clear[new] = np.maximum(clear_until_yesterday, baseline)[new]
            folded["burn_date"][new], folded["first_scene"][new] = look.day, look.number
        clear[waiting & (seen == 0)] = look.day
        np.copyto(folded["affected"], seen, where=waiting & (seen != NOT_OBSERVED))
    for name, layer in layers.items():
        layer.write_tile(tile, folded[name])


def accumulate(ledger: Ledger, out: str, tiles: Sequence[Tile]) -> None:
    """Rebuild the pending chunks."""
    layers = {name: layer.create() for name, layer in accumulated_layers(ledger, out).items()}
    stale = [tile for tile in tiles if tile.place in ledger.pending.places]
    per_tile = _looks_by_tile(ledger, out, ledger.in_order(), stale)
    gather_tiles(partial(_fold_tile, layers), tiles=stale, extras=per_tile)
    attributes = {"job": ledger.job, "scenes": [entry.scene["id"] for entry in ledger.in_order()]}
    store.describe_store(storage.join(out, "map.zarr"), ledger.grid, _ATTRIBUTES, attributes)
