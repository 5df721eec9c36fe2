"""--pre and --post as one pair: its plan, its evidence and its map."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import cast

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.catalog.describe import describe_inputs
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.workspace import Progress
from cloudburn.classify import reported
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.methods.registry import filtering_of, needs_of
from cloudburn.classify.needs import Needs
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import InputError, warn
from cloudburn.imagery import layout
from cloudburn.imagery.sources import open_source
from cloudburn.inputs.dates import Dates, day_number
from cloudburn.job import Job
from cloudburn.outputs.schema import FailedScene
from cloudburn.pipeline.draft import Draft, Pair
from cloudburn.pipeline.evidence import quicklooks_of
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.one_fire import only_the_fire
from cloudburn.pipeline.plan import Plan, hotspots_of, margin_km, training_of
from cloudburn.pipeline.windows.hidden_damage import seen_too_early
from cloudburn.pipeline.windows.medians import store_medians
from cloudburn.pipeline.write import Origin
from cloudburn.runtime.destination import Destination

_ONE_DATE_DAYS = 365  # with no earlier look, any scar of the last year may show
_LARGEST_LAYERS = "affected", "index", "filtered", "severity", "cbi"


def plan_windows(job: Job, choose: Callable[..., Needs] = needs_of) -> Plan:
    settings = MapSettings.of(job)
    filtering, hotspots = filtering_of(settings), hotspots_of(job)
    source = open_source(job)
    post = source.find(job.require("post"), "--post")
    pre = source.find(job.pre, "--pre") if job.pre else []
    if both := {scene.key for scene in pre} & {scene.key for scene in post}:
        shared = next(scene for scene in pre if scene.key in both)
        pre, post = ([s for s in scenes if s.key not in both] for scenes in (pre, post))
        if not (pre and post):
            raise InputError(
                f"--pre and --post both fall in the composite {shared.id} ({shared.dates}). "
                "Move them further apart."
            )
        warn(f"Composites such as {shared.id} span both windows, and were left out.")
    area = Extent.of(job, source.area, post + pre)
    read = area.widened(margin_km(job), layout.footprint(post, area.grid.crs))
    needs = choose(settings, common_bands([*pre, *post]), bool(pre))
    reports = reported.Hotspots.on(read.grid, hotspots, job.at)
    return Plan(job, area, read, pre, post, needs, filtering, reports=reports)


def _span(scenes: Sequence[Scene]) -> Dates:
    return Dates(min(s.dates.start for s in scenes), max(s.dates.end for s in scenes))


def _fire_days(plan: Plan) -> tuple[float, float]:
    """The first and last day on which a fire that the windows show may have burned."""
    if plan.job.is_undated:
        return -np.inf, np.inf
    last = day_number(_span(plan.post).end)
    return day_number(_span(plan.pre).start) if plan.pre else last - _ONE_DATE_DAYS, last


class Windows:
    """The plan's two windows, without the scenes that are `unreadable`."""

    def __init__(
        self, plan: Plan, unreadable: Mapping[str, str], to: Destination, progress: Progress
    ) -> None:
        self._plan, self._unreadable = plan, unreadable
        # With no margin and no other scars to take away, these are stored where they are published.
        self._in_place = _LARGEST_LAYERS if plan.read is plan.area and not plan.job.at else ()
        published = to.layer_addresses(self._in_place)
        self._imagery = plan.read.workspace(to.work, progress, published)
        # The imagery serves every round of --at, but a map is of one round's ground.
        own_folder = storage.join(to.work, plan.fingerprint())
        self._work = plan.read.workspace(own_folder, progress, published)

    def pairs(self) -> Iterator[Pair]:
        plan, training = self._plan, training_of(self._plan)
        self._evidence = store_medians(plan, self._unreadable, self._imagery)
        if plan.reports:
            days, read = _fire_days(plan), plan.read
            enclosing = (da.full(read.grid.shape, day, chunks=read.chunks) for day in days)
            self._evidence[reported.LAYER] = plan.reports.evidence(*days).layer(*enclosing)
        yield Pair(self._evidence, training, self._work, self._keep)

    def _keep(self, mapped: Mapped, warnings: list[str]) -> None:
        self._mapped = mapped
        for message in warnings:
            warn(message)

    def _origin(self) -> Origin:
        plan, scenes = self._plan, self._plan.scene_records(self._unreadable)
        failed = [cast(FailedScene, scene) for scene in scenes if "error" in scene]
        return Origin(
            plan.job,
            describe_inputs(plan.scenes, plan.bands).to_json(),
            _span(plan.pre) if plan.pre else None,
            _span(plan.post),
            scenes,
            quicklooks_of(plan, self._imagery.url),
            {"failed": failed} if failed else {},
        )

    def add_up(self) -> Draft:
        plan, mapped, outlines = self._plan, self._mapped, np.empty(0, object)
        if plan.job.at:
            mapped, outlines = only_the_fire(mapped, plan)
        return Draft(
            plan,
            mapped,
            self._origin(),
            days=_fire_days(plan),
            to_store=[name for name in mapped.layers if name not in self._in_place],
            find_unseen=partial(seen_too_early, self._evidence, plan),
            outlines=outlines,
            resumed=self._imagery.resumed + self._work.resumed,
        )
