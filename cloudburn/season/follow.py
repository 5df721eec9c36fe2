"""Bring a season's ledger up to date: read the looks it lacks, and judge the days they touch."""

import contextvars
import graphlib
from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import date, timedelta
from functools import partial, reduce

import dask
import numpy as np
from dask.delayed import delayed

from cloudburn import storage
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Workspace, announce
from cloudburn.classify.flags import INSIDE
from cloudburn.errors import InputError, LostChunkError, warn
from cloudburn.inputs.dates import Dates
from cloudburn.pipeline.classify import training_of
from cloudburn.pipeline.plan import digest
from cloudburn.season.burns import REBURN_DAYS, Burns
from cloudburn.season.detector import Detector, Survey
from cloudburn.season.feed import Feed
from cloudburn.season.history import CONFIRM_DAYS, SEASON_DAYS, YEAR_DAYS, Shelved
from cloudburn.season.judge import Around, Judge
from cloudburn.season.ledger import Change, Look, Place
from cloudburn.season.season import Season
from cloudburn.season.shelf import day_number, day_of

_DAYS_A_TASK = 8  # consecutive days share the looks that a task has read
_DAYS_AT_ONCE = 2  # that do not overlap; each holds its own chunks in memory
_LEAST_SEED_HA = 1.0  # fewer seeds are not worth reading a year-old scene for


def _survey_chunk(
    detector: Detector,
    tile: Tile,
    looks: Sequence[Shelved],
    days: Sequence[int],
    ground: np.ndarray,
) -> list[Survey]:
    history = detector.history(tile, looks)
    return [detector.survey(history, day, ground == INSIDE) for day in days]


def _year_before(day: date) -> Dates:
    then = day - timedelta(YEAR_DAYS)
    return Dates(then - timedelta(SEASON_DAYS), then + timedelta(SEASON_DAYS))


def _overlap(one: Iterable[Place], other: Iterable[Place]) -> bool:
    return not set(one).isdisjoint(other)


