"""From a cube to the pair around each pixel's likeliest burn, a chunk at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numba
import numpy as np
import xarray as xr

from cloudburn.change import likeness, screens
from cloudburn.change.boxes import DayBoxes, cheapest
from cloudburn.change.scan import LOOKS_A_PLANE, PLANES, scan
from cloudburn.change.surroundings import CHOSEN, BurnCells, choose_days, packed_days
from cloudburn.chunked.stacks import Steps, map_stacks
from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.filters.halo import with_halo
from cloudburn.grid import Grid
from cloudburn.imagery.reflectance import DAY_OF_YEAR
from cloudburn.imagery.stackstac_hook import Parts
from cloudburn.imagery.time_axis import reaching, spans
from cloudburn.inputs.dates import day_numbers

LazyPlanes = dict[str, da.Array]
_NAN = np.float32("nan")
_ROWS = 64  # scanned at a time, so that a chunk's looks are never held twice
_COMPOSITE_DAYS = 16  # providers end a year's last composite with the year, though it runs on


@dataclass(frozen=True)
class Search:
    """Burns are sought from the day `start` to the day `end`, counted from 1970.

    Ground far from any is compared across the days `shown`. `burning` is false for a mine. With
    `fixed`, the cube's first look is the baseline of all the others.
    """

    start: int
    end: int
    shown: tuple[int, int]
    burning: bool = True
    fixed: bool = False


def _levels(names: Sequence[str], burning: bool, *blocks: np.ndarray) -> np.ndarray:
    bands = dict(zip(names, blocks, strict=True))
    levels = likeness.levels(bands, burning=burning)
    return np.concatenate([levels, *screens.signs(bands)]) if burning else levels


def levels_of(cube: xr.Dataset, bands: Sequence[str], *, burning: bool) -> da.Array:
    """For `map_stacks`: each look's likeness to char and, as further planes, its `screens.signs`.

    `bands` are the `likeness.scanned_bands`.
    """
    function = partial(_levels, bands, burning)
    meta = np.empty((0, 0, 0), np.uint8)
    # The planes lie along a block's time axis, so each block must hold one look.
    looks = (cube[band].data.rechunk({0: 1}) for band in bands)
    return da.map_blocks(function, *looks, meta=meta)


def _scan_rows(
    search: Search, bands: Sequence[str], days: np.ndarray, blocks: Sequence[np.ndarray]
) -> np.ndarray:
    distinct, slots = np.unique(days, return_inverse=True)
    stack = np.empty((len(blocks[0]), len(distinct), *blocks[0].shape[1:]), np.uint8)
    levels = stack[0]
    for number, (slot, block) in enumerate(zip(slots, blocks, strict=True)):
        # Of one day's scenes, the first that shows a pixel is its look.
        again = number and slot == slots[number - 1]
        np.copyto(stack[:, slot], block, where=levels[slot] == likeness.UNSEEN if again else True)
    if search.burning:
        screens.screen(stack.reshape(len(stack), len(distinct), -1), bands, distinct)
    return scan(levels, distinct, search.start, search.end, search.fixed)


def _scan_chunk(
    search: Search,
    bands: Sequence[str],
    days: np.ndarray,
    spans: tuple[np.ndarray, np.ndarray],
    depth: int,
    steps: list[int],
    blocks: list[np.ndarray],
) -> np.ndarray:
    found = np.zeros((depth, *blocks[0].shape[1:]), np.uint16)
    for top in range(0, found.shape[1], _ROWS):
        rows = slice(top, top + _ROWS)
        own = _scan_rows(search, bands, days[steps], [block[:, rows] for block in blocks])
        found[: len(own), rows] = own
    first, last = spans
    for name, by_look in (("first_seen", last), ("last_seen", last), ("last_clear", first)):
        if (by_look != days).any():
            plane = found[PLANES.index(name)]
            plane[:] = _table(days, by_look, 0)[plane]
    return found


def _table(days: np.ndarray, by_look: np.ndarray, otherwise: float) -> np.ndarray:
    """A value for every day that a plane can hold."""
    by_day = np.full(2**16, otherwise, np.float32)
    by_day[days] = by_look
    return by_day


def _choose_chunk(
    shown: tuple[int, int], tile: Tile, nearest: np.ndarray, *rest: np.ndarray
) -> np.ndarray:
    *scanned, days = rest
    return choose_days(np.stack(scanned), nearest, days, *shown)


@numba.njit(cache=True, nogil=True)
def _take(look: np.ndarray, days: np.ndarray, day: int, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        wanted = False
        for j in range(out.shape[1]):
            wanted |= days[i, j] == day
        if not wanted:  # as in most rows, for a look that only fills gaps
            continue
        for j in range(out.shape[1]):
            value = look[i, j]
            out[i, j] = value if (days[i, j] == day) & (value == value) else out[i, j]


def _pick(
    days: np.ndarray, steps: list[int], blocks: list[np.ndarray], *wanted: np.ndarray
) -> np.ndarray:
    picked = np.full((len(wanted), *wanted[0].shape), _NAN)
    for day, block in zip(days[steps][::-1].tolist(), blocks[::-1], strict=True):
        for values, plane in zip(picked, wanted, strict=True):
            _take(block[0], plane, np.uint16(day), values)
    return picked


def _dates_of(by_day: np.ndarray, day: np.ndarray) -> np.ndarray:
    return by_day[day]


def _dates_within(first: np.ndarray, usual: np.ndarray, day_of_year: np.ndarray) -> np.ndarray:
    """Each pixel's own day in a composite that began on the day `first`, or else the `usual`."""
    year = np.nan_to_num(first).astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]")
    this, following = (day_numbers(year + n) - 1 + day_of_year for n in (0, 1))
    own = np.where(this < first, following, this)
    return np.where(own < first + _COMPOSITE_DAYS, own, usual).astype(np.float32)


