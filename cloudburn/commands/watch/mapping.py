"""Map one scene of a watch against the looks before it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from cloudburn import storage
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Progress, Workspace
from cloudburn.classify.flags import EARLIER
from cloudburn.classify.methods.registry import filtering_of, needs_of
from cloudburn.classify.needs import Needs
from cloudburn.commands.watch.accumulate import burned_in, scene_folder
from cloudburn.commands.watch.ledger import Entry, Ledger
from cloudburn.errors import InputError, ReadError, warn
from cloudburn.imagery import layout
from cloudburn.job import Job
from cloudburn.pipeline.classify import classify, training_of
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.plan import Plan, digest
from cloudburn.pipeline.read import DAY_BEFORE, read_imagery
from cloudburn.runtime.destination import WATCH_STATE

_OFF_GRID_SHARE = 0.05  # scenes of one path and row shift by less


def _tag(scene: Scene) -> str:
    return " ".join(scene.version)


class SceneMapper:
    """Maps scenes onto the ledger's grid. A scene that fails goes into `errors`, by its id."""

    def __init__(
        self,
        job: Job,
        ledger: Ledger,
        watched: Sequence[Scene],
        earlier: Sequence[Scene],
        errors: dict[str, str],
        progress: Progress,
    ) -> None:
        self.job, self.ledger, self.earlier = job.replace(chunks=ledger.chunk), ledger, earlier
        self.errors, self.progress, self.out = errors, progress, job.require("out")
        self.tiles = Extent(ledger.grid, ledger.region, ledger.chunk).tiles
        scenes = list({scene.key: scene for scene in [*earlier, *watched]}.values())
        self.tiles_of: dict[str, list[Tile]] = {scene.key: [] for scene in scenes}
        by_tile = layout.scenes_by_tile(scenes, ledger.grid, self.tiles)
        for tile, covering in zip(self.tiles, by_tile, strict=True):
            for scene in covering:
                self.tiles_of[scene.key].append(tile)
        self.bands = self._fullest_bands(scenes) if scenes else []

    def _signals(self, bands: Sequence[str], gap_days: int) -> Needs:
        return replace(needs_of(self.job, bands, True), severity=())

    def _fullest_bands(self, scenes: Sequence[Scene]) -> list[str]:
        """A scene that lacks one of these fails, or the method would vary from scene to scene."""
        bands = common_bands([max(scenes, key=lambda scene: len(scene.bands))])
        needed = self._signals(bands, 0).bands
        for scene in scenes:
            if missing := [band for band in needed if band not in scene.bands]:
                self.errors[scene.id] = f"Scene {scene.id} lacks the band {missing[0]}."
        return bands

    def _baseline(self, scene: Scene) -> list[Scene]:
        oldest, own = scene.day - timedelta(self.job.lookback_days), set(self.tiles_of[scene.key])
        return [
            other
            for other in self.earlier
            if other.id not in self.errors
            and other.dates.end < scene.dates.start
            and (self.job.pre or other.day >= oldest)
            and not own.isdisjoint(self.tiles_of[other.key])
        ]

    def _history(self, scene: Scene) -> list[Entry]:
        """The earlier maps that a scene builds on. Against a `pre` window it needs none."""
        own = {tile.place for tile in self.tiles_of[scene.key]}
        entries = [] if self.job.pre else self.ledger.in_order()
        return [entry for entry in entries if entry.day < scene.day and own & {*entry.places}]

    def _inputs(self, scene: Scene, before: Sequence[Scene]) -> list[str]:
        return [*map(_tag, before), *(entry.folder for entry in self._history(scene))]

    def _is_current(self, scene: Scene, before: Sequence[Scene]) -> bool:
        old = self.ledger.scenes.get(scene.key)
        if old is None or scene.version != old.version:
            return old is not None and scene.version < old.version
        return {*self._inputs(scene, before)} <= {*old.baseline}

    def _store_map(self, scene: Scene, before: list[Scene]) -> str:
        """Store a scene's own map, and return the name of its folder; "" if it can have none."""
        job, tiles = self.job, self.tiles_of[scene.key]
        if not (job.aoi or job.bbox):
            outline = layout.footprint([scene], self.ledger.grid.crs)
            if (outline - self.ledger.region).area > _OFF_GRID_SHARE * outline.area:
                warn(
                    f"Scene {scene.id} reaches past the ground of the first run, and is not "
                    "mapped there. Give the job an area."
                )
        if not tiles:
            warn(f"The grid of scene {scene.id} does not reach the watched area.")
            return ""
        if not before:
            warn(f"Scene {scene.id} has no earlier look to compare with: it serves as one.")
            return ""
        # Against the last looks, the gap that matters is the one to the newest of them.
        signals = self._signals(self.bands, (scene.day - before[0 if job.pre else -1].day).days)
        extent = Extent(self.ledger.grid, self.ledger.region, self.ledger.chunk)
        extent.__dict__["tiles"] = tiles
        where = extent, extent
        plan = Plan(job, *where, before, [scene], signals, filtering_of(job), not job.pre)
        history = self._history(scene)
        name = digest(plan.fingerprint(), [entry.folder for entry in history])
        kept = {n: storage.join(scene_folder(self.out, name), n) for n in ("affected", DAY_BEFORE)}
        url = storage.join(self.out, WATCH_STATE, "work", name)
        work = Workspace(url, extent.grid, job.chunks, tiles, kept, self.progress)
        stored, counts = read_imagery(plan, work, days=True)
        if counts["observed"]:
            if history:
                burned = burned_in(self.ledger, self.out, history, tiles)
                stored["flags"] = work.keep("history", stored["flags"] | burned * np.uint8(EARLIER))
            classify(plan, stored, training_of(plan), work)
        else:
            work.layer("affected", "uint8")
        return name

    def update(self, scene: Scene) -> bool:
        """Map a scene that is new, reprocessed, or has a new earlier look. True if it did."""
        while scene.id not in self.errors:
            before = self._baseline(scene)
            if self._is_current(scene, before):
                return False
            try:
                folder = self._store_map(scene, before)
            except (ReadError, InputError) as error:
                # A bad earlier scene is left out, and this one is tried without it.
                culprit = getattr(error, "scene_id", None) or scene.id
                self.errors[culprit] = storage.redact(str(error))
                continue
            old = self.ledger.scenes.get(scene.key)
            entry = Entry(
                number=old.number if old else len(self.ledger.scenes) + 1,
                scene=scene.to_json(),
                version=scene.version,
                day=scene.day,
                baseline=self._inputs(scene, before),
                folder=folder,
                places=[tile.place for tile in self.tiles_of[scene.key]] if folder else [],
            )
            self.ledger.record(scene.key, entry)
            return True
        return False
