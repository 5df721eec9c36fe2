"""Find the columns that date the fires of a published layer. Each is judged as a whole."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, Self, cast, get_args

import geopandas as gpd

from cloudburn.accuracy.references.conventions import CONVENTIONS, NO_COLUMN
from cloudburn.errors import InputError, choose, warn
from cloudburn.inputs.date_cells import dates_of_cell, possible_orders
from cloudburn.inputs.dates import DateOrder, Dates, parse_dates
from cloudburn.inputs.vectors import cells_of, columns_of, plain_label
from cloudburn.job.values import listed

_NAMES = CONVENTIONS.dates
_BLANK = re.compile(r"[\W0]*|-9+|9999|n/?a|nan|nat|null|none|unknown|(1899|1900|1970)\W.*", re.I)
_SEASON = re.compile(r"(\d{4})[-/_]?(?:\d\d)?(\d\d)")  # a southern summer, as in 2019-20
_SHORT_YEAR = re.compile(r"'?\d\d?")
_FIRE_YEAR = re.compile(r"19[5-9]\d|20[0-4]\d")
_MILLISECONDS = re.compile(r"\d{9,10}000")
_GROUPED = re.compile(r"(\d{1,3}(?:[,.'\u2019\s]\d{3})+)(?:[.,]00?)?")  # as in 2,022
_MOST_CELLS = 0.8  # the share of a column's cells that decides what it holds
_UNKNOWN = 99
_SAMPLED = 5


class DateChoice(NamedTuple):
    """The user's word: the column of the start and perhaps of the end, and the order."""

    columns: Sequence[str] | None = None
    order: DateOrder | None = None

    @classmethod
    def of(cls, columns: str | Sequence[str] | None, order: str | None) -> Self:
        chosen = choose("date order", order, get_args(DateOrder)) if order else None
        return cls(listed(columns) if columns else None, cast(DateOrder | None, chosen))


class FireDates(NamedTuple):
    began: Dates
    ended: Dates | None

    @property
    def span(self) -> Dates:
        return Dates(self.began.start, max(self.began.end, (self.ended or self.began).end))


@dataclass(frozen=True)
class Dating:
    """One way to read a layer's dates, with a fire or None for each row."""

    fires: list[FireDates | None]
    columns: tuple[str, ...] = ()
    order: DateOrder | None = None

    def __str__(self) -> str:
        return (", ".join(self.columns) or "no column") + (f" ({self.order})" if self.order else "")


class _Column(NamedTuple):
    """The dates of each row, from one column or from the parts of a split date."""

    names: tuple[str, ...]
    dates: list[Dates | None]


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name).lower())


def _dates_of(cell: str, order: DateOrder | None = None) -> Dates | None:
    return dates_of_cell(cell, order or "day-first", _NAMES.languages)


def _year_of(cell: str) -> Dates | None:
    season = _SEASON.fullmatch(cell)
    if season and (int(season[1]) + 1) % 100 == int(season[2]):
        return parse_dates((season[1], str(int(season[1]) + 1)))
    return _dates_of(cell)


def _joined(year: Dates | None, month: str, day: str, day_of_year: str) -> Dates | None:
    """As exact as its parts allow. Agencies write 0 for a part that is not known."""
    if year is None or year.start.year != year.end.year:
        return year
    if day_of_year.isdecimal() and 1 <= int(day_of_year) <= 366:
        return parse_dates(date(year.start.year, 1, 1) + timedelta(int(day_of_year) - 1))
    text = f"{year.start.year}-{month}" if month.isdecimal() else f"{month} {year.start.year}"
    if not month or not (whole_month := _dates_of(text)):
        return year
    with suppress(ValueError):
        return parse_dates(whole_month.start.replace(day=int(day)))
    return whole_month


def _without_thousands_marks(cell: str) -> str:
    grouped = _GROUPED.fullmatch(cell)
    return re.sub(r"\D", "", grouped[1]) if grouped else plain_label(cell)


def _with_centuries(years: list[str]) -> list[str]:
    """Years such as 16 and 98 in full. A column of single digits counts something else."""
    filled = [cell for cell in years if not _BLANK.fullmatch(cell)]
    if not all(map(_SHORT_YEAR.fullmatch, filled)) or max(map(len, filled), default=0) < 2:
        return years
    numbers = (int(cell.lstrip("'")) if _SHORT_YEAR.fullmatch(cell) else None for cell in years)
    return [str(n + (2000 if n <= 50 else 1900)) if n else "" for n in numbers]


