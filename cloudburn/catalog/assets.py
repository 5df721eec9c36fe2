"""Open raster files, local or remote, so that a failure is an error and never nodata."""

import logging
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import NamedTuple, TypeVar
from urllib.parse import urlsplit

import rasterio
from cachetools import LRUCache
from rasterio import DatasetReader
from rasterio._err import CPLE_BaseError  # GDAL's own errors have no public name
from rasterio.errors import RasterioError

from cloudburn import storage
from cloudburn.catalog import http, signing
from cloudburn.catalog.providers import bucket_session
from cloudburn.catalog.scenes import Asset
from cloudburn.errors import ProviderError, ReadError

T = TypeVar("T")
_ATTEMPTS = 4  # at a failure that is not a busy server's
_MOST_TOKENS = 16
_REFUSED = (401, 403, 404, 409)  # Azure words a lapsed token in any of these ways
_STATUS = re.compile(r"HTTP (?:response|error) code\b.*?: (\d{3})\b")
_THROTTLED = re.compile("SlowDown|reduce your request rate|Too Many Requests", re.IGNORECASE)
_last_search: dict[str, str] = {}
_slots: dict[tuple[str, int], threading.Semaphore] = {}
_quietened: dict[str, int] = {}
_known_crs: LRUCache[tuple[str, str], rasterio.CRS] = LRUCache(4096)
_crs_lock = threading.Lock()
_given_up: dict[tuple[str, str], tuple[float, str]] = {}


class _Failure(NamedTuple):
    reason: str
    status: int | None = None
    retry_after: float = 0


class _Refusals(logging.Filter, threading.local):
    """The last status with which a server turned this thread away, as GDAL logged it.

    The JPEG 2000 decoder reports a refused request only as a stream that is too short.
    """

    status: int | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        if stated := _STATUS.search(record.getMessage()):
            self.status = int(stated[1])
        return record.levelno >= _quietened.get(record.name, logging.NOTSET)

    def listen(self) -> None:
        """Users often silence rasterio. Its warnings then reach this filter, and go no further."""
        for logger in map(logging.getLogger, ("rasterio._env", "rasterio._err")):
            logger.addFilter(self)
            if (level := logger.getEffectiveLevel()) > logging.WARNING:
                _quietened[logger.name] = level
                logger.setLevel(logging.WARNING)


_refusals = _Refusals()


def _gdal_options(asset: Asset, retrying: bool) -> dict[str, str | int]:
    # GDAL would decode JPEG 2000 on threads of its own. They see none of these settings, and a
    # tile that fails on one comes back blank. Dask keeps the cores busy.
    one_thread: dict[str, str | int] = {"GDAL_NUM_THREADS": 1}
    if not storage.is_remote(asset.href):
        return one_thread
    http.redact_library_logs()
    options: dict[str, str | int] = {
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
        "GDAL_HTTP_CONNECTTIMEOUT": int(http.timeout() + 1),
        "GDAL_HTTP_LOW_SPEED_TIME": int(http.timeout() + 1),
        "GDAL_HTTP_LOW_SPEED_LIMIT": 1,
        # One refused request among a read's many is not worth starting the read again.
        "GDAL_HTTP_MAX_RETRY": 2,
        "GDAL_HTTP_RETRY_DELAY": str(http.backoff() / 2),
        # Neighbouring chunks share the file's tiles along their seam. Only serial reads go
        # through GDAL's cache, which then saves fetching those tiles twice.
        "GDAL_HTTP_MULTIRANGE": "SERIAL",
        "CPL_VSIL_CURL_CACHE_SIZE": 384 * 2**20,
    }
    options = {key: value for key, value in options.items() if key not in os.environ}
    if retrying:
        options["CPL_VSIL_CURL_NON_CACHED"] = "/vsicurl/:/vsis3/"  # GDAL caches failures too
    return options | one_thread


def _host(asset: Asset) -> str:
    return urlsplit(asset.endpoint or asset.href).hostname or "The server"


def _slot(asset: Asset) -> AbstractContextManager[object]:
    """One of the connections that the provider allows, counted within this process."""
    if not (asset.max_connections and storage.is_remote(asset.href)):
        return nullcontext()
    limit = asset.max_connections
    return _slots.setdefault((_host(asset), limit), threading.Semaphore(limit))


class _File(DatasetReader):
    """A file is opened for every chunk. Working out its CRS is most of that, so it is done once."""

    def __init__(self, url: str, asset: Asset) -> None:
        self._asset = asset
        super().__init__(url, sharing=False)

    def read_crs(self) -> rasterio.CRS | None:
        if not self._asset.search:
            return super().read_crs()
        key = self._asset.href, self._asset.search  # a later search may find the file changed
        with _crs_lock:
            known = _known_crs.get(key)
        if known is None and (known := super().read_crs()):
            with _crs_lock:
                _known_crs[key] = known
        return known


