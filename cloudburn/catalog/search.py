"""Find the scenes of a place and a window, by the same rules for every kind of source."""

import re
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import shapely

from cloudburn import antimeridian, storage
from cloudburn.catalog import api, coverage, ready_indices, selection, signing
from cloudburn.catalog.downloads import image_items
from cloudburn.catalog.item_assets import NO_BANDS, Item, Overrides
from cloudburn.catalog.listing import list_items
from cloudburn.catalog.profiles import profile_for, profiles
from cloudburn.catalog.providers import bucket_of, provider
from cloudburn.catalog.scenes import Asset, Scene, scene_of, without_duplicates
from cloudburn.catalog.unreadable import OnUnreadable, raise_unless_skipped, report_skipped
from cloudburn.errors import CloudburnError, InputError, ReadError, choose, note, unknown, warn
from cloudburn.grid import check_size
from cloudburn.inputs.area import Area
from cloudburn.inputs.dates import Dates
from cloudburn.inputs.location import order_advice
from cloudburn.inputs.record import LeftOut
from cloudburn.job import PROVIDERS, Job
from cloudburn.redaction import redact

Listed = TypeVar("Listed", Item, Scene)
_PLATFORM_ALIASES = {"mod13q1": "terra", "myd13q1": "aqua"}
_KNOWN_PLATFORMS = re.compile(r"landsat[4-9]?|sentinel2[a-d]?|terra|aqua")


def _platform_key(platform: str) -> str:
    name = re.sub(r"[\W_]", "", platform.lower())
    return _PLATFORM_ALIASES.get(name, name)


def _collection_names(collections: str | None) -> list[str]:
    return [name.strip() for name in (collections or "").split(",") if name.strip()]


def _one_family(collections: Iterable[str]) -> bool:
    return len({profile_for(name).family or name for name in collections}) <= 1


def _warn_if_mixed(scenes: Iterable[Scene]) -> None:
    collections = sorted({scene.collection for scene in scenes if scene.collection})
    if not _one_family(collections):
        warn(
            f"The scenes come from {' and '.join(collections)}, which are not adjusted to each "
            "other. A difference between the products can pass for a change on the ground."
        )


class _NoScenes(Exception):
    """A filter left no scene. The text says which."""


