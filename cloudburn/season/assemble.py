"""Turn a season's ledger into one map of the fires that were burning in its period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from cloudburn import storage
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.workspace import Scratch, Workspace
from cloudburn.classify.mapping import AFFECTED_ATTRIBUTES, Mapped
from cloudburn.classify.methods.interface import Inputs, Verdicts
from cloudburn.classify.severity import CBI_ATTRIBUTES, grade
from cloudburn.errors import warn
from cloudburn.outputs.report.previews import Quicklooks
from cloudburn.pipeline.plan import digest
from cloudburn.season.burns import Burns
from cloudburn.season.fires import all_pieces
from cloudburn.season.fold import FOLDED, OWN_LAYERS, SIGHTINGS, WITHDRAWN, Contents, Day, Fold
from cloudburn.season.ledger import Change, Place
from cloudburn.season.season import Season
from cloudburn.season.shelf import NO_DATE, day_number, day_of, fill_of

Attributes = dict[str, dict[str, Any]]
"""Of each layer, by its name."""
_REVISIT = timedelta(16)  # a look this long after the period still shows what happened in it
_NEXT_PATH = timedelta(9)  # Landsat's neighbouring paths are up to this far apart
_DAYS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_ATTRIBUTES: Attributes = {
    "affected": AFFECTED_ATTRIBUTES,
    "burn_date": {"long_name": "first look that shows the first burn", **_DAYS},
    "last_clear_date": {"long_name": "last clear look before it, or so far", **_DAYS},
    "burn_count": {"long_name": "times burned"},
    "provisional": {"long_name": "1 where no later look has yet confirmed the burn"},
    "cbi": CBI_ATTRIBUTES,
}


@dataclass(frozen=True)
class Assembled:
    """The map of the ground that was read. `pieces` are those of its fires, by `changes`.

    `versions` holds, for each chunk, a digest of what it was made from.
    """

    mapped: Mapped
    pieces: gpd.GeoDataFrame
    changes: Sequence[Change]
    pictures: Quicklooks
    versions: dict[Place, str]


def _days_by_place(
    season: Season, changes: Sequence[Change], pieces: gpd.GeoDataFrame
) -> dict[Place, list[Day]]:
    left_out: dict[tuple[int, Place], list[int]] = {}
    for piece in pieces[~pieces["counts"]].itertuples():
        for row, column, part in piece.parts:
            left_out.setdefault((piece.look, (row, column)), []).append(part)
    days: dict[Place, list[Day]] = {tile.place: [] for tile in season.read.tiles}
    for position, change in enumerate(changes):
        in_period = season.period.start <= change.day <= season.period.end + _REVISIT
        for place in change.burned:
            days[place].append(
                Day(Burns.of(change), left_out.get((position, place), []), in_period)
            )
    return days


def _ungraded(season: Season) -> tuple[Attributes, dict[str, Any] | None]:
    """The attributes and the summary of severity, as they are with no burn."""
    if not season.needs.severity:
        return {}, None
    blank = {name: da.zeros((1, 1), dtype=kind) for name, kind in season.needs.layers.items()}
    corner = season.read.grid.window(slice(0, 1), slice(0, 1))
    given = Inputs(season.job, season.needs, blank, season.filtering, corner, Scratch())
    layers, summary = grade(blank["flags"], given)
    return {name: layer.attrs for name, layer in layers.items()}, summary


def _unseen(burn_date: np.ndarray, first_seen: np.ndarray, last_clear: np.ndarray) -> np.ndarray:
    """Ground that was not seen both before and after the ground beside it burned."""
    beside = ndimage.maximum_filter(burn_date, 3)
    return (beside != NO_DATE) & ((last_clear < beside) | (first_seen >= beside))


def _repeat_warnings(season: Season, counted: Sequence[Change]) -> None:
    """Those of the imagery, and of the days with burns. Of several alike, only the first."""
    kinds: dict[str, str] = {}
    for message in (*season.ledger.warnings, *(w for change in counted for w in change.warnings)):
        kinds.setdefault(re.sub(r"[\w.,+-]*\d[\w.,%-]*", "", message), message)
    for message in kinds.values():
        warn(message)


def _warn_of_left_out(pieces: gpd.GeoDataFrame) -> None:
    """Dates that just miss the fire would otherwise give a small figure, and no hint of why."""
    hectares = pieces["area_ha"] * pieces["in_area"]
    left_out = hectares[~pieces["counts"]]
    if left_out.sum() > hectares.sum() / 2:
        largest = pieces.loc[left_out.idxmax()]
        warn(
            f"Another {left_out.sum():,.0f} ha burned shortly before or after these dates, and was "
            f"left out. Its largest part burned between {day_of(largest['clear'])} and "
            f"{day_of(largest['burn'])}."
        )


def _pictures(season: Season) -> Quicklooks:
    read, folder = season.read, storage.join(season.state, "pictures")
    window = season.area.window_in(read)
    return Quicklooks(folder, read.grid.shape, season.picture_bands, read.tiles, window)


def _seen_by(season: Season) -> date:
    """The day by which ground must have been seen. The imagery may begin inside the period."""
    looks = filter(None, [season.ledger.baseline, *season.ledger.looks.values()])
    begins = min((look.end for look in looks), default=date.min)
    return season.period.start if begins < season.period.start else begins + _NEXT_PATH


def _under_composites(season: Season) -> da.Array:
    read, looks = season.read, season.ledger.looks.values()
    outlines = {look.footprint_wkb for look in looks if look.start < look.end} - {""}
    shapes = [shapely.from_wkb(outline) for outline in sorted(outlines)]
    return rasterise(shapes, [1] * len(shapes), read.grid, read.chunks) == 1


def _fold(season: Season, days: dict[Place, list[Day]], seen_from: date) -> dict[Place, str]:
    """Rebuild the chunks whose looks or burns have changed, and return each chunk's version."""
    ledger, read, stored = season.ledger, season.read, season.stored_looks()
    fold = Fold(
        season.shelf,
        ledger.layers,
        season.needs.bands,
        _pictures(season),
        start=day_number(season.period.start),
        end=day_number(season.period.end),
        seen_from=day_number(seen_from),
        seen_by=day_number(_seen_by(season)),
    )
    known: dict[Place, list[str]] = {place: [] for place in days}
    for look in ledger.looks_in_order():
        for place in look.seen:
            known[place].append(look.folder)
    versions = {place: digest(known[place], days[place], seen_from, fold.seen_by) for place in days}
    types = {**ledger.layers, **dict.fromkeys(SIGHTINGS, "int32")}
    layers = [season.shelf.layer(FOLDED, name, kind).create() for name, kind in types.items()]
    url = storage.join(season.state, FOLDED)
    work = Workspace(url, read.grid, read.chunk, read.tiles, progress=season.progress)
    contents = [Contents(stored[tile.place], days[tile.place]) for tile in read.tiles]
    work.stage(
        "fold",
        fold,
        season.ground,
        _under_composites(season),
        extras=contents,
        writes=layers,
        versions=[*versions.values()],
    )
    return versions


