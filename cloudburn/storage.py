"""Whole files on a local disk or an object store, addressed by path or URL."""

import glob
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import fsspec

from cloudburn.errors import ClusterError, InputError, WriteError
from cloudburn.redaction import redact_all

PARTIAL = ".writing-"


def is_remote(url: str) -> bool:
    """Whether `url` names something other than a local path."""
    return "://" in url and not url.startswith("file://")


def join(url: str, *parts: str) -> str:
    return "/".join([url.rstrip("/"), *parts])


def without_query(url: str) -> str:
    return url.partition("?")[0]


def filesystem(url: str) -> fsspec.AbstractFileSystem:
    """The fsspec file system of `url`. Listings are never cached: other processes write too."""
    if not is_remote(url):
        return fsspec.filesystem("file", auto_mkdir=True)
    scheme = url.split("://")[0]
    # Otherwise s3fs asks for each object's size first, which doubles the requests.
    options = {"max_concurrency": 1} if scheme == "s3" else {}
    return fsspec.filesystem(scheme, use_listings_cache=False, **options)


@contextmanager
def writing(url: str) -> Iterator[None]:
    """Turn an operating-system failure into an error that names `url`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"Cannot write {url}: {error.strerror or error}.") from error


def exists(url: str) -> bool:
    return bool(filesystem(url).exists(url))


def check_visible(folder: str) -> None:
    """A worker that joined late may lack the shared disk, and would write to its own."""
    if not is_remote(folder) and not os.path.isdir(folder):
        raise ClusterError(
            f"A worker cannot see the local path {folder}. Give every worker the shared disk, or "
            "use an s3:// URL, and run the job again."
        )


def names_in(url: str) -> list[str]:
    """The names in a folder, or none if it is missing."""
    try:
        paths = filesystem(url).ls(url, detail=False)
    except FileNotFoundError:
        return []
    return sorted(path.rstrip("/").rsplit("/", 1)[-1] for path in paths)


class Stored(NamedTuple):
    """What a listing tells of a file. Only an object store gives a `checksum`."""

    size: int
    modified: float
    checksum: str | None


def listing(url: str) -> dict[str, Stored]:
    """Every file at or below `url`, by what its address adds to `url`: "" or "/a/b"."""
    if is_remote(url):
        root = url.partition("://")[2].rstrip("/")
        return {
            key.removeprefix(root): Stored(o["size"], o["LastModified"].timestamp(), o["ETag"])
            for key, o in filesystem(url).find(url, detail=True).items()
            if not key.endswith("/")
        }
    below = [os.path.join(folder, name) for folder, _, names in os.walk(url) for name in names]
    found = {}
    for path in below if os.path.isdir(url) else [url]:
        with suppress(FileNotFoundError, NotADirectoryError):  # a worker may have just moved it
            stat = os.stat(path)
            rest = path.removeprefix(url).replace(os.sep, "/")
            found[rest] = Stored(stat.st_size, stat.st_mtime, None)
    return found


def files_below(path: Path) -> list[Path]:
    """A local file, or the files of a folder at any depth: through links, and none hidden."""
    if not path.is_dir():
        return [path]
    found = []
    visited = set()
    for folder, subfolders, names in os.walk(path, followlinks=True):
        if os.path.realpath(folder) in visited:
            subfolders.clear()
            continue
        visited.add(os.path.realpath(folder))
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        found += [Path(folder, name) for name in names if not name.startswith(".")]
    return sorted(found)


def read_bytes(url: str) -> bytes:
    return bytes(filesystem(url).cat_file(url))


def read_json(url: str) -> Any:
    """The parsed file, or None if it is missing."""
    try:
        return json.loads(read_bytes(url))
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_json_object(url: str) -> dict[str, Any]:
    """Empty if the file is missing or damaged, as a power cut or a user's edit can leave it."""
    try:
        content = read_json(url)
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def write_bytes(url: str, content: bytes) -> None:
    """Replace the file in one step: a reader sees the old content or the new, never a part."""
    with writing(url):
        if is_remote(url):
            filesystem(url).pipe_file(url, content)
            return
        with staged(url) as path:
            path.write_bytes(content)