class Series:
    """A Dask-backed cube on (time, y, x) in order of time, of which only `tiles` count."""

    def __init__(self, cube: xr.Dataset, grid: Grid, tiles: Sequence[Tile] | None = None) -> None:
        self.cube, self.grid, self.days = cube, grid, day_numbers(cube["time"])
        self.bands = [str(name) for name in cube.data_vars if name != DAY_OF_YEAR]
        everywhere = reaching(cube[self.bands[0]])
        self.tiles = list(everywhere) if tiles is None else tiles
        self.steps = {tile: everywhere[tile] for tile in self.tiles}

    def days_at(self, tile: Tile) -> np.ndarray:
        """The days of a chunk's looks, in the order of the scan's bits."""
        return np.unique(self.days[self.steps[tile]])

    def scanned_bands(self, search: Search) -> tuple[str, ...]:
        return likeness.scanned_bands(self.bands, burning=search.burning)

    def scan(self, search: Search) -> LazyPlanes:
        """The planes of `change.scan`. A composite is seen by its last day, clear on its first."""
        bands = self.scanned_bands(search)
        levels = levels_of(self.cube, bands, burning=search.burning)
        most = max(1, *(len(self.days_at(tile)) for tile in self.tiles))
        planes = [*PLANES, *(f"usable-{n}" for n in range(-(-most // LOOKS_A_PLANE)))]
        function = partial(_scan_chunk, search, bands, self.days, spans(self.cube), len(planes))
        found = map_stacks(function, levels, self.steps, depth=len(planes), dtype="u2", fill=0)
        return dict(zip(planes, found, strict=True))

    def choose(self, search: Search, scanned: Mapping[str, da.Array]) -> LazyPlanes:
        """The `CHOSEN` planes: on which days to compare each pixel."""
        own = (scanned[name] for name in ("before", "first_burned", "after", "strength"))
        candidates = da.map_blocks(packed_days, *own, meta=np.empty((0, 0), np.int64))
        cells = BurnCells.on(self.grid)
        nearest = with_halo(cells.nearest_burn, cells.halo, candidates)
        chosen = map_tiles(
            partial(_choose_chunk, search.shown),
            nearest,
            *scanned.values(),
            dtype=np.uint16,
            depth=len(CHOSEN),
            tiles=self.tiles,
            extras=[self.days_at(tile) for tile in self.tiles],
        )
        return dict(zip(CHOSEN, chosen, strict=True))

    def parts_in(self, *wanted: Mapping[Tile, DayBoxes]) -> Parts:
        """By each look's position and each chunk, what to read for all the boxes of its day."""
        parts: dict[int, dict[Tile, list[Tile]]] = {}
        for tile in wanted[0]:
            rows = [row for own in wanted for row in own[tile]]
            corner = tile.top, tile.top, tile.left, tile.left
            for step in self.steps[tile]:
                if boxes := [box for day, *box in rows if day == self.days[step]]:
                    placed = np.add(cheapest(boxes), corner).tolist()
                    parts.setdefault(step, {})[tile] = [Tile(*tile.place, *box) for box in placed]
        return parts

    def steps_in(self, *wanted: Mapping[Tile, DayBoxes]) -> Steps:
        """For each chunk, its looks of the days that have a box there."""
        days = {tile: {row[0] for own in wanted for row in own[tile]} for tile in wanted[0]}
        return {t: [step for step in self.steps[t] if self.days[step] in days[t]] for t in days}

    def pick(self, band: str, steps: Steps, *days: da.Array) -> list[da.Array]:
        """For each plane of days, the band on each pixel's day. Only `steps` are read."""
        function, looks = partial(_pick, self.days), self.cube[band].data
        return [
            *map_stacks(function, looks, steps, *days, depth=len(days), dtype="f4", fill=np.nan)
        ]

    def dates(self, days: da.Array, steps: Steps | None = None, *, latest: bool) -> da.Array:
        """When the looks of a plane of days were taken, as float32 days; NaN where there is none.

        A composite gives the `latest` or the earliest day that is possible, so that no burn is
        dated before its fire. With `steps`, one that has a layer of days gives each pixel's own.
        """

        def looked_up(by_look: np.ndarray) -> da.Array:
            by_day = _table(self.days, by_look, np.nan)
            return days.map_blocks(partial(_dates_of, by_day), meta=np.empty((0, 0), np.float32))

        first, last = spans(self.cube)
        usual = looked_up(last if latest else first)
        if steps is None or DAY_OF_YEAR not in self.cube:
            return usual
        (day_of_year,) = self.pick(DAY_OF_YEAR, steps, days)
        return da.map_blocks(_dates_within, looked_up(first), usual, day_of_year, dtype=np.float32)
