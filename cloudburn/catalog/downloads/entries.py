"""The files of a download on disk, whether they are loose or in zip and tar archives."""

import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple

from cloudburn import storage
from cloudburn.errors import InputError, warn

_TARS = (".tar", ".tar.gz", ".tgz")


@contextmanager
def _reading(archive: Path) -> Iterator[None]:
    try:
        yield
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
        kind = "zip" if _is_zip(archive) else "tar"
        raise InputError(f"{archive} is not a whole {kind} archive: {error}.") from None


def _is_zip(path: PurePath) -> bool:
    return path.suffix.lower() == ".zip"


def is_archive(path: PurePath) -> bool:
    return _is_zip(path) or path.name.lower().endswith(_TARS)


class Entry(NamedTuple):
    """A file. In an archive, its `path` runs through that archive as if it were a folder."""

    path: Path
    archive: Path | None = None
    member: str = ""

    @property
    def href(self) -> str:
        """The name by which GDAL opens it."""
        if self.archive is None:
            return str(self.path)
        kind = "vsizip" if _is_zip(self.archive) else "vsitar"
        return f"/{kind}/{self.archive}/{PurePosixPath(self.member)}"

    def read(self) -> bytes:
        if self.archive is None:
            return self.path.read_bytes()
        with _reading(self.archive):
            if _is_zip(self.archive):
                with zipfile.ZipFile(self.archive) as zipped:
                    return zipped.read(self.member)
            with tarfile.open(self.archive) as tar:
                stream = tar.extractfile(self.member)
                return stream.read() if stream else b""


def _members(archive: Path) -> list[Entry]:
    with _reading(archive):
        if _is_zip(archive):
            with zipfile.ZipFile(archive) as zipped:
                names = [member.filename for member in zipped.infolist() if not member.is_dir()]
        else:
            with tarfile.open(archive) as tar:
                names = [member.name for member in tar.getmembers() if member.isfile()]
    shown = (name for name in sorted(names) if not PurePosixPath(name).name.startswith("."))
    return [Entry(archive / name.lstrip("/"), archive, name) for name in shown]


def entries_below(path: Path) -> list[Entry]:
    """A file, or every file of a folder, with each archive's members in its place."""
    entries = []
    for file in storage.files_below(path):
        if not is_archive(file):
            entries.append(Entry(file))
            continue
        try:
            entries += _members(file)
        except InputError as error:
            if file == path or not _is_zip(file):
                raise
            warn(f"{error} It was left out.")  # it need not be imagery
    return entries
