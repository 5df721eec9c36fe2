"""Tell which product some bands belong to, from their names and the names of their files."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from cloudburn.catalog.profiles import Download, Profile, Scaling, generic, profiles
from cloudburn.errors import warn

_PIXEL_SIZE = re.compile(r"[_-](\d+)m$")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A band's name less what varies among its spellings: B04_20m and b4 are one band."""
    # NetCDF puts an underscore before a name that starts with a digit.
    words = re.sub(r"[ -]", "_", name.strip().lower()).lstrip("_")
    return re.sub(r"(?<![a-z])b0(?=\d)", "b", _PIXEL_SIZE.sub("", words))


def spelled(names: Iterable[str], present: Iterable[str], metres: float | None = None) -> list[str]:
    """Those of `present` that spell one of `names`, in that order and nearest to `metres` first."""

    def distance(name: str) -> float:
        size = _PIXEL_SIZE.search(name.lower())
        return abs(int(size[1]) - (metres or 0)) if size else -1

    candidates = list(present)
    found = []
    for wanted in map(plain, names):
        spellings = [name for name in candidates if plain(name) == wanted]
        found += sorted(spellings, key=distance)
    return found


def same_scale(first: float | None, second: float | None) -> bool:
    return first is not None and second is not None and math.isclose(first, second, rel_tol=1e-3)


def implied_offset(scale: float | None) -> float | None:
    """The offset of the only product that has this scale."""
    for profile in profiles().values():
        if profile.scale_implies_offset and same_scale(scale, profile.values.scale):
            warn(
                f"No offset is stated, and a scale of {scale:g} is that of "
                f"{profile.collections[0]}, so its offset of {profile.values.offset:g} was used. "
                "If that is wrong, give --offset."
            )
            return profile.values.offset
    return None


def _pattern_fits(pattern: str | None, text: str) -> bool:
    """In a pattern, \\b also stands between a word and an underscore."""
    boundary = r"(?:(?<![^\W_])|(?![^\W_]))"
    return bool(pattern and re.search(pattern.replace(r"\b", boundary), text, re.I))


@dataclass(frozen=True)
class Product:
    """A profile, and the form in which its bands came."""

    profile: Profile
    download: Download

    @property
    def native_names(self) -> dict[str, tuple[str, ...]]:
        """The product's own names for each band."""
        if self.download.bands is not None:
            return self.download.bands
        return {
            band: tuple(name for name in table.assets if name not in generic().bands[band].assets)
            for band, table in self.profile.bands.items()
        }

    @property
    def values(self) -> Scaling:
        if self.download.full_scale:
            return Scaling(offset=0)
        return self.download.values or self.profile.values

    def fill_of(self, band: str) -> float | None:
        own = self.profile.bands[band].fill if band in self.profile.bands else None
        return self.values.fill if own is None else own

    def offset_in(self, texts: Sequence[str], day: date) -> float | None:
        """The offset that goes with the product's scale; with a warning, if nothing tells it."""
        rules = () if self.download.full_scale else self.profile.named_offsets
        for rule in rules:
            if day >= rule.since and any(_pattern_fits(rule.pattern, text) for text in texts):
                if rule.warning:
                    warn(rule.warning)
                return rule.offset
        if rules:
            warn(
                "The names and tags of some scenes do not say whether their values carry an "
                f"offset, so none was removed. Give --offset={min(r.offset for r in rules):g} if "
                "they do, as ESA's Sentinel-2 files of baseline 04.00 and later do, or "
                "--offset 0 if not, as in Earth Engine's harmonized collections."
            )
        return self.values.offset

    def bands_among(self, names: Sequence[str]) -> dict[str, str]:
        """For each band that is there, its name: the product's own, or else a common one."""
        found = {}
        for band, common in generic().bands.items():
            known = (*self.native_names.get(band, ()), *common.assets)
            if present := spelled(known, names, self.profile.resolution):
                found[band] = present[0]
        return found


def products(only: Profile | None = None) -> Iterator[Product]:
    for profile in [only] if only else profiles().values():
        yield from (Product(profile, download) for download in profile.downloads)


def named_product(name: str) -> Product | None:
    """The product that a file's name spells out."""
    return next((p for p in products() if _pattern_fits(p.download.product, name)), None)


def stack_order(name: str, count: int) -> tuple[str, ...] | None:
    """The bands of a stack that names none, if its file's name tells a product that fixes them."""
    product = named_product(name)
    for stack in product.download.stacks if product else ():
        if len(stack.bands) == count and re.search(stack.pattern, name, re.I):
            return stack.bands
    return None


class _Match(NamedTuple):
    """What speaks for a product, the weightiest first."""

    has_own_names: bool
    nearness: int  # of the text that names it: 0 for the file's own, and less for each folder
    is_named: bool
    signs: int
    own_names: int


def _match_of(product: Product, names: Sequence[str], texts: Sequence[str]) -> _Match | None:
    download = product.download
    present = {plain(name) for name in names}

    def has_any(wanted: Iterable[str]) -> bool:
        return any(plain(name) in present for name in wanted)

    def has_all(wanted: Iterable[str]) -> bool:
        return all(plain(name) in present for name in wanted)

    if has_any(download.unless) or not has_all(download.only_with):
        return None
    own = sum(map(has_any, product.native_names.values()))
    signs = max((len(sign) for sign in download.signs if has_all(sign)), default=0)
    for depth, text in enumerate(texts):
        is_named = _pattern_fits(download.product, text)
        if is_named or (own and _pattern_fits(download.sensor, text)):
            return _Match(own > 0, -depth, is_named, signs + len(download.only_with), own)
    return _Match(own > 0, -len(texts), False, signs, own) if signs else None


def product_of(
    names: Sequence[str], texts: Sequence[str] = (), chosen: Profile | None = None
) -> Product:
    """The likeliest product for these band names; the `chosen` or the generic one at least.

    `texts` are the names of the file and of its folders, the nearest first.
    """
    ranks = [(rank, each) for each in products(chosen) if (rank := _match_of(each, names, texts))]
    fallback = Product(chosen or generic(), Download())
    if not ranks:
        return fallback
    _, best = max(ranks, key=lambda entry: entry[0])
    return max(best, fallback, key=lambda product: len(product.bands_among(names)))
