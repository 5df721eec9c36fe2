"""Everything about a run that is known before a pixel is read."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import dask.array as da
import pandas as pd
import xarray as xr

from cloudburn import storage
from cloudburn.accuracy.references.training import Training, read_training
from cloudburn.catalog.scenes import Scene
from cloudburn.change.likeness import scanned_bands
from cloudburn.classify.methods.registry import METHODS
from cloudburn.classify.needs import Needs
from cloudburn.classify.reported import Hotspots
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import ReadError, warn
from cloudburn.filters.configured import Filtering
from cloudburn.imagery import layout
from cloudburn.imagery.stack import stack
from cloudburn.inputs.hotspots import read_hotspots
from cloudburn.inputs.vectors import split_layer
from cloudburn.job import Job
from cloudburn.outputs.schema import SceneRecord
from cloudburn.pipeline.extent import Extent
from cloudburn.redaction import redact
from cloudburn.version import __version__

_ARCHIVE = re.compile(r"/vsi(?:zip|tar)/\{?(.+?\.(?:zip|tar|tar\.gz|tgz))\}?/", re.IGNORECASE)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _stamps(paths: Iterable[str | None]) -> list[tuple[int, int]]:
    """Sizes and times of local files and their sidecars, which change when they are edited."""
    stamps = []
    for name in sorted({split_layer(p)[0] for p in paths if p and not storage.is_remote(p)}):
        path = Path(found[1] if (found := _ARCHIVE.match(name)) else name)
        sidecars = [path.with_suffix(s) for s in (".dbf", ".prj")] if path.suffix == ".shp" else []
        stats = [os.stat(file) for file in (path, *sidecars) if os.path.exists(file)]
        stamps += [(stat.st_size, stat.st_mtime_ns) for stat in stats]
    return stamps


def file_stamps(scene: Scene, bands: Sequence[str]) -> list[tuple[int, int]]:
    """They change when a local file of these bands is replaced, which its item may not tell."""
    return _stamps(asset.href for asset in scene.assets(bands))


@dataclass(frozen=True)
class Plan:
    """`area` is the ground to map, and `read` the same with its margin.

    A season has the bands that are `available`, since it may scan some that its method never uses.
    """

    job: Job
    area: Extent
    read: Extent
    pre: list[Scene]
    post: list[Scene]
    needs: Needs
    filtering: Filtering
    available: Sequence[str] = ()
    reports: Hotspots | None = None

    @property
    def settings(self) -> MapSettings:
        return MapSettings.of(self.job)

    @property
    def scenes(self) -> list[Scene]:
        return self.pre + self.post

    @cached_property
    def bands(self) -> tuple[str, ...]:
        """Those that are read."""
        burning = self.job.target == "burn"
        scanned = self.available and scanned_bands(self.available, burning=burning)
        return tuple(dict.fromkeys([*self.needs.bands, *scanned]))

    @property
    def is_local(self) -> bool:
        """Whether the method judges a scar by the ground in its margin, and by none further off."""
        return METHODS[self.job.method].margin_km > 0

    def load(self, scenes: Sequence[Scene]) -> xr.Dataset:
        """The lazy cube of some of the scenes, as `cloudburn.load` gives it."""
        return stack(scenes, self.bands, self.read.grid, self.read.chunk)

    @cached_property
    def scenes_by_tile(self) -> list[tuple[list[Scene], list[Scene]]]:
        """Each tile's post and pre scenes."""
        post, pre = (
            layout.scenes_by_tile(scenes, self.read.grid, self.read.tiles)
            for scenes in (self.post, self.pre)
        )
        return list(zip(post, pre, strict=True))

    @property
    def hrefs(self) -> list[str]:
        return [a.href for scene in self.scenes for a in scene.assets(self.bands)]

    def in_area(self, plane: da.Array) -> da.Array:
        """A plane of the ground that is read, on the area's grid and chunks."""
        return plane[self.area.window_in(self.read)].rechunk(self.area.chunks)

    def without(self, unreadable: Mapping[str, str]) -> "Plan":
        """The same ground and bands, less some scenes. `unreadable` has the reasons, by id."""
        kept = {}
        for name, scenes in (("pre", self.pre), ("post", self.post)):
            kept[name] = [scene for scene in scenes if scene.id not in unreadable]
            if scenes and not kept[name]:
                raise ReadError(f"No scene of --{name} can be read. {unreadable[scenes[0].id]}")
        return replace(self, pre=kept["pre"], post=kept["post"])

    def scene_records(self, skipped: Mapping[str, str] | None = None) -> list[SceneRecord]:
        """What a report says of each scene. One that was `skipped` has the reason as its error."""
        errors = {scene: {"error": reason} for scene, reason in (skipped or {}).items()}
        return [
            cast(SceneRecord, {**scene.to_json(), "window": name, **errors.get(scene.id, {})})
            for name, scenes in (("pre", self.pre), ("post", self.post))
            for scene in scenes
        ]

    @cached_property
    def _scene_digests(self) -> dict[int, str]:
        """By each scene's identity, since two may share an id."""

        def of(scene: Scene) -> str:
            assets = scene.assets(self.bands)
            stated = [(redact(a.href), a.band, a.scale, a.offset, a.fill) for a in assets]
            return digest(
                scene.id, scene.time, scene.revision, stated, file_stamps(scene, self.bands)
            )

        return {id(scene): of(scene) for scene in self.scenes}

    def digest_of(self, scene: Scene) -> str:
        return self._scene_digests[id(scene)]

    def versions(self) -> list[str]:
        """For each chunk that is read, a digest of the scenes that reach it."""
        return [
            digest([[self.digest_of(scene) for scene in scenes] for scenes in windows])
            for windows in self.scenes_by_tile
        ]

    def settings_digest(self) -> str:
        """Changes with anything but the scenes' files that would make finished chunks stale."""
        job, needs = self.job, self.needs
        ground = job.chunks, self.read.chunk, self.read.grid.to_json(), self.area.region.wkb_hex
        files = _stamps([job.aoi, job.exclude, job.training, job.reference, job.profile])
        points = self.reports and self.reports.places
        return digest(__version__, job.to_json(), ground, needs.bands, needs.layers, files, points)

    def fingerprint(self) -> str:
        """Changes with anything that would make finished chunks stale."""
        return digest(self.settings_digest(), list(self._scene_digests.values()))


def hotspots_of(job: Job) -> pd.DataFrame | None:
    if job.hotspots and (job.method, job.target) != ("auto", "burn"):
        warn("The points of --hotspots are only counted: they change no map but auto's of burns.")
    return read_hotspots(job.hotspots) if job.hotspots else None


def margin_km(job: Job) -> float:
    """How much ground to read around the area."""
    return METHODS[job.method].margin_km if job.margin_km is None else job.margin_km


def training_of(plan: Plan) -> Training | None:
    """Read and check the training data; this needs no imagery."""
    job, read, options = plan.job, plan.read, plan.job.method_options
    if job.training is None:
        return None
    if job.training == job.reference and not options.holdout:
        warn("The reference is the training data, so 30% of it was held out to measure accuracy.")
        options = options.model_copy(update={"holdout": 0.3})
    training = read_training(job.training, read.grid, read.chunks, options)
    training.affected_codes(options.affected_classes)
    return training
