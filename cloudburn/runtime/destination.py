"""The output folder: work in progress stays hidden, and replaces a result only once it is whole."""

import os
from collections.abc import Sequence
from typing import Any

from cloudburn import storage
from cloudburn.errors import InputError
from cloudburn.inputs.vectors import split_layer
from cloudburn.job import Job
from cloudburn.redaction import redact_all

REPORT = "report.json"
WATCH_STATE = "watch-state"
RESULT_NAMES = (
    "map.zarr",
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
_STAGING_VERSION = 1


def _differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    return ", ".join(sorted(key for key in {*old, *new} if old.get(key) != new.get(key)))


def check_same_job(old: dict[str, Any], new: dict[str, Any], what: str) -> None:
    if changed := _differences(redact_all(old), redact_all(new)):
        raise InputError(
            f"{what} of a different job (it differs in {changed}). Choose another --out, or pass "
            "--overwrite."
        )


def check_inputs_are_safe(job: Job, hrefs: Sequence[str], names: Sequence[str]) -> None:
    """Refuse a job that would replace one of its own inputs with the outputs called `names`."""

    def real(url: str) -> str:
        return (url if storage.is_remote(url) else os.path.realpath(url)) + "/"

    files = job.catalog, job.aoi, job.reference, job.training, job.exclude, job.zones, *hrefs
    outputs = tuple(real(storage.join(job.require("out"), name)) for name in names)
    for path in filter(None, files):
        if real(split_layer(path)[0]).startswith(outputs):
            raise InputError(f"The input {path} lies where an output goes. Choose another --out.")


class Destination:
    """`url/.unfinished` holds `work`, the `result` as it grows, and a note of whose they are."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._staging = storage.join(url, ".unfinished")
        self._note = storage.join(self._staging, "run.json")
        self._ready = storage.join(self._staging, "ready.json")
        self.work = storage.join(self._staging, "work")
        self.result = storage.join(self._staging, "result")

    def _check_free(self, job: dict[str, Any]) -> None:
        names = storage.names_in(self.url)
        try:
            report = storage.read_json(storage.join(self.url, REPORT))
        except ValueError:
            report = None
        if isinstance(report, dict) and "job" in report:
            check_same_job(report["job"], job, f"{self.url} holds the result")
        elif taken := sorted({REPORT, *RESULT_NAMES} & set(names)):
            raise InputError(
                f"{self.url} already holds {taken[0]}. Choose another --out, or pass --overwrite."
            )

    def claim(self, job: dict[str, Any], fingerprint: str, *, overwrite: bool) -> None:
        """Keep what an interrupted run of the same inputs left, and refuse another job's."""
        if storage.exists(storage.join(self.url, WATCH_STATE)):
            raise InputError(f"{self.url} belongs to `cloudburn watch`. Choose another --out.")
        self._finish_publishing()
        note = storage.read_json(self._note)
        if not overwrite:
            self._check_free(job)
            if note and storage.names_in(storage.join(self.work, "done", "imagery")):
                check_same_job(note["job"], job, f"{self.url} holds an unfinished run")
        wanted = {"format_version": _STAGING_VERSION, "job": job, "fingerprint": fingerprint}
        if note != wanted:
            self.discard()
            storage.write_json(self._note, wanted)

    def discard(self) -> None:
        storage.remove(self._note)
        storage.remove(self._staging)

    def publish(self, report: dict[str, Any]) -> None:
        """Swap the new result in. From `ready.json` on, the next run can finish the swap."""
        storage.remove_partial_files(self.result)
        storage.write_json(storage.join(self.result, REPORT), report)
        names = [name for name in storage.names_in(self.result) if name in RESULT_NAMES]
        storage.write_json(self._ready, {"new": names, "old": self._published_names()})
        self._finish_publishing()

    def _published_names(self) -> list[str]:
        """What the last run wrote, by its STAC item. Other files are the user's."""
        try:
            assets = storage.read_json(storage.join(self.url, "item.json"))["assets"]
            return [asset["href"].removeprefix("./") for asset in assets.values()]
        except (ValueError, TypeError, KeyError):
            return []

    def _finish_publishing(self) -> None:
        names = storage.read_json(self._ready)
        if names is None:
            return
        # The report goes first and comes back last, so a folder that has one is never a mixture.
        if storage.exists(storage.join(self.result, REPORT)):
            storage.remove(storage.join(self.url, REPORT))
            for name in (*RESULT_NAMES, REPORT):
                if name in (*names["new"], REPORT):
                    self._put_in_place(name)
                elif name in names["old"]:
                    storage.remove(storage.join(self.url, name))
        storage.remove(self._note)
        storage.remove(self._ready)
        self.discard()

    def _put_in_place(self, name: str) -> None:
        source, target = storage.join(self.result, name), storage.join(self.url, name)
        if not storage.exists(source):
            return  # moved before an interruption
        with storage.writing(target):
            if not storage.is_remote(target):
                if os.path.isdir(target):
                    os.rename(target, storage.join(self._staging, f"old-{name}"))
                os.replace(source, target)
                return
            storage.remove(storage.join(target, ".zmetadata"))
            storage.remove(target)
            storage.copy(source, target, last=".zmetadata")
            if name == REPORT:
                storage.remove(source)
