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
from cloudburn.classify.needs import DAY, Needs
from cloudburn.grid import Grid
from cloudburn.imagery.reflectance import LATEST_STRIDE, read_composite, read_latest
from cloudburn.outputs.report.previews import Quicklooks, colour_bands
from cloudburn.pipeline import imagery_checks
from cloudburn.pipeline.plan import Plan

DAY_BEFORE = "day-before"
_AREA = 2


def _days(ordinals: np.ndarray) -> np.ndarray:
    return np.where(ordinals > 0, ordinals - 719_163, np.nan).astype(np.float32)


@dataclass(frozen=True)
class _Reader:
    needs: Needs
    grid: Grid
    layers: dict[str, Layer]
    two_dates: bool
    latest_look: bool
    quicklooks: Quicklooks | None

    def __call__(self, tile: Tile, inside: np.ndarray, *rest: Any) -> dict[str, int]:
        *excluded, (post_scenes, pre_scenes) = rest
        bands, in_area, inside = self.needs.bands, inside == _AREA, inside > 0
        post = read_composite(post_scenes, bands, self.grid, tile)
        dates = {"post": post.bands | {DAY: _days(post.last_day)}}
        extra = {}
        if self.two_dates:
            read: Any = read_composite
            if self.latest_look:
                read = partial(read_latest, needed=inside & ~np.isnan(dates["post"][bands[0]]))
            dates["pre"], extra[DAY_BEFORE], _ = read(pre_scenes, bands, self.grid, tile)
            dates["pre"][DAY] = _days(extra[DAY_BEFORE])
        counts: dict[str, Any] = {}
        for name, date in dates.items():
            if self.quicklooks:
                self.quicklooks.save(tile, name, date)
            counts[name] = np.count_nonzero(~np.isnan(date[bands[0]]) & in_area)
            counts[f"{name} negative"], counts[f"{name} land"] = imagery_checks.count_negative(date)
        results = self.needs.evaluate(dates["post"], dates.get("pre"))
        flags = results.pop("flags")
        if not inside.all():
            for values in results.values():
                values[~inside] = np.nan if values.dtype.kind == "f" else 0
        for mask in excluded:
            flags = np.where(mask, flags & WATER | EXCLUDED, flags)
        results |= extra | {"flags": (flags | INSIDE) * inside}
        for name, layer in self.layers.items():
            layer.write_tile(tile, results[name])
        counts["late"], counts["bright"] = (
            0,
            imagery_checks.count_bright(results["flags"] * in_area),
        )
        if post.latest and self.needs.evidence:
            mapped = np.where(has(results["flags"], EXCLUDED), np.nan, results["index"]), flags
            post.latest[DAY] = dates["post"][DAY][::LATEST_STRIDE, ::LATEST_STRIDE]
            counts["late"] = imagery_checks.count_late(
                self.needs, post.latest, dates.get("pre"), *mapped
            )
        counts["observed"] = np.count_nonzero(~np.isnan(results["index"]) & in_area)
        counts["inside"] = np.count_nonzero(in_area)
        return {name: int(count) for name, count in counts.items()}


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
    plan: Plan, work: Workspace, *, pictures: bool = False, days: bool = False
) -> tuple[dict[str, da.Array], dict[str, int]]:
    """The stored layers, and pixel counts over the region. `days` adds the `DAY_BEFORE` layer."""
    masks = [
        rasterise(
            [plan.read.region, plan.area.region], [1, _AREA], plan.read.grid, plan.read.chunks
        )
    ]
    if plan.job.exclude:
        masks.append(read_mask(plan.job.exclude, plan.read.grid, plan.read.chunks))
    layers = {
        name: work.layer(name, kind, np.nan if kind.startswith("float") else 0)
        for name, kind in plan.needs.layers.items()
    }
    if days:
        layers[DAY_BEFORE] = work.layer(DAY_BEFORE, np.int32, fill=0)
    quicklooks = quicklooks_of(plan, work) if pictures else None
    reader = _Reader(
        plan.needs, plan.read.grid, layers, bool(plan.pre), plan.latest_look, quicklooks
    )
    per_tile = work.stage("imagery", reader, *masks, extras=plan.scenes_by_tile)
    counts = {name: sum(tile[name] for tile in per_tile) for name in per_tile[0]}
    imagery_checks.warn_of_doubts(plan, counts)
    return {name: layer.lazy(work.tiles) for name, layer in layers.items()}, counts
