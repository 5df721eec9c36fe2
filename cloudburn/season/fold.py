"""Fold the burns of single days into one map.

A chunk is rebuilt from every day that touches it, in order of date. Doing that twice changes
nothing, so neither a kill nor the order of arrival can show in the result.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.classify.flags import INSIDE, WATER, has, water
from cloudburn.outputs.report.previews import Quicklooks
from cloudburn.season.burns import REBURN_DAYS, Burns
from cloudburn.season.history import History, Shelved
from cloudburn.season.looks import BRIGHT, to_reflectance
from cloudburn.season.shelf import NO_DATE, NO_VALUE, Shelf, fill_of

FOLDED = "folded"
SIGHTINGS = "first_seen", "last_seen", "last_clear"
"""Layers of days that outlast the stored looks. The last leaves out what is as bright as cloud."""
WITHDRAWN = 254
"""The reason for turning down a burn that was published, and then did not last."""
OWN_LAYERS = {
    "affected": "uint8",
    "burn_date": "int32",
    "last_clear_date": "int32",
    "burn_count": "uint8",
    "provisional": "uint8",
    "confidence": "uint8",
    "rejected": "uint8",
    "flags": "uint8",
    "index": "float32",
    "filtered": "float32",
}
Planes = dict[str, np.ndarray]


class Day(NamedTuple):
    """A day's burns in one chunk, less the parts `left_out`, whose fires lie outside the period."""

    burns: Burns
    left_out: Sequence[int]
    in_period: bool


class Contents(NamedTuple):
    """What one chunk is folded from."""

    looks: Sequence[Shelved]
    days: Sequence[Day]


def sighting(shelf: Shelf, name: str) -> Layer:
    return shelf.layer(FOLDED, name, "int32")


@dataclass(frozen=True)
class Fold:
    """Unburned ground is observed if it was seen by the day `seen_by`, and again from `seen_from`.

    `types` are the layers to write.
    """

    shelf: Shelf
    types: Mapping[str, str]
    bands: Sequence[str]
    pictures: Quicklooks
    start: int
    end: int
    seen_from: int
    seen_by: int

    def _sightings(self, history: History, inside: np.ndarray) -> Planes:
        everything = history.between(-math.inf, math.inf)
        earliest = history.first_of(everything, inside)
        never_clear = inside & ~earliest.found
        earliest.replace_with(history.first_of(everything, never_clear, BRIGHT), never_clear)
        first = history.values(earliest, "last")
        latest = history.latest(inside)
        clear = history.values(latest, "first")
        # A look as bright as cloud counts only for ground that is always so, such as a white roof.
        latest.replace_with(history.latest(never_clear, BRIGHT), never_clear)
        last = history.values(latest, "last")
        old_first, old_last, old_clear = (
            sighting(self.shelf, name).read_tile(history.tile, missing_ok=True)
            for name in SIGHTINGS
        )
        seen_sooner = (old_first != NO_DATE) & ((old_first < first) | (first == NO_DATE))
        return {
            "first_seen": np.where(seen_sooner, old_first, first),
            "last_seen": np.maximum(last, old_last),
            "last_clear": np.maximum(clear, old_clear),
        }

    def _backdrop(self, history: History, inside: np.ndarray) -> tuple[Planes, np.ndarray]:
        """Pictures of the ground before and after the period, or nearly, and where it is water."""
        up_to_start = history.between(-math.inf, self.start - 1)
        up_to_end = history.between(-math.inf, self.end - 1)
        before = history.first_of(
            [*up_to_start[::-1], *history.between(self.start, math.inf)], inside
        )
        after = history.first_of([*history.between(self.end, math.inf), *up_to_end[::-1]], inside)
        pictures = {
            f"{date}-{band}": history.values(picks, band)
            for date, picks in (("pre", before), ("post", after))
            for band in self.pictures.bands
        }
        return pictures, water(history.spectra(after, self.bands))

    def _add(
        self, day: Day, tile: Tile, folded: Planes, pictures: Planes, latest: np.ndarray
    ) -> None:
        """Fold in one day. `latest` is each pixel's last burn date, and is brought up to date."""

        def read(name: str) -> np.ndarray:
            return day.burns.read(self.shelf, name, tile)

        part, date, unburned = read("part"), read("burn_date"), latest == NO_DATE
        can_burn = unburned | (date - latest > REBURN_DAYS)
        burned = (part > 0) & ~np.isin(part, day.left_out) & can_burn
        for name in self.types.keys() & day.burns.layers.keys() - {"rejected", "provisional"}:
            np.copyto(folded[name], read(name), where=burned & unburned)
        np.copyto(folded["provisional"], read("provisional"), where=burned)
        np.copyto(latest, date, where=burned)
        folded["burn_count"] += burned
        if day.in_period and "rejected" in day.burns.layers:
            reasons = np.where(read("withdrawn"), np.uint8(WITHDRAWN), read("rejected"))
            np.copyto(folded["rejected"], reasons, where=reasons > 0)
        if day.in_period or burned.any():
            for name in pictures.keys() & day.burns.layers.keys():
                values = read(name)
                np.copyto(pictures[name], values, where=(values != NO_VALUE) & unburned)

    def __call__(
        self, tile: Tile, ground: np.ndarray, gapless: np.ndarray, contents: Contents
    ) -> None:
        """Where `gapless` looks, such as composites of 16 days, show nothing at all, it is sea."""
        history, inside = History(self.shelf, tile, contents.looks), has(ground, INSIDE)
        seen = self._sightings(history, inside)
        pictures, wet = self._backdrop(history, inside)
        folded = {n: np.full(tile.shape, fill_of(n, kind), kind) for n, kind in self.types.items()}
        folded["burn_count"][:] = folded["provisional"][:] = 0
        latest = np.full(tile.shape, NO_DATE, np.int32)
        for day in contents.days:
            self._add(day, tile, folded, pictures, latest)

        burned = latest != NO_DATE
        first, last = seen["first_seen"], seen["last_seen"]
        watched = (first < last) & (first <= self.seen_by) & (last >= self.seen_from)
        unobserved = ~(burned | watched)
        folded["affected"] = burned.astype(np.uint8)
        if "severity" in folded:
            folded["severity"][~burned] = 0
        for name in {"affected", "burn_count", "provisional", "severity"} & folded.keys():
            folded[name][unobserved] = NOT_OBSERVED
        np.copyto(folded["last_clear_date"], seen["last_clear"], where=~burned)
        folded["rejected"][burned] = 0
        wet |= inside & gapless & (last == NO_DATE)
        folded["flags"] = ground | (wet & ~burned) * np.uint8(WATER)
        for name, values in (seen | folded).items():
            self.shelf.layer(FOLDED, name, values.dtype.name).write_tile(tile, values)
        for date in ("pre", "post"):
            bands = {
                name: to_reflectance(pictures[f"{date}-{name}"]) for name in self.pictures.bands
            }
            self.pictures.save(tile, date, bands)
