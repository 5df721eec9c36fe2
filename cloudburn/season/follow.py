"""Bring a season's ledger up to date: read the looks it lacks, and judge the days they touch."""

import contextvars
import graphlib
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import date
from typing import TypeVar

from cloudburn.errors import InputError, LostChunkError, warn
from cloudburn.pipeline.classify import training_of
from cloudburn.season import dependencies
from cloudburn.season.burns import is_damaged
from cloudburn.season.feed import Feed
from cloudburn.season.judge import Judge
from cloudburn.season.ledger import Change, Place
from cloudburn.season.season import Season
from cloudburn.season.survey import survey_days

T = TypeVar("T")
_DAYS_AT_ONCE = 2  # that do not overlap; each holds its own chunks in memory
_SAME_HA = 1e-3


def _record(season: Season, change: Change) -> None:
    ledger, key = season.ledger, str(change.day)
    old = ledger.changes.get(key)
    ledger.changes[key] = replace(change, inputs=dependencies.input_names(ledger, change))
    if old and abs(old.hectares - change.hectares) > _SAME_HA:
        for look in ledger.looks_on(change.day).values():
            if look.end >= season.period.start:
                ledger.announce(look, revised=True)


def _task(judge: Judge, change: Change) -> Callable[[], Change] | None:
    """The work of mapping a day. If there is none, the day is recorded at once."""
    season, ledger = judge.season, judge.season.ledger
    old, earlier = ledger.changes.get(str(change.day)), dependencies.earlier_burns(ledger, change)
    built_on = [other.folder for other in earlier]
    if old and old.hectares and dependencies.has_lost_a_look(ledger, old):
        if old.damaged:
            raise LostChunkError(
                f"{season.state}/{old.folder} has lost a file, and the scenes behind it have left "
                "the feed. Restore that folder."
            )
        warn(
            f"The burns of {old.day} stay as they were. There are new scenes near that day, but "
            "some that it was judged on have left the feed."
        )
        _record(season, replace(old, earlier=built_on))
    elif change.seeds or (old and old.burned):
        return judge.prepare(replace(change, earlier=built_on), earlier, old)
    else:
        _record(season, change)
    return None


def _finish(season: Season, day: date, result: Future[Change]) -> None:
    try:
        _record(season, result.result())
    except InputError as error:
        if not season.tolerant:
            raise InputError(f"The look of {day} cannot be mapped. {error}") from None
        season.errors |= {look.id: str(error) for look in season.ledger.looks_on(day).values()}
    season.commit()


def _order(changes: Sequence[Change]) -> graphlib.TopologicalSorter[date]:
    """Each day comes after the last one before it in any of its chunks."""
    order, last_at = graphlib.TopologicalSorter[date](), dict[Place, date]()
    for change in sorted(changes, key=lambda change: change.day):
        order.add(change.day, *{last_at[place] for place in change.places if place in last_at})
        last_at |= dict.fromkeys(change.places, change.day)
    order.prepare()
    return order


def _judge_days(season: Season, changes: Sequence[Change]) -> None:
    """In order of date where they overlap, and side by side where they do not."""
    judge = Judge(season, training_of(season.job, season.read))
    waiting, order = {change.day: change for change in changes}, _order(changes)
    running: dict[Future[Change], date] = {}
    season.progress("looks", lambda: 1 - (len(waiting) + len(running)) / len(changes))
    with ThreadPoolExecutor(_DAYS_AT_ONCE) as pool:
        while order.is_active():
            ready = order.get_ready()
            for day in ready:
                if task := _task(judge, waiting.pop(day)):
                    # An empty context keeps each day's warnings apart.
                    running[pool.submit(contextvars.Context().run, task)] = day
                else:
                    order.done(day)
            for future in [] if ready else wait(running, return_when=FIRST_COMPLETED).done:
                _finish(season, running[future], future)
                order.done(running.pop(future))


def _catch_up(season: Season, feed: Feed, then: Callable[[], T]) -> T:
    feed.fetch_new()
    dependencies.drop_days_without_a_look(season.ledger)
    judged: set[date] = set()
    # A look that is read for one day can bear on another, which then gets its turn.
    while stale := [c for c in dependencies.stale_days(season.ledger) if c.day not in judged]:
        _judge_days(season, survey_days(season, feed, stale))
        judged.update(change.day for change in stale)
        season.commit()
    return then()


def follow(season: Season, feed: Feed, then: Callable[[], T]) -> T:
    """Read the feed's new scenes, judge every day that they can change, and call `then`.

    If a stored chunk turns out to be missing, whatever it belonged to is made again.
    """
    try:
        return _catch_up(season, feed, then)
    except LostChunkError:
        for change in season.ledger.changes.values():
            change.damaged = is_damaged(season.shelf, change, season.tiles_at(change.burned))
        feed.read_lost_looks_again()
        return _catch_up(season, feed, then)
