"""One chunk through time: for each pixel, the looks before and after a day that matter."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.classify.needs import DAY
from cloudburn.season.ledger import Look
from cloudburn.season.looks import CLEAR, UNITS, plane_of, to_reflectance
from cloudburn.season.shelf import NO_DATE, NO_VALUE, Shelf, day_number

CHANGED = 0.08 * UNITS
"""A rise in level that weather and noise seldom bring. No seed has less."""
_COMPOSITE_CHANGED = 0.15 * UNITS
"""A composite's pixels are seen from another angle each time, which alone moves them by 0.1."""
CONFIRM_DAYS = 64
"""Past this, grass has grown back over a burn, so a green look disproves nothing."""
YEAR_DAYS, SEASON_DAYS = 365, 20

_SECOND_CHANCE_DAYS = 40  # two revisits of Landsat or MODIS
_LASTING_SHARE = 0.5  # of a change, that a look on the next day must still show
_FADING_DAYS = 45  # over which that share falls to a third, as char does on grassland
_PLANES_HELD = 12
NONE = -1
Where = np.ndarray | None
"""The flat positions of some pixels, or None for the whole chunk."""


class Shelved(NamedTuple):
    """What a worker needs of a stored look. The dates are day numbers."""

    day: int
    start: int
    end: int
    folder: str
    dated_pixels: bool

    @classmethod
    def of(cls, look: Look) -> "Shelved":
        days = (day_number(day) for day in (look.day, look.start, look.end))
        return cls(next(days), next(days), next(days), look.folder, look.dated_pixels)


def pixels_by_day(days: np.ndarray) -> dict[int, int]:
    """How often each position occurs. Few do, so comparing with each beats sorting."""
    last = int(days.max(initial=NONE))
    first = int(days.view(np.uint16).min(initial=last + 1))  # unsigned, NONE is the largest
    counts = {
        position: int(np.count_nonzero(days == position)) for position in range(first, last + 1)
    }
    return {position: count for position, count in counts.items() if count}


@dataclass
class Picks:
    """For each pixel, the position of one day in a history, or `NONE`, and its level then.

    `reached` is the last day that was consulted, and `complete` says that every pixel was served.
    """

    day: np.ndarray
    level: np.ndarray
    reached: int | None = None
    complete: bool = True

    def furthest(self, origin: int, limit: int) -> int:
        """How far from `origin` towards `limit` a further look could change these picks."""
        if not self.complete:
            return limit
        return origin if self.reached is None else self.reached

    @property
    def found(self) -> np.ndarray:
        return self.day != NONE

    def replace_with(self, other: "Picks", where: np.ndarray) -> None:
        np.copyto(self.day, other.day, where=where)
        np.copyto(self.level, other.level, where=where)


def _read_plane(shelf: Shelf, tile: Tile, folder: str, name: str) -> np.ndarray:
    return plane_of(shelf, folder, name).read_tile(tile)