class _Follower:
    def __init__(self, season: Season, feed: Feed) -> None:
        self.season, self.feed, self.ledger = season, feed, season.ledger

    def _inputs(self, change: Change) -> list[Look]:
        """The looks that bear on a day."""
        spans = [
            (Dates(change.since, change.day), change.places),
            (Dates(change.day, change.until), change.changed),
        ]
        if change.seeds:
            spans.append((_year_before(change.day), change.places))
        looks = [
            look
            for look in self.ledger.looks.values()
            if any(
                span.start <= look.day <= span.end and _overlap(look.places, places)
                for span, places in spans
            )
        ]
        return looks + ([self.ledger.baseline] if self.ledger.baseline else [])

    def _input_names(self, change: Change) -> list[str]:
        return sorted(look.folder for look in self._inputs(change))

    def _builds_on(self, change: Change, other: Change) -> bool:
        """Against a fixed window every look shows a burn again, so it can be new only once."""
        gap = (change.day - other.day).days
        recent = 0 < gap <= REBURN_DAYS or (gap > 0 and bool(self.season.job.pre))
        return (recent or (gap == 0 and bool(other.settled))) and _overlap(
            change.places, other.places
        )

    def _earlier(self, change: Change) -> list[Change]:
        known = self.ledger.changes_in_order()
        return [other for other in known if other.hectares and self._builds_on(change, other)]

    def _is_current(self, change: Change) -> bool:
        earlier = [other.folder for other in self._earlier(change)] if change.seeds else []
        return (self._input_names(change), earlier) == (change.inputs, change.earlier)

    def stale_days(self) -> list[Change]:
        """A blank for each day that is new, has new inputs, or builds on one that is stale."""
        places: dict[date, set[Place]] = {}
        for look in self.ledger.looks_in_order():
            if look.end >= self.ledger.first_day and not look.settled:
                places.setdefault(look.day, set()).update(look.places)
        stale: list[Change] = []
        for day, own in places.items():
            old = self.ledger.changes.get(str(day))
            follows = old and old.seeds and any(self._builds_on(old, other) for other in stale)
            if own and (old is None or follows or not self._is_current(old)):
                stale.append(Change(day=day, since=day, until=day, places=sorted(own)))
        return stale

    def _near_past(self, day: date) -> date:
        oldest = day_of(self.season.detector.oldest(day_number(day)))
        return (
            day if self.season.job.pre else max(oldest, day - timedelta(self.season.job.reach_days))
        )

    def _survey(self, changes: Sequence[Change]) -> list[Change]:
        """With their seeds, and the span of looks that those depend on."""
        season, detector, looks = self.season, self.season.detector, self.season.stored_looks()
        by_place: dict[Place, list[int]] = {}
        for change in changes:
            for place in change.places:
                by_place.setdefault(place, []).append(day_number(change.day))
        ground, batches, tasks = season.ground.to_delayed(), [], []
        for tile in season.tiles_at(by_place):
            for first in range(0, len(own := by_place[tile.place]), _DAYS_A_TASK):
                batches.append(days := own[first : first + _DAYS_A_TASK])
                near = [
                    k
                    for k in looks[tile.place]
                    if detector.oldest(days[0]) <= k.day <= days[-1] + CONFIRM_DAYS
                ]
                task = partial(_survey_chunk, detector, tile, near, days)
                tasks.append(delayed(task)(ground[tile.place]))
        announce(season.progress, "survey")
        parts: dict[int, list[Survey]] = {}
        for days, surveys in zip(batches, dask.compute(*tasks), strict=True):
            for day, survey in zip(days, surveys, strict=True):
                parts.setdefault(day, []).append(survey)
        return [self._surveyed(c, reduce(Survey.plus, parts[day_number(c.day)])) for c in changes]

    def _surveyed(self, change: Change, survey: Survey) -> Change:
        since = self._near_past(change.day)
        if survey.clear and not self.season.job.pre:
            served = survey.paired_since() or self.season.detector.oldest(day_number(change.day))
            since = min(since, day_of(served))
        found = {
            "since": since,
            "until": day_of(survey.until),
            "seeds": survey.seeds,
            "changed": sorted(survey.changed),
        }
        return change.model_copy(update=found)

    def gather_inputs(self, stale: list[Change]) -> list[Change]:
        """Read what these days need, going back only as far as their pixels lack a clear look."""
        feed = self.feed
        feed.fetch(
            scene
            for change in stale
            for scene in feed.unread(
                Dates(self._near_past(change.day), change.day + timedelta(CONFIRM_DAYS)),
                change.places,
            )
        )
        surveyed, waiting, days_back = {}, stale, 1
        while waiting:
            surveyed |= {change.day: change for change in self._survey(waiting)}
            older = {
                c.day: feed.unread(Dates(surveyed[c.day].since, c.day), c.places) for c in waiting
            }
            waiting = [change for change in waiting if older[change.day]]
            newest = sorted({scene.day for scenes in older.values() for scene in scenes})[
                -days_back:
            ]
            feed.fetch(s for scenes in older.values() for s in scenes if s.day in newest)
            days_back *= 2
        least = _LEAST_SEED_HA / self.season.read.grid.central_hectares
        seeded = [c for c in surveyed.values() if c.seeds >= least and not self.season.job.pre]
        feed.fetch(s for c in seeded for s in feed.unread(_year_before(c.day), c.places))
        return list(surveyed.values())

    def _lost_footing(self, old: Change) -> bool:
        """Whether a look that a burn was judged on is neither stored nor to be had any more."""
        own = (
            look
            for look in self._inputs(old)
            if old.since <= look.day and look.folder in old.inputs
        )
        return bool(old.hectares) and any(not look.stored for look in own)

    def _record(self, change: Change) -> None:
        old = self.ledger.changes.get(str(change.day))
        self.ledger.changes[str(change.day)] = change.model_copy(
            update={"inputs": self._input_names(change)}
        )
        if old and abs(old.hectares - change.hectares) > 1e-3:
            for look in self.ledger.looks_in_order():
                if look.day == change.day and look.end >= self.season.period.start:
                    self.ledger.announce(look, revised=True)

    def _start(
        self, change: Change, judge: Judge, pool: ThreadPoolExecutor
    ) -> Future[Change] | None:
        """Set the method to work on a day, or record the day at once if there is nothing to map."""
        season, old = self.season, self.ledger.changes.get(str(change.day))
        earlier = self._earlier(change)
        names = [other.folder for other in earlier]
        if old and self._lost_footing(old):
            warn(
                f"The burns of {old.day} stay as they were. There are new scenes near that day, "
                "but some that it was judged on have left the feed."
            )
            self._record(old.model_copy(update={"earlier": names}))
            return None
        if not change.seeds and not (old and old.burned):
            self._record(change)
            return None
        looks, tiles = season.stored_looks(), season.tiles_at(change.places)
        at_hand = [[look.folder for look in looks[tile.place]] for tile in tiles]
        name = f"{change.day}-{digest(at_hand, names, old and old.folder)}"
        around = [
            Around(
                looks[tile.place],
                [Burns.of(other) for other in earlier if tile.place in other.burned],
                Burns.of(old) if old and tile.place in old.burned else None,
            )
            for tile in tiles
        ]
        work = Workspace(
            storage.join(season.state, "work", name), season.read.grid, season.read.chunk, tiles
        )
        built_on = {"folder": f"changes/{name}", "earlier": names if change.seeds else []}
        # An empty context keeps each day's warnings apart.
        task = partial(judge.judge, change.model_copy(update=built_on), around, work)
        return pool.submit(contextvars.Context().run, task)

    def _finish(self, day: date, result: Future[Change]) -> None:
        try:
            self._record(result.result())
        except InputError as error:
            if not self.season.tolerant:
                raise InputError(f"The look of {day} cannot be mapped. {error}") from None
            own = (look for look in self.ledger.looks.values() if look.day == day)
            self.season.errors |= {look.id: str(error) for look in own}
        self.season.commit()

    def judge_days(self, changes: Iterable[Change]) -> None:
        """In order of date where they overlap, and side by side where they do not."""
        season, by_day = self.season, {change.day: change for change in changes}
        training = training_of(season.job, season.read)
        judge = Judge(
            season.job,
            season.detector,
            season.filtering,
            training,
            season.ground,
            season.in_area,
            season.picture_bands,
        )
        order, last_at = graphlib.TopologicalSorter[date](), dict[Place, date]()
        for day in sorted(by_day):
            order.add(day, *{last_at[place] for place in by_day[day].places if place in last_at})
            last_at |= dict.fromkeys(by_day[day].places, day)
        order.prepare()
        running: dict[Future[Change], date] = {}
        done: list[date] = []
        season.progress("looks", lambda: len(done) / len(by_day))
        with ThreadPoolExecutor(_DAYS_AT_ONCE) as pool:
            while order.is_active():
                finished = []
                for day in order.get_ready():
                    if future := self._start(by_day[day], judge, pool):
                        running[future] = day
                    else:
                        finished.append(day)
                for future in () if finished else wait(running, return_when=FIRST_COMPLETED).done:
                    finished.append(running.pop(future))
                    self._finish(finished[-1], future)
                order.done(*finished)
                done += finished


def _catch_up(season: Season, feed: Feed) -> None:
    feed.fetch_new()
    follower, judged = _Follower(season, feed), set[date]()
    # A look that is read for one day can bear on another, which then gets its turn.
    while stale := [change for change in follower.stale_days() if change.day not in judged]:
        follower.judge_days(follower.gather_inputs(stale))
        judged.update(change.day for change in stale)
        season.commit()


def follow(season: Season, feed: Feed) -> None:
    """Read the feed's new scenes, and judge every day that they can change."""
    try:
        _catch_up(season, feed)
    except LostChunkError:
        feed.read_lost_looks_again()
        _catch_up(season, feed)
