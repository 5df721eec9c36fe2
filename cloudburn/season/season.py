"""A season under way: its job, its ground and its state, as every step needs them."""

import contextvars
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import dask.array as da
import numpy as np

from cloudburn.accuracy.references import read_mask
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Progress, quiet
from cloudburn.classify.flags import EXCLUDED, INSIDE
from cloudburn.classify.methods.registry import filtering_of, needs_of
from cloudburn.classify.needs import Needs
from cloudburn.errors import collecting_warnings
from cloudburn.filters.configured import Filtering
from cloudburn.inputs.area import Area
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.outputs.report.previews import colour_bands
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.plan import margin_km
from cloudburn.season.detector import Detector
from cloudburn.season.history import SEASON_DAYS, YEAR_DAYS, Shelved
from cloudburn.season.ledger import Ledger, Look, Place
from cloudburn.season.shelf import Shelf, day_number


def first_day(job: Job, period: Dates) -> date:
    """The first look to judge: a fire may have been burning since before the period."""
    return period.start - timedelta(0 if job.pre else job.reach_days)


def earliest_look(job: Job, period: Dates) -> date:
    """The oldest scene that may be needed: as a pixel's last clear look, or as its year before."""
    if job.pre:
        return period.start
    year_before = first_day(job, period) - timedelta(YEAR_DAYS + SEASON_DAYS)
    return min(period.start - timedelta(job.lookback_days), year_before)


def new_ledger(
    job: Job, period: Dates, area: Area | None, scenes: Sequence[Scene], bands: Sequence[str]
) -> Ledger:
    """A ledger with no looks yet, on the grid that `scenes` call for."""
    extent = Extent.of(job, area, scenes)
    return Ledger(
        job=job.to_json(),
        layout=extent.grid.to_json(),
        region_wkb=extent.region.wkb_hex,
        chunk=job.chunks,
        margin_km=margin_km(job) if area else 0,
        bands=list(bands),
        first_day=first_day(job, period),
    )


@dataclass
class Season:
    """`state` is the folder of the ledger. `before_commit` raises if the run may no longer write.

    A `tolerant` season notes the scenes that fail in `errors`, by their ids, and goes on.
    """

    job: Job
    period: Dates
    ledger: Ledger
    state: str
    tolerant: bool = False
    progress: Progress = quiet
    before_commit: Callable[[], None] = lambda: None
    errors: dict[str, str] = field(default_factory=dict)
    resumed: int = 0

    @cached_property
    def area(self) -> Extent:
        return self.ledger.area

    @cached_property
    def read(self) -> Extent:
        """The area with its margin."""
        return self.area.widened(self.ledger.margin_km)

    @cached_property
    def shelf(self) -> Shelf:
        return Shelf(self.state, self.read.grid.shape, self.read.chunk)

    @cached_property
    def needs(self) -> Needs:
        return needs_of(self.job, self.ledger.bands, True)

    @cached_property
    def filtering(self) -> Filtering:
        return filtering_of(self.job)

    @cached_property
    def picture_bands(self) -> tuple[str, ...]:
        return colour_bands(self.needs.bands)

    @cached_property
    def ground(self) -> da.Array:
        """The INSIDE and EXCLUDED flags."""
        flags = rasterise([self.read.region], [INSIDE], self.read.grid, self.read.chunks)
        if not self.job.exclude:
            return flags
        excluded = read_mask(self.job.exclude, self.read.grid, self.read.chunks)
        return flags | (excluded & (flags > 0)) * np.uint8(EXCLUDED)

    @cached_property
    def in_area(self) -> da.Array:
        """On the ground that is read, the pixels that are not margin."""
        return rasterise([self.area.region], [1], self.read.grid, self.read.chunks) == 1

    @property
    def detector(self) -> Detector:
        days = day_number(self.ledger.first_day), day_number(self.period.start)
        fixed = Shelved.of(self.ledger.baseline) if self.ledger.baseline else None
        return Detector(
            self.shelf, self.needs, *days, self.job.lookback_days, self.job.target == "burn", fixed
        )

    def tiles_at(self, places: Iterable[Place]) -> list[Tile]:
        wanted = set(places)
        return [tile for tile in self.read.tiles if tile.place in wanted]

    def stored_looks(self) -> dict[Place, list[Shelved]]:
        """For each chunk, the looks that saw some of it and whose pixels are at hand, in order."""
        found: dict[Place, list[Shelved]] = {tile.place: [] for tile in self.read.tiles}
        fixed: list[Look] = [self.ledger.baseline] if self.ledger.baseline else []
        for look in fixed + self.ledger.looks_in_order():
            shelved = Shelved.of(look)
            for place in look.seen if look.stored else ():
                found[place].append(shelved)
        return found

    def commit(self) -> None:
        self.before_commit()
        self.ledger.save(self.state)


def warnings_of(action: Callable[[], object]) -> list[str]:
    """What `action` warns of, kept out of the run's own list."""

    def collect() -> list[str]:
        with collecting_warnings() as warnings:
            action()
        return warnings

    return contextvars.Context().run(collect)
