"""Open a watch's ledger, and carry the earlier formats over. No other file knows them.

Format 1 kept each scene's own map and no pixels. Format 2 kept each day's burns, and its recent
looks much as today. The confirmed burns of both become `settled`, and are never judged again.
Until the new ledger is saved, the old state is as it was.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import shapely
from pydantic import BaseModel

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.change.burns import BOOKKEEPING, NO_DATE, REBURN_DAYS, Planes, blank, fill_of
from cloudburn.chunked.checkpoints import label_of
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, gather_tiles
from cloudburn.classify.flags import WATER, has
from cloudburn.classify.severity import CBI_ATTRIBUTES
from cloudburn.commands.watch.feed import Feed
from cloudburn.commands.watch.ledger import LEDGER_VERSION, Ledger, Place, WatchedLook
from cloudburn.commands.watch.looks import NO_VALUE
from cloudburn.commands.watch.products import OUTPUTS, made_from
from cloudburn.commands.watch.state import State
from cloudburn.errors import InputError
from cloudburn.imagery.reflectance import DAY_OF_YEAR
from cloudburn.imagery.stack import box_around
from cloudburn.inputs.dates import day_number, parse_dates
from cloudburn.outputs.data.store import check_version
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.season.state import SIGHTINGS, ChunkRecord, PeriodRecord
from cloudburn.runtime.written_files import REPORT, WrittenFiles

_CARRIED = "carried"
_ORDINAL_OF_1970 = date(1970, 1, 1).toordinal()
_DATED = {"burn_date": "int32", "last_clear_date": "int32", "provisional": "uint8"}
_KEPT = *_DATED, "index", "filtered", "severity", "cbi", "confidence"
_OF_FORMAT_1 = (
    "Some burns were mapped by cloudburn 0.1, which believed every look and gave no severity. To "
    "judge them again, start the watch in a new folder."
)


class _Format1Scene(BaseModel):
    """Of format 1. Its own map is in `folder`, if it has one."""

    scene: dict[str, Any]
    version: tuple[str, ...]
    day: date
    folder: str
    places: list[Place]


class _Format2Look(BaseModel):
    """Of format 2."""

    record: dict[str, Any]
    version: tuple[str, ...]
    revision: str
    day: date
    start: date
    end: date
    folder: str
    footprint_wkb: str
    places: list[Place]
    seen: list[Place]
    clear_pixels: int
    dated_pixels: bool
    stored: bool
    passed_over: list[str]


class _Format2Day(BaseModel):
    """A day's burns in format 2, of which `folder` has the `burned` chunks."""

    day: date
    folder: str
    burned: list[Place]
    layers: dict[str, str]
    hectares: float
    details: dict[str, Any]
    severity: dict[str, Any] | None
    reasons: dict[int, str]
    may_overstate: bool
    warnings: list[str]
    settled: str


class _Pending(BaseModel):
    processed: list[str] = []
    revised: list[str] = []


class OldLedger(BaseModel):
    """Format 1 has the `scenes` and `pending`, and format 2 the fields after those."""

    format_version: int
    job: dict[str, Any]
    files: dict[str, str]
    layout: dict[str, Any]
    region_wkb: str
    chunk: int
    scenes: dict[str, _Format1Scene] = {}
    pending: _Pending | None = None
    margin_km: float = 0
    bands: list[str] = []
    looks: dict[str, _Format2Look] = {}
    baseline: _Format2Look | None = None
    changes: dict[str, _Format2Day] = {}
    processed: list[str] = []
    revised: list[str] = []
    warnings: list[str] = []
    published_warnings: list[str] = []

    def without_history(self, url: str, bands: Sequence[str]) -> Ledger:
        """Today's ledger of the same job and ground, and of the bands that stored looks have."""
        kept = [look.folder for look in self.looks.values() if look.stored]
        stored = storage.names_in(storage.join(url, kept[0])) if kept else None
        bands = [band for band in self.bands or bands if stored is None or band in stored]
        shared = Ledger.model_fields.keys() - {"format_version", "bands", "looks", "baseline"}
        same = self.model_dump(include=shared) | (self.pending.model_dump() if self.pending else {})
        return Ledger(**same, bands=bands, block=self.chunk, carried=_CARRIED)


