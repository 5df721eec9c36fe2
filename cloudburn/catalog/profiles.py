"""What cloudburn knows about each product: its bands, values, masks and names."""

import os
import re
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from cloudburn import storage
from cloudburn.errors import InputError, choose
from cloudburn.inputs.tables import Table, profile_names, read_table
from cloudburn.job.files import read_toml
from cloudburn.redaction import redact


def _checked_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"it is not a regular expression, {error}") from None
    return pattern


Spelling = Annotated[str, Field(min_length=1)]
Spellings = Annotated[
    tuple[Spelling, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)
]
Pattern = Annotated[str, AfterValidator(_checked_pattern)]


class Scaling(Table):
    """Reflectance is the stored number times `scale`, plus `offset`. `fill` is not observed."""

    scale: Annotated[float, Field(gt=0)] | None = None
    offset: float | None = None
    fill: float | None = None


Bit = Annotated[int, Field(ge=0, le=15)]


class BitField(Table):
    """Some values of the number in two neighbouring bits."""

    first_bit: Bit
    values: tuple[Annotated[int, Field(ge=0, le=3)], ...]

    def __str__(self) -> str:
        return f"{self.first_bit}-{self.first_bit + 1} at {' or '.join(map(str, self.values))}"


class QualityRule(Table):
    """`assets` mean this layer in any collection, and `aliases` only in the profile's own.

    The codes in `unless_charred` are clear only where the spectrum is that of char.
    `scaled_like_bands` is what an export does to the codes if it scales the whole image.
    """

    assets: Spellings
    aliases: Spellings = ()
    reject_bits: tuple[Bit, ...] = ()
    reject_fields: tuple[BitField, ...] = ()
    reject_values: tuple[int, ...] = ()
    accept_values: tuple[int, ...] = ()
    unless_charred: tuple[int, ...] = ()
    scaled_like_bands: Scaling | None = None

    def __str__(self) -> str:
        terms: dict[str, tuple[object, ...]] = {
            "keeps {}": self.accept_values,
            "keeps {} on char": self.unless_charred,
            "hides {}": self.reject_values,
            "hides bits {}": (*self.reject_bits, *self.reject_fields),
        }
        return "; ".join(
            t.format(", ".join(map(str, codes))) for t, codes in terms.items() if codes
        )

    def codes(self, stored: np.ndarray) -> np.ndarray:
        """The layer's own whole numbers, with -1 for a gap."""
        if stored.dtype.kind != "f":
            return stored
        if scaled := self.scaled_like_bands:
            # The median of two codes can end in a half, but only scaling gives other fractions.
            was_scaled = (np.abs(stored) < 2) & (2 * stored != np.rint(2 * stored))
            restored = np.rint((stored.astype(float) - (scaled.offset or 0)) / (scaled.scale or 1))
            stored = np.where(was_scaled, restored, stored)
        return np.where(np.abs(stored) < 2**31, stored, -1).astype(np.int64)

    def usable(self, stored: np.ndarray, *, charred: bool = False) -> np.ndarray:
        """Where the quality band shows clear ground, or would if that ground is `charred`."""
        codes = self.codes(stored)
        usable = np.full(codes.shape, not self.accept_values)
        for value in self.accept_values:
            usable |= codes == value
        for value in self.reject_values:
            usable &= codes != value
        if self.reject_bits:
            bits = np.uint16(sum(1 << bit for bit in set(self.reject_bits)))
            usable &= (codes & bits) == 0
        for field in self.reject_fields:
            number = (codes >> np.uint16(field.first_bit)) & 3
            for value in field.values:
                usable &= number != value
        if charred:
            for value in self.unless_charred:
                usable |= codes == value
        return usable


class Band(Table):
    assets: Spellings
    fill: float | None = None


class OffsetRule(Table):
    """Holds if a property, or else the number that `id_pattern` finds in the id, is high enough."""

    properties: Spellings
    id_pattern: Pattern | None = None
    at_least: float
    offset: float

    def value_in(self, item_id: str, properties: Mapping[str, Any]) -> float | None:
        for name in self.properties:
            if properties.get(name) is not None:
                return float(properties[name])
        found = self.id_pattern and re.search(self.id_pattern, item_id)
        return float(found[1]) if found else None


class NamedOffset(Table):
    """Holds for a file whose name, folders or tags match, if it is not older than `since`."""

    pattern: Pattern
    since: date = date.min
    offset: float
    warning: str | None = None


class Stack(Table):
    """The bands, in order, of a file that names none, if it has as many and its name matches."""

    bands: Spellings
    pattern: Pattern = ""


