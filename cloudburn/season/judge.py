"""Map one day: the method runs on its look against each pixel's last clear one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cloudburn import storage
from cloudburn.accuracy.training import Training
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import EARLIER, EXCLUDED, FAINT_SEED, INSIDE, OPEN, SEED, WATER, has
from cloudburn.classify.mapping import Mapped, make_map
from cloudburn.classify.methods.interface import Inputs
from cloudburn.errors import collecting_warnings
from cloudburn.grid import Grid
from cloudburn.pipeline.measure import severity_names
from cloudburn.pipeline.plan import digest
from cloudburn.season.burns import DATED_LAYERS, Burns, Kept, keep_chunk, save_pieces
from cloudburn.season.detector import Detector
from cloudburn.season.history import CONFIRM_DAYS, History, Picks, Shelved
from cloudburn.season.ledger import Change
from cloudburn.season.season import Season
from cloudburn.season.shelf import NO_VALUE, Shelf, day_number, day_of

_KEPT = "index", "filtered", "severity", "cbi"
_CONTEXT_BLOCK = 16  # pixels; pictures keep the blocks within two of a scar


class Around(NamedTuple):
    """One chunk's looks, the burns just before the day, and what the day seemed to show."""

    looks: Sequence[Shelved]
    earlier: Sequence[Burns]
    superseded: Burns | None

    def burned_earlier(self, shelf: Shelf, tile: Tile) -> np.ndarray:
        burned = np.zeros(tile.shape, bool)
        for burns in self.earlier:
            burned |= burns.read(shelf, "part", tile) > 0
        return burned

    def beyond_review(self, shelf: Shelf, tile: Tile, index: np.ndarray) -> np.ndarray:
        """Confirmed burns that the looks no longer show, as when a new revision masks them."""
        if self.superseded is None:
            return np.zeros(tile.shape, bool)
        confirmed = self.superseded.read(shelf, "provisional", tile) == 0
        return confirmed & np.isnan(index) & ~self.burned_earlier(shelf, tile)


def _evaluate_chunk(
    detector: Detector,
    day: int,
    layers: Mapping[str, Layer],
    tile: Tile,
    ground: np.ndarray,
    around: Around,
) -> int:
    history = detector.history(tile, around.looks)
    results, until = detector.evaluate(history, day, has(ground, INSIDE))
    flags = np.where(has(ground, EXCLUDED), results["flags"] & WATER, results["flags"]) | ground
    known = around.burned_earlier(detector.shelf, tile)
    known |= around.beyond_review(detector.shelf, tile, results["index"])
    flags = np.where(known, flags & ~np.uint8(SEED | FAINT_SEED | OPEN) | EARLIER, flags)
    for name, layer in layers.items():
        layer.write_tile(tile, flags if name == "flags" else results[name])
    return until


