"""One writer at a time for an output, with no lock that outlives its owner."""

import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from cloudburn import storage
from cloudburn.errors import BusyError

LEASE_SECONDS = 300.0


def _busy(url: str) -> BusyError:
    return BusyError(f"Another run is writing to {url}. Wait for it to end.")


@contextmanager
def _local_lock(url: str) -> Iterator[Callable[[], None]]:
    """The operating system lets go of this when the process ends, however it ends."""
    path = Path(url, ".lock")
    # A result that was copied from S3 has a folder of leases under that name.
    lock = filelock.FileLock(path / "local" if path.is_dir() else path, thread_local=False)
    with storage.writing(url):
        os.makedirs(url, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise _busy(url) from None
    try:
        yield lambda: None
    finally:
        lock.release()


def _machine() -> list[object]:
    """Containers can share a host name, but then they do not share their first process."""
    with suppress(OSError):
        return [socket.gethostname(), os.stat("/proc/self/ns/pid").st_ino]
    return [socket.gethostname()]


class _Lease:
    """Numbered objects, each created only if it is absent. The highest number holds the lease."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.folder = storage.join(url, ".lock")
        files = storage.filesystem(url)
        if ".lock" in storage.names_in(self.folder):  # the lock file of a result copied from a disk
            with storage.writing(url):
                files.rm_file(self.folder)
        self.number = self._highest() + 1
        holder = storage.read_json(self._name(self.number - 1))
        if holder and holder["expires"] > time.time():
            here = holder["machine"] == _machine()
            if not here or psutil.pid_exists(holder["pid"]):
                raise _busy(url)
        with storage.writing(url):
            try:
                files.pipe_file(self._name(self.number), self._record(LEASE_SECONDS), mode="create")
            except FileExistsError:
                raise _busy(url) from None
        self.check()
        storage.remove(self._name(self.number - 1))

    def _name(self, number: int) -> str:
        return storage.join(self.folder, str(number))

    def _highest(self) -> int:
        names = storage.names_in(self.folder)
        return max((int(name) for name in names if name.isdecimal()), default=0)

    def _record(self, seconds: float) -> bytes:
        holder = {"machine": _machine(), "pid": os.getpid(), "expires": time.time() + seconds}
        return json.dumps(holder).encode()

    def renew(self, seconds: float) -> None:
        storage.write_bytes(self._name(self.number), self._record(seconds))

    def check(self) -> None:
        if self._highest() != self.number:
            raise _busy(self.url)


@contextmanager
def _remote_lock(url: str) -> Iterator[Callable[[], None]]:
    lease = _Lease(url)
    done = threading.Event()

    def keep_alive() -> None:
        while not done.wait(LEASE_SECONDS / 5):
            with suppress(Exception):  # one missed renewal is harmless, and `check` guards the rest
                lease.renew(LEASE_SECONDS)

    heartbeat = threading.Thread(target=keep_alive, daemon=True)
    heartbeat.start()
    try:
        yield lease.check
    finally:
        done.set()
        heartbeat.join()
        lease.renew(0)


def exclusive(url: str) -> AbstractContextManager[Callable[[], None]]:
    """Hold the folder `url`. Before a commit, call what this yields: it raises if that is lost."""
    return _remote_lock(url) if storage.is_remote(url) else _local_lock(url)
