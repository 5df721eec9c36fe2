"""`--at`: of all the scars that were found, keep the fire at that point."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import shapely

from cloudburn.chunked.components import join_pairs
from cloudburn.chunked.reductions import reduce_together
from cloudburn.chunked.shapes import from_pixels, in_pixels, rasterise
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.classify.flags import EXCLUDED, INSIDE, has
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.reported import POINT_METRES
from cloudburn.errors import warn
from cloudburn.grid import LONLAT, Grid, transformer
from cloudburn.inputs.dates import day_of
from cloudburn.outputs.data.scars import scar_reduction
from cloudburn.pipeline.draft import planes_of, with_planes
from cloudburn.pipeline.plan import Plan

_SEARCH_METRES = 1000  # a large fire's unburned islands, or a point taken from a news report
_DETACHED_SHARE = 0.35  # of a fire's width: embers, roads and rivers part it by up to this,
DETACHED_METRES = 500, 2000  # within these limits,
_DETACHED_DAYS = 10  # and its parts burn within days of each other


def point_in(plan: Plan) -> shapely.Point:
    """In the pixels of the ground that is read."""
    grid = plan.read.grid
    return in_pixels([grid.place(shapely.Point(plan.job.require("at")), LONLAT)], grid)[0]


def _warn_of_no_fire(outlines: np.ndarray, point: shapely.Point, grid: Grid) -> None:
    nearest = "No scar was sure enough to map in the ground around it either."
    if outlines.size:
        scar = outlines[shapely.distance(outlines, point).argmin()]
        inner = grid.transform @ scar.representative_point().coords[0]
        lon, lat = transformer(grid.crs, LONLAT).transform(*inner)
        kilometres = scar.distance(point) * grid.pixel_metres / 1000
        nearest = f"The nearest scar is {kilometres:.1f} km away: --at {lon:.4f},{lat:.4f}."
    warn(
        f"Nothing at the point of --at looks damaged, so nothing was mapped. {nearest} Cloud may "
        "hide the fire, the dates may miss it, or the latitude and longitude may be swapped: the "
        "longitude comes first."
    )


def _scar_at(outlines: np.ndarray, metres: np.ndarray, grid: Grid) -> int | None:
    """The scar that holds the point or, of those near it, the largest for its distance."""
    near = np.flatnonzero(metres <= max(_SEARCH_METRES, grid.pixel_metres))
    if not near.size:
        return None
    weights = shapely.area(outlines[near]) / (metres[near] + 1e-6) ** 2
    return int(near[weights.argmax()])


def _parts_together(scars: pd.DataFrame, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of scars that are near enough, in place and in time, to be parts of one fire."""
    outlines = shapely.simplify(scars["outline"].to_numpy(), 1)  # for quicker distances
    areas = pd.Series(shapely.area(scars["outline"].to_numpy()), scars.index)
    areas = areas.groupby(scars["fire"]).transform("sum") if "fire" in scars else areas
    least, most = np.divide(DETACHED_METRES, grid.pixel_metres)
    gaps = np.clip(_DETACHED_SHARE * np.sqrt(areas.to_numpy()), least, most)
    tree = shapely.STRtree(outlines)
    one, other = tree.query(outlines, "dwithin", gaps)
    if "touches_unobserved" in scars:  # cloud may hide what joins two scars
        cut = scars["touches_unobserved"].to_numpy()
        far = tree.query(outlines, "dwithin", np.where(cut, most, 0))
        both_cut = cut[far].all(axis=0)
        one, other = np.hstack([[one, other], far[:, both_cut]])
    if "fire" in scars:
        clear, burn, fire = (scars[n].to_numpy() for n in ("likely_clear", "likely_burn", "fire"))
        pause = np.maximum(clear[one] - burn[other], clear[other] - burn[one])
        together = (fire[one] == fire[other]) | (pause < _DETACHED_DAYS)
        one, other = one[together], other[together]
    return one, other


