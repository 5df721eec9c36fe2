"""A STAC item reduced to what reading it takes."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

import shapely
from affine import Affine

from cloudburn import storage
from cloudburn.catalog.profiles import Profile, QualityRule, Values, profile_for
from cloudburn.errors import InputError, warn
from cloudburn.grid import Grid, parse_crs
from cloudburn.inputs.dates import Dates, parse_instant

Item = dict[str, Any]


@dataclass(frozen=True)
class Asset:
    """One band of one file. A scale of None means the file's own tag."""

    href: str
    band: int = 1
    scale: float | None = None
    offset: float | None = None
    fill: float | None = None
    requester_pays: bool = False
    signed: bool = False
    search: str = field(default="", repr=False, compare=False)  # what found it; see `assets`
    endpoint: str | None = None  # the URL of an S3 service other than Amazon's
    unsigned: bool = False  # a public bucket, to be read without credentials
    region: str | None = None
    max_connections: int | None = None  # what the provider allows one user at once


@dataclass(frozen=True)
class Scene:
    """One acquisition. Reprocessed copies share a `key`, and the latest has the top `version`.

    `revision` changes when the item is corrected under its id, but not when a token is renewed.
    `day_of_year` is the layer of a composite that dates each pixel, from 1 to 366.
    """

    id: str
    key: str
    version: tuple[str, ...]
    collection: str | None
    time: datetime
    dates: Dates
    platform: str
    cloud_cover: float | None
    bands: dict[str, Asset]
    quality: tuple[Asset, QualityRule] | None
    grid: Grid | None
    footprint: Any = field(repr=False)
    link: str | None = None
    item: Item | None = field(default=None, repr=False, compare=False)  # with absolute hrefs
    day_of_year: Asset | None = None
    revision: str = ""

    @property
    def day(self) -> date:
        return self.time.date()

    @property
    def profile(self) -> Profile:
        return profile_for(self.collection, self.id)

    def assets(self, bands: Iterable[str]) -> list[Asset]:
        """What reading these bands touches."""
        return [self.bands[band] for band in bands] + ([self.quality[0]] if self.quality else [])

    def only(self, bands: Iterable[str]) -> "Scene":
        """A light copy for a worker."""
        kept = {band: self.bands[band] for band in bands}
        return replace(self, bands=kept, footprint=None, item=None)

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "date": str(self.dates),
            "platform": self.platform or None,
            "cloud_cover": self.cloud_cover,
            "href": self.link,
        }


def _band_tables(asset: Item, *keys: str) -> list[Item]:
    return next((asset[key] for key in (*keys, "bands") if asset.get(key)), [{}])


def _find_asset(item: Item, names: Iterable[str]) -> tuple[Item, int] | None:
    """An asset and its band number, by key or else by common name."""
    assets, wanted = {k.lower(): a for k, a in item["assets"].items()}, [n.lower() for n in names]

    def number_in(asset: Item, name: str) -> int | None:
        bands = enumerate(_band_tables(asset, "eo:bands"), 1)
        return next((n for n, band in bands if name in _names_of(band)), None)

    for name in wanted:
        if name in assets:
            return assets[name], number_in(assets[name], name) or 1
    for name in wanted:
        for asset in assets.values():
            roles = set(asset.get("roles") or ())
            picture = roles & {"visual", "thumbnail", "overview"} and "data" not in roles
            if not picture and (number := number_in(asset, name)):
                return asset, number
    return None


def _names_of(band: Item) -> list[str]:
    return [
        str(band[key]).lower() for key in ("common_name", "eo:common_name", "name") if key in band
    ]


def _stated(properties: Item, asset: Item, number: int, name: str) -> float | None:
    """A value from `raster:bands`, or from its STAC 1.1 form."""
    tables = _band_tables(asset, "raster:bands")
    for table in (tables[min(number, len(tables)) - 1], asset, properties):
        for key in (name, f"raster:{name}"):
            if table.get(key) is not None:
                return float(table[key])
    return None


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)


def _located(asset: Item, number: int) -> Asset:
    twin = asset.get("alternate", {}).get("s3")
    # USGS's https links lead to a login page; only their S3 twins serve data.
    source = twin if twin and asset["href"].startswith("https://landsatlook.usgs.gov") else asset
    pays = source.get("storage:requester_pays") or source["href"].startswith("s3://usgs-landsat/")
    return Asset(source["href"], number, requester_pays=bool(pays) and "s3://" in source["href"])


def _grid(properties: Item, asset: Item) -> Grid | None:
    stated = {k: v for k, v in (properties | asset).items() if v not in (None, "EPSG:None")}
    code = f"EPSG:{stated['proj:epsg']}" if "proj:epsg" in stated else stated.get("proj:code")
    crs = code or stated.get("proj:wkt2")
    if not (crs and "proj:shape" in stated and "proj:transform" in stated):
        return None
    parse_crs(crs)
    rows, columns = stated["proj:shape"]
    transform = Affine(*stated["proj:transform"][:6])
    # A transform that is blank, or in GDAL's order, is better read from the file.
    upright = transform.a and transform.e and not (transform.b or transform.d)
    return Grid(crs, transform, (int(rows), int(columns))) if upright else None


