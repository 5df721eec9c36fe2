"""One pass of `cloudburn watch`: find what is new, map it, and bring the outputs up to date."""

import os
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.chunked.workspace import Progress, quiet
from cloudburn.classify.methods.registry import filtering_of
from cloudburn.commands.map import as_job
from cloudburn.commands.watch import products
from cloudburn.commands.watch.accumulate import accumulate, scene_folder
from cloudburn.commands.watch.ledger import Ledger, Pending
from cloudburn.commands.watch.mapping import SceneMapper
from cloudburn.errors import InputError, collecting_warnings, warn
from cloudburn.imagery.rasters import Raster, is_raster
from cloudburn.inputs.dates import Dates
from cloudburn.inputs.vectors import read_features
from cloudburn.job import Job
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.plan import digest, open_source
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import (
    REPORT,
    RESULT_NAMES,
    WATCH_STATE,
    check_inputs_are_safe,
    check_same_job,
)
from cloudburn.runtime.locks import exclusive

_OUTPUTS = *RESULT_NAMES, REPORT, products.CATALOG
_FILE_KEYS = "aoi", "exclude", "training"
_QUIET_REVISITS = 3
_QUIET_DAYS = 30  # items are often this late


@dataclass(frozen=True)
class WatchResult:
    """Item ids. `revised` scenes were counted before, and mapped again on better inputs."""

    processed: list[str]
    failed: list[str]
    revised: list[str]
    errors: dict[str, str]
    affected_ha: float
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def _content(source: str) -> str:
    """A digest that changes with a file's meaning, and not when it is only saved again."""
    if not is_raster(source):
        features = read_features(source, "file")
        return digest(features.to_wkb(hex=True).to_csv(), features.crs.to_epsg())
    raster = Raster(source, "file")
    return digest(raster.grid.bounds, gather_tiles(_checksum, raster.on(raster.grid)))


def _checksum(tile: Tile, values: np.ndarray) -> int:
    return zlib.crc32(values.tobytes())


