"""Measure a season's map, and write the same files as for two dates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import shapely

from cloudburn import storage
from cloudburn.chunked.layers import Address
from cloudburn.chunked.shapes import tile_boxes
from cloudburn.chunked.workspace import Workspace, announce
from cloudburn.errors import warn
from cloudburn.inputs.dates import Dates
from cloudburn.pipeline.classify import cut_to_area
from cloudburn.pipeline.measure import Yardsticks, measure, severity_names
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.write import Origin, write
from cloudburn.season.assemble import Assembled, assemble
from cloudburn.season.fires import hectares_by_month, perimeters
from cloudburn.season.ledger import Look
from cloudburn.season.season import Season
from cloudburn.season.shelf import fill_of


@dataclass
class _Outputs(Workspace):
    """Rewrites a chunk only when its entry in `versions` has changed."""

    versions: Sequence[str] = ()

    def keep(self, name: str, array: da.Array) -> da.Array:
        layer = self.layer(name, array.dtype, fill_of(name, array.dtype.name))
        self.stage(name, layer.write_tile, array, writes=[layer], versions=self.versions)
        return layer.lazy(self.tiles)


@dataclass(frozen=True)
class Published:
    """The report, and the area's pieces, each with the key of the `scene` that first showed it."""

    report: dict[str, Any]
    pieces: gpd.GeoDataFrame
    withdrawn_ha: Mapping[str, float]


def _area_versions(season: Season, versions: Mapping[tuple[int, int], str]) -> list[str]:
    """For each chunk of the area, a digest of the chunks that were read under it and beside it."""
    rows, columns = season.area.window_in(season.read)
    boxes = shapely.transform(
        tile_boxes(season.area.tiles), lambda xy: np.add(xy, (columns.start, rows.start))
    )
    tree, wide = shapely.STRtree(tile_boxes(season.read.tiles, margin=-0.25)), season.read.tiles
    return [digest(sorted(versions[wide[n].place] for n in tree.query(box))) for box in boxes]


def _looks_of(season: Season, day: date) -> dict[str, Look]:
    looks = season.ledger.looks
    return {key: looks[key] for key in sorted(looks) if looks[key].day == day}


def _with_scenes(season: Season, found: Assembled, pieces: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    scenes = np.full(len(pieces), "", object)
    points = pieces.representative_point().to_numpy()
    for position in pieces["look"].unique():
        change, own = found.changes[position], (pieces["look"] == position).to_numpy()
        if change.settled:
            scenes[own] = change.settled
            continue
        looks = {
            key: look for key, look in _looks_of(season, change.day).items() if look.footprint_wkb
        }
        outlines = shapely.from_wkb([look.footprint_wkb for look in looks.values()])
        scenes[own] = np.array([*looks], object)[
            shapely.distance(points[own, None], outlines).argmin(axis=1)
        ]
    return pieces.assign(scene=scenes)


def _timeline(found: Assembled, pieces: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    sums = pieces.groupby("look")[["area_ha", "provisional_ha"]].sum()
    by_day: dict[date, np.ndarray] = {}
    for position, change in enumerate(found.changes):
        new, provisional = sums.loc[position] if position in sums.index else (0.0, 0.0)
        if new or change.withdrawn_ha:
            by_day[change.day] = by_day.get(change.day, 0) + np.array(
                [new, provisional, change.withdrawn_ha]
            )
    keys = "new_ha", "provisional_ha", "withdrawn_ha"
    return [
        {"date": str(day), **dict(zip(keys, ha.round(4).tolist(), strict=True))}
        for day, ha in by_day.items()
    ]


def _span(looks: Sequence[Look]) -> Dates | None:
    return Dates(min(k.start for k in looks), max(k.end for k in looks)) if looks else None


def _origin(season: Season, found: Assembled, pieces: gpd.GeoDataFrame, watching: bool) -> Origin:
    new_ha, period, looks = (
        pieces.groupby("scene")["area_ha"].sum(),
        season.period,
        season.ledger.looks,
    )
    records = []
    for key in sorted(looks, key=lambda key: (looks[key].day, key)):
        look = looks[key]
        window = (
            "before"
            if look.end < period.start
            else "after"
            if look.start > period.end
            else "during"
        )
        # A watch lists the scenes that it has watched, and those that showed one of its fires.
        if window != "before" or key in new_ha or not watching:
            records.append(
                look.record | {"window": window, "new_ha": round(float(new_ha.get(key, 0)), 4)}
            )
    recent = [look for look in looks.values() if look.end >= season.ledger.first_day]
    before = _span([look for look in recent if look.end < period.start])
    after = _span([look for look in recent if look.end >= period.start]) or period
    return Origin(season.job, season.job.to_json(), before, after, records, found.pictures)


def publish(
    season: Season,
    seen_from: date,
    yardsticks: Yardsticks,
    addresses: Mapping[str, str | Address],
    warnings: list[str],
    to: str,
) -> Published:
    """Write every output but report.json into the folder `to`, with the layers at `addresses`."""
    found, area = assemble(season, seen_from), season.area
    url, versions = storage.join(season.state, "area"), _area_versions(season, found.versions)
    work = _Outputs(
        url, area.grid, area.chunk, area.tiles, addresses, season.progress, versions=versions
    )
    # A chunk's `unseen` depends on its neighbours too, so it is never kept.
    mapped = cut_to_area(replace(found.mapped, unseen=None), area, season.read, work)
    assert found.mapped.unseen is not None
    mapped = replace(
        mapped, unseen=found.mapped.unseen[area.window_in(season.read)].rechunk(area.chunks)
    )
    announce(season.progress, "outputs")
    severities = list(severity_names(mapped).values())
    pieces = _with_scenes(season, found, found.pieces[found.pieces["in_area"]])
    measures = measure(mapped, yardsticks, work, perimeters(pieces, "fire", severities))
    provisional_ha = round(float(pieces["provisional_ha"].sum()), 4)
    watching = season.job.during is None
    figures = {
        "during": str(season.period),
        "months": hectares_by_month(pieces),
        "timeline": _timeline(found, pieces),
        "provisional_ha": provisional_ha,
        "failed": [{"id": name, "error": error} for name, error in season.errors.items()],
    }
    if provisional_ha > 0.01 * measures.figures["affected_ha"]:
        warn(f"{provisional_ha:,.0f} ha is provisional: no later clear look has yet confirmed it.")
    if season.errors:
        warn(
            f"These scenes could not be used, so burns may be missing: {', '.join(season.errors)}."
        )
    measures = replace(measures, figures={**measures.figures, **figures})
    report = write(mapped, measures, _origin(season, found, pieces, watching), work, warnings, to)
    withdrawn = {
        next(iter(_looks_of(season, c.day))): c.withdrawn_ha
        for c in found.changes
        if c.withdrawn_ha
    }
    return Published(report, pieces, withdrawn)
