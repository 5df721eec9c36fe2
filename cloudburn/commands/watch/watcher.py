"""One pass of `cloudburn watch`: find what is new, map it, and bring the outputs up to date."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from cloudburn import storage
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.workspace import Progress, announce, quiet
from cloudburn.classify.methods.registry import filtering_of
from cloudburn.commands.map import as_job
from cloudburn.commands.watch.feed_checks import warn_of_scenes, warn_of_silence
from cloudburn.commands.watch.identity import Identity
from cloudburn.commands.watch.products import update_outputs
from cloudburn.commands.watch.released import ReleasedLedger, carry_over, load_ledger
from cloudburn.commands.watch.replacement import OUTPUTS, Replacement, folder_for
from cloudburn.commands.watch.upkeep import tidy_state
from cloudburn.errors import CloudburnError, InputError, collecting_warnings, warn
from cloudburn.imagery.archive import open_archive
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.pipeline.measure import Yardsticks
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import (
    REPORT,
    WATCH_STATE,
    check_inputs_are_safe,
)
from cloudburn.runtime.locks import exclusive
from cloudburn.runtime.written_files import WrittenFiles
from cloudburn.season.feed import Feed
from cloudburn.season.follow import follow
from cloudburn.season.ledger import Ledger
from cloudburn.season.season import Season, earliest_look, first_day, new_ledger


@dataclass(frozen=True)
class WatchResult:
    """What one pass did.

    Attributes
    ----------
    processed, failed, revised : list of str
        Item ids. Revised scenes were counted before, and now show something else.
    errors : dict
        Why each failed scene failed.
    affected_ha : float
        All that the watch has mapped so far, in hectares.
    warnings : list of str
        What limits the map.
    provisional_ha : float
        The part of the hectares that no later look has yet confirmed.
    """

    processed: list[str]
    failed: list[str]
    revised: list[str]
    errors: dict[str, str]
    affected_ha: float
    warnings: list[str]
    provisional_ha: float = 0.0

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def _for_a_watch(job: Job) -> Job:
    filtering_of(job)  # bad settings are the job's fault, and must not be blamed on a scene
    unused = [key for key in ("post", "during", "reference") if getattr(job, key)]
    for key in unused:
        warn(f"The setting {key!r} does not apply to a watch, and was ignored.")
    if job.method == "kmeans":
        warn(
            "With kmeans a watch can mark ground in every scene, even where nothing has burned, "
            'so its hectares grow at each look and must not be published. Use method = "auto".'
        )
    return job.replace(**dict.fromkeys(unused)) if unused else job


class _Pass:
    def __init__(
        self, job: Job, progress: Progress, warnings: list[str], check_lock: Callable[[], None]
    ) -> None:
        self.job, self.out, self.progress = job, job.require("out"), progress
        self.warnings, self.check_lock, self.errors = warnings, check_lock, dict[str, str]()
        until = job.until.end if job.until else datetime.now(UTC).date()
        self.period = Dates(job.require("since").start, until)
        if self.period.start > until:
            raise InputError(f"since ({self.period.start}) is later than {until}.")
        self.identity = Identity.of(job)
        self.archive = open_archive(job, self._fail)
        announce(progress, "search")
        self.listed, reason = self.archive.search(Dates(earliest_look(job, self.period), until))
        self.watched = [scene for scene in self.listed if scene.dates.end >= self.period.start]
        warn_of_silence(self.watched, self.period, reason)

    def _fail(self, scene_id: str, error: CloudburnError) -> None:
        self.errors[scene_id] = str(error)

    def _season(self, folder: str) -> Season | None:
        """The stored season, or a new one once a scene can give the grid and the bands."""
        state = storage.join(folder, WATCH_STATE)
        ledger = stored = load_ledger(state)
        if not isinstance(ledger, Ledger):
            if not self.watched:
                return None
            scenes = [s for s in self.listed if s.dates.end >= first_day(self.job, self.period)]
            # A scene that lacks one of these fails, or the method would vary from look to look.
            bands = common_bands([max(scenes, key=lambda scene: len(scene.bands))])
            if ledger is None:
                ledger = new_ledger(self.job, self.period, self.archive.area, scenes, bands)
                ledger.job, ledger.files = self.identity
            else:
                ledger = ledger.without_scenes(self.period.start, bands)
        season = Season(
            self.job, self.period, ledger, state, True, self.progress, self.check_lock, self.errors
        )
        if isinstance(stored, ReleasedLedger):
            written = WrittenFiles(folder)
            written.adopt(OUTPUTS)
            written.record([])
            carry_over(stored, season)
            season.commit()
        return season

    def _pre_scenes(self, season: Season) -> Sequence[Scene]:
        if not self.job.pre:
            return ()
        if season.ledger.baseline:
            return self.archive.search(self.job.pre)[0]
        return self.archive.find(self.job.pre, "pre")

    def _result(self, processed: list[str], revised: list[str]) -> WatchResult:
        report = storage.read_json(storage.join(self.out, REPORT)) or {}
        failed = [] if self.job.skip_unreadable else list(self.errors)
        hectares, provisional = (report.get(key, 0.0) for key in ("affected_ha", "provisional_ha"))
        errors = {name: self.errors[name] for name in failed}
        return WatchResult(processed, failed, revised, errors, hectares, self.warnings, provisional)

    def _follow(self, folder: str) -> Season | None:
        job = self.job
        hrefs = [asset.href for scene in self.watched for asset in scene.bands.values()]
        check_inputs_are_safe(job, hrefs, (*OUTPUTS, WATCH_STATE))
        with computing_on(job.scheduler, job.workers) as client:
            check_cluster(client, [self.out, job.exclude, job.training, *hrefs])
            if season := self._season(folder):
                yardsticks = Yardsticks.of(job, season.area)
                warn_of_scenes(self.watched, season)
                feed = Feed(season, self.listed, self._pre_scenes(season))
                follow(
                    season, feed, partial(update_outputs, season, folder, yardsticks, self.warnings)
                )
        return season

    def run(self) -> WatchResult:
        replacement = Replacement(self.out)
        replacement.finish()
        folder = folder_for(self.out, self.identity, overwrite=self.job.overwrite)
        if (season := self._follow(folder)) is None:
            return self._result([], [])
        ledger, replacing = season.ledger, folder != self.out
        whole = ledger.looks and (self.job.skip_unreadable or not self.errors)
        if replacing and not whole:
            season.commit()
            warn(
                "The old result stays until every scene of the new job has been read. To go on "
                "without those that failed, pass --skip-unreadable."
            )
            return self._result([], [])
        processed, revised = ledger.processed, ledger.revised
        ledger.processed, ledger.revised = [], []
        ledger.note_failures(self.errors)
        tidy_state(season)
        if replacing:
            replacement.swap()
        return self._result(processed, revised)


def watch_once(job: Job | str | os.PathLike[str], *, progress: Progress = quiet) -> WatchResult:
    """Map the scenes since ``job.since`` that no earlier pass has, and update the outputs.

    A burn shows at its first look as provisional, and the next clear look confirms or withdraws
    it. A scene that cannot be read does not raise: it is listed, and tried again next time.

    Parameters
    ----------
    job : Job, str or path
        A job with ``since`` and ``out``, or the path of its file.
    progress : callable, optional
        Called as each stage starts, with its name and a function that gives the share done.

    Returns
    -------
    WatchResult
        The scenes that were processed, revised or failed, and the hectares so far.
    """
    job = as_job(job)
    storage.check_folder(job.require("out"))
    with collecting_warnings() as warnings, exclusive(job.require("out")) as check_lock:
        return _Pass(_for_a_watch(job), progress, warnings, check_lock).run()
