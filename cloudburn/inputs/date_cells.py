"""Dates in the cells of other people's tables, as numbers, as codes or in words."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from cloudburn.inputs.dates import DateOrder, Dates, parse_dates

if TYPE_CHECKING:
    from dateparser import DateDataParser

_PLACEHOLDERS = (date(1899, 12, 30), date(1900, 1, 1), date(1970, 1, 1))
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_TIME = re.compile(r"(?<=\d)(T|,? +(at |à |um )?|(?<=\d{4}):)\d\d?[:h]\d\d.*")
# Three numbers, of which the first need not be the year: 02/11/16, 2.11.2016 or 02112016.
_UNORDERED = re.compile(r"(\d\d?)[/. -]+(\d\d?)[/. -]+(\d\d|\d{4})|(\d\d?)(\d\d)((?:19|20)\d\d)")
_AMONG_WORDS = re.compile(r"(?<![\d/.:-])\d\d?([/.-])\d\d?\1(\d{4}|\d\d)(?!\d)")
_WORD = re.compile(r"[^\W\d_]{3}")
_LAST_DAY = re.compile(r"(?<![\w/.-])(\d\d?) ?[-\u2013] ?\d\d?(?=,? (\d{4}|[^\W\d]{3}))")
_FIELDS: dict[DateOrder, str] = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


def _bare(cell: str) -> str:
    """Less its time, its weekday, the end of a range, and the decimals of a whole number."""
    # Left among its words, 07/11/16 would be read in the library's order and not the column's.
    has_full_year = bool(re.search(r"\d{4}", cell))  # then 10.30.15 is a time
    for numbers in _AMONG_WORDS.finditer(cell):
        if has_full_year == (len(numbers[2]) == 4):
            return numbers[0]
    text = _TIME.sub("", cell.strip(" ."))
    text = _LAST_DAY.sub(r"\1", text) if _WORD.search(text) else text
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _in_order(text: str, order: DateOrder) -> date | None:
    if not (found := _UNORDERED.fullmatch(text)):
        return None
    parts = dict(zip(_FIELDS[order], filter(None, found.groups()), strict=True))
    year = "%y" if len(parts["y"]) == 2 else "%Y"
    with suppress(ValueError):
        day = datetime.strptime("{y} {m} {d}".format(**parts), f"{year} %m %d").date()
        return day.replace(day.year - 100) if year == "%y" and day.year > 2050 else day
    return None


def _from_number(text: str) -> Dates | None:
    """A date that a program wrote as one number."""
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", text):
        return parse_dates(text[:8])
    if re.fullmatch(r"(19[5-9]|20[0-4])\d-?[0-3]\d\d", text):
        return parse_dates(datetime.strptime(text.replace("-", ""), "%Y%j").date())
    if re.fullmatch(r"(19|20)\d\d[01]\d", text):
        return parse_dates(f"{text[:4]}-{text[4:]}")
    if re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text):
        return parse_dates(_SPREADSHEET_EPOCH + timedelta(int(text[:5])))
    if re.fullmatch(r"-?\d{9,13}", text):  # ArcGIS services count milliseconds, and others seconds
        seconds = int(text) / (1000 if len(text) > 10 else 1)
        return parse_dates(datetime.fromtimestamp(seconds, UTC).date())
    return None


@cache
def _parser(languages: tuple[str, ...]) -> "DateDataParser":
    from dateparser import DateDataParser  # slow to import, and seldom needed

    settings = {
        "PARSERS": ["absolute-time"],
        "REQUIRE_PARTS": ["year"],
        "PREFER_DAY_OF_MONTH": "first",
    }
    return DateDataParser(list(languages), settings=settings)


def _in_words(text: str, languages: tuple[str, ...]) -> Dates | None:
    # Otherwise the Italian and Portuguese "set" is taken for a time zone.
    found = _parser(languages).get_date_data(re.sub(r"(?i)\bset\b", "sep", text))
    if found.date_obj is None or found.date_obj.tzinfo:
        return None
    form = {"year": "%Y", "month": "%Y-%m"}.get(found.period, "%Y-%m-%d")
    return parse_dates(found.date_obj.strftime(form))


def _parsed(text: str, order: DateOrder, languages: tuple[str, ...]) -> Dates | None:
    with suppress(ValueError):
        if found := _from_number(text):
            return found
    if _UNORDERED.fullmatch(text):
        day = next(filter(None, (_in_order(text, each) for each in (order, *_FIELDS))), None)
        return Dates(day, day) if day else None
    with suppress(ValueError):
        return parse_dates(text)
    has_words_and_numbers = _WORD.search(text) and re.search(r"\d\d", text)
    return _in_words(text, languages) if has_words_and_numbers else None


@lru_cache(maxsize=2**16)
def dates_of_cell(cell: str, order: DateOrder, languages: tuple[str, ...]) -> Dates | None:
    """The day, month or year in a cell. `order` settles a date that can be read in two ways."""
    with suppress(ValueError, OverflowError, OSError):
        found = _parsed(_bare(cell), order, languages)
        is_placeholder = found and found.start == found.end and found.start in _PLACEHOLDERS
        if found and 1800 <= found.start.year <= 2200 and not is_placeholder:
            return found
    return None


def possible_orders(cells: Iterable[str]) -> list[DateOrder]:
    """The orders that a column may be in: 30/06/16 in one cell settles 02/11/16 in another.

    The list is empty if no cell depends on the order.
    """
    texts = [t for t in map(_bare, set(cells)) if _UNORDERED.fullmatch(t) and not _is_one_number(t)]
    fits = [orders for text in texts if (orders := [o for o in _FIELDS if _in_order(text, o)])]
    usual: list[DateOrder] = ["day-first", "month-first"]
    # Nearly any date with a short year can be read year-first too, so that is the last resort.
    for candidates in (usual, list(_FIELDS)):
        if whole := [order for order in candidates if all(order in each for each in fits)]:
            return whole if fits else []
    return usual


def _is_one_number(text: str) -> bool:
    with suppress(ValueError):
        return _from_number(text) is not None
    return False
