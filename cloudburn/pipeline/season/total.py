"""Add up a season's periods: one map of the fires that were burning in it."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, timedelta
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import shapely

from cloudburn.change import burns as burn_planes
from cloudburn.change import fires
from cloudburn.change.burns import BOOKKEEPING, NO_DATE, REASONS, REBURN_DAYS, Planes, fill_of
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.shapes import rasterise, rasterise_tile
from cloudburn.chunked.tiles import Tile, gather_tiles, map_planes
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import INSIDE, WATER, has
from cloudburn.classify.mapping import AFFECTED_ATTRIBUTES, Mapped
from cloudburn.classify.methods.interface import MethodInput, Verdicts, described
from cloudburn.classify.severity import grade
from cloudburn.errors import warn
from cloudburn.grid import Grid
from cloudburn.inputs.dates import day_number
from cloudburn.pipeline.draft import with_planes
from cloudburn.pipeline.evidence import AREA, flags_of, ground_of
from cloudburn.pipeline.one_fire import of_the_fire
from cloudburn.pipeline.season.state import SIGHTINGS, PeriodRecord, Season, StoredBurns

_NEXT_PATH = timedelta(9)  # Landsat's neighbouring paths are up to this far apart
_DAYS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "affected": AFFECTED_ATTRIBUTES,
    "burn_date": {"long_name": "first look that shows the first burn", **_DAYS},
    "last_clear_date": {"long_name": "last clear look before it, or so far", **_DAYS},
    "burn_count": {"long_name": "times burned"},
    "provisional": {"long_name": "1 where no later look has yet confirmed the burn"},
}
_TRACED = {*BOOKKEEPING, "affected", "severity"} - {"before", "after", "settled", "rejected"}
_VERDICTS = [field.name for field in fields(Verdicts)]


@dataclass(frozen=True)
class FirePieces:
    """The `pieces` of the fires that count, and the hectares `withdrawn` by each look's day.

    A piece's `period` is a position among the season's. `left_out` has the other pieces.
    """

    pieces: pd.DataFrame
    left_out: pd.DataFrame
    withdrawn: Mapping[int, float]


def _reburn_days(season: Season) -> float:
    """Against a fixed baseline every look shows a burn again, so it can be new only once."""
    return math.inf if season.baseline else REBURN_DAYS


def _stored(season: Season, periods: Sequence[PeriodRecord], tile: Tile) -> dict[int, StoredBurns]:
    found = {number: season.stored(record, tile) for number, record in enumerate(periods)}
    return {number: stored for number, stored in found.items() if stored}


def _trace_chunk(
    grid: Grid,
    grades: Sequence[str],
    reburn_days: float,
    tile: Tile,
    ground: np.ndarray,
    stored: Mapping[int, StoredBurns],
) -> tuple[list[pd.DataFrame], Counter[int]]:
    periods = [own.read(tile, _TRACED) for own in stored.values()]
    masks = list(burn_planes.distinct_burns(periods, reburn_days))
    in_area, tables = ground == AREA, []
    withdrawn = np.zeros(tile.shape, np.int32)
    for number, planes, burned in zip(stored, periods, masks, strict=True):
        np.maximum(withdrawn, planes["withdrawn"], out=withdrawn)
        if burned.any():
            pieces = fires.pieces_of(grid, tile, burned, in_area, planes, grades)
            tables.append(pieces.assign(period=number, row=tile.row, column=tile.column))
    withdrawn[~in_area | np.any(masks, axis=0)] = 0
    hectares = hectares_by_label(grid, tile, withdrawn) if withdrawn.any() else np.zeros(1)
    return tables, Counter({int(day): hectares[day] for day in np.flatnonzero(hectares) if day})


def _no_pieces(grid: Grid, grades: Sequence[str]) -> pd.DataFrame:
    tile, nowhere = Tile(0, 0, 0, 1, 0, 1), np.zeros((1, 1), bool)
    planes = burn_planes.blank(BOOKKEEPING, tile.shape)
    pieces = fires.pieces_of(grid, tile, nowhere, nowhere, planes, grades)
    return pieces.assign(period=0, row=0, column=0)


def find_fires(season: Season, grades: Sequence[str]) -> FirePieces:
    """Trace every period's burns, and join them into fires."""
    read, periods = season.plan.read, season.records_in_order
    stored = {tile: own for tile in read.tiles if (own := _stored(season, periods, tile))}
    trace = partial(_trace_chunk, read.grid, grades, _reburn_days(season))
    chunks = gather_tiles(trace, ground_of(season.plan), tiles=[*stored], extras=[*stored.values()])
    tables = [table for own, _ in chunks for table in own] or [_no_pieces(read.grid, grades)]
    pieces = fires.join_into_fires(pd.concat(tables, ignore_index=True))
    start, end = season.days
    counts = fires.were_burning(pieces, start, end, read.grid.central_hectares)
    pieces = pieces.assign(in_time=counts)
    if season.plan.job.at:
        counts = of_the_fire(pieces, season.plan)
    withdrawn = sum((own for _, own in chunks), Counter[int]())
    return FirePieces(
        pieces[counts], pieces[~counts], {d: h for d, h in withdrawn.items() if d >= start}
    )


