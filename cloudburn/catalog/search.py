"""Find the scenes of a place and a window, by the same rules for every kind of source."""

import re
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import shapely

from cloudburn import storage
from cloudburn.catalog import api, geotiffs, signing, static, usgs
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.profiles import Values, bucket_of, profile_for, profiles, provider
from cloudburn.catalog.scenes import Asset, Item, Scene, scene_of, without_duplicates
from cloudburn.catalog.static import OnBad
from cloudburn.errors import CloudburnError, InputError, choose
from cloudburn.grid import LONLAT, Grid, check_size
from cloudburn.inputs.area import Area, Box
from cloudburn.inputs.dates import Dates
from cloudburn.job import PROVIDERS, Job

_INDEXES = ("catalog.json", "collection.json", "items.json")
_PLATFORM_ALIASES = {"mod13q1": "terra", "myd13q1": "aqua"}
_KNOWN_PLATFORMS = re.compile(r"landsat[4-9]?|sentinel2[a-d]?|terra|aqua")


def _plain(platform: str) -> str:
    name = re.sub(r"[\W_]", "", platform.lower())
    return _PLATFORM_ALIASES.get(name, name)


def _reaches(scene: Scene, area: Area) -> bool:
    loose = scene.footprint is None or scene.profile.search_margin_degrees
    if not loose:
        return bool(scene.footprint.intersects(area.lonlat))
    if scene.grid is None:
        return True
    if scene.footprint is not None and scene.footprint.distance(area.lonlat) > 10:
        return False
    try:
        return bool(scene.grid.outline().intersects(area.to(scene.grid.crs)))
    except InputError:
        return False  # too far away to be placed in the scene's CRS


def _with_grid(scene: Scene) -> Scene:
    """Read the grid from a file's header, for an item that does not state it."""
    if scene.grid is not None or not scene.bands:
        return scene

    def header(dataset: Any) -> Grid:
        return Grid(dataset.crs.to_wkt(), dataset.transform, dataset.shape)

    asset = scene.bands.get("swir22") or next(iter(scene.bands.values()))
    return replace(scene, grid=with_dataset(asset, header, scene.id))


