"""The one pass over the imagery: work out each chunk's layers, and store them for later passes."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn import storage
from cloudburn.accuracy.references import read_mask
from cloudburn.catalog import http
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER
from cloudburn.classify.needs import DAY, Needs
from cloudburn.errors import ReadError, ScaleError, warn
from cloudburn.grid import Grid
from cloudburn.imagery import value_checks
from cloudburn.imagery.chunk_medians import Median
from cloudburn.imagery.composites import composite, medians_of
from cloudburn.outputs.report.previews import Quicklooks, colour_bands
from cloudburn.pipeline import imagery_checks, window_checks
from cloudburn.pipeline.plan import Plan, digest

_AREA = 2


class _Summary(TypedDict):
    """One chunk's pixel counts. `tallies` go by each scene's `_tag`, and `failed` by its id."""

    counts: dict[str, int]
    shifted: Sequence[int]
    tallies: dict[str, value_checks.Tally]
    failed: dict[str, str]


def _tag(scene_id: str) -> str:
    """A short name, since a summary that is short costs no request to read on resuming."""
    return digest(scene_id)[:8]


class Imagery(NamedTuple):
    """The stored layers, and why each scene that was skipped could not be read."""

    layers: dict[str, da.Array]
    skipped: dict[str, str]


@dataclass(frozen=True)
class _Evaluator:
    """Works out a chunk's layers from its composites, stores them, and counts its pixels."""

    needs: Needs
    seeding: Needs | None
    grid: Grid
    layers: Mapping[str, Layer]
    quicklooks: Quicklooks | None

    def _evaluate(
        self,
        dates: Mapping[str, Mapping[str, np.ndarray]],
        inside: np.ndarray,
        excluded: np.ndarray,
    ) -> dict[str, np.ndarray]:
        results = self.needs.evaluate(dates["post"], dates.get("pre"))
        flags = results.pop("flags")
        if not inside.all():
            outside = ~inside
            for values in results.values():
                values[outside] = np.nan if values.dtype.kind == "f" else 0
        if excluded.any():
            flags = np.where(excluded, flags & WATER | EXCLUDED, flags)
        return results | {"flags": (flags | INSIDE) * inside}

    def __call__(
        self, tile: Tile, ground: np.ndarray, excluded: np.ndarray, *chunks: Median | np.ndarray
    ) -> _Summary:
        bands, in_area = self.needs.bands, ground == _AREA
        found = [c if isinstance(c, Median) else Median.of_nothing(bands, tile) for c in chunks]
        post, pre = found[0], found[1] if len(found) > 1 else None
        dates = {
            name: median.bands | {DAY: median.last_day}
            for name, median in zip(("post", "pre"), found, strict=False)
        }
        results = self._evaluate(dates, ground > 0, excluded)
        windows = window_checks.Windows(self.seeding or self.needs, post, pre)
        if window_checks.LAST_SEEN in self.layers:
            results |= windows.day_layers()
        for name, layer in self.layers.items():
            layer.write_tile(tile, results[name])
        if self.quicklooks:
            for name, planes in dates.items():
                self.quicklooks.save(tile, name, planes)
        counts = imagery_checks.count_seen(dates, results, in_area)
        if self.seeding:
            counted = in_area & ~excluded
            counts |= {"late": windows.count_late(counted), "early": windows.count_early(counted)}
        shifted = value_checks.count_shifted(post.bands, pre.bands, self.grid, tile) if pre else ()
        tallies = {_tag(i): tally for m in found for i, tally in m.tallies.items()}
        failed = {scene: reason for median in found for scene, reason in median.failed.items()}
        return _Summary(counts=counts, shifted=shifted, tallies=tallies, failed=failed)


def quicklooks_of(plan: Plan, work: Workspace) -> Quicklooks:
    folder = storage.join(work.url, "quicklooks")
    return Quicklooks(
        folder,
        plan.read.grid.shape,
        colour_bands(plan.needs.bands),
        plan.read.tiles,
        plan.area.window_in(plan.read),
    )


