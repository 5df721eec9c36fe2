"""Choose, among the fires of a published layer, those of the mapped dates."""

from datetime import date, timedelta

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


def _one_season(fires: list[FireDates | None]) -> bool:
    starts = [fire.began.start for fire in fires if fire]
    first, last = min(starts, default=date.min), max(starts, default=date.min)
    return first.year == last.year or last - first < _YEAR / 2  # a southern summer spans two


def _years(fires: list[FireDates | None]) -> str:
    years = sorted({str(fire.began.start.year) for fire in fires if fire})
    return ", ".join(years) if len(years) <= 6 else f"{years[0]} to {years[-1]}"


def _may_have_been_burning(fire: FireDates, dates: Dates) -> bool:
    return not fire.ended and timedelta(0) < dates.start - fire.began.end <= _LONGEST_FIRE


def _current(
    dating: Dating, answers: dict[int, int], dates: Dates | None
) -> tuple[dict[int, int], str | None]:
    """The answers less those of other dates, and a warning. A doubtful fire becomes 255."""
    fires = [dating.fires[row] for row in answers]
    if dates is None:
        if _one_season(fires):
            return answers, None
        raise InputError(
            f"The reference holds fires of {_years(fires)} here. Say when the map's fires burned, "
            "with --during or the images' dates, or keep only their features."
        )
    current = [bool(fire and fire.span.overlaps(dates)) for fire in fires]
    if all(now or not fire for now, fire in zip(current, fires, strict=True)):
        return answers, None
    burning = [bool(fire and _may_have_been_burning(fire, dates)) for fire in fires]
    if not any(current):
        if _one_season(fires) and not any(burning) and _one_season(dating.fires):
            dated = f"The reference is dated {_years(fires)}, but not within {dates}."
            return answers, f"{dated} Is it of this fire?"
        if not any(burning) and all(fires):
            raise InputError(
                f"The reference has no fire of {dates} here, only of {_years(fires)}. If those are "
                f"not the dates of the fires, as read from {dating}, give "
                "--reference-date-field or --reference-date-order."
            )
        # No dated fire is surely of these dates, so the doubtful ones must be what was mapped.
        current = [doubt or not fire for doubt, fire in zip(burning, fires, strict=True)]
    kept = {}
    for number, (row, answer) in enumerate(answers.items()):
        if current[number]:
            kept[row] = answer
        elif burning[number] or fires[number] is None:
            kept[row] = NOT_OBSERVED
    others = [fire for fire, now in zip(fires, current, strict=True) if not now]
    if not others:
        return kept, None
    doubtful = len(kept) - sum(current)
    unscored = f" The ground of {doubtful}, undated or lit just before, is not scored."
    return kept, (
        f"{len(others)} of the reference's {len(fires)} features here, of "
        f"{_years(others) or 'no date'}, are not dated within {dates} and do not count as "
        "affected." + (unscored if doubtful else "")
    )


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

    def kept_by(dating: Dating) -> dict[int, int] | None:
        try:
            return _current(dating, answers, dates)[0]
        except InputError:
            return None

    def fits_badly(dating: Dating) -> bool:
        return kept_by(dating) is None or bool(_current(dating, answers, dates)[1])

    best, *others = sorted(plausible_datings(layer, choice), key=fits_badly)
    for other in others:
        if kept_by(other) != kept_by(best):
            raise _question(best, other)
    kept, warning = _current(best, answers, dates)
    if warning:
        warn(warning)
    return kept, best
