"""A record of what cloudburn wrote in a folder, which tells its files from the user's."""

import hashlib
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import PurePosixPath

from cloudburn import storage
from cloudburn.errors import InputError, LostChunkError, warn

RECORD = ".written.json"
REPORT = "report.json"
_FORMAT_VERSION = 1
_LITTER = ".DS_Store", "Thumbs.db", "desktop.ini"
SIDECARS = "-wal", "-shm", ".aux.xml", ".ovr"
_LARGE_CHUNK_BYTES = 2**20


def is_litter(path: str) -> bool:
    """Whether a file manager left it, or macOS on a foreign disk, or NFS."""
    name = path.rpartition("/")[2]
    return name in _LITTER or name.startswith(("._", ".nfs"))


def _within(path: str, names: Iterable[str]) -> bool:
    return any(path == name or path.startswith(f"{name}/") for name in names)


class WrittenFiles:
    """The files that cloudburn wrote below `url`, each with a stamp of its content.

    `names` are files or folders, and paths are single files; both are relative to `url`. Use it
    while holding the folder's lock. Paths for which `ignore` holds count as absent.
    """

    def __init__(self, url: str, ignore: Callable[[str], bool] = lambda path: False) -> None:
        self.url = url
        self._ignore = ignore
        record = storage.read_json_object(storage.join(url, RECORD))
        if record.get("format_version", 0) > _FORMAT_VERSION:
            raise InputError(f"{url} was written by a later cloudburn. Upgrade cloudburn.")
        self.recorded = "files" in record
        self._stamps: dict[str, str] = record.get("files", {})
        # An earlier release rewrote some files in place. If that was killed, it left their
        # names, and the user's files among them.
        rewritten = record.get("unsettled", [])
        self._forget(rewritten)
        for path, stored in self._listing(rewritten).items():
            if path not in record["theirs"]:
                self._stamps[path] = self._stamp(path, stored)

    @property
    def names(self) -> list[str]:
        """The files and folders at the top of the record."""
        return sorted({path.split("/")[0] for path in self._stamps})

    def _listing(self, names: Sequence[str]) -> dict[str, storage.Stored]:
        present = set(storage.names_in(self.url)) if names else set()
        return {
            name + rest: stored
            for name in names
            if name.split("/")[0] in present
            for rest, stored in storage.listing(storage.join(self.url, name)).items()
            if storage.PARTIAL not in rest and not is_litter(rest) and not self._ignore(name + rest)
        }

    def _stamp(self, path: str, stored: storage.Stored) -> str:
        if stored.checksum:
            return stored.checksum.strip('"')
        if ".zarr/" in path and stored.size > _LARGE_CHUNK_BYTES:
            return f"{stored.size}@{int(stored.modified)}"  # a region has gigabytes of these
        # MD5 is what S3 lists, so a result that is uploaded or downloaded still counts as ours.
        with open(storage.join(self.url, path), "rb") as file:
            digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
        return digest.hexdigest()

    def _save(self) -> None:
        record = {"format_version": _FORMAT_VERSION, "files": self._stamps}
        storage.write_json(storage.join(self.url, RECORD), record)
        self.recorded = True

    def _forget(self, names: Sequence[str]) -> None:
        self._stamps = {p: stamp for p, stamp in self._stamps.items() if not _within(p, names)}

    def _is_ours(self, path: str, stored: storage.Stored) -> bool:
        return path in self._stamps and self._stamps[path] == self._stamp(path, stored)

    def adopt(self, names: Sequence[str], last: str = REPORT) -> None:
        """Start the record of a result from release 0.1, which kept none.

        That release wrote the file `last` after all of `names`, so a newer one has been edited.
        """
        if self.recorded or not (report := self._listing([last]).get(last)):
            return
        for path, stored in self._listing(names).items():
            if stored.modified <= report.modified:
                self._stamps[path] = self._stamp(path, stored)

    def present(self, names: Sequence[str]) -> list[str]:
        """Those of `names` that hold anything, whoever wrote it."""
        found = self._listing(names)
        return [name for name in names if any(_within(path, [name]) for path in found)]

    def edited(self, names: Sequence[str]) -> list[str]:
        """The paths at or below `names` that the user has changed or added."""
        found = self._listing(names)
        paths = {path for path, stored in found.items() if not self._is_ours(path, stored)}
        # While QGIS has a GeoPackage open, the edits wait in a file beside it.
        logs = self._listing([f"{path}-wal" for path in found if path.endswith(".gpkg")])
        paths |= {log.removesuffix("-wal") for log, stored in logs.items() if stored.size}
        return sorted(paths)

    def check_unedited(self, names: Sequence[str]) -> None:
        """Refuse to go on if replacing `names` would lose something of the user's."""
        if paths := self.edited(names):
            raise InputError(
                f"{storage.join(self.url, paths[0])} was changed or added since cloudburn wrote "
                "there, and this run would replace it. Move it away, choose another --out, or "
                "pass --overwrite, which keeps it under another name."
            )

    def missing(self, names: Sequence[str]) -> list[str]:
        """The paths at or below `names` that cloudburn wrote, and that have gone."""
        wanted = {path for path in self._stamps if _within(path, names)}
        return sorted(wanted - set(self._listing(names))) if wanted else []

    def record(self, names: Sequence[str], forget: Iterable[str] = ()) -> None:
        """Note all that is now at or below `names` as cloudburn's, and nothing of `forget`."""
        self._forget([*names, *forget])
        for path, stored in self._listing(names).items():
            self._stamps[path] = self._stamp(path, stored)
        self._save()

    def _set_aside(self, name: str) -> None:
        """Rename a file or folder of the user's, and warn of it."""
        path = PurePosixPath(name)
        taken = storage.names_in(storage.join(self.url, *path.parts[:-1]))
        spare = (path.with_name(f"{path.stem}.edited-{n}{path.suffix}") for n in count(1))
        kept = str(next(each for each in spare if each.name not in taken))
        moving = [name + sidecar for sidecar in (*SIDECARS, "") if path.name + sidecar in taken]
        for each in self._listing(moving) if storage.is_remote(self.url) else moving:
            target = kept + each.removeprefix(name)
            storage.move(storage.join(self.url, each), storage.join(self.url, target))
        warn(f"{name} held changes that cloudburn did not make, and was kept as {kept}.")

    def set_edited_aside(self, names: Sequence[str]) -> None:
        """Make way for new files called `names`, losing nothing."""
        paths = self.edited(names)
        for name in names:
            if any(_within(path, [name]) for path in paths):
                self._set_aside(name)

    def remove(self, names: Sequence[str]) -> None:
        """Delete cloudburn's own files at or below `names`, and leave the user's."""
        ours = set(self._listing(names)) - set(self.edited(names))
        storage.remove_files([storage.join(self.url, path) for path in ours])
        for name in [] if storage.is_remote(self.url) else names:
            for folder, _, _ in os.walk(storage.join(self.url, name), topdown=False):
                with suppress(OSError):  # it still holds a file of the user's
                    os.rmdir(folder)
        self._forget(names)
        self._save()


def check_whole(store: str) -> None:
    """Refuse a finished store that has lost a chunk, which would read as "not observed"."""
    folder, _, name = store.rpartition("/")
    written = WrittenFiles(folder)
    for path in written.missing([name]):
        # A layer that the user has removed whole misleads nobody.
        layer = storage.join(folder, *path.split("/")[:2], ".zarray")
        is_chunk = PurePosixPath(path).name[0].isdigit()
        if is_chunk and storage.exists(layer):
            raise LostChunkError(
                f"The chunk {storage.join(folder, path)} is missing. Restore it, or run the job "
                "again."
            )
