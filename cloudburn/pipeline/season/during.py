"""`--during`: the scenes around its dates, and the season that they make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import xarray as xr

from cloudburn import storage
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.workspace import Progress
from cloudburn.classify.methods.registry import filtering_of, needs_of
from cloudburn.classify.reported import Hotspots
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import InputError, ReadError, warn
from cloudburn.imagery.empty_scenes import refuse_other_causes
from cloudburn.imagery.sources import open_source
from cloudburn.imagery.stack import stack, with_dates
from cloudburn.imagery.stackstac_hook import Parts
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.outputs.schema import Report
from cloudburn.pipeline.draft import Draft, Pair
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.plan import Plan, hotspots_of, margin_km
from cloudburn.pipeline.season.burns import stale_pairs
from cloudburn.pipeline.season.draft import draft_season
from cloudburn.pipeline.season.periods import Look, earliest_look, periods_of, reach_of, seen_from
from cloudburn.pipeline.season.state import Season, block_of
from cloudburn.runtime.destination import Destination


def _looks(plan: Plan) -> dict[str, tuple[Look, Scene]]:
    named = ((plan.digest_of(scene), scene) for scene in plan.scenes)
    return {name: (Look.of(scene, name, plan.read.grid), scene) for name, scene in named}


def plan_season(job: Job) -> Plan:
    """Its `pre` scenes are those before --during, and its `post` scenes the rest."""
    during: Dates = job.require("during")
    hotspots = hotspots_of(job)
    settings = MapSettings.of(job)
    source = open_source(job)
    reach = reach_of(job, during)
    filtering = filtering_of(settings)
    listed, _ = source.search(Dates(earliest_look(job, during), reach.end))
    later = [scene for scene in listed if scene.dates.end >= during.start]
    later = later or source.find(Dates(during.start, reach.end), "--during and its reach,")
    earlier = [scene for scene in listed if scene.dates.end < during.start]
    if len({scene.day for scene in listed}) < 2:
        raise InputError(
            f"--during compares looks, but the only one within reach of {during} is of "
            f"{later[0].dates}. To map that one alone, give --post {later[0].dates}."
        )
    if listed[0].dates.start > during.start:
        warn(f"The imagery begins on {listed[0].dates.start}, so earlier fires are missing.")
    # At least the nearest earlier look, however old, has a say in the grid and the bands.
    recent = [scene for scene in earlier if scene.dates.end >= reach.start] or earlier[-1:]
    area = Extent.of(job, source.area, [*recent, *later])
    read = area.widened(margin_km(job) if source.area else 0)
    bands = common_bands([*recent, *later])
    plan = Plan(job, area, read, recent, later, needs_of(settings, bands, True), filtering, bands)
    earlier = [scene for scene in earlier if set(plan.bands) <= set(scene.bands)]
    plan = replace(plan, pre=earlier, reports=Hotspots.on(read.grid, hotspots, job.at))

    named = _looks(plan)
    looks = [look for look, _ in named.values()]
    by_period = [p.looks(looks, job.lookback_days) for p in periods_of(job, during, looks)]
    used = {id(named[look.name][1]) for own in by_period for look in own}
    read = replace(read, chunk=block_of(job.chunks, max(map(len, by_period), default=0)))
    return replace(plan, read=read, pre=[scene for scene in earlier if id(scene) in used])


def season_of(plan: Plan, unreadable: Mapping[str, str], url: str, progress: Progress) -> Season:
    """The plan's season, without the scenes that are `unreadable`."""
    during, read = plan.job.require("during"), plan.read
    named = {name: pair for name, pair in _looks(plan).items() if pair[1].id not in unreadable}
    looks = sorted((look for look, _ in named.values()), key=lambda look: look.day)
    if len({look.day for look in looks}) < 2 or max(look.end for look in looks) < during.start:
        raise ReadError(f"Too few scenes can be read. {next(iter(unreadable.values()))}")

    def load(chosen: Sequence[Look], parts: Parts) -> xr.Dataset:
        scenes = [named[look.name][1] for look in chosen]
        return stack(scenes, with_dates(plan.bands, scenes), read.grid, read.chunk, parts)

    return Season(plan, during, storage.join(url, "season"), looks, load, progress, {})


def _observed_from(during: Dates, scenes: Sequence[Scene]) -> date:
    """The day from which a clear look shows that ground did not burn. Warns if the imagery ends."""
    last = max(scene.dates.end for scene in scenes)
    revisit = scenes[-1].profile.revisit_days
    if during.end - last > timedelta(revisit):
        warn(
            f"The imagery ends on {last}, so ground that had not burned by then is not observed. "
            f"To map up to that day, give --during {Dates(during.start, last)}."
        )
        return during.end
    if last < during.end:
        warn(f"The imagery ends on {last}, so fires in the last days of --during are missing.")
    return seen_from(during, last, revisit)


class During:
    """The plan's season as pairs of dates, without the scenes that are `unreadable`."""

    def __init__(
        self, plan: Plan, unreadable: Mapping[str, str], to: Destination, progress: Progress
    ) -> None:
        self._season = season_of(plan, unreadable, to.work, progress)
        self._unreadable = unreadable

    def pairs(self) -> Iterator[Pair]:
        return stale_pairs(self._season)

    def add_up(self) -> Draft:
        season, plan = self._season, self._season.plan
        first_day = _observed_from(season.during, plan.post)
        return draft_season(season, plan.scenes, self._unreadable, first_day)


def check_observed(report: Report, plan: Plan) -> None:
    """A map of nothing is an error, unless a warning has said that the imagery ends too soon."""
    during = plan.job.require("during")
    too_soon = max(scene["date"][-10:] for scene in report["scenes"]) < str(during.end)
    if not (report["observed_ha"] or too_soon):
        refuse_other_causes(plan.post, plan.bands, plan.area.grid, plan.area.region)
        failed = f" {len(report['failed'])} scene(s) could not be read." if report["failed"] else ""
        raise InputError(
            f"The area has no two clear looks around --during {during}: the others are cloud, snow "
            f"or fill.{failed} Raise --reach-days, or check the area."
        )
