"""Burn severity classes, after removing the change that unburned ground nearby shows too."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.classify.flags import CLOUD, EXCLUDED, WATER, has
from cloudburn.classify.methods.interface import Inputs, described, flag_attributes
from cloudburn.classify.needs import Feature, possible_indices
from cloudburn.classify.neighbourhoods import Cells, Patches, bin_centres, quantile
from cloudburn.errors import warn
from cloudburn.indices import INDICES
from cloudburn.job import Job

_SPAN = (-0.512, 0.512)
_LEAST_UNBURNED = 30
_LARGEST_USUAL_OFFSET = 0.1


@dataclass(frozen=True)
class Scale:
    """Class 0 is outside the burn. Classes 1, 2, … have `names`, and `breaks` between them."""

    breaks: tuple[float, ...]
    names: tuple[str, ...]
    colours: tuple[str, ...]


_FOUR = ("unchanged", "low", "moderate", "high"), ("#b8d98d", "#fee08b", "#f07c35", "#7a0c3c")
SCALES = {
    "dnbr": Scale(
        (-0.25, -0.10, 0.10, 0.27, 0.44, 0.66),
        (
            "high_regrowth",
            "low_regrowth",
            "unchanged",
            "low",
            "moderate_low",
            "moderate_high",
            "high",
        ),
        ("#1a7837", "#5aae61", "#b8d98d", "#fee08b", "#fca04d", "#d7301f", "#7a0c3c"),
    ),
    "rdnbr": Scale((0.069, 0.316, 0.641), *_FOUR),
    "rbr": Scale((0.035, 0.130, 0.298), *_FOUR),
}


def _classify(
    metric: str,
    patches: Patches,
    offsets: np.ndarray,
    tile: Tile,
    affected: np.ndarray,
    dnbr: np.ndarray,
    nbr_before: np.ndarray | None = None,
) -> np.ndarray:
    classes = np.array(affected)
    burned = affected == 1
    if burned.any():
        patch, _ = patches.nearest(tile, within=1)
        values = dnbr - patches.cells.spread(offsets[patch], tile)
        if nbr_before is not None:
            root = np.sqrt(np.maximum(np.abs(nbr_before), 0.001))
            values /= root if metric == "rdnbr" else nbr_before + 1.001
        for limit in SCALES[metric].breaks:
            classes += (values >= limit) & burned
        classes[burned & np.isnan(values)] = NOT_OBSERVED
    return classes


def severity_classes(
    affected: da.Array,
    dnbr: da.Array,
    nbr_before: da.Array | None,
    land: da.Array,
    metric: str,
    cells: Cells,
    tiles: Sequence[Tile] | None = None,
) -> tuple[da.Array, dict[str, Any]]:
    """The lazy classes, and the offsets. Each fire's is the median dNBR of `land` around it."""
    burned = affected == 1
    patches = Patches(burned, cells, tiles)
    offsets, sizes = [], []
    if patches.count:
        for each in patches.histograms(dnbr, land | burned, burned, _SPAN, tiles):
            unburned = each.core + each.rim - each.marked
            enough = unburned.sum() >= _LEAST_UNBURNED
            offsets.append(quantile(unburned, bin_centres(_SPAN)) if enough else 0.0)
            sizes.append(each.marked.sum())
    largest = round(offsets[int(np.argmax(sizes))], 4) if offsets else 0.0
    if abs(largest) > _LARGEST_USUAL_OFFSET:
        warn(
            f"Unburned ground changed by {largest:+.2f} dNBR between the dates. That is removed "
            "from the severity, but dates in the same season would give a safer map."
        )
    classify = partial(_classify, metric, patches, np.array(offsets, np.float32))
    layers = [dnbr] if nbr_before is None else [dnbr, nbr_before]
    classes = map_tiles(classify, affected, *layers, dtype=np.uint8, fill=NOT_OBSERVED, tiles=tiles)
    return classes, {"index": metric, "offset": largest}


def severity_features(job: Job, available: Collection[str], two_dates: bool) -> tuple[Feature, ...]:
    """What `grade` needs of each pixel; nothing if the job can have no severity."""
    if not two_dates or job.target != "burn":
        return ()
    if not possible_indices(["nbr"], available):
        warn("There is no severity map: it needs the nir and swir22 bands.")
        return ()
    before = () if job.severity == "dnbr" else (Feature(INDICES["nbr"], before=True),)
    return Feature(INDICES["dnbr"]), *before


def grade(affected: da.Array, given: Inputs) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The layers of severity, and what the report says of how they were made."""
    dnbr, *before = (given.layers[given.needs.layer_of(f)] for f in given.needs.severity)
    metric, work, cells = given.job.severity, given.work, Cells.on(given.grid)
    land = (affected == 0) & ~has(given.layers["flags"], WATER | CLOUD | EXCLUDED)
    classes, summary = severity_classes(
        affected, dnbr, before[0] if before else None, land, metric, cells, work.tiles
    )
    names = dict(enumerate(("not_burned", *SCALES[metric].names)))
    attributes = {**flag_attributes(names), "breaks": SCALES[metric].breaks}
    return {"severity": described(work.keep("severity", classes), attributes)}, summary
