"""The passes over a period's imagery: scan a few bands, choose each pixel's days, and read those.

Every chunk has a checkpoint with a digest of the looks behind it. So a run that was killed
resumes, and a watch works again only where its new scenes lie.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from cloudburn.change.boxes import DayBoxes, boxes_of, boxes_to_picture
from cloudburn.change.burns import Planes
from cloudburn.change.pairs import LazyPlanes, Search, Series
from cloudburn.change.surroundings import BurnCells
from cloudburn.chunked.tiles import PlaneGroups, Tile
from cloudburn.classify.flags import Plane
from cloudburn.classify.needs import DAY, Needs
from cloudburn.imagery import offsets
from cloudburn.imagery.reading import overlapping_reads
from cloudburn.inputs.dates import day_number
from cloudburn.outputs.report.previews import Quicklooks, colour_bands
from cloudburn.pipeline.evidence import evaluate_chunk, evidence_layers, flags_of, quicklooks_of
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.season.periods import Look, Period
from cloudburn.pipeline.season.state import Season
from cloudburn.version import __version__

_DAY_PLANES = "before", "last_unburned", "first_burned", "after"


@dataclass(frozen=True)
class ChosenDays:
    """The stored planes of `scanned` and of chosen `days`.

    By chunk: a digest of the looks behind it, whether it is `near` a candidate burn, and where the
    looks of each day are `needed` by the method and would be `pictured`.
    """

    period: Period
    looks: Sequence[Look]
    series: Series
    scanned: LazyPlanes
    days: LazyPlanes
    versions: dict[Tile, str]
    near: dict[Tile, bool]
    needed: dict[Tile, DayBoxes]
    pictured: dict[Tile, DayBoxes]

    @property
    def enclosing_days(self) -> tuple[da.Array, da.Array]:
        """The days between which each pixel's pair can show a fire. A composite lasts a while."""
        slack = np.int32(max((look.end - look.start).days for look in self.looks))
        return self.days["before"] - slack, self.days["after"] + slack


def _search(season: Season, period: Period) -> Search:
    during, first, last = season.during, *map(day_number, (period.sought.start, period.own.end))
    # A watch's end moves with every pass, which must not make its chunks stale.
    ends = day_number(during.start), last if season.open_ended else day_number(during.end)
    start, end = (min(max(day, first), last) for day in ends)
    burning = season.plan.job.target == "burn"
    return Search(first, last, (start, end), burning, fixed=season.baseline is not None)


def _scanned(tile: Tile, planes: PlaneGroups) -> tuple[Planes, offsets.Tallies]:
    return planes["scan"], offsets.tallies_of(planes["samples"])


def _wanted(days: Mapping[str, Plane], local: bool) -> Plane:
    """The pixels that have a pair. A `local` method gets only those near a candidate."""
    paired = (days["before"] > 0) & (days["after"] > 0)
    return paired & (days["near_burn"] > 0) if local else paired


def _chosen(
    local: bool, tile: Tile, planes: PlaneGroups, looks: np.ndarray
) -> tuple[Planes, tuple[bool, DayBoxes, DayBoxes]]:
    """A chunk's days, with its `near`, `needed` and `pictured`. `looks` are its looks' days."""
    days = planes["days"]
    wanted = _wanted(days, local)
    needed = boxes_of(looks, *(days[name] * wanted for name in _DAY_PLANES))
    pictured = boxes_to_picture(looks, days["before"] * ~wanted, days["after"] * ~wanted)
    return days, (bool(days["near_burn"].any()), needed, pictured)


def _evaluated(
    needs: Needs, quicklooks: Quicklooks, tile: Tile, planes: PlaneGroups
) -> tuple[Planes, None]:
    return evaluate_chunk(needs, quicklooks, tile, planes), None


