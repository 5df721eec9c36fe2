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
from cloudburn.classify.mapping import Mapped
from cloudburn.errors import warn
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data.scars import with_contacts
from cloudburn.pipeline.classify import cut_to_area
from cloudburn.pipeline.measure import Yardsticks, measure, severity_names
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.write import Origin, write
from cloudburn.season.assemble import Assembled, assemble
from cloudburn.season.fires import hectares_by_month, perimeters
from cloudburn.season.ledger import Look
from cloudburn.season.season import Season
from cloudburn.season.shelf import fill_of

_NOTABLE_SHARE = 0.01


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
    """For each chunk of the area, a digest of the chunks that were read under it."""
    rows, columns = season.area.window_in(season.read)
    corner = np.array([columns.start, rows.start])
    boxes = shapely.transform(tile_boxes(season.area.tiles), lambda points: points + corner)
    tree, wide = shapely.STRtree(tile_boxes(season.read.tiles, margin=-0.25)), season.read.tiles
    return [digest(sorted(versions[wide[n].place] for n in tree.query(box))) for box in boxes]


def _with_scenes(season: Season, found: Assembled) -> gpd.GeoDataFrame:
    """The area's pieces. Each goes to the nearest scene of its day, or the first that holds it."""
    pieces = found.pieces[found.pieces["in_area"]]
    scenes, points = np.full(len(pieces), "", object), pieces.representative_point().to_numpy()
    for position in pieces["look"].unique():
        change, own = found.changes[position], (pieces["look"] == position).to_numpy()
        if change.settled:
            scenes[own] = change.settled
            continue
        looks = season.ledger.looks_on(change.day)
        keys = [key for key, look in looks.items() if look.footprint_wkb]
        outlines = shapely.from_wkb([looks[key].footprint_wkb for key in keys])
        nearest = shapely.distance(points[own, None], outlines).argmin(axis=1)
        scenes[own] = np.array(keys, object)[nearest]
    return pieces.assign(scene=scenes)


def _timeline(found: Assembled, pieces: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    rows = []
    for day in sorted({change.day for change in found.changes}):
        changes = {n: change for n, change in enumerate(found.changes) if change.day == day}
        own = pieces[pieces["look"].isin(changes)]
        hectares = {
            "new_ha": own["area_ha"].sum(),
            "provisional_ha": own["provisional_ha"].sum(),
            "withdrawn_ha": sum(change.withdrawn_ha for change in changes.values()),
        }
        if any(hectares.values()):
            rows.append({"date": str(day)} | {k: round(float(v), 4) for k, v in hectares.items()})
    return rows


def _window(look: Look, period: Dates) -> str:
    if look.end < period.start:
        return "before"
    return "after" if look.start > period.end else "during"


def _span(looks: Sequence[Look]) -> Dates | None:
    if not looks:
        return None
    return Dates(min(look.start for look in looks), max(look.end for look in looks))


def _origin(season: Season, found: Assembled, pieces: gpd.GeoDataFrame) -> Origin:
    ledger, period = season.ledger, season.period
    new_ha, records = pieces.groupby("scene")["area_ha"].sum().round(4), []
    for day in sorted({look.day for look in ledger.looks.values()}):
        for key, look in ledger.looks_on(day).items():
            window = _window(look, period)
            # A watch lists the scenes that it has watched, and those that showed one of its fires.
            if season.job.during or window != "before" or key in new_ha:
                records.append(
                    look.record | {"window": window, "new_ha": float(new_ha.get(key, 0))}
                )
    recent = [look for look in ledger.looks.values() if look.end >= ledger.first_day]
    before = _span([look for look in recent if look.end < period.start])
    after = _span([look for look in recent if look.end >= period.start]) or period
    return Origin(season.job, season.job.to_json(), before, after, records, found.pictures)


def _figures(season: Season, found: Assembled, pieces: gpd.GeoDataFrame) -> dict[str, Any]:
    """What a season adds to the report."""
    provisional_ha = round(float(pieces["provisional_ha"].sum()), 4)
    if provisional_ha > _NOTABLE_SHARE * pieces["area_ha"].sum():
        warn(f"{provisional_ha:,.0f} ha is provisional: no later clear look has yet confirmed it.")
    if failed := ", ".join(season.errors):
        warn(f"These scenes could not be used, so burns may be missing: {failed}.")
    return {
        "during": str(season.period),
        "months": hectares_by_month(pieces),
        "timeline": _timeline(found, pieces),
        "provisional_ha": provisional_ha,
        "failed": [{"id": name, "error": error} for name, error in season.errors.items()],
    }


def _in_area(season: Season, mapped: Mapped, work: Workspace) -> Mapped:
    """A chunk's `unseen` depends on its neighbours too, so that alone is never stored."""
    assert mapped.unseen is not None
    unseen = mapped.unseen[season.area.window_in(season.read)].rechunk(season.area.chunks)
    cut = cut_to_area(replace(mapped, unseen=None), season.area, season.read, work)
    return replace(cut, unseen=unseen)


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
    work = _Outputs(url, area.grid, area.chunk, area.tiles, addresses, versions=versions)
    announce(season.progress, "outputs")
    mapped, pieces = _in_area(season, found.mapped, work), _with_scenes(season, found)
    fires = perimeters(pieces, "fire", list(severity_names(mapped).values()))
    measures = measure(mapped, yardsticks, work, fires)
    measures = replace(measures, figures={**measures.figures, **_figures(season, found, pieces)})
    report = write(mapped, measures, _origin(season, found, pieces), work, warnings, to)
    withdrawn = (change for change in found.changes if change.withdrawn_ha)
    by_scene = {min(season.ledger.looks_on(c.day)): c.withdrawn_ha for c in withdrawn}
    return Published(report, with_contacts(pieces, measures.scars), by_scene)
