"""The draft of a season's map, with its perimeters and what its report says of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import cast

import dask.array as da
import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from cloudburn import storage
from cloudburn.catalog.describe import describe_inputs
from cloudburn.catalog.scenes import Scene
from cloudburn.change.burns import NO_DATE
from cloudburn.change.fires import perimeters
from cloudburn.change.scan import LASTING_DAYS
from cloudburn.chunked.shapes import from_pixels
from cloudburn.chunked.workspace import Workspace, announce
from cloudburn.classify.mapping import Mapped
from cloudburn.errors import warn
from cloudburn.inputs.dates import Dates, day_number, day_of
from cloudburn.outputs.report import wording
from cloudburn.outputs.report.previews import Collage
from cloudburn.outputs.schema import SceneRecord, SeasonFigures
from cloudburn.pipeline.draft import Draft, planes_of
from cloudburn.pipeline.evidence import quicklooks_of
from cloudburn.pipeline.one_fire import with_doubts_near
from cloudburn.pipeline.season.periods import Look, reach_of, window_of
from cloudburn.pipeline.season.state import Season
from cloudburn.pipeline.season.total import FirePieces, add_up, blank_record, earliest, find_fires
from cloudburn.pipeline.write import Origin

_NOTABLE_SHARE = 0.01
_FADED_SHARE = 0.1
_LAST_LOOK_DAYS = 16  # a fire that grew this near to the end of the reach may have gone on
_PICTURE_MARGIN_METRES = 1500


@dataclass(frozen=True, kw_only=True)
class SeasonDraft(Draft):
    """With the area's `pieces`, and the hectares that were withdrawn, for a watch's catalog.

    Both go by the name of a look, which a piece has as its `scene`.
    """

    pieces: pd.DataFrame
    withdrawn_ha: Mapping[str, float]


def _unseen(burn_date: np.ndarray, first_seen: np.ndarray, last_clear: np.ndarray) -> np.ndarray:
    """Ground that was not seen both before and after the ground beside it burned."""
    if burn_date.max() == NO_DATE:
        return np.zeros(burn_date.shape, bool)
    beside = ndimage.maximum_filter(burn_date, 3)
    return (beside != NO_DATE) & ((last_clear < beside) | (first_seen >= beside))


def _find_unseen(season: Season, mapped: Mapped, work: Workspace) -> da.Array:
    plan, layers = season.plan, mapped.layers
    each = (season.layer(f, "first_seen", "uint16").lazy(plan.read.tiles) for f in season.sighted)
    first_seen = plan.in_area(da.map_blocks(earliest, *each, meta=np.empty((0, 0), np.uint16)))
    dates = layers["burn_date"].data, first_seen, layers["last_clear_date"].data
    return da.map_overlap(_unseen, *dates, depth=1, boundary="none", meta=np.empty((0, 0), bool))


def _looks_on(season: Season, day: int) -> list[Look]:
    """Or the nearest, since a provider may have corrected the day of a burn that stands."""
    nearest = min(season.looks, key=lambda look: abs(day_number(look.day) - day)).day
    return [look for look in season.looks if look.day == nearest]


def _with_scenes(season: Season, pieces: pd.DataFrame) -> pd.DataFrame:
    """Each piece goes to the nearest scene of its day, or to the first that holds it."""
    names = np.full(len(pieces), "", object)
    inner = shapely.point_on_surface(pieces["outline"].to_numpy())
    points = from_pixels(inner, season.plan.read.grid)
    for day in pieces["first_burned"].unique():
        looks = _looks_on(season, day)
        own = (pieces["first_burned"] == day).to_numpy()
        outlines = shapely.from_wkb([look.footprint_wkb for look in looks])
        nearest = shapely.distance(points[own, None], outlines).argmin(axis=1)
        names[own] = np.array([look.name for look in looks], object)[nearest]
    return pieces.assign(scene=names)


def _warn_of_left_out(found: FirePieces) -> None:
    """Dates that just miss the fire would otherwise give a small figure, and no hint of why."""
    left_out, counted = (own[own["in_area"]] for own in (found.left_out, found.pieces))
    left_out = left_out[~left_out["in_time"]]
    if (hectares := left_out["area_ha"].sum()) > counted["area_ha"].sum():
        clear, burn = left_out.groupby(["clear", "burn"])["area_ha"].sum().idxmax()
        warn(
            f"Another {hectares:,.0f} ha burned shortly before or after these dates, and was left "
            f"out. Its largest part burned between {day_of(clear)} and {day_of(burn)}."
        )


def _outlasting(season: Season, pieces: pd.DataFrame) -> int:
    """How many fires were still spreading at either end of the days in which burns are sought."""
    reach = reach_of(season.plan.job, season.during)
    days = pieces.groupby("fire")["likely_burn"]
    first, last = days.min(), days.max()
    early = first <= day_number(reach.start) + _LAST_LOOK_DAYS
    late = last >= day_number(reach.end) - _LAST_LOOK_DAYS
    count = 0 if season.baseline else int(((early | late) & (first < last)).sum())
    if count:
        warn(
            f"{count} fire(s) burned for as long as they were followed, {reach}, so their size is "
            "a lower bound. Raise --reach-days."
        )
    return count


def _long_unseen_ha(season: Season, pieces: pd.DataFrame) -> float:
    """What was mapped across a gap in which a scar can fade, if that is much of the map."""
    hectares = pieces["area_ha"][pieces["burn"] - pieces["clear"] >= LASTING_DAYS].sum()
    if season.plan.job.target != "burn" or hectares <= _FADED_SHARE * pieces["area_ha"].sum():
        return 0.0
    warn(
        f"{hectares:,.0f} ha burned during {LASTING_DAYS} days or more with no clear look. Light "
        "burns can fade in that time, so the fires may have been larger."
    )
    return round(float(hectares), 4)


def _figures(
    season: Season, pieces: pd.DataFrame, found: FirePieces, failed: Mapping[str, str]
) -> SeasonFigures:
    provisional_ha = round(float(pieces["provisional_ha"].sum()), 4)
    if provisional_ha > _NOTABLE_SHARE * pieces["area_ha"].sum():
        amount = wording.hectares(provisional_ha)
        warn(f"{amount} ha is provisional: no later clear look has yet confirmed it.")
    if failed:
        warn(f"These scenes could not be used, so burns may be missing: {', '.join(failed)}.")
    month = pieces["burn"].map(lambda day: f"{day_of(day):%Y-%m}")
    by_look = pieces.groupby("first_burned")[["area_ha", "provisional_ha"]].sum()
    by_look = by_look.join(
        pd.Series(found.withdrawn, name="withdrawn_ha", dtype=float), how="outer"
    )
    by_look = by_look.rename(columns={"area_ha": "new_ha"}).fillna(0).round(4)
    by_look.insert(0, "date", [str(day_of(day)) for day in by_look.index])
    return {
        "during": str(season.during),
        "months": pieces.groupby(month)["area_ha"].sum().round(4).to_dict(),
        "timeline": by_look.to_dict("records"),
        "provisional_ha": provisional_ha,
        "outlasting_fires": _outlasting(season, pieces),
        "long_unseen_ha": _long_unseen_ha(season, pieces),
        "failed": [{"id": name, "error": error} for name, error in failed.items()],
    }


def _span(looks: Sequence[Look]) -> Dates | None:
    if not looks:
        return None
    return Dates(min(look.start for look in looks), max(look.end for look in looks))


def _pictures(season: Season, pieces: pd.DataFrame) -> Collage:
    """Each fire as its own period shows it, on the last period's pair. Small fires go on top."""
    plan, periods = season.plan, season.records_in_order
    own = [quicklooks_of(plan, storage.join(season.url, p.folder, "pair")) for p in periods]
    rows, columns = plan.area.window_in(plan.read)
    margin = _PICTURE_MARGIN_METRES / plan.read.grid.pixel_metres
    to_box = np.array([-margin, -margin, margin, margin]) - [columns.start, rows.start] * 2
    fires = pieces.groupby(["fire", "period"])
    insets = []
    for fire, period in fires["area_ha"].sum().sort_values(ascending=False).index:
        if len(periods) > 1 and periods[period].folder:
            outlines = fires.get_group((fire, period))["outline"].to_numpy()
            insets.append((own[period], shapely.total_bounds(outlines) + to_box))
    return Collage(own[-1], insets)