def _near(mask: np.ndarray) -> np.ndarray:
    """The mask widened by whole blocks."""
    rows, columns = (np.arange(size) // _CONTEXT_BLOCK for size in mask.shape)
    blocks = mask
    for axis, size in enumerate(mask.shape):
        blocks = np.logical_or.reduceat(blocks, np.arange(0, size, _CONTEXT_BLOCK), axis)
    return ndimage.maximum_filter(blocks, 5)[rows][:, columns]


class _Outcome(NamedTuple):
    kept: Kept
    until: int
    withdrawn_ha: float


@dataclass(frozen=True)
class _Keeper:
    """Dates a day's burns in one chunk, and stores them with pictures of the ground around."""

    detector: Detector
    grid: Grid
    day: int
    burns: Burns
    names: Sequence[str]
    picture_bands: Sequence[str]

    def _was_provisional(self, tile: Tile, old: Burns | None) -> np.ndarray:
        if old is None:
            return np.zeros(tile.shape, bool)
        read = partial(old.read, self.detector.shelf, tile=tile)
        return (read("provisional") == 1) | read("withdrawn")

    def _pictures(self, history: History, before: Picks, now: Picks) -> dict[str, np.ndarray]:
        pictures = {}
        for date, picks in (("pre", before), ("post", now)):
            for band in self.picture_bands:
                values = history.values(picks, band)
                pictures[f"{date}-{band}"] = np.where(before.found, values, np.int16(NO_VALUE))
        return pictures

    def __call__(self, tile: Tile, *inputs: np.ndarray | Around) -> _Outcome | None:
        *planes, around = inputs
        assert isinstance(around, Around)
        layers = {name: np.asarray(plane) for name, plane in zip(self.names, planes, strict=True)}
        flags, in_area, detector = layers.pop("flags"), layers.pop("in_area"), self.detector
        mapped, earlier = layers.pop("affected") == 1, has(flags, EARLIER)
        if not detector.needs.evidence:
            mapped &= has(flags, SEED)  # such a method knows nothing of time
        standing = around.beyond_review(detector.shelf, tile, layers["index"])
        burned = (mapped & ~earlier) | standing
        others = {
            "withdrawn": self._was_provisional(tile, around.superseded) & ~(mapped | earlier),
            "rejected": layers.pop("rejected", np.zeros(tile.shape, np.uint8)),
        }
        shown = burned | others["withdrawn"] | (others["rejected"] > 0)
        if not shown.any():
            return None
        history = detector.history(tile, around.looks)
        before, now = detector.pair(history, self.day, _near(shown))
        later = detector.next_clear(history, self.day, burned & ~standing)
        layers |= detector.dates(history, self.day, before, now)
        layers["provisional"] = (~later.found).view(np.uint8)
        if (old := around.superseded) and standing.any():
            for name in layers.keys() & old.layers.keys():
                layers[name] = np.where(
                    standing, old.read(detector.shelf, name, tile), layers[name]
                )
        others |= self._pictures(history, before, now)
        return _Outcome(
            keep_chunk(detector.shelf, self.burns, tile, burned, in_area, layers, others),
            later.furthest(self.day, self.day + CONFIRM_DAYS),
            hectares_by_label(self.grid, tile, (others["withdrawn"] & in_area).view(np.uint8))[1],
        )


@dataclass(frozen=True)
class Judge:
    """`prepare` reads the ledger. The work that it returns does not, and so can run in a thread."""

    season: Season
    training: Training | None

    def prepare(
        self, change: Change, earlier: Sequence[Change], old: Change | None
    ) -> Callable[[], Change]:
        """The work of mapping a day, given the burns before it and its last judgement."""
        season, stored = self.season, self.season.stored_looks()
        tiles, superseded = season.tiles_at(change.places), old if old and not old.damaged else None
        around = [
            Around(
                stored[tile.place],
                [Burns.of(other) for other in earlier if tile.place in other.burned],
                Burns.of(superseded) if superseded and tile.place in superseded.burned else None,
            )
            for tile in tiles
        ]
        name = f"{change.day}-{digest(around, old and old.folder)}"
        url = storage.join(season.state, "work", name)
        work = Workspace(url, season.read.grid, season.read.chunk, tiles)
        return partial(self._judge, replace(change, folder=f"changes/{name}"), around, work)

    def _map(self, day: int, around: Sequence[Around], work: Workspace) -> tuple[Mapped, list[int]]:
        """The day's map, and by chunk the last day that matters."""
        season = self.season
        layers = {
            name: work.layer(name, kind, np.nan if kind.startswith("float") else 0)
            for name, kind in season.needs.layers.items()
        }
        evaluate = partial(_evaluate_chunk, season.detector, day, layers)
        until = work.stage(
            "evidence", evaluate, season.ground, extras=around, writes=layers.values()
        )
        lazy = {name: layer.lazy(work.tiles) for name, layer in layers.items()}
        settings = season.filtering, work.grid, work, self.training
        return make_map(Inputs(season.job, season.needs, lazy, *settings)), until

    def _keep(
        self, change: Change, mapped: Mapped, around: Sequence[Around], work: Workspace
    ) -> tuple[Burns, list[_Outcome | None]]:
        season, bands = self.season, self.season.picture_bands
        planes = {name: mapped.layers[name].data for name in _KEPT if name in mapped.layers}
        if verdicts := mapped.verdicts:
            planes |= {"confidence": verdicts.confidence, "rejected": verdicts.rejected}
        types = {name: plane.dtype.name for name, plane in planes.items()}
        types |= DATED_LAYERS | {"withdrawn": "bool", "rejected": "uint8"}
        types |= {f"{date}-{band}": "int16" for date in ("pre", "post") for band in bands}
        burns = Burns(change.folder, types).create(season.shelf)
        planes |= {"affected": mapped.affected, "flags": mapped.flags, "in_area": season.in_area}
        keeper = _Keeper(
            season.detector, work.grid, day_number(change.day), burns, [*planes], bands
        )
        return burns, gather_tiles(keeper, *planes.values(), tiles=work.tiles, extras=around)

    def _judge(self, change: Change, around: Sequence[Around], work: Workspace) -> Change:
        day = day_number(change.day)
        with collecting_warnings() as warnings:
            mapped, evidence_until = self._map(day, around, work)
        burns, by_tile = self._keep(change, mapped, around, work)
        outcomes = [outcome for outcome in by_tile if outcome]
        kept, grades = [outcome.kept for outcome in outcomes], list(severity_names(mapped).values())
        hectares = save_pieces(self.season.shelf, burns, work.grid, work.tiles, kept, grades)
        storage.remove(work.url)
        until = {tile.place: last for tile, last in zip(work.tiles, evidence_until, strict=True)}
        for outcome in outcomes:
            until[outcome.kept.place] = max(until[outcome.kept.place], outcome.until)
        return replace(
            change,
            until=max(change.until, day_of(max(until.values()))),
            changed=sorted({*change.changed, *(p for p, last in until.items() if last > day)}),
            burned=[chunk.place for chunk in kept],
            layers=dict(burns.layers),
            hectares=hectares,
            withdrawn_ha=float(sum(outcome.withdrawn_ha for outcome in outcomes)),
            details=dict(mapped.details),
            severity=dict(mapped.severity) if mapped.severity else None,
            reasons=dict(mapped.verdicts.reasons) if mapped.verdicts else {},
            may_overstate=mapped.may_overstate,
            warnings=warnings,
        )
