"""Keep a watch's state small, however long it runs."""

from collections import Counter
from datetime import timedelta

from cloudburn import storage
from cloudburn.commands.watch.released import OLD_STATE
from cloudburn.season.ledger import Place
from cloudburn.season.season import Season

_KEPT_DAYS = 150  # items arrive up to 84 days late, and are then compared with the 60 days before
_KEPT_LOOKS = 3  # of each chunk, however old: its next look may be months away


def tidy_state(season: Season) -> None:
    """Commit, and drop the pixels of old looks. One that is needed later is read again."""
    ledger, newer = season.ledger, Counter[Place]()
    looks = ledger.looks_in_order()
    for look in reversed(looks):
        old = looks[-1].day - look.day > timedelta(_KEPT_DAYS)
        if old and all(newer[place] >= _KEPT_LOOKS for place in look.seen):
            look.stored = False
        newer.update(look.seen)
    season.commit()
    stored = {look.folder for look in filter(None, [*looks, ledger.baseline]) if look.stored}
    season.shelf.keep_only("looks", stored)
    season.shelf.keep_only("changes", {c.folder for c in ledger.changes.values() if c.burned})
    for name in ("work", *OLD_STATE):
        storage.remove(storage.join(season.state, name))
