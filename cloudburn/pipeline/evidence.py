"""Work out each chunk's layers from its pair of dates, and store them for the later passes."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.accuracy.references import read_mask
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import PlaneGroups, Tile
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER, has
from cloudburn.classify.needs import Needs
from cloudburn.errors import ReadError
from cloudburn.imagery.reading import without_unreadable
from cloudburn.outputs.report.previews import Quicklooks, colour_bands
from cloudburn.pipeline.plan import Plan

T = TypeVar("T")
MARGIN, AREA = 1, 2
_ROW = 1024  # scattered pixels are evaluated in rows of this length


def ground_of(plan: Plan) -> da.Array:
    """`AREA`, `MARGIN`, or 0 on the ground that is not read."""
    regions = [plan.read.region, plan.area.region]
    return rasterise(regions, [MARGIN, AREA], plan.read.grid, plan.read.chunks)


def flags_of(plan: Plan) -> da.Array:
    """The `INSIDE` and `EXCLUDED` flags."""
    read = plan.read
    flags = rasterise([read.region], [INSIDE], read.grid, read.chunks)
    if not plan.job.exclude:
        return flags
    excluded = read_mask(plan.job.exclude, read.grid, read.chunks) & has(flags, INSIDE)
    return da.where(excluded, flags | np.uint8(EXCLUDED), flags)


def quicklooks_of(plan: Plan, url: str) -> Quicklooks:
    """The pictures of the workspace at `url`."""
    read, bands = plan.read, colour_bands(plan.needs.bands)
    folder = storage.join(url, "quicklooks")
    window = plan.area.window_in(read)
    return Quicklooks(folder, read.grid.shape, bands, read.tiles, window)


def _evaluate_at(needs: Needs, planes: PlaneGroups, wanted: np.ndarray) -> dict[str, np.ndarray]:
    """The layers, with the ground that is not `wanted` as if it had not been seen."""
    if wanted.all():
        return needs.evaluate(planes["post"], planes.get("pre"))
    count = np.count_nonzero(wanted)

    def in_rows(values: np.ndarray) -> np.ndarray:
        """The wanted pixels, and after them at least one gap."""
        rows = np.full((count // _ROW + 1, _ROW), np.nan, np.float32)
        rows.ravel()[:count] = values[wanted]
        return rows

    post, pre = ({n: in_rows(v) for n, v in planes.get(d, {}).items()} for d in ("post", "pre"))
    results = {}
    for name, values in needs.evaluate(post, pre or None).items():
        results[name] = np.full(wanted.shape, values[-1, -1])
        results[name][wanted] = values.ravel()[:count]
    return results


def evaluate_chunk(
    needs: Needs, quicklooks: Quicklooks | None, tile: Tile, planes: PlaneGroups
) -> dict[str, np.ndarray]:
    """The planes of the `evidence_layers`. The chunk's pictures are saved on the way.

    `planes` has the bands and the `DAY` of "post" and of any "pre". Its "ground" has the `flags_of`
    the plan and, if not all pixels are to be evaluated, those that are "wanted".
    """
    ground = planes["ground"]["flags"]
    wanted = has(ground, INSIDE) & planes["ground"].get("wanted", True)
    results = _evaluate_at(needs, planes, wanted)
    if (excluded := has(ground, EXCLUDED)).any():
        results["flags"][excluded] &= WATER
    results["flags"] |= ground
    if quicklooks:
        for date in planes.keys() & {"pre", "post"}:
            quicklooks.save(tile, date, planes[date])
    return results


def evidence_layers(plan: Plan, work: Workspace) -> dict[str, StoredLayer]:
    """Where the layers that the method needs are stored."""
    return {
        name: work.layer(name, kind, np.nan if kind.startswith("float") else 0)
        for name, kind in plan.needs.layers.items()
    }


def skipping_unreadable(attempt: Callable[[Mapping[str, str]], T], plan: Plan, url: str) -> T:
    """`attempt(unreadable)`, which must leave out those scenes. Each id has the reason.

    They are noted below `url`, since an interrupted run's later stages rest on their absence.
    """
    note = storage.join(url, f"skipped-{plan.fingerprint()}.json")
    unreadable: dict[str, str] = storage.read_json(note) or {}

    def noted_attempt() -> T:
        if unreadable:
            storage.write_json(note, unreadable)
        return attempt(unreadable)

    try:
        return without_unreadable(noted_attempt, unreadable, skip=plan.job.skip_unreadable)
    except ReadError:
        storage.remove(note)  # too many failed to go on, and the next run must try them again
        raise