class Source:
    """A job's catalog, area and filters. With `on_bad`, an unusable item goes there, not up."""

    def __init__(self, job: Job, area: Area | None, on_bad: OnBad | None = None) -> None:
        self.job, self.area, self.on_bad = job, area, on_bad
        self._id = uuid.uuid4().hex
        self.name = storage.redact(job.catalog or "the job's images")
        self.provider = provider(job.catalog) if job.catalog in PROVIDERS else None
        self.collection, self.platforms = job.collection, job.platforms
        if self.provider:
            wanted = job.collection or self.provider.default_collection
            known = (c for profile in profiles().values() for c in profile.collections)
            spelt = {name.lower(): name for name in known} | self.provider.collections
            self.collection = spelt.get(wanted.lower(), wanted)
            if wanted.lower() in _PLATFORM_ALIASES:
                self.platforms = job.platforms or (wanted,)

    def check_size(self) -> None:
        """Refuse an area that is far too large, before any search."""
        metres = self.job.resolution or profile_for(self.collection or "").resolution
        if metres is None and self._listing:
            with suppress(InputError):  # the search itself reports a bad item
                first = scene_of(self._listing[0])
                metres = first.grid.pixel_metres if first.grid else first.profile.resolution
        if self.area:
            check_size(self.area.box_square_metres / (metres or 30) ** 2, self.job.max_pixels)

    @cached_property
    def _listing(self) -> list[Item] | None:
        """Every item of a static source; None for an API."""
        job = self.job
        if job.images is not None or job.catalog is None:
            return geotiffs.image_items(job.images or (), job.bands)
        if self.provider:
            return None
        location = job.catalog
        if not storage.is_remote(location):
            path = Path(location)
            if not path.exists():
                raise InputError(
                    f"The catalog {location} does not exist. Give a path, a URL or one of "
                    f"{', '.join(PROVIDERS)}."
                )
            indexes = [path / name for name in _INDEXES]
            location = str(next((index for index in indexes if index.is_file()), path))
            if not location.lower().endswith("json") or "_mtl." in location.lower():
                return usgs.usgs_items(path) or self._plain_images(path)
        elif location.startswith("s3://") and not location.lower().endswith("json"):
            urls = (storage.join(location, name) for name in _INDEXES)
            location = next(filter(storage.exists, urls), location)
        document = static.read_document(location)
        if storage.is_remote(location) and api.is_api(document):
            return None
        relations = {link.get("rel") for link in document.get("links") or ()}
        if "items" in relations and not relations & {"item", "child"}:
            raise InputError(
                f"{self.name} is a collection of a STAC API. Give the API's own URL, and "
                f"--collection {document.get('id')}."
            )
        return list(static.walk(location, document, self.on_bad, set()))

    def _plain_images(self, path: Path) -> list[Item]:
        images = geotiffs.images_at(path, None if self.job.pre else self.job.post)
        if not images:
            raise InputError(f"{path} holds no STAC catalog, USGS download (MTL) or GeoTIFF.")
        return geotiffs.image_items(images, self.job.bands)

    def _search_box(self) -> Box:
        if self.area is None:
            raise InputError(f"Searching {self.name} needs an area: give --bbox or --aoi.")
        margin = profile_for(self.collection or "").search_margin_degrees
        west, south, east, north = self.area.lonlat.bounds
        return (
            max(west - margin, -180),
            max(south - margin, -90),
            min(east + margin, 180),
            min(north + margin, 90),
        )

    def _items(self, dates: Dates) -> list[Item]:
        if self._listing is not None:
            names = sorted({item.get("collection") or "" for item in self._listing} - {""})
            if self.collection is None and len(names) > 1:
                raise InputError(f"Choose a --collection of {self.name}: {', '.join(names)}.")
            if not names:
                return self._listing
            wanted = choose("collection", self.collection or names[0], names)
            chosen = (item for item in self._listing if item.get("collection") in (wanted, None))
            return [item | {"collection": wanted} for item in chosen]
        if self.provider is None:
            return api.search_api(str(self.job.catalog), self.collection, self._search_box(), dates)
        # Only the named providers are known to honour `query`; others may return nothing for it.
        cloud = self.job.max_cloud if profile_for(self.collection).cloud_cover else None
        where = self.provider.url, self.collection, self._search_box(), dates
        return api.search_api(*where, self.provider.page_size, cloud)

    def _accessible(self, scene: Scene) -> Scene:
        def prepared(asset: Asset) -> Asset:
            if asset.requester_pays and not self.job.requester_pays:
                raise InputError(
                    f"Scene {scene.id} lies in a requester-pays bucket, which bills your AWS "
                    "account. To accept that, pass --requester-pays (requester_pays = true)."
                )
            signed = signing.needs_token(asset.href, self.job.catalog == "planetary-computer")
            href = asset.href.split("?")[0] if signed else asset.href
            bucket = bucket_of(href)
            access = bucket.model_dump(exclude={"prefix"}) if bucket else {}
            return replace(asset, href=href, signed=signed, search=self._id, **access)

        return replace(
            scene,
            bands={name: prepared(asset) for name, asset in scene.bands.items()},
            quality=scene.quality and (prepared(scene.quality[0]), scene.quality[1]),
            day_of_year=scene.day_of_year and prepared(scene.day_of_year),
        )

    def _on_platform(self, scenes: list[Scene]) -> list[Scene]:
        wanted = tuple(_plain(name) for name in self.platforms or ())
        for name, plain in zip(self.platforms or (), wanted, strict=True):
            present = any(_plain(scene.platform).startswith(plain) for scene in scenes)
            if not present and not _KNOWN_PLATFORMS.fullmatch(plain):
                raise InputError(
                    f"Unknown platform {name!r}. Write it as in landsat-8, sentinel-2a or terra."
                )
        return [s for s in scenes if not wanted or _plain(s.platform).startswith(wanted)]

    def _each(self, make: Callable[[Any], Scene], entries: Iterable[Any]) -> list[Scene]:
        scenes = []
        for entry in entries:
            try:
                scenes.append(make(entry))
            except CloudburnError as error:
                if self.on_bad is None:
                    raise
                self.on_bad(entry.id if isinstance(entry, Scene) else str(entry.get("id")), error)
        return scenes

    def search(self, dates: Dates) -> tuple[list[Scene], str]:
        """The scenes in order of time and, if there is none, the filter that left none."""
        job, area = self.job, self.area
        user = Values(scale=job.scale, offset=job.offset, fill=job.nodata)
        listed = without_duplicates(
            self._each(partial(scene_of, overrides=user), self._items(dates))
        )
        scenes = [scene for scene in listed if scene.dates.overlaps(dates)]
        if not scenes:
            nearest = sorted(listed, key=lambda scene: abs(scene.day - dates.start))
            days = sorted(list(dict.fromkeys(str(scene.dates) for scene in nearest))[:4])
            hint = (
                f"The nearest are of {', '.join(days)}" if days else "Check the area, or widen it"
            )
            return [], f"it has none for those dates and that area. {hint}"
        if not (scenes := self._on_platform(scenes)):
            return [], f"none is from {', '.join(self.platforms or ())}"
        limit = 100 if job.max_cloud is None else job.max_cloud
        least = min(scene.cloud_cover or 0 for scene in scenes)
        if not (scenes := [scene for scene in scenes if (scene.cloud_cover or 0) <= limit]):
            return [], f"the least cloudy has {least:g}% cloud, above the limit of {limit:g}%"
        near = [self._accessible(s) for s in scenes if area is None or _reaches(s, area)]
        near = self._each(_with_grid, near)
        if inside := [scene for scene in near if area is None or _reaches(scene, area)]:
            return inside, ""
        outlines = [s.footprint or (s.grid and s.grid.outline(LONLAT)) for s in near or scenes]
        covered = ",".join(f"{value:.3f}" for value in shapely.total_bounds(outlines))
        return [], f"the area lies outside the imagery, which covers {covered}"

    def find(self, dates: Dates, role: str) -> list[Scene]:
        """As `search`, but no scene is an error that names the window by its `role`."""
        scenes, reason = self.search(dates)
        if not scenes:
            raise InputError(f"No scenes found for {role} {dates} in {self.name}: {reason}.")
        return scenes