def load_ledger(url: str) -> Ledger | OldLedger | None:
    try:
        if (stored := storage.read_json(url)) is None:
            return None
        check_version(stored.get("format_version"), LEDGER_VERSION, url)
        return (Ledger if stored["format_version"] == LEDGER_VERSION else OldLedger)(**stored)
    except InputError:
        raise
    except (ValueError, AttributeError):
        raise InputError(
            f"The ledger {url} is damaged. Restore it, or delete it and pass --overwrite to "
            "map every scene again."
        ) from None


class _Day(NamedTuple):
    """The layers of one of format 1's maps or format 2's days, and the number of its period."""

    day: int
    period: int
    layers: Mapping[str, StoredLayer]


def _read(layer: StoredLayer, tile: Tile) -> np.ndarray:
    """Both formats left out some chunks that had nothing to say."""
    absent = not storage.exists(storage.join(layer.url, f"{tile.row}.{tile.column}"))
    return np.full(tile.shape, layer.fill, layer.dtype) if absent else layer.read_tile(tile)


def _burns_of_format_1(
    tile: Tile, days: Sequence[_Day], seen: Planes
) -> Iterator[tuple[_Day, np.ndarray, Planes]]:
    """Each map's burns, dated as format 1 did. Fills in when the ground was `seen`."""
    today, clear_until_yesterday = None, seen["last_clear"]
    for old in days:
        if old.day != today:
            clear_until_yesterday, today = seen["last_clear"].copy(), old.day
        mapped = _read(old.layers["affected"], tile)
        baseline = _read(old.layers["day-before"], tile) - np.int32(_ORDINAL_OF_1970)
        dates = old.day, np.maximum(clear_until_yesterday, baseline), 0
        yield old, mapped == 1, dict(zip(_DATED, map(np.asarray, dates), strict=True))
        shown, first = mapped != NOT_OBSERVED, seen["first_seen"]
        np.copyto(first, np.clip(baseline, 1, old.day - 1), where=shown & (first == NO_DATE))
        seen["last_seen"][shown] = seen["last_clear"][shown] = old.day


def _burns_of_format_2(
    tile: Tile, days: Sequence[_Day]
) -> Iterator[tuple[_Day, np.ndarray, Planes]]:
    for old in days:
        planes = {name: old.layers[name].read_tile(tile) for name in _KEPT if name in old.layers}
        yield old, old.layers["part"].read_tile(tile) > 0, planes


def _carry_chunk(
    folded: Mapping[str, StoredLayer],
    sightings: Mapping[str, StoredLayer],
    periods: Sequence[Mapping[str, StoredLayer]],
    reburn_days: float,
    tile: Tile,
    days: Sequence[_Day],
) -> list[int]:
    """Store a chunk's sightings and burns anew. Returns the periods that have some of those."""
    seen = {name: np.full(tile.shape, NO_DATE, np.int32) for name in SIGHTINGS}
    seen |= {name: _read(layer, tile) for name, layer in folded.items()}
    burns = _burns_of_format_2(tile, days) if folded else _burns_of_format_1(tile, days, seen)
    types = {name: layer.dtype for name, layer in periods[0].items()}
    found: dict[int, Planes] = {}
    latest, taken = np.full(tile.shape, NO_DATE), np.full(tile.shape, -1)
    for old, burned, planes in burns:
        burned &= (latest == NO_DATE) | (planes["burn_date"] - latest > reburn_days)
        # A period holds one burn of a pixel, so a second one goes into the next.
        period = np.minimum(np.maximum(taken + 1, old.period), len(periods) - 1)
        burned &= period > taken
        planes |= {"affected": np.array(1), "first_burned": np.array(old.day)}
        planes["settled"] = planes["provisional"] == 0
        for number in np.unique(period[burned]).tolist():
            own = found.setdefault(number, blank(types, tile.shape))
            for name, values in planes.items():
                np.copyto(own[name], values, "unsafe", where=burned & (period == number))
        np.copyto(latest, planes["burn_date"], where=burned)
        np.copyto(taken, period, where=burned)
    seen["water"] = has(seen["flags"], WATER) if folded else seen["water"]
    for name, layer in sightings.items():
        layer.write_tile(tile, np.maximum(seen[name], 0).astype(np.uint16))
    for number, own in found.items():
        for name, layer in periods[number].items():
            layer.write_tile(tile, own[name])
    return list(found)