def of_the_fire(scars: pd.DataFrame, plan: Plan) -> np.ndarray:
    """Which `scars` are the one at the point, or its detached parts. Each has an `outline`.

    A season's also have their `fire`, their days, and whether they burned `in_time`.
    """
    grid = plan.read.grid
    point = point_in(plan)
    outlines = scars["outline"].to_numpy()
    metres = shapely.distance(outlines, point) * grid.pixel_metres
    wanted = scars["in_time"].to_numpy() if "in_time" in scars else np.ones(len(scars), bool)
    own = np.zeros(len(scars), bool)
    in_a_scar = (metres == 0).any()
    near_a_wanted_one = (metres[wanted] <= POINT_METRES).any()
    if in_a_scar and not near_a_wanted_one:
        clear, burn = (day_of(day) for day in scars[["clear", "burn"]].iloc[metres.argmin()])
        warn(
            f"The ground at --at burned between {clear} and {burn}, which the dates miss, so "
            "nothing was mapped."
        )
        return own
    outlines, metres = outlines[wanted], metres[wanted]
    if (first := _scar_at(outlines, metres, grid)) is None:
        _warn_of_no_fire(outlines, point, grid)
        return own
    groups = join_pairs(outlines.size, *_parts_together(scars[wanted], grid))[1]
    own[wanted] = chosen = groups == groups[first]
    if (distance := metres[chosen].min()) > POINT_METRES:
        warn(f"The point of --at lies {distance:,.0f} m outside the scar that was mapped.")
    if others := shapely.area(outlines[~chosen]).sum() * grid.central_hectares:
        warn(
            f"Other scars of {others:,.0f} ha lie near the fire of --at, and were left out. If "
            "they are parts of it, give --bbox in place of the point."
        )
    return own


def _shapes_on_grid(outlines: np.ndarray, plan: Plan) -> da.Array:
    read, placed = plan.read, from_pixels(outlines, plan.read.grid)
    return rasterise(list(placed), [1] * len(placed), read.grid, read.chunks) == 1


def with_doubts_near(mapped: Mapped, fire: np.ndarray, plan: Plan) -> Mapped:
    """Of the ground that was turned down, only what could be part of the fire stays listed."""
    if mapped.verdicts is None:
        return mapped
    shapes = shapely.envelope(fire) if fire.size else np.array([point_in(plan)])
    around = shapely.buffer(shapes, _SEARCH_METRES / plan.read.grid.pixel_metres)
    rejected = da.where(_shapes_on_grid(around, plan), mapped.verdicts.rejected, np.uint8(0))
    return replace(mapped, verdicts=replace(mapped.verdicts, rejected=rejected))


def scars_of(states: da.Array, plan: Plan) -> pd.DataFrame:
    """The `outline` of each scar of a map, in pixels, and whether it `touches_unobserved`."""
    read = plan.read
    reduction = scar_reduction(states, da.ones_like(states, bool), read.grid)
    scars = reduce_together({"scars": reduction}, read.tiles).compute()["scars"]
    outlines = in_pixels(scars.geometry.values, read.grid)
    return pd.DataFrame({"outline": outlines, "touches_unobserved": scars["touches_unobserved"]})


def only_the_fire(mapped: Mapped, plan: Plan) -> tuple[Mapped, np.ndarray]:
    """The map of two windows with its other scars unburned, and the outlines of the fire."""
    states = da.where(has(mapped.flags, EXCLUDED), np.uint8(NOT_OBSERVED), mapped.affected)
    scars = scars_of(da.where(has(mapped.flags, INSIDE), states, np.uint8(0)), plan)
    outlines, own = scars["outline"].to_numpy(), of_the_fire(scars, plan)
    other = _shapes_on_grid(outlines[~own], plan)
    planes = planes_of(mapped)
    unburned = {"affected": 0, "severity": 0, "cbi": np.nan, "confidence": NOT_OBSERVED}
    cleared = {
        name: da.where(other, np.array(value, planes[name].dtype), planes[name])
        for name, value in unburned.items()
        if name in planes
    }
    return with_doubts_near(with_planes(mapped, cleared), outlines[own], plan), outlines[own]