def earliest(*days: np.ndarray) -> np.ndarray:
    """Of planes of uint16 days in which 0 is never."""
    latest = np.max(days, axis=0)
    return np.min([np.where(plane == 0, latest, plane) for plane in days], axis=0)


@dataclass(frozen=True)
class _ChunkTotal:
    """Makes a chunk of the map. Its `types` are the planes to give.

    Unburned ground is observed if it was seen by the day `seen_by`, and again from `seen_from`.
    """

    types: Mapping[str, str]
    sightings: Sequence[Mapping[str, StoredLayer]]
    during: tuple[int, int]
    seen_by: int
    seen_from: int
    reburn_days: float

    def _seen(self, tile: Tile) -> Planes:
        """Over all the periods. The last of them knows best where there is water."""
        each = [{n: layer.read_tile(tile) for n, layer in own.items()} for own in self.sightings]
        seen = {name: np.max([own[name] for own in each], axis=0) for name in SIGHTINGS}
        first = earliest(*(own["first_seen"] for own in each))
        return seen | {"first_seen": first, "water": each[-1]["water"] > 0}

    def __call__(
        self,
        tile: Tile,
        flags: np.ndarray,
        gapless: np.ndarray,
        own: Mapping[int, tuple[StoredBurns, list]],
    ) -> Planes:
        total = burn_planes.blank(self.types, tile.shape)
        total["burn_count"][:] = 0
        periods = [stored.read(tile) for stored, _ in own.values()]
        masks = burn_planes.distinct_burns(periods, self.reburn_days)
        for planes, burned, (_, left_out) in zip(periods, masks, own.values(), strict=True):
            counted = burned & (rasterise_tile(tile, left_out) == 0)
            burn_planes.accumulate(total, planes, counted, _VERDICTS, self.during)

        seen, inside = self._seen(tile), has(flags, INSIDE)
        first, last = seen["first_seen"], seen["last_seen"]
        observed = inside & (first < last) & (first <= self.seen_by) & (last >= self.seen_from)
        last_clear = np.where(inside & (last > 0), seen["last_clear"].astype(np.int32), NO_DATE)
        burn_planes.finish(total, observed, last_clear)
        # Where looks without gaps, such as composites of 16 days, show nothing at all, it is sea.
        sea = gapless & (last == 0)
        wet = inside & (seen["water"] | sea) & (total["affected"] != 1)
        return total | {"flags": np.where(wet, flags | np.uint8(WATER), flags)}


def _under_composites(season: Season) -> da.Array:
    read = season.plan.read
    outlines = {look.footprint_wkb for look in season.looks if look.start < look.end}
    shapes = [shapely.from_wkb(outline) for outline in sorted(outlines)]
    return rasterise(shapes, [1] * len(shapes), read.grid, read.chunks) == 1


def _seen_by(season: Season) -> date:
    """The day by which ground must have been seen. The imagery may begin inside --during."""
    begins = min(look.end for look in filter(None, [season.baseline, *season.looks]))
    return season.during.start if begins < season.during.start else begins + _NEXT_PATH