class _Attributes:
    """A layer's cells as text."""

    def __init__(self, layer: gpd.GeoDataFrame) -> None:
        names = columns_of(layer)
        self.rows = len(layer)
        self.letters = {name: _letters(name) for name in names}
        self.cells = {}
        for name in names:
            # Among decimals, 2.022 is more likely an area, unless the column is named for the year.
            is_amount = layer[name].dtype.kind == "f" and name not in self.named(
                _names_of_part(_NAMES.year)
            )
            plain = plain_label if is_amount else _without_thousands_marks
            self.cells[name] = [plain(cell) for cell in cells_of(layer, name)]
        self._spell_out_initials()
        for name in self.named(_names_of_part(_NAMES.year)):
            self.cells[name] = _with_centuries(self.cells[name])

    def _spell_out_initials(self) -> None:
        """Take Y, M and D for the year, the month and the day. Alone, Y is more often a place."""

        def initialled(part: str, most: int) -> list[str]:
            names = self.named(_names_of_part(_NAMES.initials[part]))
            return [name for name in names if self._counts_up_to(name, most)]

        months, days = initialled("month", 12), initialled("day", 31)
        has_month = bool(months or self.named(_names_of_part(_NAMES.month)))
        initials = self.named(_names_of_part(_NAMES.initials["year"])) if has_month else []
        years = [name for name in initials if self.looks_like_years(name)]
        if not years and has_month and days and not self.named(_names_of_part(_NAMES.year)):
            years = [name for name in initialled("year", 99) if name not in days]
        for part, names in (("year", years), ("month", months), ("day", days)):
            for name in names:
                pattern = (
                    f"({_NAMES.rest_of_name}){_NAMES.initials[part]}(?={_NAMES.rest_of_name}$)"
                )
                self.letters[name] = re.sub(pattern, rf"\1{part}", self.letters[name], count=1)

    def _counts_up_to(self, name: str, most: int) -> bool:
        """Whether its cells are such numbers, or 99 for unknown. Months may be in words."""

        def counts(cell: str) -> bool:
            if cell.isdecimal():
                return int(cell) <= most or int(cell) == _UNKNOWN
            return most == 12 and cell.isalpha() and bool(_dates_of(f"{cell} 2000"))

        cells = self.filled(name)
        return bool(cells) and all(map(counts, cells))

    def named(self, pattern: str) -> list[str]:
        return [name for name, letters in self.letters.items() if re.fullmatch(pattern, letters)]

    def filled(self, name: str) -> list[str]:
        return [cell for cell in dict.fromkeys(self.cells[name]) if not _BLANK.fullmatch(cell)]

    def share_of_dates(self, name: str) -> float:
        """Bare years do not count: 2015 may be a quarter past eight."""
        cells = self.filled(name)
        found = (_dates_of(cell) for cell in cells)
        return sum(bool(d and (d.end - d.start).days < 31) for d in found) / max(len(cells), 1)

    def looks_like_days(self, name: str) -> bool:
        """Whether a column shows that it holds dates, though its name does not say so."""
        sample = self.filled(name)[:_SAMPLED]
        has_parts = all(len(re.findall(r"\d+|[^\W\d]{3,}", cell)) >= 3 for cell in sample)
        if not has_parts and not all(map(_MILLISECONDS.fullmatch, sample)):
            return False
        found = (_dates_of(cell) for cell in sample)
        return bool(sample) and all(dates and dates.start == dates.end for dates in found)

    def looks_like_years(self, name: str) -> bool:
        cells = self.filled(name)
        return bool(cells) and all(map(_FIRE_YEAR.fullmatch, cells))

    def complete(self, name: str, year: str) -> None:
        """Join a column of 2-Jul, 07/02 or 184 to its years, if that makes dates of it."""

        def joined(cell: str, year: str) -> str:
            if _BLANK.fullmatch(cell):
                return ""
            return f"{year}{cell:0>3}" if cell.isdecimal() else f"{cell} {year}"

        own = self.cells[name]
        self.cells[name] = list(map(joined, own, self.cells[year]))
        if self.share_of_dates(name) < _MOST_CELLS:
            self.cells[name] = own

    def read(self, name: str, order: DateOrder | None) -> _Column:
        return _Column((name,), [_dates_of(cell, order) for cell in self.cells[name]])

    def split_date(self, year: str) -> _Column:
        """A column of years, with the columns of its months and days if it has any."""
        rest = re.sub(_NAMES.year, "", self.letters[year], count=1)
        names = [year]
        parts = []
        for part in (_NAMES.month, _NAMES.day, _NAMES.day_of_year):
            found = self.named(f"{rest}({part})|({part}){rest}") or self.named(_names_of_part(part))
            names += found[:1]
            parts.append(self.cells[found[0]] if found else [""] * self.rows)
        rows = list(zip(self.cells[year], *parts, strict=True))
        joined = {row: _joined(_year_of(row[0]), *row[1:]) for row in set(rows)}
        return _Column(tuple(names), [joined[row] for row in rows])