class Download(Table):
    """How a product's files and bands are named outside its own catalog.

    It is recognised by a name that matches `product`; by one that matches `sensor`, if it also
    has one of `bands`; or by having all the bands of one of `signs`. A band in `unless` rules it
    out, and so does the lack of one in `only_with`. `bands` and `values` default to the profile's.
    With `full_scale`, the largest integer is a reflectance of 1. A composite lasts `days` from the
    date in its name. Of several `scales`, the largest that gives reflectance holds.
    """

    product: Pattern | None = None
    sensor: Pattern | None = None
    signs: tuple[Spellings, ...] = ()
    unless: Spellings = ()
    only_with: Spellings = ()
    bands: dict[str, Spellings] | None = None
    values: Scaling | None = None
    full_scale: bool = False
    scales: tuple[Annotated[float, Field(gt=0)], ...] = ()
    stacks: tuple[Stack, ...] = ()
    days: Annotated[int, Field(ge=1, le=366)] = 1


class PoorScenes(Table):
    """Scenes whose id or files match, from a day on. Better scenes take their place.

    Those that are `unreadable` give way to any others, wherever those lie.
    """

    pattern: Pattern
    since: date = date.min
    reason: str
    unreadable: bool = False


def _band_table(value: Any) -> Any:
    return value if isinstance(value, Mapping | Band) else {"assets": value}


class Profile(Table):
    """One product. Collections of one `family` are read together without being asked for."""

    title: str = "an unknown product"
    collections: Spellings = ()
    family: str | None = None
    bands: dict[str, Annotated[Band, BeforeValidator(_band_table)]]
    values: Scaling = Scaling()
    scale_implies_offset: bool = False  # a file with this scale has this offset, though unstated
    offset_rules: tuple[OffsetRule, ...] = ()
    named_offsets: tuple[NamedOffset, ...] = ()
    quality: tuple[QualityRule, ...] = ()
    day_of_year: Spellings = ()
    downloads: tuple[Download, ...] = ()
    poor_scenes: tuple[PoorScenes, ...] = ()
    resolution: Annotated[float, Field(gt=0)] | None = None
    revisit_days: Annotated[int, Field(ge=1)] = 16
    identity: Pattern | None = None  # its groups in an item's id name the acquisition
    version: Pattern | None = None  # its group in the id or the URL is higher for later processing
    split_passes: bool = False  # one acquisition may be several items, told apart by footprint
    platforms: dict[str, str] = Field(default_factory=dict)
    cloud_cover: bool = True  # whether to heed the items' eo:cloud_cover
    search_margin_degrees: float = 0.0

    def platform_in(self, name: str) -> str | None:
        return next((platform for code, platform in self.platforms.items() if code in name), None)


def _extended(table: dict[str, Any]) -> dict[str, Any]:
    """A table on top of the built-in profile that it `extends`. Bands and values are merged."""
    if "extends" not in table:
        return table
    base = _extended(read_table(choose("profile", table["extends"], profile_names())))
    merged = base | table
    for key in ("bands", "values"):
        if isinstance(table.get(key), dict):
            merged[key] = base.get(key, {}) | table[key]
    return {key: value for key, value in merged.items() if key != "extends"}


@cache
def profiles() -> dict[str, Profile]:
    """The built-in profiles. The generic one knows the masks, days and poor scenes of all."""
    found = {name: Profile(**_extended(read_table(name))) for name in profile_names()}
    shared = {
        key: tuple(dict.fromkeys(v for profile in found.values() for v in getattr(profile, key)))
        for key in ("quality", "day_of_year", "poor_scenes")
    }
    return found | {"generic": found["generic"].model_copy(update=shared)}


def generic() -> Profile:
    return profiles()["generic"]


def profile_for(collection: str | None, item_id: str = "") -> Profile:
    """The profile of a collection; for an item outside any, the one whose ids look like its."""
    for profile in profiles().values():
        if (collection or "").lower() in (name.lower() for name in profile.collections):
            return profile
    for profile in profiles().values():
        if collection is None and profile.identity and re.match(profile.identity, item_id):
            return profile
    return generic()


def band_named(name: str) -> str:
    """Our name for a band, from any of its common names."""
    spellings = {key: band for band, table in generic().bands.items() for key in table.assets}
    return spellings[choose("band", name, spellings)]


def read_profile(location: str) -> Profile:
    """A user's profile from a TOML file, or a built-in one by its name or a collection's."""
    last = os.path.basename(location)
    if not storage.is_remote(location) and not os.path.isfile(location):
        built_in = profiles().get(last.lower()) or profile_for(last)
        if built_in is not generic() or last.lower() == "generic":
            return built_in
        raise InputError(
            f"The profile {location} does not exist. Give a TOML file, or one of "
            f"{', '.join(profiles())}."
        )
    name = f"The profile {redact(location)}"
    table = read_toml(location, "profile")
    try:
        keys = [*Profile.model_fields, "extends"]
        table = {choose("key", key, keys): value for key, value in table.items()}
        if isinstance(bands := table.get("bands"), dict):
            table["bands"] = {band_named(band): value for band, value in bands.items()}
        profile = Profile(**_extended(table))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(str(part) for part in first["loc"])
        raise InputError(f"{name}, at {where}: {first['msg']}.") from None
    for rule in profile.quality:
        if not (rule.reject_bits or rule.reject_fields or rule.reject_values or rule.accept_values):
            raise InputError(
                f"{name}: each [[quality]] needs accept_values, reject_values or reject_bits."
            )
    return profile
