"""The output folder: work in progress stays hidden, and replaces a result only once it is whole."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cloudburn import storage
from cloudburn.chunked.checkpoints import census
from cloudburn.chunked.layers import Address, Separator
from cloudburn.errors import InputError, WriteError
from cloudburn.inputs.vectors import split_layer
from cloudburn.job import Job
from cloudburn.redaction import redact_all
from cloudburn.runtime.staged_store import STORE, StagedStore, free_separator
from cloudburn.runtime.written_files import REPORT as REPORT
from cloudburn.runtime.written_files import SIDECARS, WrittenFiles, is_litter

WATCH_STATE = "watch-state"
CATALOG = "catalog"
RESULT_NAMES = (
    STORE,
    "affected.tif",
    "severity.tif",
    "cbi.tif",
    "perimeters.gpkg",
    "perimeters.geojson",
    "rejected.gpkg",
    "rejected.geojson",
    "zones.csv",
    "item.json",
    "report.html",
)
_STAGING_VERSION = 2
_log = logging.getLogger("cloudburn")


class Outputs(NamedTuple):
    """What a command may write, the `report` that says it is whole, and its `staging` folder."""

    names: tuple[str, ...]
    report: str
    staging: str


_OF_A_MAP = Outputs(RESULT_NAMES, REPORT, ".unfinished")


def check_same_job(old: dict[str, Any], new: dict[str, Any], what: str) -> None:
    old, new = redact_all(old), redact_all(new)
    changed = ", ".join(sorted(key for key in {*old, *new} if old.get(key) != new.get(key)))
    if changed:
        raise InputError(
            f"{what} of a different job (it differs in {changed}). Choose another --out, or pass "
            "--overwrite."
        )


def check_inputs_are_safe(job: Job, hrefs: Sequence[str], names: Sequence[str]) -> None:
    """Refuse a job that would replace one of its own inputs with the outputs called `names`."""

    def real(url: str) -> str:
        return (url if storage.is_remote(url) else os.path.realpath(url)) + "/"

    named = job.catalog, job.aoi, job.reference, job.training, job.exclude, job.zones, job.hotspots
    files = *named, *hrefs
    outputs = tuple(real(storage.join(job.require("out"), name)) for name in names)
    for path in (file for file in files if isinstance(file, str)):
        if real(split_layer(path)[0]).startswith(outputs):
            raise InputError(f"The input {path} lies where an output goes. Choose another --out.")


class Destination:
    """The staging folder holds `work`, the `result` as it grows, and a note of whose they are."""

    def __init__(self, url: str, outputs: Outputs = _OF_A_MAP) -> None:
        self.url = url
        self._names = outputs.names
        self._report = outputs.report
        self._staging = storage.join(url, outputs.staging)
        self._note_url = storage.join(self._staging, "run.json")
        self._ready = storage.join(self._staging, "ready.json")
        self._note: dict[str, Any] = {}
        self.work = storage.join(self._staging, "work")
        self.result = storage.join(self._staging, "result")

    @property
    def _store(self) -> StagedStore:
        return StagedStore(self.result, self.url, self._note.get("separator"))

    def _free_separator(self) -> Separator | None:
        return free_separator(self.url) if STORE in self._names else None

    def _unrecorded_names(self) -> list[str] | None:
        """Those of a result from release 0.1. A map's item lists them, and others may be users'."""
        if "item.json" not in self._names:
            return [*self._names, self._report]
        try:
            assets = storage.read_json(storage.join(self.url, "item.json"))["assets"]
            return ["item.json", *(asset["href"].removeprefix("./") for asset in assets.values())]
        except (ValueError, TypeError, KeyError, AttributeError):
            return None

    def _last_result(self) -> tuple[WrittenFiles, list[str]]:
        """The record of the last result, and its names. Other files are the user's."""
        written = WrittenFiles(self.url, ignore=self._store.is_pending)
        if written.recorded:
            return written, [name for name in written.names if name in (*self._names, self._report)]
        if names := self._unrecorded_names():
            written.adopt(names, last=self._report)
        return written, names or list(self._names)

    def check_free(self, job: dict[str, Any]) -> None:
        """Refuse to replace another job's result, or files that the user has edited."""
        report = storage.read_json_object(storage.join(self.url, self._report))
        written, names = self._last_result()
        if isinstance(report.get("job"), dict):
            check_same_job(report["job"], job, f"{self.url} holds the result")
            written.check_unedited(names)
        elif taken := written.present((self._report, *self._names)):
            raise InputError(
                f"{self.url} already holds {taken[0]}. Choose another --out, or pass --overwrite."
            )

    def _can_resume(self, wanted: dict[str, Any]) -> bool:
        changed = {key for key, value in wanted.items() if self._note.get(key) != value}
        if changed != {"fingerprint"} or wanted["layout"] is None:
            return not changed
        # Only some imagery has changed. Chunks that name their own inputs are checked one by one.
        found = census(self.work)
        return found.checkpoints == found.versioned > 0

    def recover(self) -> None:
        """Finish putting in place a result that was whole when its run was killed."""
        self._note = storage.read_json_object(self._note_url)
        self._finish_publishing()

    def begin(self) -> None:
        """Start a result afresh, whatever the folder holds."""
        self.discard()
        self._note = {"separator": self._free_separator()}
        storage.write_json(self._note_url, self._note)

    def claim(
        self, job: dict[str, Any], fingerprint: str, *, overwrite: bool, layout: str | None = None
    ) -> None:
        """Keep what an interrupted run of the same inputs left, and refuse another job's.

        `fingerprint` covers every input, and `layout` every input but the imagery.
        """
        if storage.exists(storage.join(self.url, WATCH_STATE)):
            raise InputError(f"{self.url} belongs to `cloudburn watch`. Choose another --out.")
        self.recover()
        job = redact_all(job)
        if not overwrite:
            self.check_free(job)
            another = self._note.get("job", job) != job and not self._note.get("released")
            if another and census(self.work).has_work:
                check_same_job(self._note["job"], job, f"{self.url} holds an unfinished run")
        inputs = {"job": job, "fingerprint": fingerprint, "layout": layout}
        wanted = {"format_version": _STAGING_VERSION, **inputs}
        if self._can_resume(wanted):
            separator = self._note["separator"]
            self._drop_staged_files()
        else:
            self.discard()
            separator = self._free_separator()
        self._note = wanted | {"separator": separator}
        storage.write_json(self._note_url, self._note)

    def _drop_staged_files(self) -> None:
        """Only the store's chunks are resumed. Any other file may be one that this run omits."""
        for name in storage.names_in(self.result):
            if name != STORE:
                storage.remove(storage.join(self.result, name))

    def layer_addresses(self, names: Iterable[str]) -> dict[str, Address]:
        """Where to store these layers of map.zarr, so that publishing copies no chunk."""
        waiting = {name: storage.join(self.result, STORE, name) for name in names}
        if not (separator := self._note.get("separator")):
            return {name: Address(url) for name, url in waiting.items()}
        return {
            name: Address(url, storage.join(self.url, STORE, name), separator)
            for name, url in waiting.items()
        }

    def release(self) -> None:
        """After bad input: keep the finished chunks, but let a corrected job take their place."""
        if census(self.work).has_work:
            storage.write_json(self._note_url, self._note | {"released": True})
        else:
            self.discard()

    def discard(self) -> None:
        """Drop the unfinished work. The note is voided first, so that no run resumes half of it."""
        storage.write_json(self._note_url, {"separator": self._note.get("separator")})
        self._store.remove_pending()
        self._clear_staging()

    def _clear_staging(self) -> None:
        for url in (self._note_url, self._ready, self._staging):
            storage.remove(url)
        self._note = {}

    def _staged(self) -> tuple[list[str], list[str]]:
        """The names of the new outputs, and the paths of the new files of a watch's catalog."""
        listed = storage.listing(self.result)
        paths = [path.removeprefix("/") for path in listed if not is_litter(path)]
        names = {path.split("/")[0] for path in paths} - {CATALOG, self._report}
        names = {name for name in names if not name.endswith(SIDECARS)}
        if unknown := names - set(self._names):
            raise WriteError(
                f"{storage.join(self.result, min(unknown))} would be lost: it is not one of the "
                f"outputs that are published ({', '.join(self._names)})."
            )
        return sorted(names), [path for path in paths if path.startswith(f"{CATALOG}/")]

    def publish(self, report: Mapping[str, Any], gone: Sequence[str] = ()) -> None:
        """Swap the new result in. From `ready.json` on, the next run can finish the swap.

        A file of the user's that stands in its way is renamed. The warning of that is in `report`,
        which holds the run's own list. The result may have files of a watch's catalog, of which the
        folders `gone` are removed.
        """
        storage.remove_partial_files(self.result)
        self._store.check_complete()
        new, items = self._staged()
        written, old = self._last_result()
        written.set_edited_aside([*new, *items, self._report])
        omitted = [name for name in self._names if name in old and name not in new]
        stale = [name for name in omitted if not written.edited([name])]
        storage.write_json(storage.join(self.result, self._report), report)
        storage.write_json(
            self._ready, {"new": new, "old": stale, "items": items, "gone": list(gone)}
        )
        self._finish_publishing()
        _log.info("Published %s", self.url)

    def _finish_publishing(self) -> None:
        ready = storage.read_json(self._ready)
        if ready is None:
            return
        staged_report = storage.join(self.result, self._report)
        report = storage.join(self.url, self._report)
        # The report goes first and comes back last, so a folder that has one is never a mixture.
        if storage.exists(staged_report):
            storage.remove(report)
            for name in self._names:
                if name in ready["new"]:
                    self._put_in_place(name)
                elif name in ready["old"]:
                    storage.remove(storage.join(self.url, name))
            items = ready.get("items", [])
            for path in items:
                self._put_in_place(path)
            written = WrittenFiles(self.url)
            written.record([*ready["new"], *items], forget=self._names)
            written.remove(ready.get("gone", []))
            storage.move(staged_report, report)
        WrittenFiles(self.url).record([self._report])
        self._clear_staging()

    def _put_in_place(self, name: str) -> None:
        if name == STORE:
            self._store.swap_in()
        else:
            storage.replace(storage.join(self.result, name), storage.join(self.url, name))
