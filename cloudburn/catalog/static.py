"""List the items of a static STAC catalog, or of a file of items."""

import os
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from pystac.utils import make_absolute_href

from cloudburn import storage
from cloudburn.catalog import http, item_files
from cloudburn.catalog.item_assets import Item
from cloudburn.catalog.unreadable import OnUnreadable
from cloudburn.errors import CloudburnError, InputError, ProviderError
from cloudburn.inputs.text import read_file
from cloudburn.redaction import redact

_MOST_LINKS_IN_A_ROW = 20_000
_MOST_DOCUMENTS = 1_000_000


def read_document(url: str) -> dict[str, Any]:
    name = redact(url)
    if url.startswith(("http://", "https://")):
        reply = http.get(url)
        if not reply.ok:
            kind = InputError if reply.status_code == 404 else ProviderError
            raise kind(f"The catalog {name} answered HTTP {reply.status_code}.")
        content = reply.content
    else:
        content = read_file(url, "catalog")
    return item_files.parse_document(content, name)


def _absolute(href: str, base: str) -> str:
    if storage.is_remote(href) or href.startswith("/vsi"):
        return href
    if storage.is_remote(base):
        return make_absolute_href(href, storage.without_query(base))
    path = os.path.normpath(os.path.join(os.path.dirname(base), href.removeprefix("file://")))
    return path if os.path.exists(path) or not os.path.exists(unquote(path)) else unquote(path)


def with_absolute_hrefs(item: Item, base: str) -> Item:
    """An item from the document at `base`, less its assets that have no href."""
    links = [link for link in item.get("links") or () if link.get("rel") == "self"]
    if not any("://" in str(link.get("href")) for link in links):
        links = [{"rel": "self", "href": base}]
    assets = {
        key: asset | {"href": _absolute(asset["href"], base)}
        for key, asset in (item.get("assets") or {}).items()
        if isinstance(asset, dict) and isinstance(asset.get("href"), str)
    }
    return item | {"assets": assets, "links": links}


def _followed(document: dict[str, Any], url: str) -> list[tuple[str, str]]:
    """The relation and the target of each link that can lead to items."""
    links = [
        link for link in document.get("links") or () if link.get("rel") in ("child", "item", "next")
    ]
    if not all(isinstance(link.get("href"), str) for link in links):
        raise InputError(f"{redact(url)} has a link with no href.")
    return [(link["rel"], _absolute(link["href"], url)) for link in links]


def walk(url: str, document: dict[str, Any], on_unreadable: OnUnreadable) -> Iterator[Item]:
    """Every item at or below a document."""
    seen = {url}
    waiting = [("root", url, 0)]
    while waiting:
        relation, target, depth = waiting.pop()
        if depth > _MOST_LINKS_IN_A_ROW or len(seen) > _MOST_DOCUMENTS:
            raise InputError(
                f"The catalog {redact(url)} has more than {_MOST_DOCUMENTS:,} documents, "
                f"or more than {_MOST_LINKS_IN_A_ROW:,} pages or levels. Give a part of it."
            )
        try:
            page = document if relation == "root" else read_document(target)
        except CloudburnError as error:
            if relation != "item":
                raise
            on_unreadable(PurePosixPath(redact(target)).stem, error)
            continue
        if page.get("type") == "Feature":
            yield with_absolute_hrefs(page, target)
            continue
        yield from (with_absolute_hrefs(item, target) for item in page.get("features") or ())
        for relation, following in reversed(_followed(page, target)):
            if following not in seen:
                seen.add(following)
                waiting.append((relation, following, depth + 1))
