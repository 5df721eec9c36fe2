"""Days, months and ranges in the spellings that people type, and days as numbers."""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal

from cloudburn.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike

DateOrder = Literal["day-first", "month-first", "year-first"]
_DAY_ZERO = date(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(r"[T ]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?(Z|UTC|[+-]\d{2}:?\d{2})?$", re.I)
_RANGE = re.compile(r"/|\.\.|\s+to\s+|\s+-\s+|[–—]|,", re.I)


@dataclass(frozen=True)
class Dates:
    """A window of whole UTC days, both ends included."""

    start: date
    end: date

    def __str__(self) -> str:
        return str(self.start) if self.start == self.end else f"{self.start}/{self.end}"

    def overlaps(self, other: "Dates") -> bool:
        return self.start <= other.end and other.start <= self.end


def day_number(day: date) -> int:
    """Days since 1970, as every layer of dates counts them."""
    return (day - _DAY_ZERO).days


def day_numbers(times: "ArrayLike") -> "np.ndarray":
    """The `day_number` of each time, as int64. None may be missing."""
    import numpy as np  # the command line parses dates before it needs NumPy

    return np.asarray(times).astype("datetime64[D]").astype(np.int64)


def day_of(number: int) -> date:
    """The inverse of `day_number`."""
    return _DAY_ZERO + timedelta(days=int(number))


def parse_instant(text: str) -> datetime:
    """An RFC 3339 time from a catalog, in UTC."""
    moment = datetime.fromisoformat(text)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _year_month_day(text: str) -> list[int] | None:
    """A year, and the month and day where given; None if `text` is not a single date."""
    if re.fullmatch(r"\d{8}", text):
        return [int(text[:4]), int(text[4:6]), int(text[6:])]
    parts = re.split(r"[-/.,\s]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    named = [
        number
        for part in parts
        for number, month in enumerate(_MONTHS.split(), 1)
        if len(part) >= 3 and month.startswith(part)
    ]
    years = [int(part) for part in parts if re.fullmatch(r"\d{4}", part)]
    small = [int(part) for part in parts if re.fullmatch(r"\d{1,2}", part)]
    all_are_known = len(parts) == len(years + named + small)
    if not all_are_known or len(parts) > 3 or len(years) != 1 or len(named) > 1:
        return None
    if named or len(small) < 2 or len(parts[0]) == 4:
        return years + named + small
    if len(parts[-1]) != 4:
        return None
    first, second = small
    if first != second and max(small) <= 12:
        raise InputError(
            f"The date {text!r} is ambiguous. Write {years[0]}-{second:02}-{first:02} "
            f"or {years[0]}-{first:02}-{second:02}."
        )
    return [*years, *sorted(small)]


def _single(text: str) -> Dates | None:
    parts = _year_month_day(_TIME.sub("", text.strip()))
    if parts is None:
        return None
    try:
        year, month, day = [*parts, 1, 1][:3]
        start = date(year, month, day)
    except ValueError as error:
        raise InputError(f"The date {text.strip()!r} does not exist: {error}.") from None
    if len(parts) == 3:
        return Dates(start, start)
    last_month = month if len(parts) == 2 else 12
    _, last_day = calendar.monthrange(year, last_month)
    return Dates(start, date(year, last_month, last_day))


def _between(first: Dates, last: Dates) -> Dates:
    if first.start > last.end:
        raise InputError(f"The range {first.start}/{last.end} ends before it starts.")
    return Dates(first.start, last.end)


def parse_dates(value: Any) -> Dates:
    """A day, a month, a year or START/END, as text, date objects or a pair of those."""
    if isinstance(value, Dates):
        return value
    if isinstance(value, list | tuple) and len(value) in (1, 2):
        return _between(parse_dates(value[0]), parse_dates(value[-1]))
    text = " ".join(str(value).replace("‑", "-").split())  # noqa: RUF001
    if single := _single(text):
        return single
    for cut in _RANGE.finditer(text):
        halves = text[: cut.start()], text[cut.end() :]
        if all(_year_month_day(_TIME.sub("", half.strip())) for half in halves):
            return parse_dates(halves)
    raise InputError(
        f"Cannot read the dates {text!r}. Write a day (2022-07-15), a month (2022-07) or a range "
        "(2022-07-01/2022-08-15)."
    )
