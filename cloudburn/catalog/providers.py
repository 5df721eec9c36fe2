"""The named providers, read from catalogs/providers.toml, and how to reach their buckets."""

import os
from functools import cache

from pydantic import Field
from rasterio.session import DummySession

from cloudburn.catalog.scenes import Asset
from cloudburn.errors import InputError
from cloudburn.inputs.tables import Table, read_table

_IMAGERY_PREFIX = "CLOUDBURN_IMAGERY_"
_KEYS = ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY")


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


class BucketSession(DummySession):
    """Hands GDAL these settings. GDAL finds the rest; rasterio would start boto3 for each read."""

    def __init__(self, options: dict[str, str]) -> None:
        super().__init__()
        self._options = options

    @classmethod
    def hascreds(cls, config: object) -> bool:
        return False

    def get_credential_options(self) -> dict[str, str]:
        return self._options


def _endpoint_options(url: str) -> dict[str, str]:
    scheme, _, host = url.rstrip("/").rpartition("://")
    secure = "NO" if scheme == "http" else "YES"
    return {"AWS_S3_ENDPOINT": host, "AWS_HTTPS": secure, "AWS_VIRTUAL_HOSTING": "FALSE"}


def bucket_session(asset: Asset, *, imagery: bool) -> BucketSession:
    """GDAL's settings for a file on S3.

    The usual AWS variables serve every bucket. Those that start with CLOUDBURN_IMAGERY_ take their
    place for the scenes' files, so that imagery and outputs can lie with different services.
    """
    if not (asset.href.startswith("s3://") or "/vsis3/" in asset.href):
        return BucketSession({})
    variables = os.environ.items() if imagery else ()
    own = {
        k.removeprefix(_IMAGERY_PREFIX): v
        for k, v in variables
        if v and k.startswith(_IMAGERY_PREFIX)
    }
    options: dict[str, str] = {}
    shared = None if "AWS_S3_ENDPOINT" in os.environ else os.environ.get("AWS_ENDPOINT_URL")
    if endpoint := own.get("ENDPOINT_URL") or asset.endpoint or shared:
        options |= _endpoint_options(endpoint)
    if region := own.get("REGION") or asset.region:
        options["AWS_REGION"] = region
    if any(key in own for key in _KEYS):
        if missing := [key for key in _KEYS if key not in own]:
            variable = _IMAGERY_PREFIX + missing[0]
            raise InputError(f"The keys for the imagery are incomplete: set {variable}.")
        # An empty token keeps that of the other keys out.
        options |= {f"AWS_{key}": own.get(key, "") for key in (*_KEYS, "SESSION_TOKEN")}
        options["AWS_NO_SIGN_REQUEST"] = "NO"
    if asset.requester_pays:
        options["AWS_REQUEST_PAYER"] = "requester"
    elif asset.unsigned or own.get("NO_SIGN_REQUEST", "").lower() in ("1", "yes", "true"):
        options["AWS_NO_SIGN_REQUEST"] = "YES"
    return BucketSession(options)