def _old_layer(state: State, folder: str, dtype: str, fill: float) -> StoredLayer:
    read = state.plan.read
    return StoredLayer(storage.join(state.url, folder), read.grid.shape, read.chunk, dtype, fill)


def _old_days(old: OldLedger, state: State) -> list[tuple[_Day, list[Place]]]:
    """In order of date, each with the chunks that it has."""
    starts = [period.own.start for period in state.season.periods]
    days = []

    def add(day: date, layers: Mapping[str, StoredLayer], places: list[Place]) -> None:
        if not storage.exists(storage.join((url := next(iter(layers.values())).url), ".zarray")):
            raise InputError(
                f"The watch has lost {url}. Restore it, or start again in a new folder."
            )
        period = max(sum(start <= day for start in starts) - 1, 0)
        days.append((_Day(day_number(day), period, layers), places))

    for _, scene in sorted(old.scenes.items(), key=lambda pair: (pair[1].day, pair[0])):
        kinds: dict[str, tuple[str, float]]
        kinds = {"affected": ("uint8", NOT_OBSERVED), "day-before": ("int32", 0)}
        if scene.folder:
            folder = f"scenes/{scene.folder}"
            layers = {n: _old_layer(state, f"{folder}/{n}", *kind) for n, kind in kinds.items()}
            add(scene.day, layers, scene.places)
    for change in sorted(old.changes.values(), key=lambda own: (own.day, not own.settled)):
        if change.burned:
            kinds = {
                n: (k, fill_of(n, k)) for n, k in change.layers.items() if n in (*_KEPT, "part")
            }
            layers = {n: _old_layer(state, f"{change.folder}/{n}", *k) for n, k in kinds.items()}
            add(change.day, layers, change.burned)
    return days


def _carry_burns(old: OldLedger, state: State) -> None:
    season = state.season
    tiles = state.plan.read.tiles
    days = _old_days(old, state)
    types = {n: k for c in old.changes.values() for n, k in c.layers.items() if n in _KEPT}
    types |= BOOKKEEPING | {"affected": "uint8"}
    folders = [f"burns/{_CARRIED}-{period.own.start}" for period in season.periods]
    stores = [{n: season.layer(f, n, k).create() for n, k in types.items()} for f in folders]
    sightings = {name: season.layer(_CARRIED, name, "uint16").create() for name in SIGHTINGS}
    folded = {n: _old_layer(state, f"folded/{n}", "int32", NO_DATE) for n in SIGHTINGS[:3]}
    folded["flags"] = _old_layer(state, "folded/flags", "uint8", 0)
    reburn_days = REBURN_DAYS if old.format_version == 2 and not old.baseline else np.inf
    carry = partial(
        _carry_chunk, folded if old.format_version == 2 else {}, sightings, stores, reburn_days
    )
    by_tile = [[day for day, places in days if tile.place in places] for tile in tiles]
    burned = dict(zip(tiles, gather_tiles(carry, tiles=tiles, extras=by_tile), strict=True))

    said: dict[str, Any] = {"may_overstate": True, "warnings": [_OF_FORMAT_1]}
    if changes := [change for change in old.changes.values() if change.hectares]:
        largest = max(changes, key=lambda change: (not change.settled, change.hectares))
        said = largest.model_dump(include={"details", "severity", "reasons"})
        said["may_overstate"] = any(change.may_overstate for change in changes)
        said["warnings"] = list(dict.fromkeys(w for change in changes for w in change.warnings))
    for number, (period, folder) in enumerate(zip(season.periods, folders, strict=True)):
        homes = {
            label_of(tile): ChunkRecord(folder, "") for tile in tiles if number in burned[tile]
        }
        state.ledger.periods[period.name] = PeriodRecord(
            version=season.version_of(period),
            homes=homes,
            types={folder: types} if homes else {},
            attributes={"cbi": CBI_ATTRIBUTES} if "cbi" in types else {},
            **(said if homes else {}),
        )