class Source:
    """A job's catalog, area and filters. `on_unreadable` takes the place of the job's policy."""

    def __init__(
        self, job: Job, area: Area | None, on_unreadable: OnUnreadable | None = None
    ) -> None:
        self.job = job
        self.area = area
        self._on_unreadable = on_unreadable or self._skip_or_raise
        self._id = uuid.uuid4().hex
        self._last_skipped = ""  # the latest warning, for an error to repeat
        self.name = redact(job.catalog or "the job's images")
        self.provider = provider(job.catalog) if job.catalog in PROVIDERS else None
        self.collection = job.collection
        self.platforms = job.platforms
        if self.provider:
            wanted = job.collection or self.provider.default_collection
            known = (c for profile in profiles().values() for c in profile.collections)
            spelt = {name.lower(): name for name in known} | self.provider.collections
            self.collection = ",".join(
                spelt.get(name.lower(), name) for name in _collection_names(wanted)
            )
            if wanted.lower() in _PLATFORM_ALIASES:
                self.platforms = job.platforms or (wanted,)
        self._user = Overrides.of(job)
        first_collection = next(iter(_collection_names(self.collection)), "")
        self._profile = self._user.profile or profile_for(first_collection)

    def check_size(self) -> None:
        """Refuse an area that is far too large, before any search."""
        metres = self.job.resolution or self._profile.resolution
        if metres is None and self._listing:
            with suppress(InputError):  # the search itself reports a bad item
                first = scene_of(self._listing[0], self._user)
                metres = first.grid.pixel_metres if first.grid else first.profile.resolution
        if self.area:
            check_size(self.area.box_square_metres / (metres or 30) ** 2, self.job.max_pixels)

    def _skip_or_raise(self, scene_id: str, error: CloudburnError) -> None:
        raise_unless_skipped(error, skip=self.job.skip_unreadable)
        self._last_skipped = report_skipped(scene_id, error)

    @cached_property
    def _listing(self) -> list[Item] | None:
        """Every item of a static source; None for an API."""
        return None if self.provider else list_items(self.job, self._user, self._on_unreadable)

    def _chosen(self, listing: list[Item]) -> list[Item]:
        """The items of the wanted collections. An item outside any belongs to the first."""
        names = sorted({item.get("collection") or "" for item in listing} - {""})
        if not names:
            return listing
        if names == [image_items.COLLECTION] and self.collection not in (None, *names):
            raise InputError(
                f"Image files have no collections, so leave out --collection {self.collection}. "
                "To say which product they are, give --profile."
            )
        if self.collection is None and not _one_family(names):
            raise InputError(
                f"Choose a --collection of {self.name}: {', '.join(names)}. To read several "
                "together, separate them with commas."
            )
        family = [name for name in names if profile_for(name).family == self.collection]
        wanted = (
            family if self.collection and family else _collection_names(self.collection) or names
        )
        wanted = [choose("collection", name, names) for name in wanted]
        return [
            item if item.get("collection") or len(wanted) > 1 else item | {"collection": wanted[0]}
            for item in listing
            if item.get("collection") in (*wanted, None)
        ]

    def _items(self, dates: Dates) -> list[Item]:
        if self._listing is not None:
            return self._chosen(self._listing)
        if self.area is None:
            raise InputError(f"Searching {self.name} needs an area: give --bbox or --aoi.")
        boxes = coverage.search_boxes(self.area, self._profile.search_margin_degrees)
        collections = _collection_names(self.collection)
        if self.provider is None:
            return api.search_api(str(self.job.catalog), collections, boxes, dates)
        # A server that does not honour `query` may return nothing for it.
        cloud = self.job.max_cloud if self.provider.query and self._profile.cloud_cover else None
        return api.search_api(
            self.provider.url, collections, boxes, dates, self.provider.page_size, cloud
        )

    def _accessible(self, scene: Scene) -> Scene:
        def prepared(asset: Asset) -> Asset:
            if asset.requester_pays and not self.job.requester_pays:
                raise InputError(
                    f"Scene {scene.id} lies in a requester-pays bucket, which bills your AWS "
                    "account. To accept that, pass --requester-pays (requester_pays = true)."
                )
            signed = signing.needs_token(asset.href, self.job.catalog == "planetary-computer")
            href = storage.without_query(asset.href) if signed else asset.href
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
        wanted = tuple(_platform_key(name) for name in self.platforms or ())
        for name, plain in zip(self.platforms or (), wanted, strict=True):
            present = any(_platform_key(scene.platform).startswith(plain) for scene in scenes)
            if not present and not _KNOWN_PLATFORMS.fullmatch(plain):
                raise InputError(
                    f"Unknown platform {name!r}. Write it as in landsat-8, sentinel-2a or terra."
                )
        if chosen := [
            s for s in scenes if not wanted or _platform_key(s.platform).startswith(wanted)
        ]:
            return chosen
        raise _NoScenes(f"none is from {', '.join(self.platforms or ())}")

    def _each(self, make: Callable[[Listed], Scene], entries: Iterable[Listed]) -> list[Scene]:
        scenes = []
        for entry in entries:
            try:
                scenes.append(make(entry))
            except CloudburnError as error:
                scene_id = entry.id if isinstance(entry, Scene) else str(entry.get("id"))
                self._on_unreadable(scene_id, error)
        return scenes

    def _with_bands(self, scenes: list[Scene]) -> list[Scene]:
        """Less those that lack the bands of the others, where those may be left out."""
        if scenes and not any(scene.bands for scene in scenes):
            raise InputError(selection.why_no_bands(scenes[0]))
        usual = selection.usual_bands(scenes)
        kept = []
        for scene in scenes:
            lacking = [band for band in usual[scene.collection] if band not in scene.bands]
            is_useless = not scene.bands or "nir" in lacking
            if not scene.bands and scene.item and NO_BANDS in scene.item["properties"]:
                warn(f"A file was left out. {selection.why_no_bands(scene)}")
                note(LeftOut(name=scene.id, reason="no known band is in the file"))
            elif is_useless or (lacking and self.job.skip_unreadable):
                message = f"Scene {scene.id} lacks its {', '.join(lacking) or 'known'} band(s)."
                self._on_unreadable(scene.id, ReadError(message, scene.id))
            else:
                kept.append(scene)
        return kept

    def _with_scaled_indices(self, scene: Scene) -> Scene:
        return ready_indices.with_scaled_indices(scene, self._user.values, ready_indices.own_scale)

    def _without_dead_links(self, listed: list[Scene], dates: Dates) -> list[Scene]:
        wanted = [scene for scene in listed if scene.dates.overlaps(dates)]
        dead = [] if self.job.all_scenes else selection.with_dead_links(wanted)
        # A user's own catalog that lists nothing else may well know how to reach them.
        if not dead or (len(dead) == len(wanted) and not self.provider):
            return listed
        reason = selection.leave_out(dead)
        if len(dead) == len(wanted):
            raise _NoScenes(f"{reason} Try another collection")
        warn(reason)
        return [scene for scene in listed if scene not in dead]

    def _of_the_dates(self, listed: list[Scene], dates: Dates) -> list[Scene]:
        if scenes := [scene for scene in listed if scene.dates.overlaps(dates)]:
            return scenes
        nearest = sorted(listed, key=lambda scene: abs(scene.day - dates.start))
        distinct = list(dict.fromkeys(str(scene.dates) for scene in nearest))
        days = sorted(distinct[:4])
        hint = f"The nearest are of {', '.join(days)}" if days else self._other_causes()
        raise _NoScenes(f"it has none for those dates and that area. {hint}")

    def _clear_enough(self, scenes: list[Scene]) -> list[Scene]:
        limit = 100 if self.job.max_cloud is None else self.job.max_cloud
        if clear := [scene for scene in scenes if (scene.cloud_cover or 0) <= limit]:
            return clear
        least = min(scene.cloud_cover or 0 for scene in scenes)
        raise _NoScenes(f"the least cloudy has {least:g}% cloud, above the limit of {limit:g}%")

    def _ready_to_read(self, scenes: list[Scene]) -> list[Scene]:
        """Those that may reach the area, each with its access, its scales and its true grid."""
        near = [s for s in scenes if self.area is None or coverage.may_reach(s, self.area)]
        with_bands = self._with_bands([self._accessible(scene) for scene in near])
        scaled = self._each(self._with_scaled_indices, with_bands)
        ready = self._each(coverage.with_true_grid, scaled)
        if near and not ready:
            raise _NoScenes("none of them can be read")
        return ready

    def _within_area(self, scenes: list[Scene]) -> list[Scene]:
        ready = self._ready_to_read(scenes)
        if inside := [s for s in ready if self.area is None or coverage.reaches(s, self.area)]:
            return inside
        outlines = shapely.GeometryCollection([scene.outline for scene in ready or scenes])
        covered = ",".join(f"{value:.3f}" for value in antimeridian.bounds(outlines))
        raise _NoScenes(f"the area lies outside the imagery, which covers {covered}")

    def _search(self, dates: Dates, can_replace: selection.Replaces) -> list[Scene]:
        scenes = self._each(partial(scene_of, overrides=self._user), self._items(dates))
        scenes = without_duplicates(self._without_dead_links(scenes, dates))
        _warn_if_mixed(scenes)
        scenes = self._of_the_dates(scenes, dates)
        scenes = self._on_platform(scenes)
        scenes = self._clear_enough(scenes)
        scenes = self._within_area(scenes)
        rule = None if self.job.all_scenes else can_replace
        return selection.without_poor(scenes, self.area, rule)

    def _other_causes(self) -> str:
        """A server answers alike for an empty place, a mistyped collection and a cloud limit."""
        if self._listing is None:
            url = self.provider.url if self.provider else str(self.job.catalog)
            if offered := api.collections_of(url):
                for name in _collection_names(self.collection):
                    if name not in offered:
                        raise unknown(f"collection of {self.name}", name, offered)
        if self.provider and self.job.max_cloud is not None:
            return f"It was asked only for those with at most {self.job.max_cloud:g}% cloud"
        return "Check the area, or widen it"

    def search(self, dates: Dates) -> tuple[list[Scene], str]:
        """A series of scenes in order of time and, if there is none, the filter that left none."""
        try:
            return self._search(dates, selection.are_either_side), ""
        except _NoScenes as reason:
            return [], str(reason)

    def find(self, dates: Dates, role: str) -> list[Scene]:
        """The scenes of one window. None is an error that names the window by its `role`."""
        try:
            return self._search(dates, selection.cover_it)
        except _NoScenes as reason:
            message = f"No scenes found for {role} {dates} in {self.name}: {reason}."
        advice = self._last_skipped or (order_advice(self.job.at) if self.job.at else "")
        raise InputError(f"{message} {advice}".strip())
