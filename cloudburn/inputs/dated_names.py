"""The date in the name of a file, a folder or a band."""

import re
from calendar import isleap
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

from cloudburn.inputs.dates import Dates

_YEAR = r"((?:19|20)\d\d)"
_TIME = r"(?:[0-2]\d[0-5]\d[0-5]\d)?"
_CALENDAR = re.compile(
    rf"(?<!\d){_YEAR}[-_.]?([01]\d)[-_.]?([0-3]\d)(?:(?<=\d{{8}}){_TIME})?(?!\d)"
)
# Not a pixel size (2022_250m), or a path and a row (2022_204_031).
_DAY_OF_YEAR = re.compile(
    rf"(?:(?<!\d)|(?<=L[CET]\d{{7}})){_YEAR}[-_.]?(?:doy|d)?([0-3]\d\d)"
    rf"(?:(?<=doy\d{{7}}){_TIME})?"  # as AppEEARS writes it
    r"(?![\dm]|_[0-2]\d\d(?!\d))",
    re.I,
)
# Copernicus Browser names a mosaic by its first and last day.
_LAST_DAY = re.compile(r"\d-00[_:-]00_(\d{4}-\d\d-\d\d)-23[_:-]59")


def _day_in(name: str) -> date | None:
    found = []
    for match in _CALENDAR.finditer(name):
        with suppress(ValueError):
            found.append((match.start(), date(*map(int, match.groups()))))
    for match in _DAY_OF_YEAR.finditer(name):
        year, day = map(int, match.groups())
        # Beside a calendar date, 2022_001 is more likely a serial number.
        if 1 <= day <= 365 + isleap(year) and (not found or match[0].isdecimal()):
            found.append((match.start(), date(year, 1, 1) + timedelta(day - 1)))
    return min(found)[1] if found else None


def dates_in(name: str) -> Dates | None:
    """The first date in a name, as 2022-07-15, 20220715 or the day of the year 2022196."""
    first = _day_in(name)
    if first is None:
        return None
    mosaic = _LAST_DAY.search(name)
    last = _day_in(mosaic[1]) if mosaic else None
    return Dates(first, max(first, last or first))


def without_dates(name: str) -> str:
    return _DAY_OF_YEAR.sub("", _CALENDAR.sub("", name))


def first_dates_in(names: Iterable[str]) -> Dates | None:
    """From the first of the names that has a date."""
    return next(filter(None, map(dates_in, names)), None)
