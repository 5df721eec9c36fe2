"""The named providers and their buckets, read from catalogs/providers.toml."""

import os
from functools import cache

from pydantic import Field

from cloudburn.inputs.tables import Table, read_table


class Bucket(Table):
    """How to reach the files whose URLs start with `prefix`."""

    prefix: str
    endpoint: str | None = None
    unsigned: bool = False
    region: str | None = None
    max_connections: int | None = None


class Provider(Table):
    url: str
    default_collection: str
    page_size: int
    query: bool = True
    token_url: str | None = None
    accounts: tuple[str, ...] = ()
    collections: dict[str, str] = Field(default_factory=dict)
    buckets: tuple[Bucket, ...] = ()


@cache
def _providers() -> dict[str, Provider]:
    return {name: Provider(**table) for name, table in read_table("providers").items()}


def _mirror(name: str, kind: str) -> str | None:
    return os.environ.get(f"CLOUDBURN_{name.upper().replace('-', '_')}_{kind}")


def provider(name: str) -> Provider:
    """A named provider. CLOUDBURN_<NAME>_URL points it at a mirror."""
    known = _providers()[name]
    return known.model_copy(update={"url": _mirror(name, "URL") or known.url})


def bucket_of(href: str) -> Bucket | None:
    """The bucket of a file, whichever catalog lists it. CLOUDBURN_<NAME>_S3_URL is its mirror."""
    for name, known in _providers().items():
        for bucket in known.buckets:
            if href.startswith(bucket.prefix):
                endpoint = _mirror(name, "S3_URL") or bucket.endpoint
                return bucket.model_copy(update={"endpoint": endpoint})
    return None
