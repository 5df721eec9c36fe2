"""Compute a pass over the imagery: overlap its reads, and deal with scenes that cannot be read."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import dask

from cloudburn import storage
from cloudburn.catalog import http
from cloudburn.catalog.scenes import Scene
from cloudburn.catalog.unreadable import raise_unless_skipped, report_skipped
from cloudburn.errors import ReadError, ScaleError
from cloudburn.imagery.opening import opened

T = TypeVar("T")
_BYTES_UNDER_WAY = 192 * 2**20


def reads_at_once(pixels: int) -> int:
    """How many remote chunks of this size a process reads at once."""
    return max(min(_BYTES_UNDER_WAY // (4 * pixels), http.connections()), 1)


@contextmanager
def overlapping_reads(scenes: Sequence[Scene], pixels: int) -> Iterator[None]:
    """Give Dask more threads than cores if the files are remote, since reads mostly wait.

    A cluster's workers keep their own threads. Chunks have up to `pixels` each.
    """
    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    if any(storage.is_remote(asset.href) for scene in scenes for asset in scene.bands.values()):
        threads = max(threads, reads_at_once(pixels))
    pool = ThreadPoolExecutor(threads, "cloudburn-read")
    try:
        # A cluster would pickle the pool with Dask's configuration, for each worker it restarts.
        with dask.config.set(
            {"pool": pool} if dask.config.get("scheduler", "") == "threads" else {}
        ):
            yield
    except BaseException as error:
        http.stop_waiting()
        # Another try may follow, and no task of this one must then still be writing.
        pool.shutdown(wait=isinstance(error, ReadError), cancel_futures=True)
        raise
    pool.shutdown()


def without_unopenable(scenes: Sequence[Scene]) -> list[Scene]:
    """The scenes whose files all open. A lazy cube cannot drop one later, when a chunk fails."""

    def failure(scene: Scene) -> ReadError | None:
        try:
            for asset in scene.assets(scene.bands):
                opened(asset, lambda _: None, scene.id)
        except ReadError as error:
            return error
        return None

    with ThreadPoolExecutor(http.connections()) as pool:
        errors = list(pool.map(failure, scenes))
    if all(errors):
        raise ReadError(f"No scene can be read. {errors[0]}")
    readable = []
    for scene, error in zip(scenes, errors, strict=True):
        if error:
            report_skipped(scene.id, error)
        else:
            readable.append(scene)
    return readable


def without_unreadable(
    attempt: Callable[[], T], unreadable: dict[str, str], *, skip: bool, watching: bool = False
) -> T:
    """Call `attempt` until it succeeds. It must leave out the scenes in `unreadable`, by id.

    With `skip`, a scene that fails is added there with the reason. It is then left out everywhere,
    so that no map depends on which parts of its files could be read. A wrong scale is the job's
    fault and is never skipped, unless the job is `watching` a feed that may hold anything.
    """
    while True:
        try:
            return attempt()
        except ReadError as error:
            if error.scene_id in (None, *unreadable):
                raise
            if isinstance(error, ScaleError) and not watching:
                raise
            raise_unless_skipped(error, skip=skip)
            unreadable[str(error.scene_id)] = str(error)
