"""Open a watch's ledger, and carry one of format 1 over to today's.

Format 1 kept each scene's own map and no pixels. Its burns become settled days, which are never
judged again, and its scenes are read anew when a later look needs them.
"""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from cloudburn import storage
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, gather_tiles
from cloudburn.errors import InputError
from cloudburn.inputs.dates import parse_dates
from cloudburn.outputs.data.store import check_version
from cloudburn.season.burns import DATED_LAYERS, Burns, Kept, keep_chunk, save_pieces
from cloudburn.season.fold import SIGHTINGS, sighting
from cloudburn.season.ledger import LEDGER, LEDGER_VERSION, Change, Ledger, Look, Place
from cloudburn.season.season import Season
from cloudburn.season.shelf import NO_DATE, Shelf, day_number

OLD_STATE = "scenes", "first-scene"
_ORDINAL_OF_1970 = date(1970, 1, 1).toordinal()


class _Entry(BaseModel):
    number: int
    scene: dict[str, Any]
    version: tuple[str, ...]
    day: date
    folder: str
    places: list[Place]


class _Pending(BaseModel):
    processed: list[str] = []
    revised: list[str] = []


class ReleasedLedger(BaseModel):
    job: dict[str, Any]
    files: dict[str, str]
    layout: dict[str, Any]
    region_wkb: str
    chunk: int
    scenes: dict[str, _Entry] = {}
    pending: _Pending = _Pending()

    def without_scenes(self, since: date, bands: Sequence[str]) -> Ledger:
        """Today's ledger of the same job and ground. That had no margin, and the grid must stay."""
        same = self.model_dump(include={"job", "files", "layout", "region_wkb", "chunk"})
        unheard = self.pending.model_dump()
        return Ledger(**same, **unheard, margin_km=0, bands=list(bands), first_day=since)


def load_ledger(state: str) -> Ledger | ReleasedLedger | None:
    url = storage.join(state, LEDGER)
    try:
        stored = storage.read_json(url)
        if stored is None:
            return None
        check_version(stored.get("format_version"), LEDGER_VERSION, url)
        return ReleasedLedger(**stored) if stored["format_version"] == 1 else Ledger(**stored)
    except InputError:
        raise
    except (ValueError, AttributeError):
        raise InputError(
            f"The ledger {url} is damaged. Restore it, or delete it and pass --overwrite to "
            "map every scene again."
        ) from None


class _OldMap(NamedTuple):
    key: str
    day: int
    affected: Layer
    day_before: Layer
    burns: Burns


def _carry_chunk(shelf: Shelf, tile: Tile, maps: Sequence[_OldMap]) -> dict[str, Kept]:
    """Fold the old maps as format 1 did, and keep what each showed first."""
    first, last, clear = (np.full(tile.shape, NO_DATE, np.int32) for _ in SIGHTINGS)
    waiting, everywhere = np.ones(tile.shape, bool), np.ones(tile.shape, bool)
    kept, today, clear_until_yesterday = {}, None, clear
    for old in maps:
        if old.day != today:
            clear_until_yesterday, today = clear.copy(), old.day
        # A scene that saw nothing in a chunk stored nothing there.
        mapped = old.affected.read_tile(tile, missing_ok=True)
        baseline = old.day_before.read_tile(tile, missing_ok=True) - np.int32(_ORDINAL_OF_1970)
        seen = mapped != NOT_OBSERVED
        if (new := waiting & (mapped == 1)).any():
            dates = {
                "burn_date": np.full(tile.shape, old.day, np.int32),
                "last_clear_date": np.maximum(clear_until_yesterday, baseline),
                "provisional": np.zeros(tile.shape, np.uint8),
            }
            kept[old.key] = keep_chunk(shelf, old.burns, tile, new, everywhere, dates, {})
            waiting &= ~new
        np.copyto(first, np.clip(baseline, 0, old.day - 1), where=seen & (first == NO_DATE))
        last[seen] = clear[seen] = old.day
    for name, values in zip(SIGHTINGS, (first, last, clear), strict=True):
        sighting(shelf, name).write_tile(tile, values)
    return kept


def _old_map(shelf: Shelf, key: str, entry: _Entry) -> _OldMap:
    def layer(name: str, dtype: str, fill: int) -> Layer:
        return Layer(
            storage.join(shelf.url, "scenes", entry.folder, name),
            shelf.shape,
            shelf.chunk,
            dtype,
            fill,
        )

    burns = Burns(f"changes/{entry.day}-released-{entry.number}", DATED_LAYERS).create(shelf)
    layers = layer("affected", "uint8", NOT_OBSERVED), layer("day-before", "int32", 0)
    if not storage.exists(storage.join(layers[0].url, ".zarray")):
        raise InputError(
            f"The watch has lost {layers[0].url}. Restore it, or start again in a new folder."
        )
    return _OldMap(key, day_number(entry.day), *layers, burns)


def carry_over(old: ReleasedLedger, season: Season) -> None:
    """Fill in the season's ledger. Until that is saved, the old state is as it was."""
    ledger, shelf, read = season.ledger, season.shelf, season.read
    entries = dict(sorted(old.scenes.items(), key=lambda pair: (pair[1].day, pair[0])))
    maps = [_old_map(shelf, key, entry) for key, entry in entries.items() if entry.folder]
    for name in SIGHTINGS:
        sighting(shelf, name).create()
    by_tile = [[m for m in maps if tile.place in entries[m.key].places] for tile in read.tiles]
    chunks = gather_tiles(partial(_carry_chunk, shelf), tiles=read.tiles, extras=by_tile)
    for key, entry in entries.items():
        dates = parse_dates(entry.scene["date"])
        ledger.looks[key] = Look(
            record=entry.scene,
            version=entry.version,
            revision="",
            folder=f"released/{entry.number}",
            places=entry.places,
            stored=False,
            settled=True,
            day=entry.day,
            start=dates.start,
            end=dates.end,
        )
    for each in maps:
        if kept := [chunk[each.key] for chunk in chunks if each.key in chunk]:
            entry = entries[each.key]
            ledger.changes[f"released {each.key}"] = Change(
                day=entry.day,
                since=entry.day,
                until=entry.day,
                places=entry.places,
                folder=each.burns.folder,
                layers=DATED_LAYERS,
                burned=[chunk.place for chunk in kept],
                hectares=save_pieces(shelf, each.burns, read.grid, read.tiles, kept, ()),
                settled=each.key,
                may_overstate=True,
                warnings=[
                    "Some burns were mapped by cloudburn 0.1, which believed every look and gave "
                    "no severity. To judge them again, start the watch in a new folder."
                ],
            )
