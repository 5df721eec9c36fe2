"""Planetary Computer tokens, fetched in the process that reads and renewed before they lapse."""

import os
import threading
import time
from urllib.parse import urlsplit

from cloudburn import storage
from cloudburn.catalog import http
from cloudburn.catalog.providers import provider
from cloudburn.errors import ProviderError
from cloudburn.inputs.dates import parse_instant

_BLOB_DOMAIN = ".blob.core.windows.net"
_RENEW_SECONDS = 60
_NO_TOKEN = "", 0.0
_tokens: dict[str, tuple[str, float]] = {}
_lock = threading.Lock()


def _container(href: str) -> str:
    """`account/container`. A mirror or an emulator has the account first in its path."""
    url = urlsplit(href)
    host = url.hostname or ""
    folders = url.path.strip("/").split("/")
    return "/".join([host.split(".")[0], folders[0]] if _BLOB_DOMAIN in host else folders[:2])


def needs_token(href: str, catalog_is_planetary_computer: bool) -> bool:
    if not href.startswith(("http://", "https://")):
        return False
    if catalog_is_planetary_computer:
        return True
    account = _container(href).split("/")[0]
    return _BLOB_DOMAIN in href and account in provider("planetary-computer").accounts


def _fetch(container: str) -> tuple[str, float]:
    service = os.environ.get("PC_SDK_SAS_URL") or provider("planetary-computer").token_url or ""
    key = os.environ.get("PC_SDK_SUBSCRIPTION_KEY")
    url = storage.join(service, container)
    reply = http.get(url, {"Ocp-Apim-Subscription-Key": key} if key else None)
    try:
        body = reply.json()
        return body["token"], parse_instant(body["msft:expiry"]).timestamp()
    except (ValueError, KeyError, TypeError):
        pass
    raise ProviderError(f"The token service {url} gave no token (HTTP {reply.status_code}).")


def sign(href: str, *, renew: bool = False) -> str:
    """`href` with a live token in place of any that it had."""
    container = _container(href)
    with _lock:
        token, expires = _tokens.get(container, _NO_TOKEN)
        if renew or expires - time.time() < _RENEW_SECONDS:
            token, expires = _fetch(container)
            _tokens[container] = token, expires
    return f"{storage.without_query(href)}?{token}"


def is_latest(url: str) -> bool:
    """Whether no other thread has renewed the token of a signed URL since."""
    latest, _ = _tokens.get(_container(url), _NO_TOKEN)
    return urlsplit(url).query == latest
