"""Which of the scenes that a catalog lists a watch must read, reading them, and warnings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import dask

from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.chunked.workspace import announce
from cloudburn.commands.watch.ledger import Ledger, Place, WatchedLook
from cloudburn.commands.watch.looks import LookStore
from cloudburn.errors import ReadError, warn
from cloudburn.imagery import layout
from cloudburn.imagery.composites import composite
from cloudburn.imagery.reading import overlapping_reads, without_unreadable
from cloudburn.imagery.stack import stack, tiles_reached, with_dates
from cloudburn.inputs.dates import Dates
from cloudburn.pipeline.plan import Plan, digest, file_stamps
from cloudburn.pipeline.season.state import Season

_LEAST_CLEAR_SHARE = 0.5  # of what a scene showed, that a new revision of it must show
_SCENES_AT_ONCE = 16  # a kill loses no more, and a bad scene has no more read again
_QUIET_REVISITS = 3
_QUIET_DAYS = 30  # items are often this late
_OFF_GRID_SHARE = 0.05  # scenes of one path and row shift by less


def warn_of_silence(scenes: Sequence[Scene], during: Dates, reason: str) -> None:
    if not scenes:
        warn(f"The feed has no scenes since {during.start}" + (f": {reason}." if reason else "."))
        return
    newest = scenes[-1]
    silence = (during.end - newest.dates.end).days
    if silence > max(_QUIET_REVISITS * newest.profile.revisit_days, _QUIET_DAYS):
        warn(f"The feed has gone quiet: its newest scene, of {newest.day}, is {silence} days old.")


def warn_of_scenes(scenes: Sequence[Scene], plan: Plan) -> None:
    """Of those with no quality band, and of those that the watch's grid cannot hold."""
    if usable := [scene for scene in scenes if set(plan.needs.bands) <= set(scene.bands)]:
        common_bands(usable)
    if plan.job.aoi or plan.job.bbox:
        return
    for scene in scenes:
        outline = layout.footprint([scene], plan.area.grid.crs)
        if (outline - plan.area.region).area > _OFF_GRID_SHARE * outline.area:
            warn(
                f"Scenes such as {scene.id} reach past the ground of the first run, and are not "
                "mapped there. Give the job an area."
            )
            return


def _as_stored(look: WatchedLook, clear: Mapping[Place, int]) -> WatchedLook:
    return replace(look, stored=True, seen=sorted(clear), clear_pixels=sum(clear.values()))


