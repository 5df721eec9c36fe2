"""Cut a season into periods, each of which is mapped as one pair, and choose their looks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal, Self, TypeVar

from cloudburn.catalog.scenes import Scene
from cloudburn.change.scan import LASTING_DAYS
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job

_PERIOD = timedelta(183)  # a pixel gets one burn in each, and rarely has fuel for two
_OVERLAP = timedelta(30)  # so that a fire which runs into the next period is judged whole there
_THINNED_DAYS = 32  # two or more such looks then fall in the same season a year before
_IMAGED = Dates(date(1972, 1, 1), date(2140, 1, 1))  # from Landsat 1 to the end of 16-bit days


@dataclass
class Look:
    """What a season keeps of a scene. `name` changes with its pixels, and `record` is reported.

    `site` is shared by the scenes of one path and row, or of one tile and orbit.
    """

    name: str
    record: dict[str, Any]
    day: date
    start: date
    end: date
    footprint_wkb: str
    site: str

    @classmethod
    def of(cls, scene: Scene, name: str, grid: Grid, **more: Any) -> Self:
        outline = layout.footprint([scene], grid.crs)
        shape = outline if scene.footprint is None else scene.footprint
        step = 2.0 ** round(math.log2(max(math.sqrt(shape.area), 1e-6) / 3))
        site = str([step, *(round(value / step) for value in shape.centroid.coords[0])])
        footprint = outline.simplify(outline.length / 1e4).wkb_hex
        dates = scene.day, scene.dates.start, scene.dates.end
        return cls(name, scene.to_json(), *dates, footprint, site, **more)

    @property
    def id(self) -> str:
        return self.record["id"]


L = TypeVar("L", bound=Look)


def reach_of(job: Job, during: Dates) -> Dates:
    """The days in which burns are sought: a fire may begin before `during`, and go on after it."""
    reach = timedelta(0 if job.pre else job.reach_days)
    start, end = (min(max(day, _IMAGED.start), _IMAGED.end) for day in (during.start, during.end))
    return Dates(start - reach, end + reach)


def earliest_look(job: Job, during: Dates) -> date:
    """The oldest scene that may serve: as a pixel's last clear look, or as its year before."""
    oldest = reach_of(job, during).start - timedelta(0 if job.pre else job.lookback_days)
    return max(oldest, date(1970, 1, 2))


def window_of(dates: Dates, during: Dates) -> Literal["before", "during", "after"]:
    if dates.overlaps(during):
        return "during"
    return "before" if dates.end < during.start else "after"


def seen_from(during: Dates, last_look: date, revisit_days: float) -> date:
    """The day from which a clear look shows that ground did not burn.

    That is the end of `during` or, if the imagery stops about then, the start of its last revisit.
    """
    return max(min(during.end, last_look - timedelta(revisit_days - 1)), during.start)


def _thinned(looks: Iterable[L]) -> list[L]:
    """Of each site, the clearest look of every 32 days. Any whose cloud is not stated stays."""
    clearest: dict[object, L] = {}
    for look in sorted(looks, key=lambda look: (look.record["cloud_cover"] or 0, look.day)):
        stated = look.record["cloud_cover"] is not None
        slot = (look.site, look.day.toordinal() // _THINNED_DAYS) if stated else look.name
        clearest.setdefault(slot, look)
    return list(clearest.values())


@dataclass(frozen=True)
class Period:
    """Burns are sought in the days `sought`: the period's `own`, and its overlap with the last."""

    own: Dates
    sought: Dates

    @property
    def name(self) -> str:
        return str(self.own.start)

    def looks(self, looks: Sequence[L], lookback_days: int) -> list[L]:
        """In their given order: all from its start to the last that could confirm a burn, and
        enough of the older ones to show the year before."""
        start, end = self.sought.start, self.own.end + timedelta(LASTING_DAYS)
        older = (k for k in looks if k.end < start and (start - k.end).days <= lookback_days)
        history = {look.name for look in _thinned(older)}
        return [k for k in looks if k.name in history or (k.end >= start and k.day <= end)]


def periods_of(job: Job, during: Dates, looks: Sequence[Look]) -> list[Period]:
    """Those that have a look. They count from the start of the reach, so later looks move none.

    The one in which `during` ends runs on to the last look, which saves a period for those alone.
    """
    first_day = reach_of(job, during).start
    days = [max(look.day, first_day) for look in looks if look.end >= first_day]
    last = max((during.end - first_day) // _PERIOD, 0)
    periods = []
    for number in sorted({min((day - first_day) // _PERIOD, last) for day in days}):
        start = first_day + number * _PERIOD
        end = start + _PERIOD - timedelta(1)
        own = Dates(start, max(end, *days) if number == last else end)
        periods.append(Period(own, Dates(start - (number > 0) * _OVERLAP, own.end)))
    return periods
