"""One pass of `cloudburn watch`: find what is new, map it, and bring the outputs up to date."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from cloudburn import storage
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.workspace import Progress, announce, quiet
from cloudburn.classify.methods.registry import filtering_of
from cloudburn.classify.settings import MapSettings
from cloudburn.commands.map import as_job
from cloudburn.commands.watch.catalog import ROOT
from cloudburn.commands.watch.feed import warn_of_scenes, warn_of_silence
from cloudburn.commands.watch.identity import PROFILE_CONTENT, Identity
from cloudburn.commands.watch.ledger import LEDGER, NEXT_LEDGER, Ledger
from cloudburn.commands.watch.migrate import OldLedger, carry_over, claim_outputs, load_ledger
from cloudburn.commands.watch.products import OUTPUTS, update_outputs
from cloudburn.commands.watch.state import State
from cloudburn.errors import (
    CloudburnError,
    InputError,
    LostChunkError,
    ProviderError,
    collecting_warnings,
    warn,
)
from cloudburn.imagery.sources import open_source
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.measure import Overlays
from cloudburn.pipeline.plan import digest, hotspots_of, margin_km
from cloudburn.pipeline.season.periods import earliest_look, reach_of
from cloudburn.pipeline.season.state import block_of
from cloudburn.redaction import redact_all
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import (
    REPORT,
    RESULT_NAMES,
    WATCH_STATE,
    Destination,
    check_inputs_are_safe,
    check_same_job,
)
from cloudburn.runtime.locks import exclusive
from cloudburn.runtime.written_files import WrittenFiles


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
    filtering_of(MapSettings.of(job))  # a bad filter must not be blamed on a scene
    if job.at:
        raise InputError("A watch maps every fire, so it takes no at. Give the point in hotspots.")
    unused = [key for key in ("post", "during", "reference") if getattr(job, key)]
    for key in unused:
        warn(f"The setting {key!r} does not apply to a watch, and was ignored.")
    if job.method == "kmeans":
        warn(
            "With kmeans a watch can mark ground in every scene, even where nothing has burned, "
            'so its hectares grow at each look and must not be published. Use method = "auto".'
        )
    return job.replace(**dict.fromkeys(unused)) if unused else job


def _hotspots_now(job: Job) -> pd.DataFrame | None:
    """A service that fails is worth another try at the next pass."""
    try:
        return hotspots_of(job)
    except InputError as error:
        if job.hotspots and storage.is_remote(job.hotspots):
            raise ProviderError(str(error)) from None
        raise


class _Pass:
    def __init__(
        self, job: Job, progress: Progress, warnings: list[str], check_lock: Callable[[], None]
    ) -> None:
        self.job, self.out, self.progress = job, job.require("out"), progress
        self.warnings = warnings
        self.check_lock = check_lock
        self.errors = dict[str, str]()
        until = job.until.end if job.until else datetime.now(UTC).date()
        if job.since is None:
            raise InputError("The setting 'since' is missing: put it in the job file.")
        self.during = Dates(job.since.start, until)
        if self.during.start > until:
            raise InputError(f"since ({self.during.start}) is later than {until}.")
        self.identity, self.hotspots = Identity.of(job), _hotspots_now(job)
        self.source = open_source(job, self._fail)
        announce(progress, "search")
        self.listed, reason = self.source.search(Dates(earliest_look(job, self.during), until))
        self.watched = [scene for scene in self.listed if scene.dates.end >= self.during.start]
        warn_of_silence(self.watched, self.during, reason)

    def _fail(self, scene_id: str, error: CloudburnError) -> None:
        self.errors[scene_id] = str(error)

    def _stored_ledger(self) -> tuple[Ledger | OldLedger | None, str]:
        """This job's ledger and its name. A changed job keeps its own until it can take over."""
        wanted = self.identity.settings | self.identity.files
        old = load_ledger(storage.join(self.out, WATCH_STATE, LEDGER))
        if old and PROFILE_CONTENT in self.identity.files:  # an earlier release kept no such digest
            old.files.setdefault(PROFILE_CONTENT, self.identity.files[PROFILE_CONTENT])
        stored = old and redact_all(old.job) | old.files
        taken = WrittenFiles(self.out).present([*RESULT_NAMES, REPORT, ROOT]) if not old else []
        if stored == wanted or not (old or taken):
            return old, LEDGER
        if not self.job.overwrite:
            check_same_job(stored or wanted, wanted, f"{self.out} holds the watch")
            raise InputError(
                f"{self.out} holds {taken[0]} but no watch. Choose another out, or pass "
                "--overwrite."
            )
        if isinstance(old, OldLedger):
            claim_outputs(self.out)
        new = load_ledger(storage.join(self.out, WATCH_STATE, NEXT_LEDGER))
        return new if new and redact_all(new.job) | new.files == wanted else None, NEXT_LEDGER

    def _state(self) -> State | None:
        """The stored state, or a new one once a scene can give the grid and the bands."""
        job, (ledger, name) = self.job, self._stored_ledger()
        url = storage.join(self.out, WATCH_STATE)

        def state_of(ledger: Ledger) -> State:
            return State(
                job, self.during, ledger, url, name, self.progress, self.check_lock, self.hotspots
            )

        if isinstance(ledger, Ledger):
            return state_of(ledger)
        if not self.watched:
            return None
        scenes = [s for s in self.listed if s.dates.end >= reach_of(job, self.during).start]
        # A scene that lacks one of these fails, or the method would vary from look to look.
        bands = common_bands([max(scenes, key=lambda scene: len(scene.bands))])
        if ledger:
            state = state_of(ledger.without_history(url, bands))
            carry_over(ledger, state, self.listed, self.out)
            return state
        area = Extent.of(job, self.source.area, scenes)
        return state_of(
            Ledger(
                job=self.identity.settings,
                files=self.identity.files,
                layout=area.grid.to_json(),
                region_wkb=area.region.wkb_hex,
                chunk=job.chunks,
                block=block_of(job.chunks),
                margin_km=margin_km(job) if self.source.area else 0,
                bands=list(bands),
                stamp=f"-{digest(self.identity, area.grid.to_json())[:8]}",
            )
        )

    def _check_until(self, ledger: Ledger) -> None:
        newest = max((look.day for look in ledger.looks.values()), default=self.during.end)
        if self.job.until and newest > self.during.end:
            raise InputError(
                f"The watch has taken in a scene of {newest}, which is after until "
                f"({self.during.end}). For the fires up to then, use `cloudburn map --during`."
            )

    def _update(self, state: State, to: Destination) -> bool:
        """Map what is new, and publish it. False if the old outputs must stay."""
        job = self.job
        ledger = state.ledger
        overlays = Overlays.of(self.job, state.plan.area)
        pre: list[Scene] = []
        if job.pre and ledger.baseline:
            pre, _ = self.source.search(job.pre)  # they may all have left the feed by now
        elif job.pre:
            pre = self.source.find(job.pre, "pre")
        in_baseline = {scene.key for scene in pre}
        state.catch_up([s for s in self.listed if s.key not in in_baseline], pre, self.errors)
        mapped = any(look.end >= self.during.start for look in ledger.looks.values())
        is_whole = mapped and (job.skip_unreadable or not self.errors)
        if state.ledger_name == NEXT_LEDGER and not is_whole:
            warn(
                "The old result stays until every scene of the new job has been read. To go on "
                "without those that failed, pass --skip-unreadable."
            )
            return False
        if mapped:
            update_outputs(state, to, self.errors, [*pre, *self.watched], overlays, self.warnings)
        return mapped

    def _result(self, processed: list[str], revised: list[str]) -> WatchResult:
        report = storage.read_json(storage.join(self.out, REPORT)) or {}
        failed = [] if self.job.skip_unreadable else list(self.errors)
        hectares, provisional = (report.get(key, 0.0) for key in ("affected_ha", "provisional_ha"))
        errors = {name: self.errors[name] for name in failed}
        return WatchResult(processed, failed, revised, errors, hectares, self.warnings, provisional)

    def run(self) -> WatchResult:
        job, to = self.job, Destination(self.out)
        hrefs = [asset.href for scene in self.watched for asset in scene.bands.values()]
        check_inputs_are_safe(job, hrefs, (*OUTPUTS, WATCH_STATE))
        to.recover()
        with computing_on(job.scheduler, job.workers) as client:
            check_cluster(client, [self.out, job.exclude, job.training, *hrefs])
            if (state := self._state()) is None:
                return self._result([], [])
            self._check_until(ledger := state.ledger)
            warn_of_scenes(self.watched, state.plan)
            try:
                published = self._update(state, to)
            except LostChunkError as error:
                state.forget_lost_chunks(error)
                published = self._update(state, to)
        if not published:
            return self._result([], [])
        processed, revised = ledger.processed, ledger.revised
        ledger.processed, ledger.revised = [], []
        state.tidy()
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
