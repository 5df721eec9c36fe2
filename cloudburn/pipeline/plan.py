"""Everything about a run that is known before a pixel is read."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cloudburn import storage
from cloudburn.catalog.scenes import Scene, common_bands
from cloudburn.catalog.search import Source
from cloudburn.catalog.static import OnBad
from cloudburn.chunked.tiles import Tile, regular_chunks, tiles_of
from cloudburn.classify.needs import Signals, choose_signals
from cloudburn.errors import InputError, warn
from cloudburn.filters.configured import Filtering
from cloudburn.grid import Grid
from cloudburn.imagery import layout
from cloudburn.inputs.area import Area, area_of
from cloudburn.inputs.vectors import split_layer
from cloudburn.job import Job
from cloudburn.version import __version__


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _stamps(paths: Iterable[str | None]) -> list[Any]:
    """Sizes and times of local files and their sidecars, which change when they are edited."""
    stamps: list[Any] = []
    for name in sorted({split_layer(p)[0] for p in paths if p and not storage.is_remote(p)}):
        path = Path(name)
        sidecars = [path.with_suffix(s) for s in (".dbf", ".prj")] if path.suffix == ".shp" else []
        stats = [os.stat(file) for file in (path, *sidecars) if file.exists()]
        stamps += [(stat.st_size, stat.st_mtime_ns) for stat in stats]
    return stamps


@dataclass(frozen=True)
class Plan:
    """`region` is the area to map in the grid's CRS, and `tiles` the chunks that it reaches.

    With `latest_look`, the earlier date is each pixel's last clear look, not a median.
    """

    job: Job
    grid: Grid
    region: Any
    tiles: list[Tile]
    pre: list[Scene]
    post: list[Scene]
    signals: Signals
    filtering: Filtering
    latest_look: bool = False

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return regular_chunks(self.grid.shape, self.job.chunks)

    @cached_property
    def scenes_by_tile(self) -> list[tuple[list[Scene], list[Scene]]]:
        """Each tile's post and pre scenes, cut down to what a worker needs."""
        post, pre = (
            layout.scenes_by_tile(
                [s.only(self.signals.bands) for s in scenes], self.grid, self.tiles
            )
            for scenes in (self.post, self.pre)
        )
        return list(zip(post, pre, strict=True))

    @property
    def hrefs(self) -> list[str]:
        return [a.href for scene in self.pre + self.post for a in scene.assets(self.signals.bands)]

    def scene_records(self) -> list[dict[str, Any]]:
        windows = ("pre", self.pre), ("post", self.post)
        return [{**scene.to_json(), "window": name} for name, scenes in windows for scene in scenes]

    def fingerprint(self) -> str:
        """Changes with anything that would make finished chunks stale."""
        job = self.job
        assets = [scene.assets(self.signals.bands) for scene in self.pre + self.post]
        files = _stamps([*self.hrefs, job.aoi, job.exclude, job.training])
        settings = job.to_json(), job.chunks, self.grid.to_json(), self.region.wkb_hex
        return digest(__version__, settings, storage.redact(str(assets)), files)


def open_source(job: Job, on_bad: OnBad | None = None) -> Source:
    """The job's catalog and area. An area that is plainly too large is refused before a search."""
    source = Source(job, area_of(job.aoi, job.bbox), on_bad)
    source.check_size()
    return source


def lay_out(job: Job, area: Area | None, scenes: Sequence[Scene]) -> tuple[Grid, Any]:
    """The grid, and the region to map in its CRS."""
    grid = layout.choose_grid(scenes, area, job.crs, job.resolution, job.max_pixels)
    return grid, area.to(grid.crs) if area else layout.footprint(scenes, grid.crs)


def tiles_in(region: Any, grid: Grid, chunk: int) -> list[Tile]:
    return layout.tiles_within(region, grid, tiles_of(regular_chunks(grid.shape, chunk)))


def make_plan(job: Job, choose: Callable[..., Signals] = choose_signals) -> Plan:
    filtering = Filtering.of(job)
    source = open_source(job)
    post = source.find(job.require("post"), "--post")
    pre = source.find(job.pre, "--pre") if job.pre else []
    if both := {scene.key for scene in pre} & {scene.key for scene in post}:
        shared = next(scene for scene in pre if scene.key in both)
        pre, post = ([s for s in scenes if s.key not in both] for scenes in (pre, post))
        if not (pre and post):
            raise InputError(
                f"--pre and --post both fall in the composite {shared.id} ({shared.dates}). "
                "Move them further apart."
            )
        warn(f"Composites such as {shared.id} span both windows, and were left out.")
    grid, region = lay_out(job, source.area, post + pre)
    tiles = tiles_in(region, grid, job.chunks)
    if not tiles:
        raise InputError("The area is smaller than one pixel.")
    gap_days = (post[-1].day - pre[0].day).days if pre else None
    signals = choose(job, common_bands([*pre, *post]), gap_days)
    return Plan(job, grid, region, tiles, pre, post, signals, filtering)