def write_json(url: str, content: Any) -> None:
    """Replace a JSON file in one step, leaving out any token."""
    text = json.dumps(redact_all(content), indent=2, ensure_ascii=False, allow_nan=False)
    write_bytes(url, (text + "\n").encode())


@contextmanager
def staged(url: str) -> Iterator[Path]:
    """A local path to write, whose file becomes `url` when the block ends without an error."""
    name = url.rsplit("/", 1)[-1]
    with writing(url):
        if is_remote(url):
            folder = Path(tempfile.mkdtemp(prefix="cloudburn-"))
        else:
            folder = Path(url).parent / f"{PARTIAL}{uuid.uuid4().hex}"
            folder.mkdir(parents=True)
        try:
            yield folder / name
            if is_remote(url):
                filesystem(url).put_file(str(folder / name), url)
            else:
                os.replace(folder / name, url)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there."""
    with writing(url), suppress(FileNotFoundError):
        files = filesystem(url)
        if not is_remote(url):
            (shutil.rmtree if os.path.isdir(url) else os.unlink)(url)
        elif glob.has_magic(url):
            for path in files.find(url):
                files.rm_file(path)  # `rm` would read the brackets in a name as a pattern
        elif paths := files.find(url):
            files.rm(paths)


def remove_files(urls: Sequence[str]) -> None:
    """Delete files of one store; on an object store, a thousand with each request."""
    in_bulk = [url for url in urls if is_remote(url) and not glob.has_magic(url)]
    for url in set(urls) - set(in_bulk):
        remove(url)
    if in_bulk:
        with writing(in_bulk[0]):
            filesystem(in_bulk[0]).rm(in_bulk)


def move(source: str, target: str) -> None:
    """Rename a file within one store, or a local folder."""
    with writing(target):
        if is_remote(source):
            filesystem(source).cp_file(source, target)
            filesystem(source).rm_file(source)
        else:
            os.makedirs(os.path.dirname(target) or ".", exist_ok=True)
            os.replace(source, target)


def replace(source: str, target: str, keep: Collection[str] = ()) -> None:
    """Move a file or a Zarr store over another. If that is interrupted, it can be done again.

    An object store cannot rename a folder. There the metadata goes first and comes back last, the
    paths to `keep` stay in the target, and the source stays too.
    """
    if is_remote(target) and target.lower().endswith(".zarr"):
        old = [target + path for path in listing(target) if path not in keep]
        remove(join(target, ".zmetadata"))
        remove_files(old)
        with writing(target):
            copy(source, target, last=".zmetadata")
    elif exists(source):
        if os.path.isdir(target):
            move(target, f"{source}.old")
        move(source, target)


def remove_partial_files(url: str) -> None:
    """Delete what killed writers left below a local folder. An object store leaves nothing."""
    if not is_remote(url):
        for path in list(Path(url).rglob(f"{PARTIAL}*")):
            remove(str(path))


def copy(source: str, target: str, last: str) -> None:
    """Copy a file or a folder within one store; the file named `last` arrives after the rest."""
    files = filesystem(source)
    root = source.partition("://")[2] if is_remote(source) else source
    paths = files.find(source)
    early = [path for path in paths if not path.endswith(last)]
    late = [path for path in paths if path.endswith(last)]
    for batch in (early, late):
        if batch:
            files.copy(batch, [target + path.removeprefix(root) for path in batch])


def check_folder(url: str) -> None:
    """Refuse an output that cannot be a folder, before any work is done."""
    if "::" in url:
        raise InputError(f"The output {url} cannot have '::' in its name.")
    if not is_remote(url):
        if os.path.exists(url) and not os.path.isdir(url):
            raise InputError(f"The output {url} is a file: name a folder.")
        return
    scheme, _, path = url.partition("://")
    if scheme != "s3":
        raise InputError(f"The output {url} must be a local folder or an s3:// URL.")
    from botocore.exceptions import BotoCoreError

    try:
        filesystem(url).ls(url, detail=False)
    except FileNotFoundError:
        if not exists(f"s3://{path.split('/')[0]}"):
            raise InputError(f"The bucket of {url} does not exist.") from None
    except (OSError, BotoCoreError) as error:
        raise WriteError(f"Cannot write {url}: {error}.") from None
