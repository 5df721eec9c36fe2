"""A watch's lasting state: bring its periods up to date, mend it, and keep it small."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.checkpoints import label_of
from cloudburn.chunked.workspace import Progress
from cloudburn.classify.methods.registry import filtering_of, needs_of
from cloudburn.classify.reported import Hotspots
from cloudburn.classify.settings import MapSettings
from cloudburn.commands.watch.feed import Feed
from cloudburn.commands.watch.ledger import LEDGER, Ledger
from cloudburn.commands.watch.looks import LookStore
from cloudburn.errors import LostChunkError
from cloudburn.grid import Grid
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.run import classify
from cloudburn.pipeline.season.burns import stale_pairs
from cloudburn.pipeline.season.state import SIGHTINGS, Season

_DETECTION = ["lon", "lat", "day", "metres", "trusted"]


@dataclass
class State:
    """The folder `url`, whose `ledger` is saved as `ledger_name` once `may_write` has passed."""

    job: Job
    during: Dates
    ledger: Ledger
    url: str
    ledger_name: str
    progress: Progress
    may_write: Callable[[], None]
    hotspots: pd.DataFrame | None

    @cached_property
    def plan(self) -> Plan:
        ledger, area = self.ledger, self.ledger.area
        read = replace(area.widened(ledger.margin_km), chunk=ledger.block)
        settings = MapSettings.of(self.job)
        needs = needs_of(settings, ledger.bands, True)
        filtering, reports = filtering_of(settings), self._reports(read.grid)
        return Plan(self.job, area, read, [], [], needs, filtering, ledger.bands, reports)

    def _reports(self, grid: Grid) -> Hotspots | None:
        """The file's points, and the detections that it had at earlier passes."""
        if self.hotspots is None:
            self.ledger.detections = []
            return None
        listed = set(self.hotspots[_DETECTION].itertuples(index=False, name=None))
        dropped = [each for each in self.ledger.detections if each not in listed]
        forgotten = pd.DataFrame(dropped, columns=_DETECTION).assign(detected=True)
        tables = [table for table in (self.hotspots, forgotten) if len(table)] or [self.hotspots]
        reports = Hotspots.on(grid, pd.concat(tables), None)
        assert reports
        detected = reports.points.query("detected").dropna(subset="day")[_DETECTION]
        self.ledger.detections = list(detected.itertuples(index=False, name=None))
        return replace(reports, read=len(self.hotspots) + len(forgotten))

    @cached_property
    def looks(self) -> LookStore:
        return LookStore(storage.join(self.url, "looks"), self.plan.read, self.plan.bands)

    @property
    def season(self) -> Season:
        """Of the looks that the ledger has now."""
        return Season(
            self.plan,
            self.during,
            self.url,
            self.ledger.looks_in_order(),
            self.looks.cube,
            self.progress,
            self.ledger.periods,
            open_ended=True,
            commit=self.commit,
            baseline=self.ledger.baseline,
            stamp=self.ledger.stamp,
            carried=self.ledger.carried,
        )

    def commit(self) -> None:
        self.may_write()
        self.ledger.save(storage.join(self.url, self.ledger_name))

    def catch_up(
        self, listed: Sequence[Scene], pre: Sequence[Scene], errors: dict[str, str]
    ) -> None:
        """Read the new scenes, and map the periods that they bear on."""
        Feed(self.season, self.ledger, self.looks, (), errors, self.commit).fetch_baseline(pre)
        Feed(self.season, self.ledger, self.looks, listed, errors, self.commit).fetch()
        classify(self.plan, stale_pairs(self.season))

    def forget_lost_chunks(self, error: LostChunkError) -> None:
        """Have whatever lacks a chunk made again. An old period's burns cannot be."""
        season = self.season
        for look in filter(None, [self.ledger.baseline, *self.ledger.looks.values()]):
            look.stored = look.stored and self.looks.is_whole(look)
        for period in season.periods:
            record, lost = season.record_of(period), set[str]()
            for folder, types in record.types.items():
                labels = {label for label, chunk in record.chunks.items() if chunk.folder == folder}
                tiles = [tile for tile in self.plan.read.tiles if label_of(tile) in labels]
                for name, kind in types.items():
                    lost.update(map(label_of, season.layer(folder, name, kind).absent(tiles)))
            if lost and not season.is_open(period):
                raise LostChunkError(f"{error} Its looks are no longer kept: restore it instead.")
            record.chunks = {
                label: chunk for label, chunk in record.chunks.items() if label not in lost
            }
            record.version = "" if season.is_open(period) else record.version
        self.commit()

    def _keep_only(self, folder: str, kept: set[str]) -> None:
        """Delete the rest of a folder, such as what a killed pass or another job left."""
        for name in set(storage.names_in(storage.join(self.url, folder))) - kept:
            storage.remove(storage.join(self.url, folder, name).replace("/./", "/"))

    def tidy(self) -> None:
        """Commit, and drop the looks and working layers of old periods.

        If a scene for one of those does arrive, what the feed still lists is read again.
        """
        season, ledger = self.season, self.ledger
        recent = {k.name for p in season.periods if season.is_open(p) for k in season.looks_of(p)}
        finished = [season.record_of(p).folder for p in season.periods if not season.is_open(p)]
        for look in ledger.looks.values():
            look.stored &= look.name in recent
        self.ledger_name = LEDGER
        self.commit()
        self._keep_only(".", {LEDGER, "looks", "periods", "burns", ledger.carried})
        looks = filter(None, [ledger.baseline, *ledger.looks.values()])
        self._keep_only("looks", {look.name for look in looks if look.stored})
        for kind, folders in (
            ("periods", [record.folder for record in ledger.periods.values()]),
            ("burns", [folder for record in ledger.periods.values() for folder in record.types]),
        ):
            self._keep_only(kind, {folder.removeprefix(f"{kind}/") for folder in folders})
        for folder in filter(None, finished):
            if "done" in storage.names_in(storage.join(self.url, folder)):
                sightings = set(SIGHTINGS if folder in season.sighted else ())
                self._keep_only(f"{folder}/layers", sightings)
                self._keep_only(f"{folder}/pair", {"quicklooks"})
                self._keep_only(folder, {"layers", "pair"})