def _mapped(season: Season, counted: Sequence[Change], attributes: Attributes) -> Mapped:
    """The folded layers. The method's details are those of the first `counted` day."""
    ledger, needs = season.ledger, season.needs

    def folded(name: str) -> da.Array:
        kind = "int32" if name in SIGHTINGS else ledger.layers[name]
        return season.shelf.layer(FOLDED, name, kind).lazy(season.read.tiles)

    def layer(name: str) -> xr.Variable:
        fill = {"_FillValue": fill_of(name, ledger.layers[name])}
        return xr.Variable(("y", "x"), folded(name), attributes[name], fill)

    reasons = {code: why for c in ledger.changes.values() for code, why in c.reasons.items()}
    reasons[WITHDRAWN] = "withdrawn: the next clear look showed no burn"
    judged = next((change for change in counted if not change.settled), None)
    named = {"name": season.job.method, "index": needs.index.name, "signal": needs.description}
    dates = map(folded, ("burn_date", "first_seen", "last_clear"))
    return Mapped(
        {name: layer(name) for name in ledger.layers if name in attributes},
        folded("flags"),
        details=judged.details if judged else named | season.filtering.to_json(),
        severity=judged.severity if judged else None,
        verdicts=Verdicts(folded("confidence"), folded("rejected"), reasons),
        may_overstate=any(change.may_overstate for change in counted),
        unseen=da.map_overlap(_unseen, *dates, depth=1, boundary="none", dtype=bool),
    )


def assemble(season: Season, seen_from: date) -> Assembled:
    """Unburned ground counts as observed if it has a look on or after `seen_from`."""
    ledger, index = season.ledger, season.needs.index
    changes = [change for change in ledger.changes_in_order() if change.burned]
    every_piece = all_pieces(season.shelf, changes, season.read.grid, season.period)
    pieces = every_piece[every_piece["counts"]]
    by_size = pieces.groupby("look")["area_ha"].sum().sort_values(ascending=False)
    counted = [changes[position] for position in by_size.index]
    _warn_of_left_out(every_piece)
    _repeat_warnings(season, counted)

    graded, no_severity = _ungraded(season)
    of_index = {"long_name": index.name, "value_range": list(index.value_range)}
    attributes = {**_ATTRIBUTES, **graded, "index": of_index, "filtered": of_index}
    # A layer that was published stays, though its only burn be withdrawn.
    ledger.layers |= OWN_LAYERS | dict.fromkeys(graded, "uint8")
    ledger.layers |= {n: kind for c in counted for n, kind in c.layers.items() if n in attributes}
    versions = _fold(season, _days_by_place(season, changes, every_piece), seen_from)
    mapped = _mapped(season, counted, attributes)
    mapped = replace(mapped, severity=mapped.severity or no_severity)
    return Assembled(mapped, pieces, changes, _pictures(season), versions)