def _layers(plan: Plan, work: Workspace) -> dict[str, Layer]:
    kinds = dict(plan.needs.layers)
    if len({scene.day for scene in plan.post}) > 1:
        kinds |= dict.fromkeys((window_checks.LAST_SEEN, window_checks.DAMAGED_BY), "uint16")
    return {
        name: work.layer(name, kind, np.nan if kind.startswith("float") else 0)
        for name, kind in kinds.items()
    }


def _evaluate_chunks(
    composites: Sequence[xr.Dataset], plan: Plan, evaluator: _Evaluator, work: Workspace
) -> list[_Summary]:
    grid, chunks = plan.read.grid, plan.read.chunks
    ground = rasterise([plan.read.region, plan.area.region], [1, _AREA], grid, chunks)
    if plan.job.exclude:
        excluded = read_mask(plan.job.exclude, grid, chunks)
    else:
        excluded = map_tiles(np.empty, dtype=bool, fill=False, chunks=chunks, tiles=[])
    arrays, written = (ground, excluded, *map(medians_of, composites)), evaluator.layers.values()
    try:
        return work.stage("imagery", evaluator, *arrays, writes=written, versions=plan.versions())
    except ReadError as error:
        if isinstance(error, ScaleError) or error.scene_id is None:
            raise
        advice = "To map without the scenes that cannot be read, pass --skip-unreadable."
        raise ReadError(f"{error} {advice}", error.scene_id) from None
    finally:
        http.stop_waiting()


def _judge(plan: Plan, summaries: Sequence[_Summary]) -> None:
    counts: Counter[str] = Counter()
    tallies: dict[str, list[value_checks.Tally]] = defaultdict(list)
    for summary in summaries:
        counts.update(summary["counts"])
        for tag, tally in summary["tallies"].items():
            tallies[tag].append(tally)
    value_checks.warn_of_offsets({s.id: tallies[_tag(s.id)] for s in plan.pre + plan.post})
    if plan.pre:
        value_checks.warn_of_shift(*np.sum([summary["shifted"] for summary in summaries], axis=0))
    imagery_checks.warn_of_haze(counts)
    window_checks.warn_of_hidden_damage(plan, counts)
    imagery_checks.check_observed(plan, counts)


def store_layers(
    after: xr.Dataset, before: xr.Dataset | None, plan: Plan, work: Workspace, *, pictures: bool
) -> Imagery:
    """Store what the method needs of the composites of `plan.load`, and check the imagery.

    If a scene is skipped, the chunks that it reaches are done again without it, so that the map
    does not depend on which parts of its files could be read.
    """
    layers, quicklooks = _layers(plan, work), quicklooks_of(plan, work) if pictures else None
    seeding = window_checks.seeding_needs(plan)
    evaluator = _Evaluator(plan.needs, seeding, plan.read.grid, layers, quicklooks)
    # Later stages may rest on the scenes that an interrupted run skipped.
    note = storage.join(work.url, f"skipped-{plan.fingerprint()}.json")
    skipped: dict[str, str] = storage.read_json(note) or {}
    composites = [after] if before is None else [after, before]
    while True:
        if skipped:
            plan = plan.without(skipped)
            composites = [
                composite(plan.load(s), together=True) for s in (plan.post, plan.pre) if s
            ]
        summaries = _evaluate_chunks(composites, plan, evaluator, work)
        if not (failed := {i: why for each in summaries for i, why in each["failed"].items()}):
            break
        skipped |= failed
        plan.without(skipped)  # a window with no scene left is an error, and no state to resume
        storage.write_json(note, skipped)
    for scene, reason in skipped.items():
        warn(f"Scene {scene} was left out. {reason}")
    _judge(plan, summaries)
    return Imagery({name: layer.lazy(work.tiles) for name, layer in layers.items()}, skipped)