def _attempt(
    asset: Asset, url: str, use: Callable[[DatasetReader], T], *, imagery: bool, retrying: bool
) -> T:
    session = bucket_session(asset, imagery=imagery)
    with (
        _slot(asset),
        rasterio.Env(session=session, **_gdal_options(asset, retrying)),
        _File(url, asset) as dataset,
    ):
        if dataset.crs is None:
            raise RasterioError("it has no CRS")
        if asset.band > dataset.count:
            raise RasterioError(f"it has {dataset.count} bands, not {asset.band}")
        return use(dataset)


def _diagnose(asset: Asset, url: str, reason: str) -> _Failure:
    """GDAL often hides what a server said, so ask it once more."""
    status = None
    if stated := _STATUS.search(reason):
        status = int(stated[1])
    elif _THROTTLED.search(reason):
        status = 503
    elif _refusals.status:
        status = _refusals.status
        reason = f"HTTP {status}"
    if not url.startswith("http"):
        return _Failure(reason, status)
    try:
        with _slot(asset), http.get(url, {"Range": "bytes=0-0"}, stream=True, retry=False) as reply:
            status = status if reply.ok else reply.status_code
            wait = http.retry_after(reply.headers.get("Retry-After"))
    except ProviderError as error:
        return _Failure(str(error).replace(storage.without_query(asset.href), "it"))
    return _Failure(f"HTTP {status}" if status and status >= 400 else reason, status, wait)


def _read_remote(asset: Asset, use: Callable[[DatasetReader], T], imagery: bool) -> T | _Failure:
    # Without this, every chunk of a scene that is being skipped would wait out the same failure.
    until, reason = _given_up.get((asset.href, asset.search), (0, ""))
    if asset.search and time.monotonic() < until:
        return _Failure(reason)
    _refusals.listen()
    waiting = http.Waiting(_host(asset))
    failure = None
    url = asset.href
    attempts = tokens = 0
    while attempts < _ATTEMPTS and tokens < _MOST_TOKENS:
        if asset.signed:
            refused = failure is not None and failure.status in _REFUSED
            url = signing.sign(asset.href, renew=refused and signing.is_latest(url))
        # GDAL caches a URL for the life of the process, but a later run may find the file changed.
        if _last_search.setdefault(asset.href, asset.search) != asset.search:
            with suppress(RasterioError, CPLE_BaseError):
                # Closing an uncached handle clears the cache.
                _attempt(asset, url, lambda _: None, imagery=imagery, retrying=True)
            _last_search[asset.href] = asset.search
        _refusals.status = None
        try:
            return _attempt(asset, url, use, imagery=imagery, retrying=failure is not None)
        except (RasterioError, CPLE_BaseError) as error:
            reason = str(error.__cause__ or error)
        failure = _diagnose(asset, url, reason)
        if failure.status in http.BUSY:
            if waiting.is_over:
                reason = f"{failure.reason.rstrip('.')}, for {waiting.seconds:.0f} s"
                _given_up[asset.href, asset.search] = time.monotonic() + waiting.seconds, reason
                return _Failure(reason)
            waiting.pause(f"answered HTTP {failure.status}", failure.retry_after)
        elif failure.status in _REFUSED and asset.signed and not signing.is_latest(url):
            tokens += 1  # another thread has fetched a token that this file has yet to try
        else:
            attempts += 1
            if failure.status not in _REFUSED and attempts < _ATTEMPTS:
                time.sleep(http.backoff() * (attempts - 1))
    return failure or _Failure(reason)


def with_dataset(asset: Asset, use: Callable[[DatasetReader], T], scene_id: str | None = None) -> T:
    """`use(dataset)`, tried again with a fresh token or after a wait where that can help."""
    imagery = scene_id is not None
    try:
        if not storage.is_remote(asset.href):
            return _attempt(asset, asset.href, use, imagery=imagery, retrying=False)
        if not isinstance(outcome := _read_remote(asset, use, imagery), _Failure):
            return outcome
        reason = outcome.reason
    except (RasterioError, CPLE_BaseError, ProviderError) as error:
        reason = str(error.__cause__ or error)
    if asset.requester_pays:
        reason += ". This bucket is requester-pays, and needs AWS credentials on every worker"
    whose = f" of scene {scene_id}" if scene_id else ""
    raise ReadError(f"Cannot read {asset.href}{whose}: {reason.rstrip('.')}.", scene_id)
