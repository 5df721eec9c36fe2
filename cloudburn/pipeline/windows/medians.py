"""The pair of two windows: their medians, and the checks of what those may hide."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypedDict

import dask.array as da
import numpy as np

from cloudburn.catalog.unreadable import report_skipped
from cloudburn.chunked.tiles import PlaneGroups, Tile
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import CLOUD, EXCLUDED, has
from cloudburn.classify.needs import DAY
from cloudburn.errors import InputError, warn
from cloudburn.grid import Grid
from cloudburn.imagery import offsets, value_checks
from cloudburn.imagery.composites import composite, days_of
from cloudburn.imagery.empty_scenes import refuse_other_causes
from cloudburn.imagery.reading import overlapping_reads
from cloudburn.imagery.time_axis import reaching
from cloudburn.pipeline.evidence import (
    AREA,
    evaluate_chunk,
    evidence_layers,
    flags_of,
    ground_of,
    quicklooks_of,
)
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.windows import hidden_damage

_MUCH_CLOUD, _ALL_CLOUD = 0.1, 0.98


def _count_seen(
    dates: Mapping[str, Mapping[str, np.ndarray]],
    layers: Mapping[str, np.ndarray],
    in_area: np.ndarray,
) -> dict[str, int]:
    """A chunk's pixels in the area: all, those seen on each date and on both, and the bright."""
    found = {name: ~np.isnan(planes[DAY]) for name, planes in dates.items()}
    found |= {"observed": ~np.isnan(layers["index"]), "bright": has(layers["flags"], CLOUD)}
    counts = {name: int(np.count_nonzero(pixels & in_area)) for name, pixels in found.items()}
    return counts | {"inside": int(np.count_nonzero(in_area))}


def _warn_of_haze(counts: Mapping[str, int]) -> None:
    if counts["bright"] > _MUCH_CLOUD * counts["observed"]:
        warn(
            f"{counts['bright'] / counts['observed']:.0%} of the observed ground is as bright as "
            "cloud or haze, though no quality band says so. No damage can be found there."
        )


def _check_observed(plan: Plan, counts: Mapping[str, int]) -> None:
    if not counts["inside"]:
        raise InputError("The area holds no pixel centre: it is smaller than one pixel.")
    for name, scenes in (("post", plan.post), ("pre", plan.pre)):
        if not counts["observed"]:
            refuse_other_causes(scenes, plan.needs.bands, plan.area.grid, plan.area.region)
        if scenes and not counts[name]:
            raise InputError(
                f"Every pixel of the area is cloud, shadow, snow or fill in the {len(scenes)} "
                f"scene(s) of --{name} {getattr(plan.job, name)}. Widen the dates, or check that "
                "the area lies on the imagery."
            )
    if not counts["observed"]:
        raise InputError("No pixel is clear of cloud in both --pre and --post. Widen the dates.")
    if counts["bright"] > _ALL_CLOUD * counts["observed"]:
        raise InputError(
            "The whole area is as bright as cloud. If it was clear, the values are not "
            "reflectance: give the right --scale and --offset."
        )


class _Summary(TypedDict):
    """One chunk's pixel counts."""

    counts: dict[str, int]
    shifted: Sequence[int]
    tallies: offsets.Tallies


def _read_chunk(
    evaluate: Callable[[Tile, PlaneGroups], dict[str, np.ndarray]],
    grid: Grid,
    likeness: hidden_damage.Likeness | None,
    tile: Tile,
    planes: PlaneGroups,
) -> tuple[dict[str, np.ndarray], _Summary]:
    layers = evaluate(tile, planes)
    dates: PlaneGroups = {date: planes[date] for date in ("post", "pre") if date in planes}
    in_area = planes["ground"]["kind"] == AREA
    counts = _count_seen(dates, layers, in_area)
    if likeness:
        ends = hidden_damage.WindowEnds(likeness, planes)
        counts |= ends.count_hidden(in_area & ~has(layers["flags"], EXCLUDED))
        if "post-ends" in planes:
            layers |= ends.day_layers()
    shifted: Sequence[int] = ()
    if "pre" in dates:
        shifted = value_checks.count_shifted(dates["post"], dates["pre"], grid, tile)
    tallies: offsets.Tallies = {}
    for date in dates:
        tallies |= offsets.tallies_of(planes[f"{date}-samples"])
    return layers, _Summary(counts=counts, shifted=shifted, tallies=tallies)


def _judge(plan: Plan, summaries: Sequence[_Summary]) -> None:
    counts: Counter[str] = Counter()
    for summary in summaries:
        counts.update(summary["counts"])
    ids = [scene.id for scene in plan.pre + plan.post]
    offsets.warn_of_offsets(ids, (summary["tallies"] for summary in summaries))
    if plan.pre:
        value_checks.warn_of_shift(*np.sum([summary["shifted"] for summary in summaries], axis=0))
    _warn_of_haze(counts)
    hidden_damage.warn_of_hidden_damage(plan, counts)
    _check_observed(plan, counts)


def store_medians(
    plan: Plan, unreadable: Mapping[str, str], work: Workspace, *, pictures: bool = True
) -> dict[str, da.Array]:
    """The one pass over the imagery. Store what the method needs of the windows' medians."""
    plan = plan.without(unreadable) if unreadable else plan
    groups = {"ground": {"flags": flags_of(plan), "kind": ground_of(plan)}}
    likeness, bands = hidden_damage.likeness_of(plan), plan.needs.bands
    for date, scenes in (("post", plan.post), ("pre", plan.pre)):
        if not scenes:
            continue
        cube = plan.load(scenes)
        median, steps = composite(cube), reaching(cube[bands[0]])
        groups[date] = {band: median[band].data for band in bands}
        groups[date][DAY] = days_of(median).data  # type: ignore[union-attr]
        groups[f"{date}-samples"] = {
            b: offsets.samples_of(cube[b], work.grid, steps) for b in bands
        }
        if likeness and len({scene.day for scene in scenes}) > 1:
            groups[f"{date}-ends"] = hidden_damage.ends_of(cube, likeness, steps)
    layers = evidence_layers(plan, work)
    if "post-ends" in groups:
        layers |= {name: work.layer(name, np.uint16, 0) for name in hidden_damage.DAY_LAYERS}
    quicklooks = quicklooks_of(plan, work.url) if pictures else None
    read = partial(
        _read_chunk, partial(evaluate_chunk, plan.needs, quicklooks), work.grid, likeness
    )
    with overlapping_reads(plan.scenes, plan.read.largest_chunk):
        stored, summaries = work.derive("imagery", read, groups, layers, versions=plan.versions())
    _judge(plan, summaries)
    for scene, reason in unreadable.items():
        report_skipped(scene, reason)
    return stored
