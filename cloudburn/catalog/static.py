"""List the items of a static STAC catalog, ItemCollection or single item."""

import json
import os
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from pystac.utils import make_absolute_href

from cloudburn import storage
from cloudburn.catalog import http
from cloudburn.catalog.scenes import Item
from cloudburn.errors import CloudburnError, InputError, ProviderError
from cloudburn.inputs.text import decode, read_file

OnBad = Callable[[str, CloudburnError], None]


def read_document(url: str) -> dict[str, Any]:
    name = storage.redact(url)
    if url.startswith(("http://", "https://")):
        reply = http.get(url)
        if not reply.ok:
            kind = InputError if reply.status_code == 404 else ProviderError
            raise kind(f"The catalog {name} answered HTTP {reply.status_code}.")
        content = reply.content
    else:
        content = read_file(url, "catalog")
    try:
        document = json.loads(decode(content, name))
    except ValueError as error:
        raise InputError(f"The catalog {name} is not JSON: {error}.") from None
    if not isinstance(document, dict) or not {"type", "links"} & set(document):
        raise InputError(f"{name} is not a STAC catalog, item or ItemCollection.")
    return document


def _absolute(href: str, base: str) -> str:
    if storage.is_remote(href) or href.startswith("/vsi"):
        return href
    if storage.is_remote(base):
        return make_absolute_href(href, base.split("?")[0])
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


def walk(
    url: str, document: dict[str, Any], on_bad: OnBad | None, seen: set[str]
) -> Iterator[Item]:
    """Every item at or below a document. One that cannot be read goes to `on_bad`, if given."""
    seen.add(url)
    if document.get("type") == "Feature":
        yield with_absolute_hrefs(document, url)
        return
    for item in document.get("features") or ():
        yield with_absolute_hrefs(item, url)
    for link in document.get("links") or ():
        if link.get("rel") not in ("child", "item", "next"):
            continue
        if (target := _absolute(link["href"], url)) not in seen:
            try:
                yield from walk(target, read_document(target), on_bad, seen)
            except CloudburnError as error:
                if on_bad is None or link["rel"] != "item":
                    raise
                on_bad(PurePosixPath(storage.redact(target)).stem, error)
