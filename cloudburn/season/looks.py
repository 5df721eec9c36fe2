"""Keep each look as it is read, so that no source pixel is fetched twice.

A look has its bands as whole ten-thousandths, a `quality` byte, and a `level`: the usual index of
the target, signed so that damage raises it. The last two tell cheaply which pixels need a closer
look. A composite that dates its pixels also has `day`, counted from its first day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numba
import numpy as np

from cloudburn import storage
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.marks import FOLDER, Marks, label_of
from cloudburn.chunked.tiles import Tile
from cloudburn.classify.flags import cloud
from cloudburn.grid import Grid
from cloudburn.imagery import value_checks
from cloudburn.imagery.reflectance import DAY_OF_YEAR
from cloudburn.indices import Bands, Index
from cloudburn.inputs.dates import Dates
from cloudburn.season.shelf import NO_VALUE, Shelf

UNSEEN, BRIGHT, CLEAR = 0, 1, 2
"""A pixel's quality. `BRIGHT` is cloud that no quality band flagged, or a white roof."""
UNITS = 10_000
_STRIP_PIXELS = 2**16  # so that the temporaries stay in the cache


@numba.njit(cache=True, nogil=True)
def _to_whole(values: np.ndarray, factor: int, out: np.ndarray) -> None:
    for i in range(values.size):
        scaled = min(max(values[i] * np.float32(factor), np.float32(-32767)), np.float32(32767))
        out[i] = np.int16(np.rint(scaled)) if values[i] == values[i] else NO_VALUE


def to_reflectance(stored: np.ndarray) -> np.ndarray:
    values = stored * np.float32(1 / UNITS)
    values[stored == NO_VALUE] = np.nan
    return values


def plane_of(shelf: Shelf, folder: str, name: str) -> Layer:
    return shelf.layer(folder, name, "uint8" if name == "quality" else "int16")


def _days_into(dates: Dates, day_of_year: np.ndarray) -> np.ndarray:
    """Each pixel's day within a composite. The last of a year runs into January."""
    first = dates.start.timetuple().tm_yday
    in_year = date(dates.start.year, 12, 31).timetuple().tm_yday
    offset = np.where(day_of_year < first, day_of_year + in_year, day_of_year) - first
    span = (dates.end - dates.start).days + 1
    # Providers end that last composite with the year, though it takes its full 16 days.
    known = (day_of_year > 0) & (offset < max(span, 16))
    return np.where(known, offset, NO_VALUE).astype(np.int16)


class Tally(NamedTuple):
    """One chunk of a look: its pixels that were seen and that were clear, and a check of values."""

    seen: int
    clear: int
    values: value_checks.Tally


@dataclass(frozen=True)
class LookWriter:
    """Stores the chunks of looks, and marks each so that a later run can skip it."""

    shelf: Shelf
    grid: Grid
    bands: Sequence[str]
    gauge: Index
    bright_is_cloud: bool

    def layers(self, folder: str, dated_pixels: bool) -> list[Layer]:
        names = [*self.bands, "quality", "level"] + (["day"] if dated_pixels else [])
        return [plane_of(self.shelf, folder, name) for name in names]

    def _marks(self, folder: str) -> Marks:
        return Marks(storage.join(self.shelf.url, folder, FOLDER))

    def prepare(self, folder: str, dated_pixels: bool, tiles: Sequence[Tile]) -> dict[Tile, Tally]:
        """Make room for a look, and return the chunks of it that an earlier run stored."""
        marks = self._marks(folder)
        listed = marks.listed()
        for layer in self.layers(folder, dated_pixels):
            layer.create()
        marks.prepare()
        done = (tile for tile in tiles if label_of(tile) in listed)
        return {tile: Tally(*marks.summary(listed[label_of(tile)])) for tile in done}

    def _fill(self, planes: Mapping[str, np.ndarray], bands: Bands) -> None:
        seen = np.ones(planes["quality"].shape, bool)
        for name in self.bands:
            _to_whole(bands[name], UNITS, planes[name])
            seen &= planes[name] != NO_VALUE
        clear = seen & ~cloud(bands, None) if self.bright_is_cloud else seen
        np.add(seen, clear, out=planes["quality"], dtype=np.uint8)
        _to_whole(self.gauge.of(bands), self.gauge.damage_sign * UNITS, planes["level"])

    def _planes(self, dates: Dates, tile: Tile, bands: Bands) -> dict[str, np.ndarray]:
        planes = {name: np.empty(tile.shape, np.int16) for name in (*self.bands, "level")}
        planes["quality"] = np.empty(tile.shape, np.uint8)
        flat = [{n: values.ravel() for n, values in own.items()} for own in (planes, bands)]
        for start in range(0, planes["quality"].size, _STRIP_PIXELS):
            strip = slice(start, start + _STRIP_PIXELS)
            self._fill(*({name: values[strip] for name, values in own.items()} for own in flat))
        if DAY_OF_YEAR in bands:
            planes["day"] = _days_into(dates, bands[DAY_OF_YEAR])
        return planes

    def write(self, folder: str, dates: Dates, tile: Tile, bands: Bands) -> Tally:
        planes = self._planes(dates, tile, bands)
        seen, clear = (int(np.count_nonzero(planes["quality"] >= q)) for q in (BRIGHT, CLEAR))
        for name, values in planes.items() if seen else ():
            plane_of(self.shelf, folder, name).write_tile(tile, values)
        tally = Tally(seen, clear, value_checks.tally_tile(bands, self.grid, tile))
        self._marks(folder).write(label_of(tile), list(tally))
        return tally