def _identity(
    item: Item, profile: Profile, footprint: Any, href: str
) -> tuple[str, tuple[str, ...]]:
    properties = item["properties"]
    profile = profile if profile.identity else profile_for(None, item["id"])
    match = re.match(profile.identity, item["id"]) if profile.identity else None
    key = "_".join(filter(None, match.groups())) if match else item["id"]
    if match and profile.split_passes and footprint is not None:
        key += f"_{footprint.centroid.x:.1f}_{footprint.centroid.y:.1f}"
    found = profile.version and re.search(profile.version, f"{item['id']} {href}")
    stamps = ("s2:generation_time", "landsat:product_generated")
    produced = found[1] if found else next((properties[k] for k in stamps if k in properties), "")
    tier = "1" if "_T1" in item["id"] else "0"
    return key, (str(produced), tier, item["id"])


def _revision(item: Item, assets: Iterable[Asset]) -> str:
    files = [(asset.href.split("?")[0], asset.band, asset.scale, asset.offset) for asset in assets]
    stated = storage.redact(repr((item["properties"].get("updated"), files)))
    return hashlib.sha256(stated.encode()).hexdigest()[:16]


def scene_of(item: Item, overrides: Values | None = None) -> Scene:
    """Parse an item whose hrefs are absolute. `overrides` are the user's scale, offset and fill."""
    try:
        return _parse(item, overrides or Values())
    except (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"The STAC item {item.get('id')!r} is not usable: {reason}.") from None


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


def _parse(item: Item, user: Values) -> Scene:
    properties = item["properties"]
    profile = profile_for(item.get("collection"), item["id"])
    ruled_offset = _ruled_offset(item, profile) if user.offset is None else None
    bands, grids = {}, {}
    for name, band in profile.bands.items():
        if found := _find_asset(item, band.assets):
            bands[name] = replace(
                _located(*found),
                scale=_first(
                    user.scale, _stated(properties, *found, "scale"), profile.values.scale
                ),
                offset=_first(
                    user.offset,
                    ruled_offset,
                    _stated(properties, *found, "offset"),
                    profile.values.offset,
                ),
                fill=_first(
                    user.fill, _stated(properties, *found, "nodata"), band.fill, profile.values.fill
                ),
            )
            grids[name] = _grid(properties, found[0])
    masks = ((_find_asset(item, rule.assets), rule) for rule in profile.quality)
    quality = next(((_located(*found), rule) for found, rule in masks if found), None)
    days = _find_asset(item, profile.day_of_year)

    start = parse_instant(properties.get("start_datetime") or properties["datetime"])
    end = parse_instant(properties.get("end_datetime") or properties["datetime"])
    footprint = None
    if item.get("geometry"):
        footprint = shapely.make_valid(shapely.geometry.shape(item["geometry"]))
    first_href = next((asset.href for asset in bands.values()), "")
    key, version = _identity(item, profile, footprint, first_href)
    platform = profile.platforms.get(item["id"][:3]) or properties.get("platform") or ""
    cloud = properties.get("eo:cloud_cover") if profile.cloud_cover else None
    links = (link["href"] for link in item.get("links", ()) if link.get("rel") == "self")
    return Scene(
        id=item["id"],
        key=key,
        version=version,
        collection=item.get("collection"),
        time=parse_instant(properties["datetime"]) if properties.get("datetime") else start,
        dates=Dates(start.date(), end.date()),
        platform=platform.lower().replace("_", "-"),
        cloud_cover=None if cloud is None or float(cloud) < 0 else float(cloud),
        bands=bands,
        quality=quality,
        # The last band is the coarsest that an index needs, where they differ.
        grid=next((grids[n] for n in ("swir22", "nir", *grids) if grids.get(n)), None),
        footprint=footprint,
        link=next((storage.redact(href) for href in links), None),
        item=item,
        day_of_year=days and _located(*days),
        revision=_revision(item, [*bands.values(), *(quality[:1] if quality else ())]),
    )


def without_duplicates(scenes: Iterable[Scene]) -> list[Scene]:
    """The latest processing of each acquisition, in order of time."""
    latest = {scene.key: scene for scene in sorted(scenes, key=lambda scene: scene.version)}
    return sorted(latest.values(), key=lambda scene: (scene.time, scene.key))


def common_bands(scenes: Sequence[Scene]) -> list[str]:
    """The bands that every scene has. Warns of what else limits the scenes."""
    bands = [band for band in scenes[0].bands if all(band in scene.bands for scene in scenes)]
    for band in sorted({band for scene in scenes for band in scene.bands} - set(bands)):
        lacking = next(scene.id for scene in scenes if band not in scene.bands)
        message = f"The {band} band is not used, because scene {lacking} lacks it."
        warn(message)
    if unmasked := [scene.id for scene in scenes if scene.quality is None]:
        warn(
            f"No quality band in {len(unmasked)} of {len(scenes)} scenes (such as {unmasked[0]}): "
            "cloud, shadow and snow there count as observed ground."
        )
    return bands
