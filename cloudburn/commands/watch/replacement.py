"""Replace what a folder holds with a new watch, once that is whole."""

import os
from typing import Any

from cloudburn import storage
from cloudburn.commands.watch.catalog import CATALOG, ROOT
from cloudburn.commands.watch.identity import Identity
from cloudburn.commands.watch.released import load_ledger
from cloudburn.errors import InputError
from cloudburn.redaction import redact_all
from cloudburn.runtime.destination import REPORT, RESULT_NAMES, WATCH_STATE, check_same_job
from cloudburn.runtime.written_files import WrittenFiles

FILES = *RESULT_NAMES, REPORT
OUTPUTS = *FILES, CATALOG


class Replacement:
    """The new watch is built in `folder`. From `swap` on, the next run can finish the swap."""

    def __init__(self, out: str) -> None:
        self.out, self.folder = out, storage.join(out, ".next-watch")
        self._note = storage.join(self.folder, ".swap.json")

    def swap(self) -> None:
        storage.write_json(self._note, {"format_version": 1, "cleared": False})
        self.finish()

    def _new_files(self) -> list[str]:
        paths = (path[1:] for path in storage.listing(self.folder))
        return [path for path in paths if path[0] != "." and storage.PARTIAL not in path]

    def _clear(self) -> None:
        """Remove only what cloudburn wrote. A file of the user's that is in the way is renamed."""
        written = WrittenFiles(self.out)
        written.adopt(OUTPUTS)
        in_the_way = {p if p.startswith(CATALOG) else p.split("/")[0] for p in self._new_files()}
        written.set_edited_aside(sorted(in_the_way - {WATCH_STATE}))
        written.remove(OUTPUTS)
        storage.remove(storage.join(self.out, WATCH_STATE))

    def finish(self) -> None:
        if (note := storage.read_json(self._note)) is None:
            return
        if not note["cleared"]:
            self._clear()
            storage.write_json(self._note, note | {"cleared": True})
        with WrittenFiles(self.out).rewriting(OUTPUTS):
            # A folder that has a report is never a mixture.
            for path in sorted(self._new_files(), key=lambda path: path == REPORT):
                target = storage.join(self.out, path)
                if not storage.is_remote(target):
                    os.makedirs(os.path.dirname(target), exist_ok=True)
                storage.move(storage.join(self.folder, path), target)
        storage.remove(self.folder)


def _stored_job(folder: str) -> dict[str, Any] | None:
    ledger = load_ledger(storage.join(folder, WATCH_STATE))
    return None if ledger is None else redact_all(ledger.job) | ledger.files


def folder_for(out: str, identity: Identity, *, overwrite: bool) -> str:
    """Where a job's watch lives: in `out`, or apart until it can replace what is there."""
    old, new = _stored_job(out), identity.settings | identity.files
    taken = WrittenFiles(out).present([*FILES, ROOT])
    if old == new or (old is None and not taken):
        return out
    if not overwrite:
        if old is not None:
            check_same_job(old, new, f"{out} holds the watch")
        raise InputError(
            f"{out} holds {taken[0]} but no watch. Choose another out, or pass --overwrite."
        )
    folder = Replacement(out).folder
    if _stored_job(folder) != new:
        storage.remove(folder)
    return folder
