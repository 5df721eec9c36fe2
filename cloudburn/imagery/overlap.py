"""Overlap the reads of one task, so that it does not wait for a distant server file by file."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from cloudburn.catalog import http

T = TypeVar("T")
READ_AHEAD_BYTES = 192 * 2**20
"""The most that one task holds of planes that it has asked for, but not yet used."""


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Kept for the life of the process, because GDAL keeps a connection open for each thread."""
    return ThreadPoolExecutor(threads, thread_name_prefix="cloudburn-read")


def reads_ahead(pixels: int) -> int:
    """How many float32 planes of this size a task may have under way."""
    return max(min(READ_AHEAD_BYTES // (4 * pixels), http.connections()), 1)


def overlapped(reads: Iterable[Callable[[], T]], ahead: int) -> Iterator[T]:
    """The result of each read in order, with up to `ahead` of them under way."""
    if ahead <= 1:
        yield from (read() for read in reads)
        return
    pool, waiting = _pool(os.getpid(), http.connections()), deque[Future[T]]()
    try:
        for read in reads:
            waiting.append(pool.submit(read))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()
