"""Measure a finished map, and write the files that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import geopandas as gpd
import numpy as np
from dask.delayed import delayed

from cloudburn import storage
from cloudburn.accuracy.confusion import count_confusion
from cloudburn.accuracy.references import read_reference
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.tiles import NOT_OBSERVED, reduce_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import CLOUD, EXCLUDED, INSIDE, WATER, has
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.classify.severity import SCALES, severity_classes
from cloudburn.grid import Grid
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data import scars, store, zones
from cloudburn.outputs.data.cog import write_cog
from cloudburn.outputs.data.hectares import area_figures, note_limits
from cloudburn.outputs.data.stac import stac_item
from cloudburn.outputs.report import figures, page
from cloudburn.outputs.report.previews import View, thumbnails
from cloudburn.pipeline.mapper import Mapped
from cloudburn.pipeline.plan import Plan, digest
from cloudburn.pipeline.read import quicklooks_of
from cloudburn.version import __version__


@dataclass(frozen=True)
class Extras:
    """The user's files that only the outputs need, read early so that a bad one fails early."""

    reference: da.Array | None
    zones: zones.Zones | None

    @classmethod
    def of(cls, plan: Plan) -> "Extras":
        job, reference = plan.job, None
        if job.reference and job.reference != job.training:
            reference = read_reference(job.reference, plan.grid, plan.chunks, job.reference_values)
        named = zones.Zones.read(job.zones, job.zone_field, plan.grid) if job.zones else None
        return cls(reference, named)


def _write_scars(frame: gpd.GeoDataFrame, grid: Grid, url: str) -> tuple[dict[str, Any], View, str]:
    """Runs on a worker, and returns only the report's summary and the page's view and outline."""
    scars.write_vectors(frame, url, "perimeters")
    box = None
    if len(frame):
        west, south, east, north = frame.total_bounds
        box = (*~grid.transform @ (west, north), *~grid.transform @ (east, south))
    view = View.around(box, grid.shape)
    return scars.summarise(frame), view, figures.outline_path(list(frame.geometry), grid, view)


def _span(scenes: Sequence[Scene]) -> Dates:
    return Dates(min(s.dates.start for s in scenes), max(s.dates.end for s in scenes))


def _add_severity(plan: Plan, work: Workspace, stored: dict[str, da.Array], mapped: Mapped) -> Any:
    dnbr, *before = (stored[plan.signals.layer_of(feature)] for feature in plan.signals.severity)
    affected, metric = mapped.layers["affected"], plan.job.severity
    land = (affected == 0) & ~has(stored["flags"], WATER | CLOUD | EXCLUDED)
    classes, summary = severity_classes(
        affected, dnbr, before[0] if before else None, land, metric, Cells.on(plan.grid), work.tiles
    )
    mapped.layers["severity"] = work.keep("severity", classes)
    names = dict(enumerate(("not_burned", *SCALES[metric].names)))
    mapped.attributes["severity"] = {
        **store.flag_attributes(names),
        "breaks": SCALES[metric].breaks,
    }
    return summary


def _reference(
    mapped: Mapped, given: da.Array | None, inside: da.Array, work: Workspace
) -> da.Array | None:
    """What accuracy is counted on: the user's reference or the held-out data, less any training."""
    reference = mapped.held_out if given is None else given
    if reference is None:
        return None
    counted = inside if mapped.trained_on is None else inside & ~mapped.trained_on
    return work.keep("reference", da.where(counted, reference, np.uint8(NOT_OBSERVED)))


def _write_files(
    plan: Plan, work: Workspace, mapped: Mapped, flags: da.Array, named: zones.Zones | None, to: str
) -> dict[str, Any]:
    """Write the COGs and polygons, and take every measure of area, in one computation."""
    grid, tiles, layers, job = plan.grid, work.tiles, mapped.layers, plan.job
    affected, inside, severity = layers["affected"], has(flags, INSIDE), layers.get("severity")
    colours, grades = {"affected": figures.AFFECTED_COLOURS}, SCALES[job.severity].names
    if severity is None:
        grades = ()
    else:
        colours["severity"] = {k: c for k, (c, _) in page.severity_colours(job.severity).items()}
    veiled = affected | (has(flags, CLOUD) & (affected == 0)) * np.uint8(NOT_OBSERVED)
    frame = scars.find_scars(veiled, inside, grid, tiles, severity, grades)
    url = storage.join(to, f"perimeters.{job.perimeters}")
    tasks = {
        "areas": area_figures(grid, tiles, affected, flags),
        "scars": delayed(partial(_write_scars, grid=grid, url=url))(frame),
    }
    for name, table in colours.items():
        layer, url = work.layer(name, np.uint8), storage.join(to, f"{name}.tif")
        tasks[f"{name}.tif"] = delayed(partial(write_cog, layer, tiles, grid, table, url))()
    for name in {"severity", "classes"} & set(layers):
        measure = partial(hectares_by_label, grid)
        tasks[name] = reduce_tiles(measure, np.add, layers[name], tiles=tiles)
    if named:
        others = [inside] if severity is None else [inside, severity]
        tasks["zones"] = delayed(partial(named.rows, severities=grades))(
            named.measure(grid, tiles, affected, *others)
        )
    return dask.compute(tasks)[0]


