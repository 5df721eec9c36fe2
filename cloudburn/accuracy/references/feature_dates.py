"""Choose, among the fires of a published layer, those of the mapped dates."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

import geopandas as gpd

from cloudburn.accuracy.references.date_columns import (
    DateChoice,
    Dating,
    FireDates,
    plausible_datings,
)
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.errors import InputError, warn
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job

_YEAR = timedelta(365)
_LONGEST_FIRE = timedelta(60)  # all but a few are out by then


def burn_window(job: Job) -> Dates | None:
    """When the damage that a job maps can have happened, if it has dates."""
    if job.target == "mine":
        return Dates(date.min, date.max)  # a mine of any age shows
    if job.is_undated:
        return None
    if job.during:
        return job.during
    if job.post:
        # One date shows char, which lasts about a year.
        return Dates(job.pre.start if job.pre else job.post.start - _YEAR, job.post.end)
    return Dates(
        job.since.start if job.since else date.min, job.until.end if job.until else date.max
    )


def _one_season(fires: Iterable[FireDates]) -> bool:
    starts = [fire.began.start for fire in fires]
    first, last = min(starts, default=date.min), max(starts, default=date.min)
    return first.year == last.year or last - first < _YEAR / 2  # a southern summer spans two


def _years(fires: Iterable[FireDates]) -> str:
    years = sorted({str(fire.began.start.year) for fire in fires})
    return ", ".join(years) if len(years) <= 6 else f"{years[0]} to {years[-1]}"


def _may_have_been_burning(fire: FireDates, dates: Dates) -> bool:
    return not fire.ended and timedelta(0) < dates.start - fire.began.end <= _LONGEST_FIRE


class _Selection(NamedTuple):
    """What one dating keeps of the answers, with a warning; or None, with the error."""

    dating: Dating
    kept: dict[int, int] | None
    remark: str = ""


def _select(dating: Dating, answers: dict[int, int], dates: Dates | None) -> _Selection:
    """The answers less those of other dates. A doubtful fire becomes 255."""
    fires = {row: dating.fires[row] for row in answers}
    dated = {row: fire for row, fire in fires.items() if fire}
    years = _years(dated.values())
    undated = fires.keys() - dated.keys()
    if dates is None:
        if _one_season(dated.values()):
            return _Selection(dating, answers)
        error = (
            f"The reference holds fires of {years} here. Say when the map's fires burned, with "
            "--during or the images' dates, or keep only their features."
        )
        return _Selection(dating, None, error)
    current = {row for row, fire in dated.items() if fire.span.overlaps(dates)}
    if current == dated.keys():
        return _Selection(dating, answers)
    burning = {row for row, fire in dated.items() if _may_have_been_burning(fire, dates)}
    doubtful = burning | undated
    if current:
        return _keeping(dating, answers, dates, current, doubtful)
    if not burning and _one_season(filter(None, dating.fires)):
        warning = f"The reference is dated {years}, but not within {dates}. Is it of this fire?"
        return _Selection(dating, answers, warning)
    if not doubtful:
        error = (
            f"The reference has no fire of {dates} here, only of {years}. If those are not the "
            f"dates of the fires, as read from {dating}, give --reference-date-field or "
            "--reference-date-order."
        )
        return _Selection(dating, None, error)
    # No dated fire is surely of these dates, so the doubtful ones must be what was mapped.
    return _keeping(dating, answers, dates, doubtful, set())


def _keeping(
    dating: Dating, answers: dict[int, int], dates: Dates, current: set[int], doubtful: set[int]
) -> _Selection:
    kept = {row: NOT_OBSERVED for row in answers if row in doubtful}
    kept |= {row: answer for row, answer in answers.items() if row in current}
    others = [dating.fires[row] for row in answers if row not in current]
    if not others:
        return _Selection(dating, kept)
    warning = (
        f"{len(others)} of the reference's {len(answers)} features here, of "
        f"{_years(filter(None, others)) or 'no date'}, are not dated within {dates} and do not "
        "count as affected."
    )
    if unscored := len(kept) - len(current):
        warning += f" The ground of {unscored}, undated or lit just before, is not scored."
    return _Selection(dating, kept, warning)


def _question(first: Dating, second: Dating) -> InputError:
    if first.columns == second.columns:
        advice = f"Give --reference-date-order {first.order} or {second.order}."
    else:
        advice = "Name the column that dates the fires with --reference-date-field, or say none."
    return InputError(
        f"The reference's dates can be read from {first} or from {second}, and those choose "
        f"different fires. {advice}"
    )


def of_the_dates(
    layer: gpd.GeoDataFrame, answers: dict[int, int], dates: Dates | None, choice: DateChoice
) -> tuple[dict[int, int], Dating]:
    """The answers, by row of the layer, less those of other dates; and how the dates were read.

    Where the dates can be read in several ways, all must choose the same fires.
    """
    selections = [_select(dating, answers, dates) for dating in plausible_datings(layer, choice)]
    best = min(selections, key=lambda selection: bool(selection.remark))
    for other in selections:
        if other.kept != best.kept:
            raise _question(best.dating, other.dating)
    if best.kept is None:
        raise InputError(best.remark)
    if best.remark:
        warn(best.remark)
    return best.kept, best.dating