def _names_of_part(pattern: str) -> str:
    """The names of the columns that hold this part of the fire's date."""
    return f"{_NAMES.rest_of_name}({pattern}){_NAMES.rest_of_name}"


class _Roles(NamedTuple):
    """The columns that date the start, the end, and perhaps either; and those of the year.

    `maybe_years` hold years under other names, where nothing surer dates the fires.
    """

    starts: list[str]
    ends: list[str]
    unnamed: list[str]
    years: list[str]
    maybe_years: Sequence[str] = ()


def _warn_of_unused(name: str, cell: str) -> None:
    warn(
        f"The reference's {name} was not used, because cells such as {cell!r} are not dates. If "
        "another column dates the fires, give --reference-date-field."
    )


def _found_roles(table: _Attributes) -> _Roles:
    images = table.named(f"{_NAMES.before}|{_NAMES.after}")
    taken = {*table.named(_NAMES.ignored), *images}

    def take(names: list[str]) -> list[str]:
        free = [name for name in dict.fromkeys(names) if name not in taken and table.filled(name)]
        taken.update(free)
        return free

    def holding_dates(names: list[str]) -> list[str]:
        return [name for name in names if table.share_of_dates(name) >= _MOST_CELLS]

    years = take(
        [n for n in table.named(_names_of_part(_NAMES.year)) if any(map(_year_of, table.filled(n)))]
    )
    ends = holding_dates(take(table.named(_NAMES.end)))
    starts = take([name for pattern in _NAMES.start for name in table.named(pattern)])
    others = take([*table.named(_NAMES.any), *filter(table.looks_like_days, table.cells)])
    for name in [name for name in table.named(_NAMES.any) if name in (*starts, *others)]:
        if years and table.share_of_dates(name) < _MOST_CELLS:
            table.complete(name, years[0])
        if table.share_of_dates(name) >= _MOST_CELLS:
            continue
        cells = table.filled(name)
        unread = [cell for cell in cells if not _year_of(cell)]
        if len(cells) - len(unread) >= _MOST_CELLS * len(cells):
            years.append(name)
        else:
            _warn_of_unused(name, unread[0])
    starts = holding_dates(starts)
    others = holding_dates(others)
    maybe = [] if starts or years else take(list(filter(table.looks_like_years, table.cells)))
    worded = [name for name in maybe if re.search(_NAMES.year_within, _letters(name))]
    if len(worded) == 1 and not (others or ends):
        years = worded
        maybe = []
    if starts or ends or others or years:
        return _Roles(starts, ends, others, years, [n for n in maybe if n in worded])
    for name in table.named(_names_of_part(_NAMES.year)):
        if cells := table.filled(name):
            _warn_of_unused(name, cells[0])
    before, after = (holding_dates(table.named(names)) for names in (_NAMES.before, _NAMES.after))
    return _Roles(before, after, [], [], maybe)


def _given_roles(table: _Attributes, given: Sequence[str]) -> _Roles:
    if [name.lower() for name in given] == [NO_COLUMN]:
        return _Roles([], [], [], [])
    if len(given) > 2:
        raise InputError(
            "--reference-date-field takes a start and perhaps an end. Of a date that is split over "
            "columns, name the year."
        )
    start, *end = (choose("column", name, table.cells) for name in given)
    for name in (start, *end):
        cells = table.filled(name)
        if not any(map(_year_of, cells)):
            found = f"cells such as {cells[0]!r}" if cells else "blanks"
            raise InputError(f"The reference's {name} holds no dates, only {found}.")
    if table.share_of_dates(start) < 1 - _MOST_CELLS or start in table.named(
        _names_of_part(_NAMES.year)
    ):
        return _Roles([], end, [], [start])
    return _Roles([start], end, [], [])


