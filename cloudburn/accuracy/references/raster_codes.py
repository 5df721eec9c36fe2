"""What a raster's numbers say, as uint8 classes in which 255 is no label."""

import re
from datetime import timedelta
from functools import partial

import dask.array as da
import numpy as np

from cloudburn.accuracy.references.conventions import CONVENTIONS
from cloudburn.accuracy.references.feature_codes import HOW_TO_CHOOSE, Codes, first_few
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, reduce_tiles
from cloudburn.errors import InputError, warn
from cloudburn.inputs.dates import Dates

_MOST_VALUES = 400  # enough for the days of a year


def _binary(codes: Codes, values: np.ndarray) -> np.ndarray:
    named = np.isin(values, codes.affected or ())
    unlabelled = np.isnan(values) | (values < 0) | np.isin(values, codes.unobserved)
    if codes.affected is None:
        return np.where(unlabelled | (values == NOT_OBSERVED), np.uint8(NOT_OBSERVED), values > 0)
    # Among days of the year, 255 is one more day.
    unlabelled |= (values == NOT_OBSERVED) & (not codes.are_days)
    return np.where(unlabelled & ~named, np.uint8(NOT_OBSERVED), named)


def is_affected(value: float, codes: Codes) -> bool:
    return bool(_binary(codes, np.array([value]))[0] == 1)


def binary(values: da.Array, codes: Codes) -> da.Array:
    """1 for the affected codes, 0 for others, and 255 for gaps, negative codes and 255 itself."""
    return values.map_blocks(partial(_binary, codes), meta=np.empty((0, 0), np.uint8))


def _codes(what: str, values: np.ndarray) -> np.ndarray:
    codes = np.nan_to_num(values, nan=NOT_OBSERVED)
    bad = (codes != np.rint(codes)) | (codes < 0) | (codes > 255) | (codes == 254)
    if bad.any():
        raise InputError(
            f"The {what} holds {codes[bad][0]:g}, but classes are whole numbers from 0 to 253. "
            "If that value means no data, set it as the file's nodata."
        )
    return codes.astype(np.uint8)


def class_codes(values: da.Array, what: str) -> da.Array:
    return values.map_blocks(partial(_codes, what), meta=np.empty((0, 0), np.uint8))


def _code_counts(tile: Tile, codes: np.ndarray) -> np.ndarray:
    return np.bincount(codes.ravel(), minlength=256)


def codes_present(codes: da.Array) -> dict[int, int]:
    """The pixels of each class that has any."""
    counts = reduce_tiles(_code_counts, np.add, codes).compute()[:NOT_OBSERVED]
    return {code: int(count) for code, count in enumerate(counts) if count}


def _some_values(tile: Tile, values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])[:_MOST_VALUES]


def values_present(values: da.Array) -> list[float]:
    return reduce_tiles(_some_values, np.union1d, values).compute().tolist()


def _days_of_year(dates: Dates) -> set[int]:
    length = min((dates.end - dates.start).days, 2 * 366) + 1  # two years hold every one
    return {(dates.start + timedelta(day)).timetuple().tm_yday for day in range(length)}


def _dated_codes(
    name: str, positive: list[float], codes: Codes, dates: Dates | None
) -> Codes | None:
    """For a raster of the year or of the day of each burn, the codes that fall in `dates`."""
    if not positive:
        return None
    are_years = all(1900 < value < 2100 for value in positive)
    are_days = positive[-1] <= 366 and bool(re.search(CONVENTIONS.day_rasters, name, re.I))
    if not (are_years or are_days):
        return None
    if dates is None:
        if are_days or len(positive) == 1:
            return Codes([int(value) for value in positive], codes.unobserved, are_days)
        raise InputError(
            f"The reference holds the years {first_few(positive)}. Say when the map's fires "
            "burned, with --during, or give the years as --reference-values."
        )
    kind = "days of the year" if are_days else "years"
    wanted = _days_of_year(dates) if are_days else set(range(dates.start.year, dates.end.year + 1))
    chosen = [int(value) for value in positive if value in wanted]
    if not chosen:
        raise InputError(
            f"The reference holds the {kind} {first_few(positive)}, and none is within {dates}. "
            "To score against some all the same, give them as --reference-values."
        )
    if others := [value for value in positive if value not in wanted]:
        warn(
            f"The reference's {kind} {first_few(others)} are not within {dates}, so they count as "
            "unaffected."
        )
    return Codes(chosen, codes.unobserved, are_days)


def completed(codes: Codes, present: list[float], name: str, dates: Dates | None) -> Codes:
    """The codes of a raster whose affected values the user did not give."""
    positive = [value for value in present if value > 0 and value not in codes.unobserved]
    if dated := _dated_codes(name, positive, codes, dates):
        return dated
    positive = [value for value in positive if value != NOT_OBSERVED]
    found = f"The reference has values such as {first_few(positive)}"
    if len(positive) > 1 and 0 not in present:
        raise InputError(f"{found}, and no 0. {HOW_TO_CHOOSE}")
    if len(positive) > 1:
        warn(f"{found}, and all above 0 count as affected. {HOW_TO_CHOOSE}")
    elif not positive:
        warn("The reference has no affected pixel. If 255 means that, give --reference-values 255.")
    return codes
