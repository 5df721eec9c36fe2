"""HTTP with timeouts, and with back-off that honours Retry-After."""

import os

import requests
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from cloudburn import storage
from cloudburn.errors import ProviderError


def timeout() -> float:
    """Seconds to wait for a reply. Planetary Computer gives up by itself after 30."""
    return float(os.environ.get("CLOUDBURN_HTTP_TIMEOUT", 45))


def backoff() -> float:
    """Seconds before a retry; the wait doubles each time."""
    return float(os.environ.get("CLOUDBURN_HTTP_BACKOFF", 0.5))


def connections() -> int:
    """How many files one process reads at once, where the provider states no lower limit."""
    return max(int(os.environ.get("CLOUDBURN_HTTP_CONNECTIONS", 24)), 1)


def retries() -> Retry:
    return Retry(
        total=6,
        connect=3,
        backoff_factor=backoff(),
        status_forcelist=(429, 500, 502, 503, 504),
        allowed_methods=None,  # a search is a POST, and safe to repeat
        raise_on_status=False,
    )


def get(
    url: str, headers: dict[str, str] | None = None, *, stream: bool = False
) -> requests.Response:
    """The final reply, whatever its status. Only a server that does not answer is an error."""
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retries()))
        try:
            return session.get(url, headers=headers, timeout=timeout(), stream=stream)
        except requests.RequestException as error:
            reason = "timed out" if "timed out" in str(error) else "cannot be reached"
    # Raised out here, so that the first error and the token in its text are not chained to it.
    raise ProviderError(f"{storage.redact(url)} {reason}.")
