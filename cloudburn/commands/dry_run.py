"""What a job will cost, worked out before its imagery is read."""

import os
from typing import Any

import numpy as np
import shapely

from cloudburn import storage
from cloudburn.accuracy.references import job_reference
from cloudburn.catalog.describe import describe_inputs
from cloudburn.change.likeness import scanned_bands
from cloudburn.chunked.tiles import map_tiles
from cloudburn.classify.methods.registry import METHODS
from cloudburn.commands.map import as_job
from cloudburn.errors import collecting_warnings, warn
from cloudburn.grid import crs_name
from cloudburn.imagery.layout import tile_outlines
from cloudburn.imagery.rasters import is_raster
from cloudburn.imagery.reading import reads_at_once
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.pipeline import widening
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.run import make_plan
from cloudburn.pipeline.season.periods import window_of

_STORED_BYTES = 2  # for a pixel of a band, before compression
_PICKED_LOOKS = 6  # that a chunk of a season reads in every band, for a fire under some cloud
_TASKS_A_READ = 2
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


def _memory_per_thread(plan: Plan) -> int:
    """A chunk's pair and layers, a band of each look, and the reads under way."""
    pixels = plan.read.largest_chunk
    looks = max(len(scenes) for pair in plan.scenes_by_tile for scenes in pair)
    ahead = 2 * reads_at_once(pixels) if any(map(storage.is_remote, plan.hrefs)) else 0
    pair = len(plan.bands) * (2 if plan.pre else 1)
    return int(4 * pixels * (pair + len(plan.needs.layers) + 2 * looks + ahead + 8))


def _band_reads(plan: Plan) -> float:
    """How many bands of a scene are read on average, the quality band among them."""
    masked = any(scene.quality for scene in plan.post)
    if not plan.job.during:
        return len(plan.bands) + masked
    looks = max(len(post + pre) for post, pre in plan.scenes_by_tile)
    scanned = scanned_bands(plan.bands, burning=plan.job.target == "burn")
    return len(scanned) + masked + (len(plan.bands) + masked) * min(_PICKED_LOOKS / looks, 1)


def _season_records(plan: Plan, during: Dates) -> list[dict[str, Any]]:
    return [scene.to_json() | {"window": window_of(scene.dates, during)} for scene in plan.scenes]


def dry_run(job: Job | str | os.PathLike[str]) -> dict[str, Any]:
    """Find a job's scenes and estimate its cost, without mapping or writing a file.

    Parameters
    ----------
    job : Job, str or path
        The job, or the path of its file.

    Returns
    -------
    dict
        ``scenes``, ``bands``, ``inputs``, ``grid``, ``chunks`` and ``warnings``, with estimates of
        the ``tasks``, and of ``bytes_to_read``, ``memory_per_thread`` and ``memory_per_worker``
        in bytes. A job with ``during`` also has ``bytes_to_store``. Its estimates allow for one
        fire in each chunk: each further date of burning reads a few more looks in every band.
    """
    job = as_job(job)
    with collecting_warnings() as warnings:
        plan = make_plan(job)
        if widening.widens(job):
            plan = widening.first_round(plan)
            warn("These figures are for the ground around --at. A run reads on to the fire's edge.")
        if job.reference and job.reference != job.training and not is_raster(job.reference):
            job_reference(job, plan.area.grid, plan.area.chunks)  # lazy, but it notes its columns
        inputs = describe_inputs(plan.pre + plan.post, plan.bands)
    bands = _band_reads(plan)
    pixels = _source_pixels(plan)
    chunks = len(plan.read.tiles)
    reads = sum(len(scenes) for pair in plan.scenes_by_tile for scenes in pair)
    per_thread = _memory_per_thread(plan)
    read_tasks = int(_TASKS_A_READ * reads * bands)
    method_tasks = METHODS[job.method].tasks_per_chunk * chunks
    estimate: dict[str, Any] = {
        "scenes": _season_records(plan, job.during) if job.during else plan.scene_records(),
        "bands": list(plan.bands),
        "inputs": inputs.to_json(),
        "signal": plan.needs.description,
        "grid": plan.area.grid.to_json(),
        "crs_name": crs_name(plan.read.grid.crs),
        "pixel_metres": plan.read.grid.pixel_metres,
        "chunks": chunks,
        "chunks_in_grid": len(plan.read.chunks[0]) * len(plan.read.chunks[1]),
        "scene_reads": reads,
        "tasks": read_tasks + _filter_tasks(plan) + method_tasks,
        "bytes_to_read": int(pixels * bands * _STORED_BYTES),
        "memory_per_thread": per_thread,
        "memory_per_worker": _PROCESS_BYTES + per_thread,
        "warnings": warnings,
    }
    if job.during:
        # The days of each pixel's pair, and the method's layers if all ground is near a burn.
        ground = sum(tile.shape[0] * tile.shape[1] for tile in plan.read.tiles)
        estimate["bytes_to_store"] = ground * (4 * len(plan.needs.layers) + 16)
    return estimate
