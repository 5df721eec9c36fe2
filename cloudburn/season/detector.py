"""What one day's look shows in one chunk: a sharp change to char, which lasts and is no season."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.classify.flags import FAINT_SEED, OPEN, SEED, has
from cloudburn.classify.needs import DAY, Needs
from cloudburn.indices import Bands
from cloudburn.season.history import CHANGED, CONFIRM_DAYS, History, Picks, Shelved, pixels_by_day
from cloudburn.season.ledger import Place
from cloudburn.season.shelf import Shelf

_SEEDS = SEED | FAINT_SEED
# Some roofs and sand pass a cloud mask once in years. Waiting for them would read every scene.
_UNPAIRED_SHARE = 0.005
_DARKENED = 0.95  # of the near infrared before: the least loss that is more than noise
_DARK_NIR = 0.2  # below this it may be char, though the look before lay in shadow
_NOISE_SHARE = 0.02  # of an index's range: quieter ground stays open, as a method's background
_SHOWN_SHARE = 2 / 3  # of a burn's change: a harvest before it, or haze, makes less
_SEASONAL_SHARE = 0.8  # of a change, that the year before must have shown to explain it


class Survey(NamedTuple):
    """A day's `clear` pixels, how many of them are `paired` with each earlier day, and its seeds.

    Only a look in the `changed` chunks, up to the day `until`, can take a seed away.
    """

    clear: int
    paired: Counter[int]
    seeds: int
    until: int
    changed: frozenset[Place]

    def plus(self, other: "Survey") -> "Survey":
        return Survey(
            self.clear + other.clear,
            self.paired + other.paired,
            self.seeds + other.seeds,
            max(self.until, other.until),
            self.changed | other.changed,
        )

    def paired_since(self) -> int | None:
        """The day back to which looks serve nearly all clear pixels; None if they do not."""
        left = self.clear
        for day in sorted(self.paired, reverse=True):
            left -= self.paired[day]
            if left <= _UNPAIRED_SHARE * self.clear:
                return day
        return None


@dataclass(frozen=True)
class Detector:
    """The period starts on the day `start`, and looks are judged from `first_day`.

    `burning` is false for a mine. With a `fixed` look, every day is compared with that
    in place of each pixel's last clear look.
    """

    shelf: Shelf
    needs: Needs
    first_day: int
    start: int
    lookback_days: int
    burning: bool
    fixed: Shelved | None = None

    def history(self, tile: Tile, looks: Sequence[Shelved]) -> History:
        return History(self.shelf, tile, looks)

    def oldest(self, day: int) -> int:
        """A fire before the period matters only if it ran on, so no older look is sought for it."""
        if self.fixed:
            return self.fixed.day
        return day - self.lookback_days if day >= self.start else self.first_day

    def pair(self, history: History, day: int, inside: np.ndarray) -> tuple[Picks, Picks]:
        """The looks before and on `day`."""
        now = history.first_of(history.between(day, day), inside)
        if self.fixed:
            return history.first_of(history.between(*[self.fixed.day] * 2), now.found), now
        return history.baseline(day, self.oldest(day), now.found), now

    def next_clear(self, history: History, day: int, wanted: np.ndarray) -> Picks:
        return history.first_of(history.between(day + 1, day + CONFIRM_DAYS), wanted)

    def _evidence(self, post: Bands, pre: Bands) -> dict[str, np.ndarray]:
        """The method's layers. A burn seen within weeks is dark, or darker than before."""
        layers = self.needs.evaluate(post, pre)
        if not self.needs.evidence:
            layers["flags"] |= SEED  # any change will do, if it passes the tests of time
        if self.burning and "nir" in post:
            # Without this, a scar creeps a little at each look into the drying ground beside it.
            fresh = post[DAY] - pre[DAY] <= CONFIRM_DAYS
            as_bright = post["nir"] > np.maximum(_DARKENED * pre["nir"], _DARK_NIR)
            low, high = self.needs.index.value_range
            moved = layers["index"] * self.needs.index.damage_sign > _NOISE_SHARE * (high - low)
            _clear(layers["flags"], _SEEDS, fresh & as_bright)
            _clear(layers["flags"], OPEN, fresh & as_bright & moved)
        return layers

    def _flags(self, history: History, before: Picks, now: Picks, mask: np.ndarray) -> np.ndarray:
        """The method's flags, worked out on the pixels of `mask` alone."""
        flags = np.zeros(mask.shape, np.uint8)
        if (where := np.flatnonzero(mask)).size:
            post, pre = (history.spectra(p, self.needs.bands, where) for p in (now, before))
            flags.flat[where] = self._evidence(post, pre)["flags"]
        return flags

    def _undone(
        self, history: History, day: int, before: Picks, now: Picks, later: Picks
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the later look has lost the change in level, and where it has lost the darkness.

        Drying lasts as well as char does. With a shadow or a slanting view it makes a dark look.
        """
        share = history.lasting_share(day, later)
        faded = later.found & (later.level - before.level < share * (now.level - before.level))
        if not (self.burning and "nir" in self.needs.bands):
            return faded, faded
        start, dark, after = (history.values(p, "nir") for p in (before, now, later))
        return faded, later.found & (start > dark) & (start - after < share * (start - dark))

    def survey(self, history: History, day: int, inside: np.ndarray) -> Survey:
        """Count the seeds that last. Most looks have none, and need no more work."""
        before, now = self.pair(history, day, inside)
        seeds = has(self._flags(history, before, now, history.changed(day, before, now)), _SEEDS)
        until = day
        if seeds.any():
            later = self.next_clear(history, day, seeds)
            seeds = seeds & ~np.logical_or(*self._undone(history, day, before, now, later))
            until = later.furthest(day, day + CONFIRM_DAYS)
        paired = Counter(
            {history.days[position]: n for position, n in pixels_by_day(before.day).items()}
        )
        places = frozenset([history.tile.place] if until > day else [])
        clear, lasting = (int(np.count_nonzero(mask)) for mask in (now.found, seeds))
        return Survey(clear, paired, lasting, until, places)

    def _seasonal(
        self, history: History, day: int, before: Picks, now: Picks, seeds: np.ndarray
    ) -> np.ndarray:
        """Where the ground looked this way a year before, and not because it had burned then."""
        then = history.year_before(day, seeds)
        alike = then.found & (
            then.level - before.level > _SEASONAL_SHARE * (now.level - before.level)
        )
        if not (where := np.flatnonzero(alike)).size:
            return alike
        post, pre = (history.spectra(p, self.needs.bands, where) for p in (then, before))
        post[DAY] = history.spectra(now, (), where)[DAY]  # as if that look were today's
        alike.flat[where] = ~has(self.needs.evaluate(post, pre)["flags"], SEED)
        return alike

    def _first_showing(self, history: History, day: int, before: Picks, now: Picks) -> Picks:
        """The look that dates a burn: `now`, or the one before it if that was most of the way."""
        previous = history.latest(now.found, until=day - 1)
        shown = previous.found & (previous.day > before.day)
        shown &= previous.level - before.level > _SHOWN_SHARE * (now.level - before.level)
        if "nir" in self.needs.bands and shown.any():
            start, middle, end = (history.values(p, "nir") for p in (before, previous, now))
            shown &= start - middle > _SHOWN_SHARE * (start - end)
        first = Picks(now.day.copy(), now.level.copy())
        first.replace_with(previous, shown)
        return first

    def dates(self, history: History, day: int, before: Picks, now: Picks) -> dict[str, np.ndarray]:
        """The days between which each pixel burned, if it did."""
        if self.fixed:
            first, last_clear = now, history.latest(now.found, until=day - 1)
        else:
            first, last_clear = self._first_showing(history, day, before, now), before
        burn, clear = history.values(first, "last"), history.values(last_clear, "first")
        # Terra's and Aqua's composites overlap, so the earlier one can hold the later day.
        return {"burn_date": burn, "last_clear_date": np.minimum(clear, burn)}

    def evaluate(
        self, history: History, day: int, inside: np.ndarray
    ) -> tuple[dict[str, np.ndarray], int]:
        """The method's layers, and the last day that they depend on."""
        before, now = self.pair(history, day, inside)
        layers = self._evidence(*(history.spectra(p, self.needs.bands) for p in (now, before)))
        flags, changed = layers["flags"], history.changed(day, before, now)
        later = self.next_clear(history, day, before.found & (now.level - before.level > CHANGED))
        faded, lightened = self._undone(history, day, before, now, later)
        flags *= now.found & before.found
        _clear(flags, _SEEDS, ~changed | lightened)
        _clear(flags, _SEEDS | OPEN, faded)
        _clear(flags, _SEEDS, self._seasonal(history, day, before, now, has(flags, _SEEDS)))
        return layers, later.furthest(day, day + CONFIRM_DAYS)


def _clear(flags: np.ndarray, bits: int, where: np.ndarray) -> None:
    flags &= ~(where * np.uint8(bits))
