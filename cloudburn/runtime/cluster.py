"""Choose where Dask runs, and check that a cluster can do the job."""

import logging
import os
import sys
import threading
import time
from asyncio import CancelledError
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import dask

from cloudburn import storage
from cloudburn.errors import ClusterError, InputError
from cloudburn.version import __version__

if TYPE_CHECKING:
    from distributed import Client

_log = logging.getLogger("cloudburn")
_PATHS_CHECKED = 20
# Dask's own setting hands every freed array back to the system, which costs a fifth of the time.
_MALLOC = ("MALLOC_TRIM_THRESHOLD_", 2**28), ("MALLOC_MMAP_THRESHOLD_", 2**25)


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None  # asking Dask would import it, which a run on threads has no use for
    return getattr(dask.base.get_scheduler(), "__self__", None)


def _connect(scheduler: str, workers: int | None) -> "Client":
    import distributed

    if scheduler.lower() == "local":
        count = workers or dask.system.CPU_COUNT
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with dask.config.set({f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _MALLOC}):
            return distributed.Client(n_workers=count, **options)
    if ":" not in scheduler:
        raise InputError(
            f"Unknown scheduler {scheduler!r}: write threads, local or an address such as "
            "tcp://host:8786."
        )
    try:
        return distributed.Client(scheduler)
    except (OSError, ValueError) as error:
        raise ClusterError(f"Cannot reach the Dask scheduler at {scheduler}: {error}.") from None


@contextmanager
def _cluster_failures() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    try:
        yield
    except KilledWorker as error:
        raise ClusterError(
            f"Workers died {error.allowed_failures + 1} times on one task, probably for lack of "
            "memory. Run again with smaller --chunks or larger workers."
        ) from None
    except FutureCancelledError:
        raise ClusterError("The Dask scheduler was lost. Run the job again to resume.") from None


def _worker_timeout() -> float:
    text = os.environ.get("CLOUDBURN_WORKER_TIMEOUT", "300")
    try:
        return float(text)
    except ValueError:
        raise InputError(f"CLOUDBURN_WORKER_TIMEOUT must be seconds, not {text!r}.") from None


@contextmanager
def _while_it_has_workers(client: "Client") -> Iterator[None]:
    """End the wait for tasks once the cluster has long had no worker. Dask would wait for ever."""
    timeout = _worker_timeout()
    finished = threading.Event()
    deserted = threading.Event()

    def watch() -> None:
        last_seen = time.monotonic()
        with suppress(Exception):  # a lost scheduler ends the wait by itself
            while not finished.wait(min(timeout / 4, 10)):
                if not client.futures or client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > timeout:
                    deserted.set()
                    client.close()
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except (Exception, CancelledError):
        if not deserted.is_set():
            raise
        raise ClusterError(
            f"The cluster has had no worker for {timeout:g} s. Start some, and run the job again "
            "to resume."
        ) from None
    finally:
        finished.set()


@contextmanager
def computing_on(scheduler: str | None, workers: int | None = None) -> Iterator["Client | None"]:
    """Yield the distributed client in use, or None on threads.

    With no `scheduler`: the active client, else DASK_SCHEDULER_ADDRESS, else threads.
    """
    if scheduler is None and hasattr(client := _active_client(), "run_on_scheduler"):
        with _cluster_failures():
            yield client
        return
    scheduler = scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS") or "threads"
    if scheduler.lower() == "threads":
        with dask.config.set(scheduler="threads", num_workers=workers or dask.system.CPU_COUNT):
            yield None
        return
    # The client makes itself the default. It must not go into Dask's configuration, which is
    # pickled for each worker that is restarted.
    with _connect(scheduler, workers) as client, _cluster_failures(), _while_it_has_workers(client):
        _log.info("Computing on %s", client.scheduler.address)
        yield client


def check_cluster(client: "Client | None", paths: Sequence[str | None]) -> None:
    """Fail now, in plain words, if a process lacks this cloudburn or cannot see a local path."""
    if client is None:
        return

    # Nested, so that it is sent whole and runs where cloudburn is missing.
    def inspect(paths: list[str]) -> tuple[str | None, list[str]]:
        import importlib
        import os

        try:
            version = importlib.import_module("cloudburn").__version__
        except (ImportError, AttributeError):
            version = None
        return version, [path for path in paths if not os.path.exists(path)]

    named = [p for p in paths if p and not storage.is_remote(p) and not p.startswith("/vsi")]
    local = [path for path in dict.fromkeys(named) if os.path.exists(path)][:_PATHS_CHECKED]
    timeout = _worker_timeout()
    try:
        # A task, unlike waiting, makes an adaptive cluster start its first worker.
        client.submit(os.getpid, pure=False).result(timeout=timeout)
    except TimeoutError:
        raise ClusterError(f"The cluster had no free worker within {timeout:g} s.") from None
    findings = {f"The worker {name}": found for name, found in client.run(inspect, local).items()}
    findings["The scheduler"] = client.run_on_scheduler(inspect, [])
    for who, (version, unseen) in findings.items():
        if version != __version__:
            has = "lacks cloudburn" if version is None else f"has cloudburn {version}"
            raise ClusterError(f"{who} {has}. Install version {__version__} there.")
        if unseen:
            raise ClusterError(
                f"{who} cannot see the local path {unseen[0]}. Use a shared disk or an s3:// URL."
            )
