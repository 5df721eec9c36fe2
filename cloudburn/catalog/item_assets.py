"""Find the bands and the quality layer among a STAC item's assets, and what their numbers mean."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from cloudburn import storage
from cloudburn.catalog.products import implied_offset, product_of, same_scale, spelled
from cloudburn.catalog.profiles import (
    Profile,
    QualityRule,
    Scaling,
    band_named,
    generic,
    read_profile,
)
from cloudburn.errors import InputError, choose, warn
from cloudburn.job import Job

Item = dict[str, Any]
FROM_FILES = "cloudburn:values_from_files"
"""A property of items made from files on disk, whose assets state all that is known."""
LABEL = "cloudburn:label"
"""A field of their assets: the band's name in the user's file."""
NO_BANDS = "cloudburn:why_no_bands"
"""A property of such an item that has no band: the cause, and how to mend it."""
READY_INDICES = ("ndvi", "evi")
_NOT_CLEAR = re.compile(r"cloud|shadow|cirrus|snow|no.?data|fill|saturat|defect", re.I)
_CLEAR = re.compile(r"clear|free|^no[nt]?.?(cloud|shadow|snow|cirrus)", re.I)


@dataclass(frozen=True)
class Overrides:
    """What the user said of the imagery.

    `band_keys` has the key of each band that was named, and `mask` that of the quality layer with
    its rule. `stack_order` names the bands of files that hold several.
    """

    values: Scaling = field(default_factory=Scaling)
    profile: Profile | None = None
    band_keys: Mapping[str, str] = field(default_factory=dict)
    mask: tuple[str, QualityRule] | None = None
    no_mask: bool = False
    stack_order: Sequence[str] | None = None

    @classmethod
    def of(cls, job: Job) -> "Overrides":
        profile = read_profile(job.profile) if job.profile else None
        rules = {name: rule for rule in reversed(_quality_rules(profile)) for name in rule.assets}
        bands = [name for band in generic().bands.values() for name in band.assets]
        band_keys = {}
        mask = None
        for given, key in (job.assets or {}).items():
            name = choose("band", given, [*bands, *rules])
            if name in rules:
                mask = key, rules[name]
            else:
                band_keys[band_named(name)] = key
        values = Scaling(scale=job.scale, offset=job.offset, fill=job.nodata)
        chosen = None if profile is generic() else profile
        return cls(values, chosen, band_keys, mask, job.no_mask, job.bands)

    @property
    def keys(self) -> list[str]:
        """Every key that was given."""
        return [*self.band_keys.values(), *([self.mask[0]] if self.mask else [])]

    @property
    def quality_rules(self) -> tuple[QualityRule, ...]:
        return _quality_rules(self.profile)


def _quality_rules(chosen: Profile | None) -> tuple[QualityRule, ...]:
    """The rules of the user's profile, and then those of every known product."""
    return (chosen.quality if chosen else ()) + generic().quality


class AssetBand(NamedTuple):
    """An asset, the number of a band in it, and the name under which it was found."""

    asset: Item
    number: int
    name: str


FoundBands = dict[str, tuple[AssetBand, Scaling]]


def _scaling(scale: float | None, offset: float | None, fill: float | None) -> Scaling:
    """Unchecked: an item may state what a profile may not, such as a scale of 0."""
    return Scaling.model_construct(scale=scale, offset=offset, fill=fill)


def _band_tables(asset: Item, key: str) -> list[Item]:
    return asset.get(key) or asset.get("bands") or [{}]


def _number_in(asset: Item, name: str) -> int | None:
    for number, band in enumerate(_band_tables(asset, "eo:bands"), 1):
        names = (band.get(key) for key in ("common_name", "eo:common_name", "name"))
        if name.lower() in (str(own).lower() for own in names if own):
            return number
    return None


