"""Choose, among the fires of a published layer, those of the mapped dates."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from cloudburn.accuracy.conventions import CONVENTIONS
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.errors import InputError, warn
from cloudburn.inputs.dates import Dates, parse_dates
from cloudburn.job import Job

_YEAR = timedelta(365)
_LONGEST_FIRE = timedelta(60)  # all but a few are out by then
_PLACEHOLDERS = (date(1899, 12, 30), date(1900, 1, 1), date(1970, 1, 1))


def burn_window(job: Job) -> Dates:
    """When the damage that a job maps can have happened."""
    if job.target == "mine":
        return Dates(date.min, date.max)  # a mine of any age shows
    if job.during:
        return job.during
    if job.post:
        # One date shows char, which lasts about a year.
        return Dates(job.pre.start if job.pre else job.post.start - _YEAR, job.post.end)
    return Dates(
        job.since.start if job.since else date.min, job.until.end if job.until else date.max
    )


def _parsed(text: str) -> Dates:
    if re.fullmatch(r"-?\d{11,13}", text):  # ArcGIS services count milliseconds
        return parse_dates(datetime.fromtimestamp(int(text) / 1000, UTC).date())
    if re.fullmatch(r"\d{7}", text):
        return parse_dates(datetime.strptime(text, "%Y%j").date())
    if short := re.fullmatch(r"(\d\d?)[/.-](\d\d?)[/.-](\d\d|\d{4})(?: .*)?", text):
        # Either may be the month, so the span holds both readings.
        days, year = [], "%y" if len(short[3]) == 2 else "%Y"
        for order in ("%d %m", "%m %d"):
            with suppress(ValueError):
                days.append(datetime.strptime(" ".join(short.groups()), f"{order} {year}").date())
        return Dates(min(days), max(days))
    return parse_dates(re.sub(r"(?<=\d)[T ]\d\d?:.*", "", text))


def _dates_of(cell: object) -> Dates | None:
    with suppress(ValueError, OverflowError, OSError):
        found = _parsed(str(cell).strip().removesuffix(".0"))
        if 1800 <= found.start.year <= 2200 and not found.start == found.end in _PLACEHOLDERS:
            return found
    return None


def _first_dates(frame: pd.DataFrame, columns: list[str]) -> list[Dates | None]:
    found: list[Dates | None] = [None] * len(frame)
    for column in columns:
        cells = frame[column].astype(str)
        parsed = {cell: _dates_of(cell) for cell in cells.unique()}
        found = [known or parsed[cell] for known, cell in zip(found, cells, strict=True)]
    return found


class _Fire(NamedTuple):
    began: Dates
    ended: Dates | None

    @property
    def span(self) -> Dates:
        return Dates(self.began.start, max(self.began.end, (self.ended or self.began).end))


def _fires(frame: gpd.GeoDataFrame) -> list[_Fire | None]:
    letters = {name: re.sub(r"[\W\d_]", "", str(name).lower()) for name in frame.columns}

    def named(pattern: str) -> list[str]:
        return [name for name, bare in letters.items() if re.fullmatch(pattern, bare)]

    ignored = named(CONVENTIONS.ignored_columns)
    ends = [name for name in named(CONVENTIONS.end_columns) if name not in ignored]
    starts = [name for pattern in CONVENTIONS.start_columns for name in named(pattern)]
    starts += [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    starts = [name for name in dict.fromkeys(starts) if name not in ignored + ends]
    pairs = zip(_first_dates(frame, starts + ends), _first_dates(frame, ends), strict=True)
    return [_Fire(began, ended) if began else None for began, ended in pairs]


def _one_season(fires: list[_Fire | None]) -> bool:
    starts = [fire.began.start for fire in fires if fire]
    first, last = min(starts, default=date.min), max(starts, default=date.min)
    return first.year == last.year or last - first < _YEAR / 2  # a southern summer spans two


def _years(fires: list[_Fire | None]) -> str:
    years = sorted({str(fire.began.start.year) for fire in fires if fire})
    return ", ".join(years) if len(years) <= 6 else f"{years[0]} to {years[-1]}"


def _may_have_been_burning(fire: _Fire, dates: Dates) -> bool:
    return not fire.ended and timedelta(0) < dates.start - fire.began.end <= _LONGEST_FIRE


def of_the_dates(
    layer: gpd.GeoDataFrame, answers: dict[int, int], dates: Dates | None
) -> dict[int, int]:
    """The answers, by row of the layer, less those of other dates. A doubtful fire becomes 255."""
    fires = _fires(layer.loc[list(answers)])
    if dates is None:
        if _one_season(fires):
            return answers
        raise InputError(
            f"The reference holds fires of {_years(fires)} here. Say when the map's fires burned, "
            "with --during, or keep only their features."
        )
    current = [bool(fire and fire.span.overlaps(dates)) for fire in fires]
    if all(now or not fire for now, fire in zip(current, fires, strict=True)):
        return answers
    burning = [bool(fire and _may_have_been_burning(fire, dates)) for fire in fires]
    if not any(current):
        if _one_season(fires) and not any(burning) and _one_season(_fires(layer)):
            warn(
                f"The reference is dated {_years(fires)}, but not within {dates}. "
                "Is it of this fire?"
            )
            return answers
        if not any(burning) and all(fires):
            raise InputError(
                f"The reference has no fire of {dates} here, only of {_years(fires)}. If those are "
                "not the dates of the fires, remove their column."
            )
        # No dated fire is surely of these dates, so the doubtful ones must be what was mapped.
        current = [doubt or not fire for doubt, fire in zip(burning, fires, strict=True)]
    kept = {}
    for number, (row, answer) in enumerate(answers.items()):
        if current[number]:
            kept[row] = answer
        elif burning[number] or fires[number] is None:
            kept[row] = NOT_OBSERVED
    if others := [fire for fire, now in zip(fires, current, strict=True) if not now]:
        doubtful = len(kept) - sum(current)
        unscored = f" The ground of {doubtful}, undated or lit just before, is not scored."
        warn(
            f"{len(others)} of the reference's {len(fires)} features here, of "
            f"{_years(others) or 'no date'}, are not dated within {dates} and do not count as "
            "affected." + (unscored if doubtful else "")
        )
    return kept
