"""Search a STAC API, through every page."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin

from cloudburn import storage
from cloudburn.antimeridian import BBox
from cloudburn.catalog import http
from cloudburn.catalog.item_assets import Item
from cloudburn.catalog.static import with_absolute_hrefs
from cloudburn.errors import InputError, ProviderError
from cloudburn.inputs.dates import Dates
from cloudburn.inputs.text import check_nesting
from cloudburn.redaction import redact

if TYPE_CHECKING:
    from pystac_client import ItemSearch
    from pystac_client.stac_api_io import StacApiIO

_MOST_PAGES = 20_000


def is_api(document: dict[str, Any]) -> bool:
    return _link(document, "search") is not None


def _link(document: dict[str, Any], relation: str) -> dict[str, Any] | None:
    return next((link for link in document.get("links") or () if link.get("rel") == relation), None)


def _own_url(item: Item, api: str) -> str:
    return urljoin(f"{api}/", (_link(item, "self") or {}).get("href", ""))


def _items(connection: "StacApiIO", search: "ItemSearch") -> Iterator[Item]:
    """pystac-client's own paging stops at an empty page, even one that has a next."""
    from pystac import Link

    parameters = search.get_parameters()
    followed = set[str]()
    page = connection.read_json(search.url, method=search.method, parameters=parameters)
    while True:
        if not isinstance(page.get("features"), list):
            raise ValueError("a page has no list of features")
        if not all(isinstance(item, dict) for item in page["features"]):
            raise ValueError("a feature is not an item")
        yield from page["features"]
        following = _link(page, "next")
        if following is None or (str(following) in followed and not page["features"]):
            return
        if str(following) in followed or len(followed) > _MOST_PAGES:
            raise ValueError("its pages never end")
        followed.add(str(following))
        link = Link.from_dict(following | {"href": urljoin(search.url, following["href"])})
        page = connection.read_json(link, parameters=parameters)


def search_api(
    url: str,
    collections: Sequence[str],
    boxes: Sequence[BBox],
    dates: Dates,
    page_size: int = 100,
    max_cloud: float | None = None,
) -> list[Item]:
    """All matching items. A page that fails is an error: a partial list would be a wrong map."""
    import pystac_client
    import requests
    from pystac_client.stac_api_io import StacApiIO

    name = redact(url)
    connection = StacApiIO(timeout=http.timeout(), max_retries=http.retries())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pystac_client.warnings.PystacClientWarning)
            client = pystac_client.Client.open(url, stac_io=connection, timeout=http.timeout())
            if not collections:
                collections = [_only_collection(name, [c.id for c in client.get_collections()])]
        links = {link.extra_fields.get("method"): link for link in client.get_links("search")}
        if not links:
            raise InputError(f"{name} has no search link.")
        method = "GET" if set(links) == {"GET"} else "POST"
        items: list[Item] = []
        for box in boxes:  # several servers refuse one box that crosses 180 degrees
            search = pystac_client.ItemSearch(
                urljoin(f"{url}/", links.get(method, next(iter(links.values()))).href),
                method=method,
                collections=list(collections),
                bbox=box,
                datetime=f"{dates.start}T00:00:00Z/{dates.end}T23:59:59Z",
                query=None if max_cloud is None else {"eo:cloud_cover": {"lte": max_cloud}},
                limit=page_size,
            )
            items += _items(connection, search)
        check_nesting(json.dumps(items), f"A reply of {name}")
        return [with_absolute_hrefs(item, _own_url(item, url)) for item in items]
    except RecursionError:
        raise ProviderError(f"A reply of {name} is nested too deeply to be read.") from None
    except InputError:
        raise
    except (pystac_client.exceptions.APIError, requests.RequestException, ValueError) as error:
        status = getattr(error, "status_code", None)
        detail = " ".join(str(error).split())[:200]
        reason = f"HTTP {status}: {detail}" if status else detail
        if not status and "timed out" in str(error):
            reason = "it timed out"
    kind = InputError if status in (400, 404, 422) else ProviderError
    raise kind(redact(f"The search of {name} failed, {reason}"))


def _only_collection(name: str, collections: list[str]) -> str:
    if len(collections) != 1:
        raise InputError(f"Choose a --collection of {name}: {', '.join(sorted(collections))}.")
    return collections[0]


def collections_of(url: str) -> list[str]:
    """The ids of an API's collections; none if it does not list them all in one reply."""
    with suppress(ProviderError, ValueError, KeyError, TypeError):
        base, mark, query = url.partition("?")
        page = http.get(storage.join(base, "collections") + mark + query, retry=False).json()
        ids = [collection["id"] for collection in page["collections"]]
        return [] if _link(page, "next") else ids
    return []
