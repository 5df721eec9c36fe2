"""The one pass over the imagery: composite each chunk, and store what later passes need."""

from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.accuracy.references import read_mask
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER, has
from cloudburn.classify.needs import DAY, Needs
from cloudburn.imagery.composites import END_STRIDE, Median, composite, medians_of
from cloudburn.imagery.value_checks import warn_of_offsets
from cloudburn.outputs.report.previews import Quicklooks, colour_bands
from cloudburn.pipeline import imagery_checks
from cloudburn.pipeline.plan import Plan

DAY_BEFORE = "day-before"
_AREA = 2


@dataclass(frozen=True)
class _Evaluator:
    """Works out a chunk's layers from its composites, stores them, and counts its pixels."""

    needs: Needs
    layers: dict[str, Layer]
    quicklooks: Quicklooks | None

    def __call__(
        self, tile: Tile, inside: np.ndarray, excluded: np.ndarray, *chunks: Median | np.ndarray
    ) -> dict[str, Any]:
        bands, in_area, inside = self.needs.bands, inside == _AREA, inside > 0
        medians = [c if isinstance(c, Median) else Median.of_nothing(bands, tile) for c in chunks]
        post = medians[0]
        dates = {
            name: found.bands | {DAY: found.last_day}
            for name, found in zip(("post", "pre"), medians, strict=False)
        }
        counts: dict[str, Any] = {}
        for name, date in dates.items():
            if self.quicklooks:
                self.quicklooks.save(tile, name, date)
            counts[name] = np.count_nonzero(~np.isnan(date[bands[0]]) & in_area)
        results = self.needs.evaluate(dates["post"], dates.get("pre"))
        flags = results.pop("flags")
        if not inside.all():
            for values in results.values():
                values[~inside] = np.nan if values.dtype.kind == "f" else 0
        if excluded.any():
            flags = np.where(excluded, flags & WATER | EXCLUDED, flags)
        results["flags"] = (flags | INSIDE) * inside
        for name, layer in self.layers.items():
            layer.write_tile(tile, results[name])
        counts["late"], counts["bright"] = (
            0,
            imagery_checks.count_bright(results["flags"] * in_area),
        )
        if post.last and self.needs.evidence:
            mapped = np.where(has(results["flags"], EXCLUDED), np.nan, results["index"]), flags
            latest = post.last | {DAY: post.last_day[::END_STRIDE, ::END_STRIDE]}
            counts["late"] = imagery_checks.count_late(
                self.needs, latest, dates.get("pre"), *mapped
            )
        counts["observed"] = np.count_nonzero(~np.isnan(results["index"]) & in_area)
        counts["inside"] = np.count_nonzero(in_area)
        tallies = {scene: tally for found in medians for scene, tally in found.tallies.items()}
        return {"counts": {name: int(count) for name, count in counts.items()}, "tallies": tallies}


def quicklooks_of(plan: Plan, work: Workspace) -> Quicklooks:
    folder = storage.join(work.url, "quicklooks")
    return Quicklooks(
        folder,
        plan.read.grid.shape,
        colour_bands(plan.needs.bands),
        plan.read.tiles,
        plan.area.window_in(plan.read),
    )


def read_imagery(
    plan: Plan, work: Workspace, *, pictures: bool = False
) -> tuple[dict[str, da.Array], dict[str, int]]:
    """The stored layers, and pixel counts over the region."""
    grid, chunks = plan.read.grid, plan.read.chunks
    windows = (plan.post, plan.pre) if plan.pre else (plan.post,)
    plan = replace(plan, job=plan.job.replace(skip_unreadable=False))
    composites = [composite(plan.load(scenes), together=True) for scenes in windows]
    inside = rasterise([plan.read.region, plan.area.region], [1, _AREA], grid, chunks)
    excluded = map_tiles(np.empty, dtype=bool, chunks=chunks, tiles=[])
    if plan.job.exclude:
        excluded = read_mask(plan.job.exclude, grid, chunks)
    layers = {
        name: work.layer(name, kind, np.nan if kind.startswith("float") else 0)
        for name, kind in plan.needs.layers.items()
    }
    evaluator = _Evaluator(plan.needs, layers, quicklooks_of(plan, work) if pictures else None)
    arrays = inside, excluded, *map(medians_of, composites)
    per_tile = work.stage("imagery", evaluator, *arrays, writes=layers.values())
    counts = {name: sum(t["counts"][name] for t in per_tile) for name in per_tile[0]["counts"]}
    ids = [scene.id for scene in plan.pre + plan.post]
    warn_of_offsets({i: [t["tallies"][i] for t in per_tile if i in t["tallies"]] for i in ids})
    imagery_checks.warn_of_doubts(plan, counts)
    return {name: layer.lazy(work.tiles) for name, layer in layers.items()}, counts
