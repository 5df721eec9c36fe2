"""The scenes that a catalog lists for a season, and which of them have been read."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.chunked.workspace import announce
from cloudburn.classify.needs import usual_index
from cloudburn.errors import CloudburnError, InputError, ReadError, warn
from cloudburn.imagery import layout, value_checks
from cloudburn.imagery.archive import Archive
from cloudburn.imagery.composites import composite
from cloudburn.imagery.looks import each_look
from cloudburn.indices import Bands
from cloudburn.inputs.dates import Dates
from cloudburn.pipeline.plan import digest
from cloudburn.season.ledger import Look, Place
from cloudburn.season.looks import LookWriter, Tally
from cloudburn.season.season import Season, warnings_of

_LEAST_CLEAR_SHARE = 0.5  # of what a scene showed, that a new revision of it must show


def _folder_of(scene: Scene) -> str:
    return f"looks/{scene.day}-{digest(scene.key, scene.version, scene.revision)}"


def _write_scene(writer: LookWriter, scene: Scene, tile: Tile, planes: Bands) -> Tally:
    return writer.write(_folder_of(scene), scene.dates, tile, planes)


def _write_median(
    writer: LookWriter, folder: str, dates: Dates, tile: Tile, *planes: np.ndarray
) -> Tally:
    return writer.write(folder, dates, tile, dict(zip(writer.bands, planes, strict=True)))


def _counted(look: Look, tallies: dict[Tile, Tally]) -> Look:
    seen = sorted(tile.place for tile, tally in tallies.items() if tally.seen)
    clear = sum(tally.clear for tally in tallies.values())
    places = sorted(tile.place for tile in tallies)
    return replace(look, places=places, seen=seen, clear_pixels=clear)


class Feed:
    """Reads scenes into the season's store of looks. `pre` are those of a fixed earlier window."""

    def __init__(self, season: Season, scenes: Sequence[Scene], pre: Sequence[Scene] = ()) -> None:
        self.season, self.ledger, self.pre = season, season.ledger, pre
        self.scenes = [scene for scene in scenes if scene.key not in {other.key for other in pre}]
        read, self._tried = season.read, set[str]()
        self._tiles: dict[str, list[Tile]] = {scene.key: [] for scene in self.scenes}
        by_tile = layout.scenes_by_tile(self.scenes, read.grid, read.tiles)
        for tile, covering in zip(read.tiles, by_tile, strict=True):
            for scene in covering:
                self._tiles[scene.key].append(tile)
        gauge = usual_index(season.job, self.ledger.bands, two_dates=False)
        bands = tuple(dict.fromkeys([*season.needs.bands, *gauge.bands]))
        # Fresh stone is as bright as thin cloud.
        self._writer = LookWriter(
            season.shelf, read.grid, bands, gauge, season.job.target == "burn"
        )

    def _is_new(self, scene: Scene) -> bool:
        """Whether the ledger lacks the scene, or has it as it was before a correction."""
        old = self.ledger.looks.get(scene.key)
        if old is None or old.version != scene.version:
            return old is None or (
                old.version < scene.version and scene.revision not in old.passed_over
            )
        return bool(old.revision) and scene.revision not in (old.revision, *old.passed_over)

    def _is_unread(self, scene: Scene) -> bool:
        old = self.ledger.looks.get(scene.key)
        put_away = old is not None and not old.stored and old.version == scene.version
        return scene.key not in self._tried and (put_away or self._is_new(scene))

    def unread(self, dates: Dates, places: Iterable[Place]) -> list[Scene]:
        """The scenes of those days and chunks whose pixels are not at hand."""
        wanted = set(places)
        return [
            scene
            for scene in self.scenes
            if dates.start <= scene.day <= dates.end
            and self._is_unread(scene)
            and any(tile.place in wanted for tile in self._tiles[scene.key])
        ]

    def fetch_new(self) -> None:
        """Read the new scenes that matter, and corrections of any that were read."""
        self._read_baseline()
        first = self.ledger.first_day
        # An older scene is wanted if it failed before, or falls among the looks behind some day.
        oldest = min((change.since for change in self.ledger.changes.values()), default=first)

        def wanted(scene: Scene) -> bool:
            tried = scene.key in self.ledger.looks or scene.id in self.ledger.failed
            return tried or scene.dates.end >= first or scene.day > oldest

        self.fetch(scene for scene in self.scenes if wanted(scene) and self._is_new(scene))

    def _fail(self, scene: Scene, error: CloudburnError) -> None:
        season = self.season
        if season.tolerant or (season.job.skip_unreadable and not isinstance(error, InputError)):
            season.errors[scene.id] = str(error)
        elif isinstance(error, InputError) or "--skip-unreadable" in str(error):
            raise error
        else:
            raise ReadError(f"{error} To leave out such scenes, pass --skip-unreadable.", scene.id)

    def _has_bands(self, scene: Scene) -> bool:
        missing = [band for band in self._writer.bands if band not in scene.bands]
        if missing and scene.dates.end >= self.ledger.first_day:
            self._fail(scene, InputError(f"Scene {scene.id} lacks the band {missing[0]}."))
        return not missing

    def _look_of(self, scene: Scene) -> Look:
        outline = layout.footprint([scene], self.season.read.grid.crs)
        return Look(
            record=scene.to_json(),
            version=scene.version,
            revision=scene.revision,
            day=scene.day,
            start=scene.dates.start,
            end=scene.dates.end,
            folder=_folder_of(scene),
            footprint_wkb=outline.simplify(outline.length / 1e4).wkb_hex,
            dated_pixels=scene.day_of_year is not None,
        )

    def _record(self, scene: Scene, look: Look) -> None:
        old = self.ledger.looks.get(scene.key)
        if old and not self._is_new(scene):
            again = replace(look, settled=old.settled, passed_over=old.passed_over)
            self.ledger.looks[scene.key] = again
        elif old and look.clear_pixels < _LEAST_CLEAR_SHARE * old.clear_pixels:
            old.passed_over.append(scene.revision)
            self.ledger.warnings.append(
                f"The new revision {scene.id} shows under half of the ground that {old.id} did, "
                "so the old one was kept."
            )
        else:
            self.ledger.looks[scene.key] = look
            if look.end >= self.season.period.start:
                self.ledger.announce(look, revised=old is not None)

    def fetch(self, scenes: Iterable[Scene]) -> None:
        """Store these scenes, each of which is tried once in a run."""
        season, read = self.season, self.season.read
        wanted = list({scene.key: scene for scene in scenes}.values())
        self._tried.update(scene.key for scene in wanted)
        if not (wanted := [scene for scene in wanted if self._has_bands(scene)]):
            return
        announce(season.progress, "imagery")
        tallies = {
            s.key: self._writer.prepare(
                _folder_of(s), s.day_of_year is not None, self._tiles[s.key]
            )
            for s in wanted
        }
        season.resumed += sum(map(len, tallies.values()))
        todo = [
            (s, tile) for s in wanted for tile in self._tiles[s.key] if tile not in tallies[s.key]
        ]
        write = partial(_write_scene, self._writer)
        results = each_look(todo, self._writer.bands, read.grid, read.chunk, write) if todo else {}
        failed: dict[str, ReadError] = {}
        for scene, tile in todo:
            if isinstance(result := results[scene.key, tile.place], ReadError):
                failed.setdefault(scene.key, result)
            else:
                tallies[scene.key][tile] = result
        whole = [scene for scene in wanted if scene.key not in failed]
        for scene in whole:
            self._record(scene, _counted(self._look_of(scene), tallies[scene.key]))
        checks = {s.id: [tally.values for tally in tallies[s.key].values()] for s in whole}
        said = warnings_of(partial(value_checks.warn_of_offsets, checks))
        self.ledger.warnings = list(dict.fromkeys([*self.ledger.warnings, *said]))
        season.commit()
        for scene in wanted:
            if scene.key in failed:
                self._fail(scene, failed[scene.key])

    def _read_baseline(self) -> None:
        """Store the median of the `pre` window, again if that gains a scene and loses none."""
        old, read = self.ledger.baseline, self.season.read
        names = sorted(f"{scene.key} {scene.revision}" for scene in self.pre)
        kept = {name.split()[0] for name in old.version} if old else set()
        if not self.pre or (old and old.stored and tuple(names) == old.version):
            return
        if old and old.stored and not kept <= {scene.key for scene in self.pre}:
            warn("Some scenes of the pre window have left the feed, so its median stays as it was.")
            return
        dates = Dates(self.pre[0].dates.start, max(scene.dates.end for scene in self.pre))
        folder, bands = f"looks/pre-{digest(names)}", self._writer.bands
        median = composite(Archive.cube(self.pre, bands, read.grid, read.chunk, read.tiles))
        self._writer.prepare(folder, False, ())
        write = partial(_write_median, self._writer, folder, dates)
        tallies = gather_tiles(write, *(median[band].data for band in bands), tiles=read.tiles)
        look = Look({"id": "pre"}, tuple(names), "", dates.start, dates.start, dates.end, folder)
        self.ledger.baseline = _counted(look, dict(zip(read.tiles, tallies, strict=True)))

    def read_lost_looks_again(self) -> None:
        """Forget the pixels of each look that lacks a chunk, and fetch it if it is still listed."""
        lost = []
        for look in filter(None, [self.ledger.baseline, *self.ledger.looks.values()]):
            tiles, layers = (
                self.season.tiles_at(look.seen),
                self._writer.layers(look.folder, look.dated_pixels),
            )
            if look.stored and any(layer.absent(tiles) for layer in layers):
                look.stored = False
                lost.append(look.folder)
        self.season.commit()
        for folder in lost:
            storage.remove(storage.join(self.season.state, folder))
        self._tried.clear()
        self._read_baseline()
        self.fetch(scene for scene in self.scenes if _folder_of(scene) in lost)