def _restate_days(source: StoredLayer, target: StoredLayer, start: date, tile: Tile) -> None:
    """Format 2 counted a composite's days from its first."""
    offset = source.read_tile(tile)
    days = np.datetime64(start, "D") + np.maximum(offset, 0)
    day_of_year = (days - days.astype("datetime64[Y]")).astype(np.int16) + 1
    target.write_tile(tile, np.where(offset == NO_VALUE, NO_VALUE, day_of_year).astype(np.int16))


def _carried_look(old: _Format2Look, state: State) -> WatchedLook:
    read = state.plan.read
    covered = [tile for tile in read.tiles if tile.place in old.places]
    same = old.model_dump(exclude={"folder", "places"})
    same["footprint_wkb"] = (
        old.footprint_wkb or shapely.box(*box_around(covered, read.grid)).wkb_hex
    )
    look = WatchedLook(
        name=old.folder.replace("looks/", "").replace("/", "-"), site=old.folder, **same
    )
    if look.stored and look.dated_pixels:
        source = _old_layer(state, f"{old.folder}/day", "int16", NO_VALUE)
        restate = partial(
            _restate_days, source, state.looks.layers(look)[DAY_OF_YEAR].create(), look.start
        )
        gather_tiles(restate, tiles=[tile for tile in covered if tile.place in look.seen])
    return look


def _as_format_2(key: str, old: _Format1Scene) -> _Format2Look:
    dates = parse_dates(old.scene["date"])
    return _Format2Look(
        record=old.scene,
        version=old.version,
        revision="",
        day=old.day,
        start=dates.start,
        end=dates.end,
        folder=f"{old.day}-{digest(key)}",
        footprint_wkb="",
        places=old.places,
        seen=[],
        clear_pixels=0,
        dated_pixels=False,
        stored=False,
        passed_over=[],
    )


def claim_outputs(out: str) -> None:
    """Format 1 kept no record of its files, without which they would count as the user's."""
    written = WrittenFiles(out)
    written.adopt(OUTPUTS)
    written.record([])


def carry_over(old: OldLedger, state: State, listed: Sequence[Scene], out: str) -> None:
    """Fill in the state's ledger, and save it. The map stays as it is until a scene is new."""
    ledger = state.ledger
    claim_outputs(out)
    looks = old.looks | {key: _as_format_2(key, scene) for key, scene in old.scenes.items()}
    ledger.looks = {key: _carried_look(look, state) for key, look in looks.items()}
    ledger.baseline = _carried_look(old.baseline, state) if old.baseline else None
    feed = Feed(state.season, ledger, state.looks, listed, {}, state.commit)
    for scene in listed:
        now, then = feed.look_of(scene), ledger.looks.get(scene.key)
        if then is None and scene.dates.end < state.during.start:
            ledger.looks[scene.key] = now  # an earlier release read it, or had no use for it
        elif then and scene.revision in then.passed_over:
            then.passed_over.append(now.revision)
        elif then and then.version == scene.version and then.revision in ("", scene.revision):
            known = {name: getattr(now, name) for name in ("revision", "site", "revisit_days")}
            ledger.looks[scene.key] = replace(then, **known)
    if state.season.periods:
        _carry_burns(old, state)
    if ledger.processed or ledger.revised:  # its last pass was killed, and must be finished
        for burns in ledger.periods.values():
            burns.version = ""
    else:
        ledger.published = made_from(state, {})
    report = storage.read_json(storage.join(out, REPORT)) or {}
    ledger.hectares = {
        scene["id"]: scene["new_ha"] for scene in report.get("scenes", ()) if "new_ha" in scene
    }
    state.commit()
