"""When the ground burned: a map of burn dates, and a chart of hectares over time."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from cloudburn.grid import Grid
from cloudburn.inputs.dates import day_number, day_of
from cloudburn.outputs.report import figures
from cloudburn.outputs.report.colours import DATE_RAMP, PAPER
from cloudburn.outputs.report.figures import Dot, Figure
from cloudburn.outputs.report.views import View
from cloudburn.outputs.schema import TimelineEntry

_SHADES = 254
_MOST_DOTS = 1000
_DOT_PIXELS = 4  # a fire narrower than this in the picture is drawn as a dot
_LEAST_CHART_DAYS = 10


def _day(text: str) -> int:
    return day_number(datetime.date.fromisoformat(text[:10]))


def _text(day: float) -> str:
    return str(day_of(round(day)))


def _colour(share: float) -> str:
    return "#" + figures.ramp_colours(DATE_RAMP, np.array(share)).tobytes().hex()


@dataclass(frozen=True)
class DateRamp:
    """The days, since 1970, that the ramp of dates spans."""

    first: int
    last: int

    @classmethod
    def of(cls, burn_date: np.ndarray, fires: gpd.GeoDataFrame) -> "DateRamp | None":
        days = np.unique(burn_date[burn_date >= 0]).tolist()
        days += [_day(date) for date in set(fires.get("burn_date", ())) if date]
        return cls(min(days), max(days)) if days else None

    def share(self, day: float | np.ndarray) -> np.ndarray:
        return np.clip((day - self.first) / max(self.last - self.first, 1), 0, 1)


def _dots(fires: gpd.GeoDataFrame, ramp: DateRamp, grid: Grid, view: View) -> list[Dot]:
    """The fires that are too small to show in the picture."""
    if "burn_date" not in fires:
        return []
    least_ha = (_DOT_PIXELS * view.step) ** 2 * grid.central_hectares
    small = fires[(fires["area_ha"] < least_ha) & fires["burn_date"].notna()]
    small = small.nlargest(_MOST_DOTS, "area_ha")
    west, south, east, north = small.bounds.to_numpy().T
    columns, rows = ~grid.transform @ ((west + east) / 2, (south + north) / 2)
    return [
        Dot(*view.percent_of(column, row), _colour(float(ramp.share(_day(date)))))
        for column, row, date in zip(columns, rows, small["burn_date"], strict=True)
    ]


def date_figure(
    burn_date: np.ndarray, fires: gpd.GeoDataFrame, ramp: DateRamp, grid: Grid, view: View
) -> Figure:
    codes = np.where(burn_date >= 0, 1 + (ramp.share(burn_date) * _SHADES).round(), 0)
    classes = {1 + shade: (_colour(shade / _SHADES), "") for shade in range(_SHADES + 1)}
    figure = figures.class_figure(
        "First seen burned", codes.astype(np.uint8), view, {0: (PAPER, ""), **classes}
    )
    figure = replace(
        figure, legend=(), dots=_dots(fires, ramp, grid, view) if view.step > 1 else ()
    )
    if ramp.first == ramp.last:
        return replace(figure, legend=[(DATE_RAMP[0], _text(ramp.first))])
    return replace(figure, ramp=DATE_RAMP, labels=(_text(ramp.first), _text(ramp.last)))


class Bar(NamedTuple):
    """One look. Its place and heights are percentages of the chart."""

    left: float
    height: float
    provisional_height: float
    colour: str
    look: TimelineEntry


@dataclass(frozen=True)
class Chart:
    """`top` is the hectares at the chart's top, and `labels` the dates at its ends."""

    bars: Sequence[Bar]
    bar_width: float
    top: float
    labels: tuple[str, str]


def _round_up(value: float) -> float:
    power = 10 ** math.floor(math.log10(value))
    return min(power * factor for factor in (1, 2, 3, 4, 6, 8, 10) if power * factor >= value)


def timeline_chart(timeline: Sequence[TimelineEntry], looks: str, ramp: DateRamp) -> Chart | None:
    """Bars of the hectares that each look was the first to show, coloured as the map is.

    The chart spans all the `looks`, a date or two with a slash between, so quiet spells show too.
    """
    if not (most := max((look["new_ha"] for look in timeline), default=0)):
        return None
    days, top = [_day(look["date"]) for look in timeline], _round_up(most)
    ends = [*days, *map(_day, looks.split("/"))]
    first, last = min(*ends, max(ends) - _LEAST_CHART_DAYS), max(ends)
    gap = np.diff(np.unique(days)).min(initial=last - first)
    width = float(np.clip(80 * gap / (last - first), 0.6, 8))
    bars = [
        Bar(
            round((100 - width) * (day - first) / (last - first), 2),
            round(100 * look["new_ha"] / top, 2),
            round(100 * min(look["provisional_ha"], look["new_ha"]) / top, 2),
            _colour(float(ramp.share(day))),
            look,
        )
        for day, look in zip(days, timeline, strict=True)
        if look["new_ha"]
    ]
    return Chart(bars, round(width, 2), top, (_text(first), _text(last)))


def month_title(month: str) -> str:
    """2016-07 as July 2016."""
    return datetime.date.fromisoformat(f"{month}-01").strftime("%B %Y")