def _years_apart(column: _Column, years: _Column) -> int:
    """By how many years the column typically misses the layer's own year."""
    gaps = sorted(
        0 if dates.overlaps(year) else abs(dates.start.year - year.start.year) or 1
        for dates, year in zip(column.dates, years.dates, strict=True)
        if dates and year
    )
    return gaps[len(gaps) // 2] if gaps else 0


def _dating(
    starts: Sequence[_Column], ends: Sequence[_Column], rows: int, order: DateOrder | None
) -> Dating:
    """Each row takes its dates from the first column that has them."""
    used: dict[str, None] = {}

    def first(columns: Sequence[_Column], row: int) -> Dates | None:
        for column in columns:
            if column.dates[row]:
                used.update(dict.fromkeys(column.names))
                return column.dates[row]
        return None

    pairs = [(first(starts, row), first(ends, row)) for row in range(rows)]
    fires = [FireDates(began, ended) if began else None for began, ended in pairs]
    return Dating(fires, tuple(used), order)


def _datings(
    table: _Attributes, roles: _Roles, years: Sequence[_Column], order: DateOrder | None
) -> Iterator[Dating]:
    starts, ends, unnamed = (
        [table.read(name, order) for name in names]
        for names in (roles.starts, roles.ends, roles.unnamed)
    )
    split = [column for column in years if len(column.names) > 1]
    # A date that is years from the fire's own year is the record's. A year from it, it may be
    # either, since a southern fire season goes by one of its two years.
    gaps = [_years_apart(column, years[0]) if years else 0 for column in unnamed]
    agreeing = [column for column, gap in zip(unnamed, gaps, strict=True) if gap == 0]
    doubtful = [column for column, gap in zip(unnamed, gaps, strict=True) if gap == 1]
    leads: list[list[_Column]] = [[]]  # each is a column that may date the start, or none
    if agreeing and not starts:
        leads = [[column] for column in agreeing]
    elif not (starts or split):
        leads += [[column] for column in doubtful]
    for lead in leads:
        columns = [*starts, *lead, *split, *agreeing, *ends, *years]
        yield _dating(columns, ends, table.rows, order)


def _orders(table: _Attributes, names: Sequence[str], years: _Column | None) -> list[DateOrder]:
    """The orders that these columns leave open; none if no cell depends on one."""
    by_column = [possible_orders(table.cells[name]) for name in names]
    # One table has one convention, so a column whose order is plain speaks for the others.
    plain = [possible[0] for possible in by_column if len(possible) == 1]
    orders = list(dict.fromkeys(plain or [order for possible in by_column for order in possible]))
    if not orders or years is None:
        return orders

    def agreement(order: DateOrder) -> int:
        columns = (table.read(name, order).dates for name in names)
        pairs = (pair for column in columns for pair in zip(column, years.dates, strict=True))
        return sum(dates.overlaps(year) for dates, year in pairs if dates and year)

    scores = {order: agreement(order) for order in orders}
    best = max(scores.values())
    if agreement("year-first") > best:
        return ["year-first"]
    return [order for order in orders if scores[order] == best]


def plausible_datings(layer: gpd.GeoDataFrame, choice: DateChoice) -> list[Dating]:
    """Every way to read the layer's dates that its columns' names and cells leave open.

    A fire takes the first of these that it has: a column named for the start, such as Ig_Date;
    another column of dates that agrees with the layer's own year; a date that is split over
    columns; its end; its year; and the dates of its two images.
    """
    table = _Attributes(layer)
    roles = _given_roles(table, choice.columns) if choice.columns else _found_roles(table)
    years = sorted(map(table.split_date, roles.years), key=lambda column: -len(column.names))
    dated = [*roles.starts, *roles.ends, *roles.unnamed]
    orders = [choice.order] if choice.order else _orders(table, dated, next(iter(years), None))
    tried: Sequence[DateOrder | None] = [*orders] or [None]
    datings = [d for order in tried for d in _datings(table, roles, years, order)]
    read = _Column((), [fire and fire.began for fire in datings[0].fires])
    rivals = [
        column
        for column in map(table.split_date, roles.maybe_years)
        if not any(read.dates) or _years_apart(read, column)
    ]
    return datings + [_dating([column], [], table.rows, None) for column in rivals]
