"""Map one day: the method runs on its look against each pixel's last clear one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import dask.array as da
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
from cloudburn.filters.configured import Filtering
from cloudburn.grid import Grid
from cloudburn.job import Job
from cloudburn.season.burns import DATED_LAYERS, Burns, Kept, keep_chunk, save_pieces
from cloudburn.season.detector import Detector
from cloudburn.season.history import CONFIRM_DAYS, Shelved
from cloudburn.season.ledger import Change
from cloudburn.season.shelf import NO_VALUE, day_number, day_of

_CONTEXT_BLOCK = 16  # pixels; pictures keep the blocks within two of a scar


class Around(NamedTuple):
    """One chunk's looks, the burns just before the day, and what the day seemed to show."""

    looks: Sequence[Shelved]
    earlier: Sequence[Burns]
    superseded: Burns | None


def _evaluate_chunk(
    detector: Detector,
    day: int,
    layers: Mapping[str, Layer],
    tile: Tile,
    ground: np.ndarray,
    around: Around,
) -> int:
    results, until = detector.evaluate(
        detector.history(tile, around.looks), day, has(ground, INSIDE)
    )
    flags = np.where(has(ground, EXCLUDED), results["flags"] & WATER, results["flags"]) | ground
    for burns in around.earlier:
        burned = burns.read(detector.shelf, "part", tile) > 0
        flags = np.where(burned, flags & ~np.uint8(SEED | FAINT_SEED | OPEN) | EARLIER, flags)
    for name, layer in layers.items():
        layer.write_tile(tile, flags if name == "flags" else results[name])
    return until


def _near(mask: np.ndarray) -> np.ndarray:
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

    def __call__(self, tile: Tile, *inputs: np.ndarray | Around) -> _Outcome | None:
        *planes, around = inputs
        assert isinstance(around, Around)
        layers = {name: np.asarray(plane) for name, plane in zip(self.names, planes, strict=True)}
        flags, in_area, detector = layers.pop("flags"), layers.pop("in_area"), self.detector
        mapped, earlier = layers.pop("affected") == 1, has(flags, EARLIER)
        burned = mapped & ~earlier
        others = {
            "withdrawn": self._was_provisional(tile, around.superseded) & ~(mapped | earlier),
            "rejected": layers.pop("rejected", np.zeros(tile.shape, np.uint8)),
        }
        shown = burned | others["withdrawn"] | (others["rejected"] > 0)
        if not shown.any():
            return None
        history, context = detector.history(tile, around.looks), _near(shown)
        before, now = detector.pair(history, self.day, context)
        later = detector.next_clear(history, self.day, burned)
        if detector.fixed:
            first, last_clear = now, history.latest(burned, until=self.day - 1)
        else:
            first, last_clear = detector.first_showing(history, self.day, before, now), before
        (layers["burn_date"],) = history.gather(first, ["last"])
        # Terra's and Aqua's composites overlap, so the earlier one can hold the later day.
        layers["last_clear_date"] = np.minimum(
            *history.gather(last_clear, ["first"]), layers["burn_date"]
        )
        layers["provisional"] = (~later.found).view(np.uint8)
        for date, picks in (("pre", before), ("post", now)):
            bands = history.gather(picks, self.picture_bands)
            for name, values in zip(self.picture_bands, bands, strict=True):
                others[f"{date}-{name}"] = np.where(before.found, values, np.int16(NO_VALUE))
        return _Outcome(
            keep_chunk(detector.shelf, self.burns, tile, burned, in_area, layers, others),
            later.furthest(self.day, self.day + CONFIRM_DAYS),
            hectares_by_label(self.grid, tile, (others["withdrawn"] & in_area).view(np.uint8))[1],
        )


@dataclass(frozen=True)
class Judge:
    """`ground` holds the INSIDE and EXCLUDED flags of the grid."""

    job: Job
    detector: Detector
    filtering: Filtering
    training: Training | None
    ground: da.Array
    in_area: da.Array
    picture_bands: Sequence[str]

    def _map(self, day: int, around: Sequence[Around], work: Workspace) -> tuple[Mapped, list[int]]:
        """The day's map, and by chunk the last day that matters."""
        needs = self.detector.needs
        layers = {
            name: work.layer(name, kind, np.nan if kind.startswith("float") else 0)
            for name, kind in needs.layers.items()
        }
        evaluate = partial(_evaluate_chunk, self.detector, day, layers)
        until = work.stage("evidence", evaluate, self.ground, extras=around, writes=layers.values())
        lazy = {name: layer.lazy(work.tiles) for name, layer in layers.items()}
        given = Inputs(self.job, needs, lazy, self.filtering, work.grid, work, self.training)
        return make_map(given), until

    def judge(self, change: Change, around: Sequence[Around], work: Workspace) -> Change:
        """`change` with what the method finds on `work`'s chunks, which goes into its folder."""
        day, shelf = day_number(change.day), self.detector.shelf
        with collecting_warnings() as warnings:
            mapped, until = self._map(day, around, work)
        planes = {
            n: v.data for n, v in mapped.layers.items() if n not in ("classes", "probability")
        }
        if verdicts := mapped.verdicts:
            planes |= {"confidence": verdicts.confidence, "rejected": verdicts.rejected}
        types = {n: v.dtype.name for n, v in planes.items() if n != "affected"}
        types |= DATED_LAYERS | {"withdrawn": "bool", "rejected": "uint8"}
        types |= {
            f"{date}-{band}": "int16" for date in ("pre", "post") for band in self.picture_bands
        }
        burns = Burns(change.folder, types).create(shelf)
        planes |= {"flags": mapped.flags, "in_area": self.in_area}
        keeper = _Keeper(self.detector, work.grid, day, burns, [*planes], self.picture_bands)
        outcomes = gather_tiles(keeper, *planes.values(), tiles=work.tiles, extras=around)
        kept = [outcome.kept for outcome in outcomes if outcome]
        graded = mapped.layers["severity"].attrs["class_names"] if mapped.severity else {}
        hectares = save_pieces(shelf, burns, work.grid, work.tiles, kept, [*graded.values()][1:])
        storage.remove(work.url)
        until = [max(own, o.until if o else day) for own, o in zip(until, outcomes, strict=True)]
        changed = {tile.place for tile, own in zip(work.tiles, until, strict=True) if own > day}
        found = {
            "until": max(change.until, day_of(max(until))),
            "changed": sorted(changed.union(change.changed)),
            "burned": [chunk.place for chunk in kept],
            "layers": types,
            "hectares": hectares,
            "withdrawn_ha": float(sum(outcome.withdrawn_ha for outcome in outcomes if outcome)),
            "details": dict(mapped.details),
            "severity": mapped.severity and dict(mapped.severity),
            "reasons": dict(verdicts.reasons) if verdicts else {},
            "may_overstate": mapped.may_overstate,
            "warnings": warnings,
        }
        return change.model_copy(update=found)
