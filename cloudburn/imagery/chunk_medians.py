"""One chunk of a composite, from only the scenes that reach it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.errors import ReadError, ScaleError
from cloudburn.imagery import medians, value_checks
from cloudburn.imagery.reflectance import Bands
from cloudburn.imagery.stack import Stack

END_STRIDE = 2
_NAN = np.float32("nan")


@dataclass
class Median:
    """One chunk of a composite, with what the checks of a job need to know of its looks.

    `last_day` is in days since 1970. With looks of several days, `first` and `last` hold the first
    and last clear one of every `END_STRIDE`th pixel, and `first_day` dates the first. `tallies`
    and `failed`, which says why a scene could not be read, go by the scenes' ids.
    """

    bands: Bands
    last_day: np.ndarray
    first_day: np.ndarray | None = None
    first: Bands = field(default_factory=dict)
    last: Bands = field(default_factory=dict)
    tallies: dict[str, value_checks.Tally] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_nothing(cls, bands: Iterable[str], tile: Tile) -> "Median":
        return cls({band: np.full(tile.shape, _NAN) for band in bands}, np.full(tile.shape, _NAN))


def dating_band(bands: Sequence[Hashable]) -> Hashable:
    """The band whose gaps say which looks a pixel used. Nearly every index needs the same one."""
    return "nir" if "nir" in bands else bands[0]


def day_numbers(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[D]").astype(np.float32)


def by_day(planes: Iterator[np.ndarray], days: np.ndarray) -> np.ndarray:
    """One look a day, from a plane for each of `days`, in order.

    Scenes of one day overlap with the same observation, which must not count twice.
    """
    first, slots = next(planes), np.unique(days, return_inverse=True)[1]
    if len(days) == 1:
        return first[None]
    looks = np.empty((slots[-1] + 1, *first.shape), np.float32)
    looks[0] = first
    for number in range(1, len(days)):
        look = looks[slots[number]]
        if slots[number] == slots[number - 1]:
            np.copyto(look, next(planes), where=np.isnan(look))
        else:
            look[...] = next(planes)
    return looks


def median_of_tile(
    stack: Stack,
    bands: Sequence[str],
    tile: Tile,
    masks: Mapping[int, np.ndarray | ReadError],
) -> Median:
    """It takes a band at a time, so that memory grows by only one plane for each day."""
    failed: dict[str, str] = {}

    def checked(position: int, values: np.ndarray | ReadError, instead: object) -> np.ndarray:
        if not isinstance(values, ReadError):
            return values
        if not stack.tolerant or isinstance(values, ScaleError):
            raise values
        failed.setdefault(stack.scenes[position].id, str(values))
        return np.full(tile.shape, instead)

    clear = {n: mask for n, found in masks.items() if (mask := checked(n, found, False)).any()}
    if not clear:
        return replace(Median.of_nothing(bands, tile), failed=failed)
    days = day_numbers(np.array([stack.scenes[n].day for n in clear], "datetime64[D]"))
    planes = stack.planes(tile, clear, [(n, band) for band in bands for n in clear])
    samples: dict[int, Bands] = {n: {} for n in clear}

    def planes_of(band: str) -> Iterator[np.ndarray]:
        for position in clear:
            values = checked(position, next(planes), _NAN)
            samples[position][band] = value_checks.sample(values, stack.grid, tile)
            yield values

    found, distinct = Median({}, np.empty(0), failed=failed), np.unique(days)
    for band in bands:
        looks = by_day(planes_of(band), days)
        found.bands[band] = medians.median(looks)
        if band == dating_band(bands):
            found.last_day = medians.last_day(looks, distinct)
            if len(looks) > 1:
                found.first_day = medians.last_day(looks[::-1], distinct[::-1])
        if len(looks) > 1:
            found.first[band], found.last[band] = medians.ends(looks, END_STRIDE)
        del looks
    found.tallies = {stack.scenes[n].id: value_checks.tally(s) for n, s in samples.items()}
    return found
