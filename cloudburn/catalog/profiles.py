"""What cloudburn knows about providers and sensors, read from the TOML files in catalogs/."""

import os
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Bucket(_Table):
    """How to reach the files whose URLs start with `prefix`."""

    prefix: str
    endpoint: str | None = None
    unsigned: bool = False
    region: str | None = None
    max_connections: int | None = None


class Provider(_Table):
    url: str
    default_collection: str
    page_size: int
    token_url: str | None = None
    accounts: tuple[str, ...] = ()
    collections: dict[str, str] = {}
    buckets: tuple[Bucket, ...] = ()


class QualityRule(_Table):
    assets: tuple[str, ...]
    reject_bits: tuple[int, ...] = ()
    reject_values: tuple[int, ...] = ()
    accept_values: tuple[int, ...] = ()

    def usable(self, codes: np.ndarray) -> np.ndarray:
        """Where the quality band shows clear ground."""
        if codes.dtype.kind == "f":
            codes = np.nan_to_num(codes, nan=-1).astype(np.int64)
        usable = np.full(codes.shape, not self.accept_values)
        for value in self.accept_values:
            usable |= codes == value
        for value in self.reject_values:
            usable &= codes != value
        if self.reject_bits:
            bits = np.uint16(sum(1 << bit for bit in self.reject_bits))
            usable &= (codes & bits) == 0
        return usable


class Values(_Table):
    scale: float | None = None
    offset: float | None = None
    fill: float | None = None


class Band(_Table):
    assets: tuple[str, ...]
    fill: float | None = None


class OffsetRule(_Table):
    """Holds if a property, or else the number that `id_pattern` finds in the id, is high enough."""

    properties: tuple[str, ...]
    id_pattern: str | None = None
    at_least: float
    offset: float

    def value_in(self, item_id: str, properties: dict[str, Any]) -> float | None:
        for name in self.properties:
            if properties.get(name) is not None:
                return float(properties[name])
        found = self.id_pattern and re.search(self.id_pattern, item_id)
        return float(found[1]) if found else None


class Profile(_Table):
    collections: tuple[str, ...]
    bands: dict[str, Band]
    values: Values = Values()
    offset_rules: tuple[OffsetRule, ...] = ()
    quality: tuple[QualityRule, ...] = ()
    day_of_year: tuple[str, ...] = ()
    resolution: float | None = None
    revisit_days: int = 16
    identity: str | None = None
    version: str | None = None
    split_passes: bool = False
    platforms: dict[str, str] = {}
    cloud_cover: bool = True
    search_margin_degrees: float = 0.0


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _folder() -> Path:
    """catalogs/ lies inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "catalogs" if (package / "catalogs").is_dir() else package.parent / "catalogs"


@cache
def _providers() -> dict[str, Provider]:
    return {name: Provider(**table) for name, table in _read(_folder() / "providers.toml").items()}


def provider(name: str) -> Provider:
    """A named provider. CLOUDBURN_<NAME>_URL points it at a mirror."""
    known = _providers()[name]
    mirror = os.environ.get(f"CLOUDBURN_{name.upper().replace('-', '_')}_URL")
    return known.model_copy(update={"url": mirror}) if mirror else known


def bucket_of(href: str) -> Bucket | None:
    """The provider's bucket that holds a file, whichever catalog lists it."""
    buckets = (bucket for known in _providers().values() for bucket in known.buckets)
    return next((bucket for bucket in buckets if href.startswith(bucket.prefix)), None)


@cache
def profiles() -> dict[str, Profile]:
    files = sorted(path for path in _folder().glob("*.toml") if path.stem != "providers")
    found = {path.stem: Profile(**_read(path)) for path in files}
    rules = tuple(rule for profile in found.values() for rule in profile.quality)
    return found | {"generic": found["generic"].model_copy(update={"quality": rules})}


def profile_for(collection: str | None, item_id: str = "") -> Profile:
    """The profile of a collection; for an item outside any, the one whose ids look like its."""
    for profile in profiles().values():
        if (collection or "").lower() in (name.lower() for name in profile.collections):
            return profile
    for profile in profiles().values() if collection is None else ():
        if profile.identity and re.match(profile.identity, item_id):
            return profile
    return profiles()["generic"]
