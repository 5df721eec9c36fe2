"""The step from a cube to a pair, for notebooks."""

import dask
import numpy as np
import xarray as xr

from cloudburn import indices
from cloudburn.change.boxes import DayBoxes, boxes_of
from cloudburn.change.pairs import Search, Series
from cloudburn.chunked.tiles import DEFAULT_CHUNK, Tile, gather_tiles
from cloudburn.errors import InputError, choose
from cloudburn.imagery.composites import DATE
from cloudburn.imagery.own_cubes import as_own_cube
from cloudburn.inputs.dates import day_number, day_numbers, day_of, parse_dates


def _as_series(cube: xr.Dataset) -> Series:
    upright, grid = as_own_cube(cube)
    bands = xr.Dataset(indices.reflectance_bands(upright))
    if not bands or len(np.unique(day_numbers(bands["time"]))) < 2:
        raise InputError("A pair needs a cube of known bands with looks on two days or more.")
    if not bands.indexes["time"].is_monotonic_increasing:
        bands = bands.sortby("time")
    if not all(band.chunks for band in bands.data_vars.values()):
        bands = bands.chunk(time=1, y=DEFAULT_CHUNK, x=DEFAULT_CHUNK)
    return Series(bands.unify_chunks(), grid)


def _days_called_for(
    tile: Tile, before: np.ndarray, after: np.ndarray, days: np.ndarray
) -> DayBoxes:
    return boxes_of(days, before, after)


def _as_dates(days: np.ndarray) -> np.ndarray:
    known = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[ns]")
    return np.where(np.isnan(days), np.datetime64("NaT", "ns"), known)


def before_and_after(
    cube: xr.Dataset, during: object, *, reach_days: int = 16, target: str = "burn"
) -> tuple[xr.Dataset, xr.Dataset]:
    """The looks on either side of each pixel's likeliest burn.

    A burn is a turn towards char that lasts, and that the same season did not bring a year
    earlier. Ground within 3 km of one is given on that burn's dates, and other ground on either
    side of `during`. The pair says when a pixel may have burned; a classifier says if it did.

    Up to three bands are scanned now. The pair itself is lazy.

    Parameters
    ----------
    cube : xarray.Dataset
        Reflectance on (time, y, x) with a CRS, as from `load`. Give it about two months on either
        side of `during` and, to leave out autumn and harvests, the same months a year earlier.
    during : str or pair of dates
        A day, a month or a range. A pixel gets one burn, so keep it to a few months.
    reach_days : int
        A burn that first shows up to this long after `during` counts too.
    target : {"burn", "mine"}
        For a mine, the change is towards bare ground.

    Returns
    -------
    before, after : xarray.Dataset
        The cube's bands on (y, x), and the ``date`` of each pixel's look. Both are missing where
        there is no clear look. A burn's background needs one within 32 days of the burn's.

    Examples
    --------
    With the scenes that ``cloudburn demo`` writes:

    >>> import cloudburn as cb
    >>> cube = cb.load("demo-out/synthetic-scenes", dates="2022")
    >>> before, after = cb.before_and_after(cube, "2022-07")
    >>> burned = cb.classify.auto(after, before) == 1
    >>> str(after.date.values[burned].min())[:10]
    '2022-07-22'
    """
    series, sought = _as_series(cube), parse_dates(during)
    start, end = day_number(sought.start), day_number(sought.end)
    if end < series.days[0] or start > series.days[-1]:
        first, last = day_of(series.days[0]), day_of(series.days[-1])
        raise InputError(f"The cube runs from {first} to {last}, and so misses {sought}.")
    indices.check_scaled("Finding burns", [series.cube[series.bands[0]][0, ::16, ::16].values])
    burning = choose("target", target, ("burn", "mine")) == "burn"
    search = Search(start, end + reach_days, (start, end), burning)
    (scanned,) = dask.persist(series.scan(search))
    chosen = series.choose(search, scanned)
    days = dask.persist(chosen["before"], chosen["after"])
    own_days = [series.days_at(tile) for tile in series.tiles]
    called_for = gather_tiles(_days_called_for, *days, extras=own_days)
    steps = series.steps_in(dict(zip(series.tiles, called_for, strict=True)))
    bands = {band: series.pick(band, steps, *days) for band in series.bands}

    def side(number: int) -> xr.Dataset:
        dates = series.dates(days[number], latest=bool(number))
        planes = {band: pair[number] for band, pair in bands.items()}
        planes[DATE] = dates.map_blocks(_as_dates, dtype="datetime64[ns]")
        variables = {name: (("y", "x"), plane) for name, plane in planes.items()}
        place = {name: series.cube[name].values for name in "yx"}
        return xr.Dataset(variables, series.grid.coords() | place)

    return side(0), side(1)