def _data_assets(item: Item) -> Iterator[tuple[str, Item]]:
    for key, asset in item["assets"].items():
        roles = set(asset.get("roles") or ())
        picture = roles & {"visual", "thumbnail", "overview"} and "data" not in roles
        document = re.search("json|xml|text|png|jpeg$", asset.get("type") or "")
        if not picture and not document:
            yield key, asset


def find_layer(item: Item, names: Iterable[str], metres: float | None = None) -> AssetBand | None:
    """A layer by its asset's key, or else by a band's name or common name."""
    assets = item["assets"]
    wanted = list(names)
    for name in wanted:
        keys = [name] if name in assets else spelled([name], assets, metres)
        if keys:
            key = keys[0]
            return AssetBand(assets[key], _number_in(assets[key], name) or 1, key)
    described = {k: v for k, v in _data_assets(item) if {"eo:bands", "bands"} & set(v)}
    for name in wanted:
        for key, asset in described.items():
            if number := _number_in(asset, name):
                return AssetBand(asset, number, key)
    return None


def _layer_at(item: Item, key: str) -> AssetBand:
    if layer := find_layer(item, [key]):
        return layer
    raise InputError(
        f"it has no asset {key!r}, which --assets names. Its assets are {keys_of(item)}"
    )


def keys_of(item: Item) -> str:
    return ", ".join(key for key, _ in _data_assets(item)) or "none"


def _rule_from_classes(key: str, asset: Item) -> QualityRule | None:
    """The rule of a cloud mask that describes itself with STAC's classification extension."""
    table = asset | _band_tables(asset, "raster:bands")[0]

    def not_clear(kind: str) -> list[Item]:
        entries = table.get(f"classification:{kind}") or ()
        hidden = []
        hides_cloud = False
        for entry in entries:
            name = str(entry.get("name") or entry.get("description"))
            if _NOT_CLEAR.search(name) and not _CLEAR.search(name):
                hidden.append(entry)
                hides_cloud |= "cloud" in name.lower()
        return hidden if hides_cloud else []

    values = tuple(entry["value"] for entry in not_clear("classes"))
    bits = tuple(entry["offset"] for entry in not_clear("bitfields") if entry["length"] == 1)
    if not values and not bits:
        return None
    return QualityRule(assets=(key,), reject_values=values, reject_bits=bits)


def _mentions(key: str, asset: Item, names: Iterable[str]) -> bool:
    """Whether an asset's key, file or title has one of these names in it."""
    any_name = "|".join(re.escape(name).replace("_", "[ _-]") for name in names)
    file = storage.without_query(asset["href"]).rsplit("/", 1)[-1]
    text = f"{key}; {file}; {asset.get('title') or ''}"
    return bool(re.search(rf"(?<![a-z0-9])({any_name})(?![a-z0-9])", text, re.I))


def find_quality(
    item: Item, profile: Profile, user: Overrides
) -> tuple[AssetBand, QualityRule] | None:
    """The quality layer: by its key, by part of its key, file or title, or by its classes."""
    if user.no_mask:
        return None
    if user.mask:
        key, rule = user.mask
        return _layer_at(item, key), rule
    assets = list(_data_assets(item))
    own_rules = () if profile is generic() else profile.quality
    for rules, is_own in ((own_rules, True), (user.quality_rules, False)):
        for rule in rules:
            if layer := find_layer(item, rule.assets, profile.resolution):
                return layer, rule
        for rule in rules:
            known = (*rule.assets, *rule.aliases) if is_own else rule.assets
            for key, asset in assets:
                if _mentions(key, asset, known):
                    stated = None if is_own else _rule_from_classes(key, asset)
                    return AssetBand(asset, 1, key), stated or rule
    for key, asset in assets:
        if own := _rule_from_classes(key, asset):
            return AssetBand(asset, 1, key), own
    return None