def blank_record(season: Season) -> PeriodRecord:
    """The layers that a map has even with no burn, and what its report then says."""
    plan, index = season.plan, season.plan.needs.index
    of_index = {"long_name": index.name, "value_range": list(index.value_range)}
    attributes = dict.fromkeys(("index", "filtered"), of_index)
    types = dict.fromkeys(attributes, "float32")
    details = {"name": plan.job.method, "index": index.name, "signal": plan.needs.description}
    severity = None
    if plan.needs.severity:
        blank = {name: da.zeros((1, 1), dtype=kind) for name, kind in plan.needs.layers.items()}
        corner = plan.read.grid.window(slice(0, 1), slice(0, 1))
        given = MethodInput(plan.settings, plan.needs, blank, plan.filtering, corner, Scratch())
        layers, severity = grade(blank["flags"], given)
        attributes |= {name: dict(layer.attrs) for name, layer in layers.items()}
        types |= {name: layer.dtype.name for name, layer in layers.items()}
    details |= plan.filtering.to_json()
    return PeriodRecord(
        types={"": types}, attributes=attributes, details=details, severity=severity
    )


def _repeat_warnings(messages: Sequence[str]) -> None:
    """Of several that differ only in their figures, the first."""
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"[\w.,+-]*\d[\w.,%-]*", "", message), message)
    for message in kinds.values():
        warn(message)


def _lazy_planes(
    season: Season, types: Mapping[str, str], left_out: pd.DataFrame, seen_from: date
) -> dict[str, da.Array]:
    """The planes of these `types` and the flags, without the pieces that are `left_out`."""
    tiles, periods = season.plan.read.tiles, season.records_in_order
    total = _ChunkTotal(
        types,
        [{n: season.layer(folder, n, "uint16") for n in SIGHTINGS} for folder in season.sighted],
        season.days,
        day_number(_seen_by(season)),
        day_number(seen_from),
        _reburn_days(season),
    )
    outlines = left_out.groupby(["row", "column", "period"])["outline"].agg(list).to_dict()
    extras = [
        {
            number: (stored, [(shape, 1) for shape in outlines.get((*tile.place, number), ())])
            for number, stored in _stored(season, periods, tile).items()
        }
        for tile in tiles
    ]
    given = flags_of(season.plan), _under_composites(season)
    types = {**types, "flags": "uint8"}
    fills = {name: fill_of(name, kind) for name, kind in types.items()}
    return map_planes(total, *given, types=types, fills=fills, tiles=tiles, extras=extras)


def add_up(season: Season, blank: PeriodRecord, found: FirePieces, seen_from: date) -> Mapped:
    """The lazy map of all the ground that was read. `blank` is the season's `blank_record`.

    The method's details are those of the period in which most burned.
    """
    periods = season.records_in_order
    by_size = found.pieces.groupby("period")["area_ha"].sum().sort_values(ascending=False)
    counted = [periods[number] for number in by_size.index]
    _repeat_warnings([message for record in periods for message in record.imagery_warnings])
    _repeat_warnings([message for record in counted for message in record.warnings])

    attributes: dict[str, dict[str, Any]] = {}
    reasons: dict[int, str] = {}
    types = dict(blank.types[""])
    for record in periods:
        attributes |= record.attributes
        reasons |= record.reasons
        for kinds in record.types.values():
            types |= kinds
    attributes |= blank.attributes | _ATTRIBUTES
    types |= BOOKKEEPING | {"affected": "uint8", "burn_count": "uint8"}
    unpublished = BOOKKEEPING.keys() - {*attributes, *_VERDICTS}
    types = {name: kind for name, kind in types.items() if name not in unpublished}

    planes = _lazy_planes(season, types, found.left_out, seen_from)
    said = next((record for record in (*counted, *periods) if record.details), blank)
    mapped = Mapped(
        {name: described(planes[name], own) for name, own in attributes.items() if name in planes},
        planes["flags"],
        said.details,
        severity=said.severity or blank.severity,
        verdicts=Verdicts(planes["confidence"], planes["rejected"], reasons | REASONS),
        may_overstate=any(record.may_overstate for record in counted),
    )
    return with_planes(mapped, planes)
