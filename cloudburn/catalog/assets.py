"""Open raster files, local or remote, so that a failure is an error and never nodata."""

import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from cloudburn import storage
from cloudburn.catalog import http, signing
from cloudburn.catalog.scenes import Asset
from cloudburn.errors import CloudburnError, ReadError

T = TypeVar("T")
_last_search: dict[str, str] = {}
_ATTEMPTS = 4
_REFUSED = (401, 403, 404, 409)  # Azure words a lapsed token in any of these ways

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio")


def _gdal_options(asset: Asset, retrying: bool) -> dict[str, Any]:
    if not storage.is_remote(asset.href):
        return {}
    options: dict[str, Any] = {
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
        "GDAL_HTTP_CONNECTTIMEOUT": int(http.timeout() + 1),
        "GDAL_HTTP_LOW_SPEED_TIME": int(http.timeout() + 1),
        "GDAL_HTTP_LOW_SPEED_LIMIT": 1,
        # Neighbouring chunks share the file's tiles along their seam. Only serial reads go
        # through GDAL's cache, which then saves fetching those tiles twice.
        "GDAL_HTTP_MULTIRANGE": "SERIAL",
        "CPL_VSIL_CURL_CACHE_SIZE": 384 * 2**20,
    }
    options = {key: value for key, value in options.items() if key not in os.environ}
    if retrying:
        options["CPL_VSIL_CURL_NON_CACHED"] = "/vsicurl/:/vsis3/"  # GDAL caches failures too
    endpoint = os.environ.get("AWS_ENDPOINT_URL")
    if endpoint and "AWS_S3_ENDPOINT" not in os.environ:
        scheme, _, host = endpoint.rstrip("/").partition("://")
        secure = "YES" if scheme == "https" else "NO"
        options |= {"AWS_S3_ENDPOINT": host, "AWS_HTTPS": secure, "AWS_VIRTUAL_HOSTING": "FALSE"}
    if asset.requester_pays:
        options["AWS_REQUEST_PAYER"] = "requester"
    return options


def _attempt(asset: Asset, url: str, retrying: bool, use: Callable[[Any], T]) -> T:
    options = _gdal_options(asset, retrying)
    # GDAL finds AWS credentials by itself; rasterio would start a boto3 session for each read.
    with (
        rasterio.Env(session=rasterio.session.DummySession(), **options),
        rasterio.DatasetReader(url, sharing=False) as dataset,
    ):
        if dataset.crs is None:
            raise RasterioError("it has no CRS")
        if asset.band > dataset.count:
            raise RasterioError(f"it has {dataset.count} bands, not {asset.band}")
        return use(dataset)


def _forget_if_old(asset: Asset, url: str) -> None:
    """GDAL caches a URL for the life of the process, but a later run may find the file changed."""
    if storage.is_remote(url) and _last_search.setdefault(asset.href, asset.search) != asset.search:
        with suppress(RasterioError, rasterio._err.CPLE_BaseError):
            # Closing an uncached handle clears the cache.
            _attempt(asset, url, True, lambda _: None)
        _last_search[asset.href] = asset.search


def _status(url: str) -> int:
    """Ask the server what is wrong; this also waits out its Retry-After."""
    with http.get(url, {"Range": "bytes=0-0"}, stream=True) as reply:
        return reply.status_code


def with_dataset(asset: Asset, use: Callable[[Any], T], scene_id: str | None = None) -> T:
    """`use(dataset)`, tried again with a fresh token or after a wait where that can help."""
    status, reason = 200, ""
    for attempt in range(_ATTEMPTS if storage.is_remote(asset.href) else 1):
        url = asset.href
        try:
            if asset.signed:
                url = signing.sign(url, renew=status in _REFUSED)
            _forget_if_old(asset, url)
            try:
                return _attempt(asset, url, attempt > 0, use)
            except (RasterioError, rasterio._err.CPLE_BaseError) as error:
                reason = str(error.__cause__ or error)
            if url.startswith("http"):
                status = _status(url)
                reason = f"HTTP {status}" if status >= 400 else reason
        except CloudburnError as error:
            reason = str(error)
            break
        if storage.is_remote(url) and status not in _REFUSED:
            time.sleep(http.backoff() * attempt)
    if asset.requester_pays:
        reason += ". This bucket is requester-pays, and needs AWS credentials on every worker"
    whose = f" of scene {scene_id}" if scene_id else ""
    message = f"Cannot read {asset.href}{whose}: {reason.rstrip('.')}."
    raise ReadError(storage.redact(message), scene_id)