@dataclass
class Feed:
    """Reads the `listed` scenes into the ledger. `errors` gets the reason of each that fails."""

    season: Season
    ledger: Ledger
    store: LookStore
    listed: Sequence[Scene]
    errors: dict[str, str]
    commit: Callable[[], None]
    _known: dict[int, WatchedLook] = field(default_factory=dict, init=False)

    def _revision(self, scene: Scene) -> str:
        """A digest of the item, the count of its local files, and a digest of their stamps.

        It changes with the item, and with a file that is replaced but not with one that is deleted.
        """
        stamps = file_stamps(scene, [band for band in self.store.bands if band in scene.bands])
        item = f"{digest(scene.id, scene.revision)} "
        old = self.ledger.looks.get(scene.key)
        if old and old.revision.startswith(item):
            _, files_then, _ = old.revision.split()
            if len(stamps) < int(files_then):
                return old.revision
        return f"{item}{len(stamps)} {digest(stamps)}"

    def look_of(self, scene: Scene) -> WatchedLook:
        if id(scene) not in self._known:
            revision = self._revision(scene)
            self._known[id(scene)] = WatchedLook.of(
                scene,
                f"{scene.day}-{digest(scene.key, revision, self.ledger.stamp)}",
                self.store.read.grid,
                version=scene.version,
                revision=revision,
                revisit_days=scene.profile.revisit_days,
                dated_pixels=scene.day_of_year is not None,
            )
        return self._known[id(scene)]

    def _is_new(self, scene: Scene) -> bool:
        """Whether the ledger lacks the scene, or has it as it was before a correction."""
        if (old := self.ledger.looks.get(scene.key)) is None:
            return True
        revision = self.look_of(scene).revision
        return scene.version >= old.version and revision not in (old.revision, *old.passed_over)

    def _usable(self, scene: Scene) -> bool:
        missing = [band for band in self.store.bands if band not in scene.bands]
        if missing and scene.dates.end >= self.season.during.start:
            self.errors[scene.id] = f"Scene {scene.id} lacks the band {missing[0]}."
        return not missing and scene.id not in self.errors

    def _wanted(self) -> list[Scene]:
        """The scenes whose pixels are not at hand, of the periods that must be mapped again."""
        scenes = {scene.key: scene for scene in self.listed if self._usable(scene)}
        new = {key: self.look_of(scene) for key, scene in scenes.items() if self._is_new(scene)}
        looks = self.ledger.looks | new
        order = sorted(looks, key=lambda key: (looks[key].day, key))
        season = replace(self.season, looks=[looks[key] for key in order])
        needed = set()
        for period in filter(season.has_new_looks, season.periods):
            needed |= {look.name for look in season.looks_of(period)}
        return [
            scenes[key]
            for key in order
            if key in scenes and looks[key].name in needed and not looks[key].stored
            if looks[key].revision == self.look_of(scenes[key]).revision
        ]

    def _record(self, scene: Scene, look: WatchedLook) -> None:
        old = self.ledger.looks.get(scene.key)
        if old and old.revision == look.revision:
            self.ledger.looks[scene.key] = replace(look, passed_over=old.passed_over)
        elif old and look.clear_pixels < _LEAST_CLEAR_SHARE * old.clear_pixels:
            old.passed_over.append(look.revision)
            self.ledger.warnings.append(
                f"The new revision {scene.id} shows under half of the ground that {old.id} did, "
                "so the old one was kept."
            )
        else:
            self.ledger.looks[scene.key] = look
            if look.end >= self.season.during.start:
                self.ledger.announce(look.id, revised=old is not None)

    def _read(self, scenes: Sequence[Scene]) -> None:
        read, copies = self.store.read, []
        scenes = [scene for scene in scenes if scene.id not in self.errors]
        for scene, tiles in zip(scenes, tiles_reached(scenes, read.grid, read.tiles), strict=True):
            cube = stack([scene], with_dates(self.store.bands, [scene]), read.grid, read.chunk)
            copies.append(self.store.write(self._named(scene), cube.isel(time=0), tiles))
        with overlapping_reads(scenes, read.largest_chunk):
            counts = dask.compute(*copies)
        for scene, clear in zip(scenes, counts, strict=True):
            self._record(scene, _as_stored(self._named(scene), clear))

    def _named(self, scene: Scene) -> WatchedLook:
        """A scene that is only read again keeps its name, on which its periods' versions rest."""
        look, old = self.look_of(scene), self.ledger.looks.get(scene.key)
        return replace(look, name=old.name) if old and old.revision == look.revision else look

    def fetch(self) -> None:
        """A scene that fails, or is passed over, can make another one the clearest of its days."""
        while scenes := self._wanted()[:_SCENES_AT_ONCE]:
            announce(self.season.progress, "imagery")
            without_unreadable(lambda: self._read(scenes), self.errors, skip=True, watching=True)
            self.commit()

    def _read_baseline(self, scenes: Sequence[Scene]) -> None:
        read = self.store.read
        if not (readable := [scene for scene in scenes if scene.id not in self.errors]):
            raise ReadError(f"No scene of pre can be read. {self.errors[scenes[0].id]}")
        first = readable[0].dates.start
        last = max(scene.dates.end for scene in readable)
        version = tuple(sorted(f"{scene.key} {scene.revision}" for scene in readable))
        name = f"pre-{digest(version, self.ledger.stamp)}"
        look = WatchedLook(name, {"id": "pre"}, first, first, last, "", "", version)
        if not (old := self.ledger.baseline) or not old.stored or old.version != version:
            median = composite(stack(readable, self.store.bands, read.grid, read.chunk))
            with overlapping_reads(readable, read.largest_chunk):
                (clear,) = dask.compute(self.store.write(look, median, read.tiles))
            self.ledger.baseline = _as_stored(look, clear)

    def fetch_baseline(self, scenes: Sequence[Scene]) -> None:
        """Store the median of the `pre` window, again if that gains a scene and loses none."""
        old, skip = self.ledger.baseline, self.season.plan.job.skip_unreadable
        keys = {name.rpartition(" ")[0] for name in old.version} if old and old.stored else set()
        if not keys <= {scene.key for scene in scenes}:
            warn("Some scenes of the pre window have left the feed, so its median stays as it was.")
        elif scenes:
            without_unreadable(lambda: self._read_baseline(scenes), self.errors, skip=skip)
            self.commit()
