"""What cloudburn does as a process: its signals, its two streams and its log."""

import ctypes
import logging
import os
import platform
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from cloudburn.errors import choose
from cloudburn.redaction import redact

_MALLOPT = {-8: 1, -4: 0, -1: 2**30}  # M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD
TERMINATED = 128 + signal.SIGTERM
_GRACE_SECONDS = 8  # Docker kills after 10


def reuse_freed_memory() -> None:
    """Have glibc keep one heap for all threads, and serve each chunk's arrays from the last one's.

    With a heap for each thread, a pair of Landsat scenes peaks half as high again.
    """
    if platform.libc_ver()[0] == "glibc":
        for parameter, value in _MALLOPT.items():
            ctypes.CDLL(None).mallopt(parameter, value)


@contextmanager
def ending_on_sigterm() -> Iterator[None]:
    """On SIGTERM, release the lock, stop the workers and exit.

    The kernel drops a signal to process 1 of a container unless it has a handler.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    deadline = threading.Timer(_GRACE_SECONDS, os._exit, [TERMINATED])
    deadline.daemon = True

    def stop(number: int, frame: object) -> None:
        if deadline.is_alive():
            os._exit(TERMINATED)
        deadline.start()
        raise SystemExit(TERMINATED)

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if deadline.is_alive():
            print("Stopped. Run the job again to resume.", file=sys.stderr, flush=True)
            sys.stdout.flush()
            os._exit(TERMINATED)  # a plain exit would wait for threads that are still reading
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


class _Redacting:
    """A text stream that takes the tokens out of what it is given."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(redact(text) if isinstance(text, str) else text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def redacting_streams() -> Iterator[None]:
    """Cover what the libraries log and warn of too, which quotes their URLs in full."""
    out, errors = (cast(TextIO, _Redacting(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(errors):
        yield


@contextmanager
def logging_as_asked() -> Iterator[None]:
    """With CLOUDBURN_LOG=info, write each stage to standard error with its time."""
    if not (asked := os.environ.get("CLOUDBURN_LOG")):
        yield
        return
    logger, handler = logging.getLogger("cloudburn"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    before = logger.level
    logger.setLevel(choose("CLOUDBURN_LOG level", asked, ("DEBUG", "INFO", "WARNING", "ERROR")))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)