class _Pass:
    def __init__(self, job: Job, progress: Progress) -> None:
        filtering_of(job)  # bad settings are the job's fault, and must not be blamed on a scene
        self.job, self.progress, self.starting = job, progress, False
        self.out, self.errors = job.require("out"), dict[str, str]()
        self.state = storage.join(self.out, WATCH_STATE)
        self.source = open_source(job, self.fail)
        self.since = job.require("since").start
        self.until = job.until.end if job.until else datetime.now(UTC).date()
        for key in ("post", "reference", "zones"):
            if getattr(job, key):
                warn(f"The setting {key!r} does not apply to a watch, and was ignored.")
        ignored = ("until", "post", "reference", "reference_values", "zones", "zone_field")
        self.settings = {key: v for key, v in job.to_json().items() if key not in ignored}

    def fail(self, scene_id: str, error: Exception) -> None:
        self.errors[scene_id] = storage.redact(str(error))

    def search(self) -> tuple[list[Scene], list[Scene]]:
        """The scenes to map, and those that may serve as their earlier date."""
        job = self.job
        if self.since > self.until:
            raise InputError(f"since ({self.since}) is later than {self.until}.")
        start = self.since - timedelta(0 if job.pre else job.lookback_days)
        listed, reason = self.source.search(Dates(start, self.until))
        watched = [scene for scene in listed if scene.dates.end >= self.since]
        if not watched:
            warn(f"The feed has no scenes since {self.since}" + (f": {reason}." if reason else "."))
        elif (silence := (self.until - watched[-1].dates.end).days) > max(
            _QUIET_REVISITS * watched[-1].profile.revisit_days, _QUIET_DAYS
        ):
            warn(
                f"The feed has gone quiet: its newest scene, of {watched[-1].day}, is {silence} "
                "days old."
            )
        return watched, self.source.find(job.pre, "pre") if job.pre else listed

    def open_ledger(self, scenes: Sequence[Scene]) -> Ledger | None:
        """The job's ledger, or a new and unsaved one once a scene can give the grid."""
        job, ledger = self.job, Ledger.load(self.state)
        files = {
            f"the content of {k}": _content(getattr(job, k)) for k in _FILE_KEYS if getattr(job, k)
        }
        old, new = ledger and ledger.job | ledger.files, self.settings | files
        if old and (old == new or not job.overwrite):
            check_same_job(old, new, f"{self.out} holds the watch")
            return ledger
        if (taken := set(_OUTPUTS) & set(storage.names_in(self.out))) and not job.overwrite:
            raise InputError(
                f"{self.out} holds {min(taken)} but no watch. Choose another out, or pass "
                "--overwrite."
            )
        if not scenes:
            return None
        area = Extent.of(job, self.source.area, scenes)
        grid, region = area.grid, area.region
        self.starting = True
        where = {"layout": grid.to_json(), "region_wkb": region.wkb_hex, "chunk": job.chunks}
        return Ledger(job=self.settings, files=files, **where)

    def prepare(self, ledger: Ledger) -> None:
        """Clear the folder for a new ledger, or plan to rebuild a store that has gone missing."""
        if self.starting:
            for name in (f"{WATCH_STATE}/ledger.json", *_OUTPUTS, WATCH_STATE):
                storage.remove(storage.join(self.out, name))
            ledger.save(self.state)
        elif not storage.exists(storage.join(self.out, "map.zarr", ".zmetadata")):
            for entry in ledger.scenes.values():
                ledger.pending.include(entry)

    def tidy_up(self, ledger: Ledger) -> None:
        storage.remove(storage.join(self.state, "work"))
        for name in ("map.zarr", products.CATALOG):
            storage.remove_partial_files(storage.join(self.out, name))
        used = {entry.folder for entry in ledger.scenes.values()}
        for name in set(storage.names_in(storage.join(self.state, "scenes"))) - used:
            storage.remove(scene_folder(self.out, name))

    def run(self, warnings: list[str]) -> WatchResult:
        job = self.job
        with exclusive(self.out) as check_lock:
            self.progress("search", None)
            watched, earlier = self.search()
            ledger = self.open_ledger(watched and [*watched, *earlier])
            if ledger is None:
                return WatchResult([], list(self.errors), [], self.errors, 0.0, warnings)
            mapper = SceneMapper(job, ledger, watched, earlier, self.errors, self.progress)
            with computing_on(job.scheduler, job.workers) as client:
                hrefs = [asset.href for scene in watched for asset in scene.bands.values()]
                check_cluster(client, [self.out, job.exclude, job.training, *hrefs])
                check_inputs_are_safe(job, hrefs, (*_OUTPUTS, WATCH_STATE))
                self.prepare(ledger)
                for scene in watched:
                    if mapper.update(scene):
                        check_lock()
                        ledger.save(self.state)
                        storage.remove(storage.join(self.state, "work"))
                done = ledger.pending
                if done.processed or done.revised or done.places:
                    self.progress("outputs", None)
                    accumulate(ledger, self.out, mapper.tiles)
                    products.publish(ledger, self.out, mapper.tiles, warnings)
            ledger.pending = Pending()
            ledger.note_failures(self.errors)
            check_lock()
            self.tidy_up(ledger)
            ledger.save(self.state)
        total = round(sum(entry.new_ha for entry in ledger.scenes.values()), 4)
        return WatchResult(
            done.processed, list(self.errors), done.revised, self.errors, total, warnings
        )


def watch_once(job: Job | str | os.PathLike[str], *, progress: Progress = quiet) -> WatchResult:
    """Map the scenes since `job.since` that no earlier pass has. A bad scene does not raise."""
    job = as_job(job)
    storage.check_folder(job.require("out"))
    with collecting_warnings() as warnings:
        return _Pass(job, progress).run(warnings)
