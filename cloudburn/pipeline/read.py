"""The one pass over the imagery: composite each chunk, and store what later passes need."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.accuracy.references import read_mask
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER, has
from cloudburn.classify.needs import Signals
from cloudburn.grid import Grid
from cloudburn.imagery.reflectance import read_composite, read_latest
from cloudburn.outputs.report.previews import Quicklooks, colour_bands
from cloudburn.pipeline import imagery_checks
from cloudburn.pipeline.plan import Plan

DAY_BEFORE = "day-before"


@dataclass(frozen=True)
class _Reader:
    signals: Signals
    grid: Grid
    layers: dict[str, Layer]
    two_dates: bool
    latest_look: bool
    quicklooks: Quicklooks | None

    def __call__(self, tile: Tile, inside: np.ndarray, *rest: Any) -> dict[str, int]:
        *excluded, (post_scenes, pre_scenes) = rest
        bands, inside = self.signals.bands, inside == 1
        post = read_composite(post_scenes, bands, self.grid, tile)
        dates = {"post": post.bands}
        extra = {}
        if self.two_dates:
            read: Any = read_composite
            if self.latest_look:
                read = partial(read_latest, needed=inside & ~np.isnan(dates["post"][bands[0]]))
            dates["pre"], extra[DAY_BEFORE], _ = read(pre_scenes, bands, self.grid, tile)
        counts: dict[str, Any] = {}
        for name, date in dates.items():
            if self.quicklooks:
                self.quicklooks.save(tile, name, date)
            counts[name] = np.count_nonzero(~np.isnan(date[bands[0]]) & inside)
            counts[f"{name} negative"], counts[f"{name} land"] = imagery_checks.count_negative(date)
        results = self.signals.evaluate(dates["post"], dates.get("pre"))
        flags = results.pop("flags")
        if not inside.all():
            for values in results.values():
                values[~inside] = np.nan
        for mask in excluded:
            flags = np.where(mask, flags & WATER | EXCLUDED, flags)
        results |= extra | {"flags": (flags | INSIDE) * inside}
        for name, layer in self.layers.items():
            layer.write_tile(tile, results[name])
        counts["late"], counts["bright"] = 0, imagery_checks.count_bright(results["flags"])
        if post.latest and self.signals.evidence:
            mapped = np.where(has(results["flags"], EXCLUDED), np.nan, results["index"]), flags
            counts["late"] = imagery_checks.count_late(
                self.signals, post.latest, dates.get("pre"), *mapped
            )
        counts["observed"] = np.count_nonzero(~np.isnan(results["index"]))
        counts["inside"] = np.count_nonzero(inside)
        return {name: int(count) for name, count in counts.items()}


def quicklooks_of(plan: Plan, work: Workspace) -> Quicklooks:
    folder = storage.join(work.url, "quicklooks")
    return Quicklooks(folder, plan.grid.shape, colour_bands(plan.signals.bands))


def read_imagery(
    plan: Plan, work: Workspace, *, pictures: bool = False, days: bool = False
) -> tuple[dict[str, da.Array], dict[str, int]]:
    """The stored layers, and pixel counts over the region. `days` adds the `DAY_BEFORE` layer."""
    masks = [rasterise([plan.region], [1], plan.grid, plan.chunks)]
    if plan.job.exclude:
        masks.append(read_mask(plan.job.exclude, plan.grid, plan.chunks))
    layers = {name: work.layer(name, np.float32) for name in plan.signals.layers}
    layers["flags"] = work.layer("flags", np.uint8, fill=0)
    if days:
        layers[DAY_BEFORE] = work.layer(DAY_BEFORE, np.int32, fill=0)
    quicklooks = quicklooks_of(plan, work) if pictures else None
    reader = _Reader(plan.signals, plan.grid, layers, bool(plan.pre), plan.latest_look, quicklooks)
    per_tile = work.stage("imagery", reader, *masks, extras=plan.scenes_by_tile)
    counts = {name: sum(tile[name] for tile in per_tile) for name in per_tile[0]}
    imagery_checks.warn_of_doubts(plan, counts)
    return {name: layer.lazy(work.tiles) for name, layer in layers.items()}, counts
