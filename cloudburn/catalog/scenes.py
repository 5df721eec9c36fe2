"""A STAC item reduced to what reading it takes."""

import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from cloudburn import antimeridian, storage
from cloudburn.catalog.item_assets import (
    LABEL,
    AssetBand,
    Overrides,
    find_bands,
    find_layer,
    find_quality,
)
from cloudburn.catalog.item_assets import Item as Item
from cloudburn.catalog.profiles import Profile, QualityRule, generic, profile_for
from cloudburn.errors import InputError, note, warn
from cloudburn.grid import LONLAT, Grid, parse_crs
from cloudburn.inputs.dates import Dates, parse_instant
from cloudburn.inputs.record import LeftOut
from cloudburn.redaction import redact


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
    name: str = field(default="", compare=False)  # its key in the item, or its label in the file

    def scaling(self, tagged_scale: float, tagged_offset: float) -> tuple[float, float]:
        """The scale and the offset to apply, given those that the file states."""
        scale = tagged_scale if self.scale is None else self.scale
        if self.offset is not None:
            return scale, self.offset
        # The file's offset belongs with the file's scale.
        return scale, tagged_offset if math.isclose(scale, tagged_scale) else 0.0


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
    footprint: BaseGeometry | None = field(repr=False)
    link: str | None = None
    item: Item | None = field(default=None, repr=False, compare=False)  # with absolute hrefs
    day_of_year: Asset | None = None
    revision: str = ""
    own_profile: Profile | None = field(default=None, repr=False, compare=False)  # the user's

    @property
    def day(self) -> date:
        return self.time.date()

    @property
    def profile(self) -> Profile:
        return self.own_profile or profile_for(self.collection, self.id)

    @property
    def outline(self) -> BaseGeometry:
        """In degrees: its footprint, or else the edge of its grid. It is empty with neither."""
        return self.footprint or (self.grid.outline(LONLAT) if self.grid else shapely.Polygon())

    def assets(self, bands: Iterable[str]) -> list[Asset]:
        """What reading these bands touches."""
        return [self.bands[band] for band in bands] + ([self.quality[0]] if self.quality else [])

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "date": str(self.dates),
            "platform": self.platform or None,
            "cloud_cover": self.cloud_cover,
            "href": self.link,
        }


def _located(layer: AssetBand) -> Asset:
    asset, number, key = layer
    twin = asset.get("alternate", {}).get("s3")
    # USGS's https links lead to a login page; only their S3 twins serve data.
    source = twin if twin and asset["href"].startswith("https://landsatlook.usgs.gov") else asset
    href = source["href"]
    is_stated = bool(source.get("storage:requester_pays")) and "s3://" in href
    pays = is_stated or href.startswith("s3://usgs-landsat/")
    return Asset(href, number, requester_pays=pays, name=asset.get(LABEL, key))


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
    if not (transform.a and transform.e) or transform.b or transform.d:
        return None
    grid = Grid(crs, transform, (int(rows), int(columns)))
    box = stated.get("proj:bbox") or ()
    if len(box) == 4 and not np.allclose(box, grid.bounds, rtol=0, atol=2 * abs(transform.a)):
        return None  # so is one that disagrees with the stated bounds
    return grid


def _footprint(item: Item) -> BaseGeometry | None:
    if not item.get("geometry"):
        return None
    return shapely.make_valid(antimeridian.cut(shapely.geometry.shape(item["geometry"])))


def _identity(
    item: Item, profile: Profile, footprint: BaseGeometry | None, href: str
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


def _however_spelled(stamp: object) -> str:
    """One text for an instant, since a feed may write "Z" today and "+00:00" tomorrow."""
    try:
        return parse_instant(str(stamp)).isoformat()
    except (ValueError, OverflowError):
        return str(stamp)


def _revision(item: Item, assets: Iterable[Asset]) -> str:
    files = [
        (storage.without_query(asset.href), asset.band, asset.scale, asset.offset)
        for asset in assets
    ]
    keys = ("updated", "datetime", "start_datetime")
    times = [_however_spelled(item["properties"].get(key)) for key in keys]
    stated = redact(repr((times, files)))
    return hashlib.sha256(stated.encode()).hexdigest()[:16]


def scene_of(item: Item, overrides: Overrides | None = None) -> Scene:
    """Parse an item whose hrefs are absolute."""
    try:
        return _parse(item, overrides or Overrides())
    except (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        message = f"The STAC item {item.get('id')!r} is not usable: {str(reason).rstrip('.')}."
        raise InputError(redact(message)) from None


def _parse(item: Item, user: Overrides) -> Scene:
    properties = item["properties"]
    profile = user.profile or profile_for(item.get("collection"), item["id"])
    start = parse_instant(properties.get("start_datetime") or properties["datetime"])
    end = parse_instant(properties.get("end_datetime") or properties["datetime"])
    found = find_bands(item, profile, start.date(), user)
    bands = {
        name: replace(_located(layer), **dict(values)) for name, (layer, values) in found.items()
    }
    # The last band is the coarsest that an index needs, where they differ.
    coarsest = next((found[name][0] for name in ("swir22", "nir", *found) if name in found), None)
    grid = coarsest and _grid(properties, coarsest.asset)
    quality = None
    assets = list(bands.values())
    if mask := find_quality(item, profile, user):
        layer, rule = mask
        quality = _located(layer), rule
        assets.append(_located(layer))
    days = find_layer(item, profile.day_of_year or generic().day_of_year)
    footprint = _footprint(item)
    first_href = next((asset.href for asset in bands.values()), "")
    key, version = _identity(item, profile, footprint, first_href)
    platform = properties.get("platform") or profile.platform_in(item["id"]) or ""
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
        cloud_cover=float(cloud) if cloud is not None and 0 <= float(cloud) <= 100 else None,
        bands=bands,
        quality=quality,
        grid=grid,
        footprint=footprint,
        link=next((redact(href) for href in links), None),
        item=item,
        day_of_year=days and _located(days),
        revision=_revision(item, assets),
        own_profile=user.profile,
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
        warn(f"The {band} band is not used, because scene {lacking} lacks it.")
        note(LeftOut(name=band, reason=f"scene {lacking} lacks that band"))
    if unmasked := [scene.id for scene in scenes if scene.quality is None]:
        warn(
            f"No quality band in {len(unmasked)} of {len(scenes)} scenes (such as {unmasked[0]}): "
            "cloud, shadow and snow there count as observed ground. If there is one under another "
            "name, give it, as in --assets scl=NAME or qa_pixel=NAME."
        )
    return bands
