"""What a job will cost, worked out without reading a pixel."""

import os
from typing import Any

import numpy as np
import shapely

from cloudburn.chunked.shapes import tile_boxes
from cloudburn.chunked.tiles import map_tiles
from cloudburn.classify.methods.registry import METHODS
from cloudburn.commands.map import as_job
from cloudburn.errors import collecting_warnings
from cloudburn.grid import crs_name
from cloudburn.imagery.layout import tile_outlines
from cloudburn.job import Job
from cloudburn.pipeline.plan import Plan, make_plan

_STORED_BYTES = 2  # for a pixel of a band, before compression
_PROCESS_BYTES = 400 * 2**20


def _source_pixels(plan: Plan) -> float:
    """The pixels of all scenes that lie under the chunks to be mapped."""
    outlines: dict[str, np.ndarray] = {}
    total = 0.0
    for grid in filter(None, (scene.grid for scene in plan.pre + plan.post)):
        if grid.crs not in outlines:
            outlines[grid.crs] = tile_outlines(plan.read.grid, plan.read.tiles, grid.crs)
        shared = shapely.area(shapely.clip_by_rect(outlines[grid.crs], *grid.bounds))
        total += np.nansum(shared) / abs(grid.transform.determinant)
    return total


def _filter_tasks(plan: Plan) -> int:
    blank = map_tiles(np.empty, dtype=np.float32, chunks=plan.read.chunks, tiles=[])
    filtered = plan.filtering.on_plane(blank, (0, 1))
    keys = {(filtered.name, *tile.place) for tile in plan.read.tiles}
    planes = 2 if plan.job.method == "two-phase" else max(len(plan.needs.features), 1)
    return len(filtered.dask.cull(keys)) * planes


def dry_run(job: Job | str | os.PathLike[str]) -> dict[str, Any]:
    """The scenes and the grid, with estimates of the tasks, bytes to read and memory."""
    job = as_job(job)
    with collecting_warnings() as warnings:
        plan = make_plan(job)
    bands = len(plan.needs.bands)
    masked = any(scene.quality for scene in plan.post)
    looks = max(len(scenes) for pair in plan.scenes_by_tile for scenes in pair)
    planes = bands * (2 if plan.pre else 1) + len(plan.needs.layers) + 1.25 * looks + 6
    per_thread = int(4 * planes * shapely.area(tile_boxes(plan.read.tiles)).max())
    others = METHODS[job.method].tasks_per_chunk * len(plan.read.tiles)
    return {
        "scenes": plan.scene_records(),
        "bands": list(plan.needs.bands),
        "signal": plan.needs.description,
        "grid": plan.area.grid.to_json(),
        "crs_name": crs_name(plan.read.grid.crs),
        "pixel_metres": plan.read.grid.pixel_metres,
        "chunks": len(plan.read.tiles),
        "chunks_in_grid": len(plan.read.chunks[0]) * len(plan.read.chunks[1]),
        "scene_reads": sum(len(scenes) for pair in plan.scenes_by_tile for scenes in pair),
        "tasks": others + _filter_tasks(plan),
        "bytes_to_read": int(_source_pixels(plan) * (bands + masked) * _STORED_BYTES),
        "memory_per_thread": per_thread,
        "memory_per_worker": _PROCESS_BYTES + per_thread,
        "warnings": warnings,
    }
