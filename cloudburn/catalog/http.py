"""HTTP with timeouts, and the patience to outlast a provider's bad spell."""

import logging
import os
import random
import threading
import time
from functools import cache
from typing import Any, Self

import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse
from urllib3.connectionpool import ConnectionPool
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from cloudburn.errors import InputError, ProviderError
from cloudburn.redaction import redact

BUSY = (429, 500, 502, 503, 504)
"""The statuses that waiting can mend."""

_LONGEST_WAIT = 60  # in units of `backoff`
_SECONDS_BETWEEN_NOTICES = 20
_log = logging.getLogger("cloudburn")
_last_notice: dict[str, float] = {}
_stopping = threading.Condition()


def _setting(name: str, default: float) -> float:
    text = os.environ.get(name) or str(default)
    try:
        if 0 <= (value := float(text)) < 1e9:
            return value
    except ValueError:
        pass
    raise InputError(f"{name} must be a number of 0 or more, not {text!r}.")


def timeout() -> float:
    """Seconds to wait for a reply. Planetary Computer gives up by itself after 30."""
    return _setting("CLOUDBURN_HTTP_TIMEOUT", 45)


def backoff() -> float:
    """Seconds before the first retry; the wait doubles each time."""
    return _setting("CLOUDBURN_HTTP_BACKOFF", 0.5)


def patience() -> float:
    """Seconds for which a busy server is tried again: five minutes, unless `backoff` is changed."""
    return _setting("CLOUDBURN_HTTP_PATIENCE", 600 * backoff())


def connections() -> int:
    """How many files one process reads at once, where the provider states no lower limit."""
    return max(int(_setting("CLOUDBURN_HTTP_CONNECTIONS", 24)), 1)


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg = redact(record.getMessage())
    record.args = ()
    return True


@cache
def redact_library_logs() -> None:
    """GDAL and urllib3 quote whole URLs in what they log. Call this before the first request."""
    for name in ("_env", "_err", "_base", "_io", "env"):
        logging.getLogger(f"rasterio.{name}").addFilter(_redact_record)
    for name in ("connectionpool", "poolmanager", "util.retry"):
        logging.getLogger(f"urllib3.{name}").addFilter(_redact_record)


def stop_waiting() -> None:
    """Make the threads that are waiting for a server give up, so that a stopped run can end."""
    with _stopping:
        _stopping.notify_all()


class Waiting:
    """The pauses between the tries of one request."""

    def __init__(self, host: str) -> None:
        self.host = host
        self.tries = 0
        self._start = time.monotonic()
        self._end = self._start + patience()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._end

    def pause(self, problem: str, at_least: float = 0) -> None:
        """Wait longer each time, and at random, so that workers do not all come back at once."""
        now = time.monotonic()
        left = max(self._end - now, 0)
        if now >= _last_notice.get(self.host, now - 1e9) + _SECONDS_BETWEEN_NOTICES:
            _last_notice[self.host] = now
            _log.warning("%s %s. Trying again for up to %.0f s.", self.host, problem, left)
        seconds = backoff() * min(2**self.tries, _LONGEST_WAIT) * random.uniform(0.75, 1.25)
        self.tries += 1
        with _stopping:
            if _stopping.wait(min(max(seconds, at_least), left)):
                self._end = now


def retry_after(header: str | None) -> float:
    """The seconds that a Retry-After header asks for; 0 if it is absent or garbled."""
    try:
        return Retry().parse_retry_after(header) if header else 0
    except InvalidHeader:
        return 0


class _PatientRetry(Retry):
    """Counts failures to connect or to read, but tries a busy server until `patience` runs out."""

    waiting: Waiting | None = None

    def new(self, **changes: Any) -> Self:
        following = super().new(**changes)
        following.waiting = self.waiting
        return following

    def increment(self, *arguments: Any, **details: Any) -> Self:
        pool: ConnectionPool | None = details.get("_pool")
        started = self.new()  # this one is shared by all of a session's requests
        started.waiting = self.waiting or Waiting(pool.host if pool else "The server")
        return super(_PatientRetry, started).increment(*arguments, **details)

    def is_exhausted(self) -> bool:
        return super().is_exhausted() or (self.waiting is not None and self.waiting.is_over)

    def sleep(self, response: BaseHTTPResponse | None = None) -> None:
        if self.waiting and response is None:
            self.waiting.pause("did not answer")
        elif self.waiting and response is not None:
            asked = retry_after(response.headers.get("Retry-After"))
            self.waiting.pause(f"answered HTTP {response.status}", asked)


def retries() -> Retry:
    redact_library_logs()
    return _PatientRetry(
        total=None,
        connect=3,  # a mistyped address should not take minutes
        read=6,
        other=3,
        status_forcelist=BUSY,
        allowed_methods=None,  # a search is a POST, and safe to repeat
        raise_on_status=False,
    )


def get(
    url: str, headers: dict[str, str] | None = None, *, stream: bool = False, retry: bool = True
) -> requests.Response:
    """The final reply, whatever its status. Only a server that does not answer is an error."""
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retries() if retry else 0))
        try:
            return session.get(url, headers=headers, timeout=timeout(), stream=stream)
        except requests.RequestException as error:
            reason = "timed out" if "timed out" in str(error) else "cannot be reached"
    # Raised out here, so that the first error and the token in its text are not chained to it.
    raise ProviderError(f"{url} {reason}.")
