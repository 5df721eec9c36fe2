"""`--during`: map the fires of a period, from all the looks around it at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from cloudburn import storage
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.workspace import Progress
from cloudburn.errors import InputError, warn
from cloudburn.imagery.archive import open_archive
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.pipeline.measure import Yardsticks
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.write import layer_addresses
from cloudburn.runtime.destination import Destination
from cloudburn.season.feed import Feed
from cloudburn.season.follow import follow
from cloudburn.season.ledger import LEDGER, Ledger
from cloudburn.season.publish import publish
from cloudburn.season.season import Season, earliest_look, first_day, new_ledger


@dataclass(frozen=True)
class SeasonPlan:
    """`plan` has the scenes that are sure to be read; `listed` adds older ones that may be."""

    plan: Plan
    ledger: Ledger
    listed: list[Scene]
    seen_from: date


def _seen_from(period: Dates, scenes: Sequence[Scene]) -> date:
    """The day from which a clear look shows that ground did not burn in the period."""
    last = max(scene.dates.end for scene in scenes)
    if last >= period.end:
        return period.end
    revisit = timedelta(scenes[-1].profile.revisit_days)
    if period.end - last > revisit:
        warn(
            f"The imagery ends on {last}, so ground that had not burned by then is not observed. "
            f"To map the period up to that day, give --during {Dates(period.start, last)}."
        )
        return period.end
    warn(f"The imagery ends on {last}, so fires in the last days of the period are missing.")
    return max(last - revisit + timedelta(1), period.start)


def plan_season(job: Job) -> SeasonPlan:
    period: Dates = job.require("during")
    archive, end = open_archive(job), period.end + timedelta(job.reach_days)
    listed, _ = archive.search(Dates(earliest_look(job, period), end))
    later = [scene for scene in listed if scene.dates.end >= period.start]
    later = later or archive.find(Dates(period.start, end), "--during and its reach,")
    earlier = [scene for scene in listed if scene.dates.end < period.start]
    if len({scene.day for scene in listed}) < 2:
        raise InputError(
            f"--during compares looks, but the only one within reach of {period} is of "
            f"{later[0].dates}. To map that one alone, give --post {later[0].dates}."
        )
    if listed[0].dates.start > period.start:
        warn(f"The imagery begins on {listed[0].dates.start}, so earlier fires are missing.")
    # At least the nearest earlier look, however old, has a say in the grid and the bands.
    recent = [s for s in earlier if s.dates.end >= first_day(job, period)] or earlier[-1:]
    scenes = [*recent, *later]
    ledger = new_ledger(job, period, archive.area, scenes, common_bands(scenes))
    season = Season(job, period, ledger, "")
    if not season.area.tiles:
        raise InputError("The area is smaller than one pixel.")
    plan = Plan(job, season.area, season.read, recent, later, season.needs, season.filtering)
    return SeasonPlan(plan, ledger, listed, _seen_from(period, later))


def _check_observed(season: Season) -> None:
    looks = [look for look in season.ledger.looks.values() if look.clear_pixels]
    if (
        len({look.day for look in looks}) < 2
        or max(look.end for look in looks) < season.period.start
    ):
        failed = f" {len(season.errors)} scene(s) could not be read." if season.errors else ""
        raise InputError(
            f"The area has no two clear looks around --during {season.period}: the others are "
            f"cloud, snow or fill.{failed} Raise --reach-days, or check the area."
        )


def map_season(
    planned: SeasonPlan, to: Destination, progress: Progress, warnings: list[str]
) -> tuple[dict[str, Any], int]:
    """The report, and the count of chunks that an interrupted run had read."""
    job, state = planned.plan.job, storage.join(to.work, "season")
    stored = storage.read_json(storage.join(state, LEDGER))
    ledger = Ledger(**stored) if stored else planned.ledger
    season = Season(job, job.require("during"), ledger, state, progress=progress)
    season.resumed = sum(len(look.places) for look in ledger.looks.values())
    yardsticks = Yardsticks.of(job, season.area)
    addresses = to.in_place(layer_addresses(to.result))

    def finish() -> dict[str, Any]:
        _check_observed(season)
        return publish(season, planned.seen_from, yardsticks, addresses, warnings, to.result).report

    return follow(season, Feed(season, planned.listed), finish), season.resumed
