"""A season under way, and the record of what each of its periods found."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr
from pydantic import BaseModel, Field

from cloudburn import storage
from cloudburn.accuracy.references.training import Training
from cloudburn.change.burns import Planes, fill_of
from cloudburn.chunked.checkpoints import label_of
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Progress, Workspace
from cloudburn.classify.reported import Hotspots
from cloudburn.imagery.stackstac_hook import Parts
from cloudburn.inputs.dates import Dates, day_number
from cloudburn.pipeline.plan import Plan, digest, training_of
from cloudburn.pipeline.season.periods import Look, Period, periods_of

_UNSEEN_DAYS = 60  # a pixel's two looks may lie so far outside its period
_LATEST_ARRIVAL = timedelta(100)  # items have been seen to arrive 84 days late
SIGHTINGS = "first_seen", "last_seen", "last_clear", "water"
"""The planes of a period's scan that say when the ground was seen."""


def block_of(chunk: int, looks: float = math.inf) -> int:
    """The side of a season's own chunks. A task holds all the `looks` of one, two bytes a pixel.

    Fewer chunks are quicker, so they are as large as 256 MiB for such a task allows.
    """
    return min(chunk, 2048 if 2 * looks * 2048**2 <= 256 * 2**20 else 1024)


class ChunkRecord(NamedTuple):
    """The folder of a chunk's burns, and a digest of the looks that they rest on."""

    folder: str
    version: str


class PeriodRecord(BaseModel):
    """What a period found. Folders lie below the season's, and a written one never changes.

    `version` is a digest of its looks, and `folder` holds its working layers. `chunks` has
    those near a burn, by their labels, and `types` the planes of each of their folders.
    `attributes` are those of the map's layers, and the rest is what the method said.
    """

    version: str = ""
    points: str = ""  # a digest of the reports of fire that it heeded
    folder: str = ""
    chunks: dict[str, ChunkRecord] = Field({}, alias="homes")  # as a watch's ledger has it
    types: dict[str, dict[str, str]] = {}
    attributes: dict[str, dict[str, Any]] = {}
    details: dict[str, Any] = {}
    severity: dict[str, Any] | None = None
    reasons: dict[int, str] = {}
    may_overstate: bool = False
    warnings: list[str] = []
    imagery_warnings: list[str] = []


class StoredBurns(NamedTuple):
    """What a worker needs to read a period's planes in one chunk."""

    layers: dict[str, StoredLayer]

    def read(self, tile: Tile, names: Collection[str] | None = None) -> Planes:
        wanted = self.layers.keys() & (names or self.layers.keys())
        return {name: self.layers[name].read_tile(tile) for name in wanted}


@dataclass
class Season:
    """`load` makes the cube of some `looks`, which are in order of time, or of parts of them.

    `url` holds the state, and `records` says what the periods found, by their names. The other
    fields are a watch's. It is `open_ended`, and calls `commit` to save the records. With a
    `baseline`, every look is compared with that. `stamp` tells its folders from another job's, and
    `carried` is the folder of an earlier format's `SIGHTINGS`.
    """

    plan: Plan
    during: Dates
    url: str
    looks: Sequence[Look]
    load: Callable[[Sequence[Any], Parts], xr.Dataset]
    progress: Progress
    records: dict[str, PeriodRecord]
    open_ended: bool = False
    commit: Callable[[], None] | None = None
    baseline: Look | None = None
    stamp: str = ""
    carried: str = ""
    _workspaces: list[Workspace] = field(default_factory=list, init=False)

    @cached_property
    def periods(self) -> list[Period]:
        return periods_of(self.plan.job, self.during, self.looks)

    @property
    def days(self) -> tuple[int, int]:
        """The first and the last of `during`."""
        return day_number(self.during.start), day_number(self.during.end)

    def record_of(self, period: Period) -> PeriodRecord:
        return self.records.get(period.name) or PeriodRecord()

    @property
    def records_in_order(self) -> list[PeriodRecord]:
        return [self.records[period.name] for period in self.periods]

    @property
    def sighted(self) -> list[str]:
        """The folders that say when the ground was first and last seen."""
        scanned = [record.folder for record in self.records_in_order if record.folder]
        return list(dict.fromkeys(filter(None, [self.carried, *scanned[:1], *scanned[-1:]])))

    @cached_property
    def training(self) -> Training | None:
        return training_of(self.plan)

    @property
    def resumed(self) -> int:
        """The count of chunks that an interrupted run had finished."""
        return sum(work.resumed for work in self._workspaces)

    def looks_of(self, period: Period) -> list[Look]:
        own = period.looks(self.looks, self.plan.job.lookback_days)
        return [self.baseline, *own] if self.baseline else own

    def version_of(self, period: Period) -> str:
        return digest([(look.name, look.day) for look in self.looks_of(period)])

    def reports_in(self, period: Period) -> Hotspots | None:
        """The points that can speak for a fire of the period."""
        first, last = day_number(period.sought.start), day_number(period.own.end)
        reports = self.plan.reports
        return reports and reports.evidence(first - _UNSEEN_DAYS, last + _UNSEEN_DAYS)

    def points_version(self, period: Period) -> str:
        reports = self.reports_in(period)
        return digest(reports.places) if reports and len(reports.points) else ""

    def is_open(self, period: Period) -> bool:
        """Whether a late scene is still likely to bear on it."""
        return self.looks[-1].day <= period.own.end + _LATEST_ARRIVAL

    def has_new_looks(self, period: Period) -> bool:
        return self.record_of(period).version != self.version_of(period)

    def is_stale(self, period: Period) -> bool:
        """Whether it must be mapped, or mapped again."""
        new_points = self.record_of(period).points != self.points_version(period)
        return self.has_new_looks(period) or (new_points and self.is_open(period))

    def folder_of(self, period: Period) -> str:
        return f"periods/{period.name}{self.stamp}"

    def workspace(self, folder: str, tiles: Sequence[Tile] | None = None) -> Workspace:
        read, url = self.plan.read, storage.join(self.url, folder)
        tiles = read.tiles if tiles is None else tiles
        self._workspaces.append(Workspace(url, read.grid, read.chunk, tiles, {}, self.progress))
        return self._workspaces[-1]

    def layer(self, folder: str, name: str, dtype: str) -> StoredLayer:
        """A layer of the `workspace` in that folder."""
        read = self.plan.read
        url = storage.join(self.url, folder, "layers", name)
        return StoredLayer(url, read.grid.shape, read.chunk, dtype, fill_of(name, dtype))

    def stored(self, record: PeriodRecord, tile: Tile) -> StoredBurns | None:
        if (chunk := record.chunks.get(label_of(tile))) is None:
            return None
        types = record.types[chunk.folder]
        return StoredBurns({name: self.layer(chunk.folder, name, types[name]) for name in types})
