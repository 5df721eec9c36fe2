"""Which looks and earlier burns a day's judgement rests on, and so when it has gone stale."""

from collections.abc import Iterable
from datetime import date, timedelta

from cloudburn.inputs.dates import Dates
from cloudburn.season.burns import REBURN_DAYS
from cloudburn.season.history import SEASON_DAYS, YEAR_DAYS
from cloudburn.season.ledger import Change, Ledger, Look, Place


def year_before(day: date) -> Dates:
    then = day - timedelta(YEAR_DAYS)
    return Dates(then - timedelta(SEASON_DAYS), then + timedelta(SEASON_DAYS))


def _overlap(one: Iterable[Place], other: Iterable[Place]) -> bool:
    return not set(one).isdisjoint(other)


def _bears_on(look: Look, change: Change) -> bool:
    if look.day > change.day:
        return look.day <= change.until and _overlap(look.places, change.changed)
    then = year_before(change.day)
    seasonal = bool(change.seeds) and then.start <= look.day <= then.end
    return (look.day >= change.since or seasonal) and _overlap(look.places, change.places)


def input_names(ledger: Ledger, change: Change) -> list[str]:
    """The folders of the looks that bear on a day."""
    looks = [look for look in ledger.looks.values() if _bears_on(look, change)]
    return sorted(look.folder for look in (*looks, ledger.baseline) if look)


def _builds_on(ledger: Ledger, change: Change, other: Change) -> bool:
    gap = (change.day - other.day).days
    # A settled burn is never judged again, so a late scene from before it must leave it alone.
    before = gap > (-REBURN_DAYS if other.settled else 0)
    # Against a fixed window every look shows a burn again, so it can be new only once.
    recent = gap <= REBURN_DAYS or ledger.baseline is not None
    return before and recent and _overlap(change.places, other.places)


def earlier_burns(ledger: Ledger, change: Change) -> list[Change]:
    """The days whose burns cannot burn again on this one, and which its own may join."""
    burned = (other for other in ledger.changes_in_order() if other.hectares)
    return [other for other in burned if _builds_on(ledger, change, other)]


def _is_current(ledger: Ledger, change: Change) -> bool:
    if change.damaged or input_names(ledger, change) != change.inputs:
        return False
    earlier = [other.folder for other in earlier_burns(ledger, change)]
    return not change.seeds or earlier == change.earlier


def drop_days_without_a_look(ledger: Ledger) -> None:
    """An item's date can be corrected. Its burns are then found again on the right day."""
    days = {look.day for look in ledger.looks.values()}
    ledger.changes = {k: c for k, c in ledger.changes.items() if c.settled or c.day in days}


def stale_days(ledger: Ledger) -> list[Change]:
    """A blank for each day that is new, has new inputs, or builds on one that is stale."""
    places: dict[date, set[Place]] = {}
    for look in ledger.looks_in_order():
        if look.end >= ledger.first_day and look.places and not look.settled:
            places.setdefault(look.day, set()).update(look.places)
    stale: list[Change] = []
    for day, own in places.items():
        old = ledger.changes.get(str(day))
        follows = old and old.seeds and any(_builds_on(ledger, old, other) for other in stale)
        if old is None or follows or not _is_current(ledger, old):
            stale.append(Change(day=day, since=day, until=day, places=sorted(own)))
    return stale


def has_lost_a_look(ledger: Ledger, change: Change) -> bool:
    """Whether a look that the day was judged on, bar those of the year before, is not at hand."""
    gone = (look for look in ledger.looks.values() if not look.stored)
    return any(look.folder in change.inputs and look.day >= change.since for look in gone)