def _with_neighbours(versions: Mapping[Tile, str], reach: int) -> dict[Tile, str]:
    """For each chunk, a digest of the versions of those within `reach` chunks."""
    by_place = {t.place: v for t, v in versions.items()}
    steps = range(-reach, reach + 1)
    return {
        tile: digest([by_place.get((tile.row + i, tile.column + j)) for i in steps for j in steps])
        for tile in versions
    }


def scan_period(season: Season, period: Period) -> ChosenDays:
    """Scan the period's looks, and store on which days each pixel is to be compared."""
    looks, search = season.looks_of(period), _search(season, period)
    work = season.workspace(season.folder_of(period))
    series = Series(season.load(looks, {}), work.grid, work.tiles)
    names = [(look.name, look.day) for look in looks]
    own = {t: digest(__version__, [names[n] for n in steps]) for t, steps in series.steps.items()}
    versions = _with_neighbours(own, math.ceil(BurnCells.on(work.grid).halo / work.chunk))

    scan = series.scan(search)
    samples = {
        band: offsets.samples_of(series.cube[band], work.grid, series.steps)
        for band in series.scanned_bands(search)
    }
    layers = {name: work.layer(name, np.uint16, 0) for name in scan}
    groups = {"scan": scan, "samples": samples}
    with overlapping_reads(season.plan.scenes, season.plan.read.largest_chunk):
        scanned, tallies = work.derive("scan", _scanned, groups, layers, versions=[*own.values()])
    offsets.warn_of_offsets([look.id for look in looks], tallies)

    groups = {"days": series.choose(search, scanned)}
    choose = partial(_chosen, season.plan.is_local)
    layers = {name: work.layer(f"chosen-{name}", np.uint16, 0) for name in groups["days"]}
    own_days = [series.days_at(tile) for tile in work.tiles]
    days, summaries = work.derive(
        "days", choose, groups, layers, extras=own_days, versions=[*versions.values()]
    )
    near, needed, pictured = (
        dict(zip(work.tiles, column, strict=True)) for column in zip(*summaries, strict=True)
    )
    return ChosenDays(period, looks, series, scanned, days, versions, near, needed, pictured)


def store_pair(season: Season, chosen: ChosenDays, tiles: Sequence[Tile]) -> LazyPlanes:
    """Read the chosen looks in some `tiles`, and store what the method needs of them.

    A method that looks no further than its margin gets only the ground near a candidate. The last
    period's pair also pictures all the other ground, in three bands.
    """
    pictured = chosen.period == season.periods[-1]
    if not (tiles or pictured):
        return {}
    work = season.workspace(f"{season.folder_of(chosen.period)}/pair", None if pictured else tiles)
    plan, days = season.plan, (chosen.days["before"], chosen.days["after"])

    def picked(bands: Iterable[str], *boxes: Mapping[Tile, DayBoxes]) -> dict[str, list[da.Array]]:
        cube = season.load(chosen.looks, chosen.series.parts_in(*boxes))
        series = Series(cube, work.grid, work.tiles)
        steps = chosen.series.steps_in(*boxes)
        return {band: series.pick(band, steps, *days) for band in bands}

    pairs = picked(plan.needs.bands, chosen.needed)
    if pictured:
        pairs |= picked(colour_bands(plan.needs.bands), chosen.needed, chosen.pictured)
    steps = chosen.series.steps_in(chosen.needed)
    pairs[DAY] = [chosen.series.dates(days[n], steps, latest=bool(n)) for n in (0, 1)]
    pre, post = ({name: pair[n] for name, pair in pairs.items()} for n in (0, 1))
    wanted = _wanted(chosen.days, plan.is_local)
    groups = {"ground": {"flags": flags_of(plan), "wanted": wanted}, "post": post, "pre": pre}
    evaluate = partial(_evaluated, plan.needs, quicklooks_of(plan, work.url))
    layers = evidence_layers(plan, work)
    versions = [digest(chosen.versions[tile], pictured) for tile in work.tiles]
    with overlapping_reads(plan.scenes, plan.read.largest_chunk):
        return work.derive("imagery", evaluate, groups, layers, versions=versions)[0]