def _origin(
    season: Season, pieces: pd.DataFrame, read: Sequence[Scene], figures: SeasonFigures
) -> Origin:
    job, during = season.plan.job, season.during
    new_ha = pieces.groupby("scene")["area_ha"].sum().round(4)
    windows = [window_of(Dates(look.start, look.end), during) for look in season.looks]
    records = [
        cast(
            SceneRecord, look.record | {"window": window, "new_ha": float(new_ha.get(look.name, 0))}
        )
        for look, window in zip(season.looks, windows, strict=True)
        # A watch lists the scenes that it has watched, and those that showed one of its fires.
        if not season.open_ended or window != "before" or look.name in new_ha
    ]
    recent = [look for look in season.looks if look.end >= reach_of(job, during).start]
    before = _span([look for look in recent if look.end < during.start])
    after = _span([look for look in recent if look.end >= during.start]) or during
    inputs = describe_inputs(read, season.plan.bands).to_json()
    return Origin(job, inputs, before, after, records, _pictures(season, pieces), figures)


def draft_season(
    season: Season, read: Sequence[Scene], failed: Mapping[str, str], seen_from: date
) -> SeasonDraft:
    """Add up the periods, once all are mapped. The report describes the scenes that were `read`.

    Ground that did not burn is observed only if it had a clear look from the day `seen_from`.
    """
    plan, blank = season.plan, blank_record(season)
    classes = blank.attributes.get("severity", {}).get("class_names", {})
    grades = [name for code, name in classes.items() if int(code)]
    announce(season.progress, "fires")
    found = find_fires(season, grades)
    _warn_of_left_out(found)
    mapped = add_up(season, blank, found, seen_from)
    outlines = found.pieces["outline"].to_numpy()
    if plan.job.at:
        mapped = with_doubts_near(mapped, outlines, plan)
    pieces = _with_scenes(season, found.pieces[found.pieces["in_area"]])
    return SeasonDraft(
        plan,
        mapped,
        _origin(season, pieces, read, _figures(season, pieces, found, failed)),
        days=season.days,
        to_store=[*planes_of(mapped), "flags"],
        find_unseen=partial(_find_unseen, season),
        outlines=outlines,
        fires=perimeters(pieces, plan.read.grid, grades),
        resumed=season.resumed,
        pieces=pieces,
        withdrawn_ha={_looks_on(season, day)[0].name: ha for day, ha in found.withdrawn.items()},
    )