def _write_page(
    plan: Plan,
    work: Workspace,
    report: dict[str, Any],
    layers: dict[str, da.Array],
    scar_view: tuple[View, str],
    to: str,
) -> None:
    (view, outline), everything = scar_view, View.around(None, plan.grid.shape)
    close, whole = (
        thumbnails(own, {name: layers[name] for name in names if name in layers}, work.tiles)
        for own, names in (
            (view, ("index", "filtered", "severity", "water")),
            (everything, ("affected", "inside", "reference")),
        )
    )
    quicklooks = quicklooks_of(plan, work)
    dates = [date for date, shown in report["dates"].items() if shown]
    pictures = {d: delayed(partial(quicklooks.picture, d, view, work.tiles))() for d in dates}
    close |= dask.compute(pictures)[0]
    html = page.render_page(report, plan.grid, view, close, whole, outline)
    storage.write_bytes(storage.join(to, "report.html"), html.encode())


def _hectares_by_name(by_code: np.ndarray, names: dict[str, str], first: int) -> dict[str, float]:
    return {
        n: round(float(by_code[int(code)]), 4) for code, n in names.items() if int(code) >= first
    }


def deliver(
    plan: Plan,
    work: Workspace,
    stored: dict[str, da.Array],
    mapped: Mapped,
    extras: Extras,
    warnings: list[str],
    to: str,
) -> dict[str, Any]:
    """Write every output but report.json into the folder `to`, and return the report."""
    job, grid = plan.job, plan.grid
    severity = _add_severity(plan, work, stored, mapped) if plan.signals.severity else None
    shown = {**mapped.layers, "inside": has(stored["flags"], INSIDE)}
    shown["water"] = has(stored["flags"], WATER)
    work.progress("outputs", None)
    measured = _write_files(plan, work, mapped, stored["flags"], extras.zones, to)
    report: dict[str, Any] = {
        "format_version": store.FORMAT_VERSION,
        "cloudburn_version": __version__,
        "target": job.target,
        **measured["areas"],
        "warnings": warnings,
        "dates": {"pre": str(_span(plan.pre)) if plan.pre else None, "post": str(_span(plan.post))},
        "method": mapped.details,
        "scars": measured["scars"][0],
    }
    note_limits(report)
    if severity:
        names = mapped.attributes["severity"]["class_names"]
        report["severity"] = severity | {
            "hectares": _hectares_by_name(measured["severity"], names, 1)
        }
    if names := mapped.attributes.get("classes", {}).get("class_names"):
        report["classes"] = _hectares_by_name(measured["classes"], names, 0)
    if extras.zones:
        report["zones"] = measured["zones"]
        storage.write_bytes(storage.join(to, "zones.csv"), zones.to_csv(measured["zones"]))
    if (reference := _reference(mapped, extras.reference, shown["inside"], work)) is not None:
        confusion = count_confusion(mapped.layers["affected"], reference, work.tiles)
        report["accuracy"], shown["reference"] = confusion.to_json(), reference
        confusion.warn_if_one_sided()
    report |= {
        "scenes": plan.scene_records(),
        "picture_bands": quicklooks_of(plan, work).bands,
        "grid": grid.to_json(),
        "job": job.to_json(),
    }
    _write_page(plan, work, report, shown, measured["scars"][1:], to)
    attributes = {"job": report["job"], "scenes": [scene["id"] for scene in report["scenes"]]}
    store.describe_store(storage.join(to, "map.zarr"), grid, mapped.attributes, attributes)
    files = [name for name in storage.names_in(to) if name[0] != "." and name != "item.json"]
    item = stac_item(
        f"cloudburn-{job.target}-{plan.post[-1].day}-{digest(report['job'])[:8]}",
        grid,
        _span(plan.post),
        sorted({*files, "report.json"}),
        report["scenes"],
        measured["areas"],
    )
    storage.write_json(storage.join(to, "item.json"), item)
    return report
