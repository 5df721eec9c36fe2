"""Find the days that show seeds, and read the older looks that judging them takes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import dask
import numpy as np
from dask.delayed import delayed

from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import announce
from cloudburn.classify.flags import INSIDE
from cloudburn.inputs.dates import Dates
from cloudburn.season.dependencies import year_before
from cloudburn.season.detector import Detector, Survey
from cloudburn.season.feed import Feed
from cloudburn.season.history import CONFIRM_DAYS, Shelved
from cloudburn.season.ledger import Change, Place
from cloudburn.season.season import Season
from cloudburn.season.shelf import day_number, day_of

_DAYS_A_TASK = 8  # consecutive days share the looks that a task has read
_LEAST_SEED_HA = 1.0  # fewer seeds are not worth reading a year-old scene for


def _survey_chunk(
    detector: Detector,
    tile: Tile,
    looks: Sequence[Shelved],
    days: Sequence[int],
    ground: np.ndarray,
) -> dict[int, Survey]:
    history = detector.history(tile, looks)
    return {day: detector.survey(history, day, ground == INSIDE) for day in days}


def _batches(season: Season, changes: Sequence[Change]) -> Iterator[tuple[Tile, list[int]]]:
    by_place: dict[Place, list[int]] = {}
    for change in changes:
        for place in change.places:
            by_place.setdefault(place, []).append(day_number(change.day))
    for tile in season.tiles_at(by_place):
        days = by_place[tile.place]
        for first in range(0, len(days), _DAYS_A_TASK):
            yield tile, days[first : first + _DAYS_A_TASK]


def _surveys(season: Season, changes: Sequence[Change]) -> dict[int, Survey]:
    detector, stored, ground = season.detector, season.stored_looks(), season.ground.to_delayed()
    tasks = []
    for tile, days in _batches(season, changes):
        first, last = detector.oldest(days[0]), days[-1] + CONFIRM_DAYS
        looks = [look for look in stored[tile.place] if first <= look.day <= last]
        survey = partial(_survey_chunk, detector, tile, looks, days)
        tasks.append(delayed(survey)(ground[tile.place]))
    announce(season.progress, "survey")
    totals: dict[int, Survey] = {}
    for batch in dask.compute(*tasks):
        for day, own in batch.items():
            totals[day] = totals[day].plus(own) if day in totals else own
    return totals


def _near_past(season: Season, day: date) -> date:
    """From here on, every look bears on a day. Older ones do only if its pixels need them."""
    if season.job.pre:
        return day
    oldest = day_of(season.detector.oldest(day_number(day)))
    return max(oldest, day - timedelta(season.job.reach_days))


def _with_survey(season: Season, change: Change, survey: Survey) -> Change:
    since = _near_past(season, change.day)
    if survey.clear and not season.job.pre:
        served = survey.paired_since() or season.detector.oldest(day_number(change.day))
        since = min(since, day_of(served))
    until, changed = day_of(survey.until), sorted(survey.changed)
    return replace(change, since=since, until=until, seeds=survey.seeds, changed=changed)


def survey_days(season: Season, feed: Feed, stale: Sequence[Change]) -> list[Change]:
    """The days with their seeds counted, once every look that they need has been read."""
    near = [Dates(_near_past(season, c.day), c.day + timedelta(CONFIRM_DAYS)) for c in stale]
    feed.fetch(
        s for dates, c in zip(near, stale, strict=True) for s in feed.unread(dates, c.places)
    )

    # Go back in ever longer strides, while some day's pixels lack an earlier clear look.
    surveyed: dict[date, Change] = {}
    waiting, stride = list(stale), 1
    while waiting:
        surveys, older = _surveys(season, waiting), {}
        for blank in waiting:
            change = _with_survey(season, blank, surveys[day_number(blank.day)])
            surveyed[change.day] = change
            older[change.day] = feed.unread(Dates(change.since, change.day), change.places)
        waiting = [change for change in waiting if older[change.day]]
        scenes = [scene for own in older.values() for scene in own]
        newest_days = sorted({scene.day for scene in scenes})[-stride:]
        feed.fetch(scene for scene in scenes if scene.day in newest_days)
        stride *= 2

    least = _LEAST_SEED_HA / season.read.grid.central_hectares
    seeded = [] if season.job.pre else [c for c in surveyed.values() if c.seeds >= least]
    feed.fetch(s for c in seeded for s in feed.unread(year_before(c.day), c.places))
    return list(surveyed.values())