def _stated(item: Item, layer: AssetBand) -> Scaling:
    """The values in `raster:bands`, or in its STAC 1.1 form."""
    bands = _band_tables(layer.asset, "raster:bands")
    tables = bands[min(layer.number, len(bands)) - 1], layer.asset, item["properties"]

    def value(name: str) -> float | None:
        found = _first_given(
            *(table.get(key) for table in tables for key in (name, f"raster:{name}"))
        )
        return None if found is None else float(found)

    return _scaling(value("scale"), value("offset"), value("nodata"))


def _first_given(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)


def _ruled_offset(item: Item, profile: Profile) -> float | None:
    stated = [
        (rule, rule.value_in(item["id"], item["properties"])) for rule in profile.offset_rules
    ]
    if stated and all(value is None for _, value in stated):
        warn(
            "Some items do not state their processing baseline, so their offset is uncertain. "
            "Sentinel-2 products since 25 January 2022 usually need --offset -0.1."
        )
    return next((rule.offset for rule, value in stated if (value or 0) >= rule.at_least), None)


def _known_bands(item: Item, profile: Profile, user: Overrides) -> FoundBands:
    """The bands of an item whose collection has a profile."""
    bands = {}
    ruled = _ruled_offset(item, profile) if user.values.offset is None else None
    for name, common in generic().bands.items():
        band = profile.bands.get(name)
        if name in user.band_keys:
            layer: AssetBand | None = _layer_at(item, user.band_keys[name])
        else:
            names = (*band.assets, *common.assets) if band else ()
            layer = find_layer(item, names, profile.resolution)
        if layer:
            stated = _stated(item, layer)
            scale = _first_given(stated.scale, profile.values.scale)
            offset = _first_given(ruled, stated.offset, profile.values.offset)
            fill = _first_given(stated.fill, band.fill if band else None, profile.values.fill)
            bands[name] = layer, _scaling(scale, offset, fill)
    return bands


def _other_bands(item: Item, day: date, user: Overrides) -> FoundBands:
    """The bands of any other item. Its id and keys may show a product, to fill in what it omits."""
    properties = item["properties"]
    if properties.get(FROM_FILES):
        layers = {name: find_layer(item, band.assets) for name, band in generic().bands.items()}
        return {name: (layer, _stated(item, layer)) for name, layer in layers.items() if layer}
    texts = [item["id"], *(f"{k}={v}" for k, v in properties.items() if "baseline" in k)]
    product = product_of(list(item["assets"]), texts)
    bands = {}
    for name, common in generic().bands.items():
        native = find_layer(item, product.native_names.get(name, ()), product.profile.resolution)
        layer = find_layer(item, common.assets) or native
        if name in user.band_keys:
            layer = _layer_at(item, user.band_keys[name])
        if layer is None:
            continue
        stated = _stated(item, layer)
        offset = stated.offset
        fill = stated.fill
        # A band that was renamed may have been rescaled too.
        scale = _first_given(stated.scale, product.values.scale if native else None)
        if same_scale(user.values.scale or scale, product.values.scale):
            fill = _first_given(fill, product.fill_of(name))
            if offset is None and user.values.offset is None:
                offset = product.offset_in(texts, day)
        bands[name] = layer, _scaling(scale, offset, fill)
    return bands


def find_bands(item: Item, profile: Profile, day: date, user: Overrides) -> FoundBands:
    """Each band's layer and values. The user's word comes first, then the item's."""
    if profile is generic() or item["properties"].get(FROM_FILES):
        bands = _other_bands(item, day, user)
    else:
        bands = _known_bands(item, profile, user)
    has_reflectance = bool(set(bands) - set(READY_INDICES))
    for name, (layer, values) in bands.items():
        # Beside reflectance, the user's scale and offset speak of that. See `ready_indices`.
        given = Scaling() if name in READY_INDICES and has_reflectance else user.values
        scale = _first_given(given.scale, values.scale)
        offset = _first_given(given.offset, values.offset)
        offset = implied_offset(scale) if offset is None else offset
        fill = _first_given(user.values.fill, values.fill)
        bands[name] = layer, _scaling(scale, offset, fill)
    return bands