class History:
    """The stored looks of one chunk. Scenes of one day make one mosaic, the first clear on top."""

    def __init__(self, shelf: Shelf, tile: Tile, looks: Iterable[Shelved]) -> None:
        self.shelf, self.tile = shelf, tile
        self._scenes = [list(own) for _, own in itertools.groupby(looks, lambda look: look.day)]
        self.days = [own[0].day for own in self._scenes]
        # Not a cached method: its cycle would keep the planes until the collector next ran.
        self._read = lru_cache(_PLANES_HELD)(partial(_read_plane, shelf, tile))

    def _stored(self, look: Shelved, name: str) -> np.ndarray:
        if name not in ("first", "last"):
            return self._read(look.folder, name)
        usual = look.start if name == "first" else look.end
        if not look.dated_pixels:
            return np.broadcast_to(np.int32(usual), self.tile.shape)
        offset = self._read(look.folder, "day")
        return np.where(offset == NO_VALUE, usual, look.start + offset.astype(np.int32))

    def plane(self, position: int, name: str) -> np.ndarray:
        """A stored plane of a day, or the `first` or `last` day on which it may have been seen."""
        top, *below = self._scenes[position]
        values = self._stored(top, name)
        for number, look in enumerate(below):
            above = [self._stored(each, "quality") for each in (top, *below[:number])]
            better = self._stored(look, "quality") > np.maximum.reduce(above)
            values = np.where(better, self._stored(look, name), values)
        return values

    def between(self, first: float, last: float) -> list[int]:
        """The positions of the days from `first` to `last`."""
        return [position for position, day in enumerate(self.days) if first <= day <= last]

    def nothing(self) -> Picks:
        return Picks(np.full(self.tile.shape, NONE, np.int16), np.zeros(self.tile.shape, np.int16))

    def first_of(self, positions: Iterable[int], wanted: np.ndarray, least: int = CLEAR) -> Picks:
        """Each wanted pixel's first look of that quality among `positions`, in their order."""
        picks, waiting = self.nothing(), wanted.copy()
        for position in positions:
            if not waiting.any():
                break
            taken = waiting & (self.plane(position, "quality") >= least)
            if taken.any():
                np.copyto(picks.day, np.int16(position), where=taken)
                np.copyto(picks.level, self.plane(position, "level"), where=taken)
                waiting ^= taken
            picks.reached = self.days[position]
        picks.complete = not waiting.any()
        return picks

    def on(self, position: int) -> Picks:
        """The clear pixels of one day."""
        clear = self.plane(position, "quality") == CLEAR
        day = clear * np.int16(position + 1) - np.int16(1)
        return Picks(day, self.plane(position, "level"), self.days[position])

    def baseline(self, day: int, oldest: int, wanted: np.ndarray) -> Picks:
        """Each pixel's last clear look before `day`, or the one before that if it was disturbed.

        Haze, smoke and shadow that no quality band flags can hide a burn on its first look.
        Compared with that look, the next would show no change, and the burn would be lost.
        """
        last = self.first_of(reversed(self.between(oldest, day - 1)), wanted)
        pending = last.found
        for position in reversed(self.between(max(oldest, day - _SECOND_CHANCE_DAYS), day - 1)):
            if not pending.any():
                break
            if (earlier := pending & (last.day > position)).any():
                before = self.on(position)
                earlier &= before.found
                last.replace_with(before, earlier & (last.level - before.level > CHANGED))
                pending ^= earlier
        return last

    def changed(self, day: int, before: Picks, now: Picks) -> np.ndarray:
        """Where the level has risen enough for a seed."""
        looks = (look for position in self.between(day, day) for look in self._scenes[position])
        least = _COMPOSITE_CHANGED if any(look.start < look.end for look in looks) else CHANGED
        return before.found & (now.level - before.level > least)

    def lasting_share(self, day: int, later: Picks) -> np.ndarray:
        """How much of a change on `day` a burn would still show on each pixel's `later` look."""
        gaps = np.maximum(np.array([*self.days, day]) - day, 0)  # the last serves for NONE
        return (_LASTING_SHARE * np.exp(-gaps / _FADING_DAYS)).astype(np.float32)[later.day]

    def year_before(self, day: int, wanted: np.ndarray) -> Picks:
        """Each pixel's clear look nearest to the same day of the year before."""
        then = day - YEAR_DAYS
        positions = self.between(then - SEASON_DAYS, then + SEASON_DAYS)
        return self.first_of(sorted(positions, key=lambda p: abs(self.days[p] - then)), wanted)

    def latest(self, wanted: np.ndarray, least: int = CLEAR, until: float = math.inf) -> Picks:
        return self.first_of(reversed(self.between(-math.inf, until)), wanted, least)

    def values(self, picks: Picks, name: str, where: Where = None) -> np.ndarray:
        """Each pixel's value in a `plane` of its own day."""
        days = picks.day if where is None else picks.day.ravel()[where]
        nothing = np.int32(NO_DATE) if name in ("first", "last") else np.int16(NO_VALUE)
        result = np.full(days.shape, nothing)
        for position in pixels_by_day(days):
            plane = self.plane(position, name)
            np.copyto(result, plane if where is None else plane.flat[where], where=days == position)
        return result

    def spectra(
        self, picks: Picks, bands: Sequence[str], where: Where = None
    ) -> dict[str, np.ndarray]:
        """Reflectance and `DAY`, as a method's evidence takes them. Some pixels make one row."""
        planes = {band: to_reflectance(self.values(picks, band, where)) for band in bands}
        last = self.values(picks, "last", where)
        planes[DAY] = np.where(last == NO_DATE, np.float32("nan"), last.astype(np.float32))
        return {name: np.atleast_2d(values) for name, values in planes.items()}
