"""Write the files that go with a measured map."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Final, cast

import dask
import geopandas as gpd
import numpy as np
from dask.delayed import Delayed, delayed

from cloudburn import storage
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.reductions import reduce_together
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import INSIDE, WATER, has
from cloudburn.classify.mapping import Mapped
from cloudburn.grid import Grid
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.outputs.data import store, zones
from cloudburn.outputs.data.caveats import is_doubtful, is_lower_bound, warn_of_omissions
from cloudburn.outputs.data.cog import write_cog
from cloudburn.outputs.data.scar_records import summarise
from cloudburn.outputs.data.stac import stac_item
from cloudburn.outputs.data.vectors import write_vectors
from cloudburn.outputs.report import colours, page, qgis, views
from cloudburn.outputs.report.previews import Collage, Quicklooks
from cloudburn.outputs.report.review import Review, plan_review
from cloudburn.outputs.report.views import View
from cloudburn.outputs.schema import GridRecord, MethodSummary, Report, SceneRecord, SeasonFigures
from cloudburn.pipeline.measure import Measures, severity_names
from cloudburn.pipeline.plan import digest
from cloudburn.redaction import redact_all
from cloudburn.runtime.destination import REPORT, RESULT_NAMES
from cloudburn.runtime.staged_store import STORE
from cloudburn.version import __version__

_AREA_KEYS: Final = "affected_ha", "unobserved_ha", "observed_ha", "excluded_ha"


@dataclass(frozen=True)
class Origin:
    """What a map was made from. `inputs` says how it was read. `pre` and `post` span its looks."""

    job: Job
    inputs: Mapping[str, Any]
    pre: Dates | None
    post: Dates
    scenes: Sequence[SceneRecord]
    pictures: Quicklooks | Collage
    figures: SeasonFigures = field(default_factory=SeasonFigures)


def _report(
    mapped: Mapped, measures: Measures, origin: Origin, work: Workspace, warnings: list[str]
) -> Report:
    report: Report = {
        "format_version": store.FORMAT_VERSION,
        "cloudburn_version": __version__,
        "target": origin.job.target,
        **measures.figures,
        **origin.figures,
        "may_overstate": is_doubtful(measures.scars, origin.job) or bool(mapped.may_overstate),
        "lower_bound": False,
        "warnings": warnings,
        "dates": {"pre": str(origin.pre) if origin.pre else None, "post": str(origin.post)},
        "method": cast(MethodSummary, mapped.details),
        "scars": summarise(measures.scars),
        "scenes": list(origin.scenes),
        "picture_bands": list(origin.pictures.bands),
        "grid": cast(GridRecord, work.grid.to_json()),
        "inputs": dict(origin.inputs),
        "job": origin.job.to_json(),
    }
    report["lower_bound"] = is_lower_bound(report)
    warn_of_omissions(report)
    return redact_all(report) | {"warnings": warnings}  # they are redacted, and may yet grow


def _cog_and_pictures(
    layer: StoredLayer,
    tiles: Sequence[Tile],
    grid: Grid,
    classes: colours.Classes,
    url: str,
    wanted: Mapping[str, View],
) -> dict[str, np.ndarray]:
    crops: dict[str, views.Crops] = {name: [] for name in wanted}

    def take(tile: Tile, block: np.ndarray) -> None:
        for name, view in wanted.items():
            crops[name] += views.take(view, tile, block)

    write_cog(layer, tiles, grid, {k: colour for k, (colour, _) in classes.items()}, url, take)
    kind = np.dtype(layer.dtype)
    return {name: views.assembled(view, kind, crops[name]) for name, view in wanted.items()}


def _cogs(
    mapped: Mapped, report: Report, review: Review, work: Workspace, to: str
) -> list[Delayed]:
    """A task for each COG. It returns the layer's pictures, which saves reading the layer again."""
    tables = {"affected": colours.STATES}
    if "severity" in mapped.layers:
        tables["severity"] = colours.severity_classes(severity_names(mapped))
    if "cbi" in report:
        tables["cbi"] = {}
    tasks = []
    for name, classes in tables.items():
        layer = work.layer(name, mapped.layers[name].dtype)
        url = storage.join(to, f"{name}.tif")
        wanted = {name: review.view} | ({"whole": review.whole} if name == "affected" else {})
        task = partial(_cog_and_pictures, layer, work.tiles, work.grid, classes, url, wanted)
        tasks.append(delayed(task)())
    return tasks


def _thumbnails(mapped: Mapped, review: Review, work: Workspace) -> list[Delayed]:
    """Pictures of the layers that have no COG, by name."""
    everywhere = {
        "water": views.thumbnail(review.view, has(mapped.flags, WATER)),
        "inside": views.thumbnail(review.whole, has(mapped.flags, INSIDE)),
    }
    if "agreement" in mapped.layers:
        everywhere["agreement"] = views.thumbnail(review.whole, mapped.layers["agreement"].data)
    tasks = [reduce_together(everywhere, work.tiles)]
    names = {"index", "filtered", "burn_date"} & set(mapped.layers)
    in_view = [tile for tile in work.tiles if review.view.reaches(tile)]
    if names and in_view:
        close = {name: views.thumbnail(review.view, mapped.layers[name].data) for name in names}
        tasks.append(reduce_together(close, in_view))
    return tasks


def _write_vectors(measures: Measures, job: Job, to: str) -> None:
    def write_layer(name: str, frame: gpd.GeoDataFrame, style: str) -> None:
        write_vectors(frame, storage.join(to, f"{name}.{job.perimeters}"), name, style)

    write_layer("perimeters", measures.scars, qgis.perimeters_style(measures.scars, job.target))
    if measures.rejected is not None:
        write_layer("rejected", measures.rejected, qgis.rejected_style())


def write(
    mapped: Mapped,
    measures: Measures,
    origin: Origin,
    work: Workspace,
    warnings: list[str],
    to: str,
) -> Report:
    """Write every output but report.json into the folder `to`, and return the report.

    The map's layers are there already: `work` has published them.
    """
    job = origin.job
    report = _report(mapped, measures, origin, work, warnings)
    review = plan_review(measures.scars, measures.rejected, work.grid, report)
    review = replace(review, unmatched=measures.unmatched)
    dates = ("pre", "post") if origin.pre or "burn_date" in mapped.layers else ("post",)
    imagery, *layers = dask.compute(
        {date: origin.pictures.pictures(date, review.views) for date in dates},
        *_cogs(mapped, report, review, work, to),
        *_thumbnails(mapped, review, work),
    )
    _write_vectors(measures, job, to)
    if "zones" in report:
        storage.write_bytes(storage.join(to, "zones.csv"), zones.to_csv(report["zones"]))
    html = page.render_page(
        report, job, work.grid, measures.scars, review, imagery, ChainMap(*layers)
    )
    storage.write_bytes(storage.join(to, "report.html"), html.encode())
    attributes = {"job": report["job"], "scenes": [scene["id"] for scene in report["scenes"]]}
    of_layers = {name: layer.attrs for name, layer in mapped.layers.items()}
    store.describe_store(storage.join(to, STORE), work.grid, of_layers, attributes)
    files = set(storage.names_in(to)) & set(RESULT_NAMES) - {"item.json"}
    item = stac_item(
        f"cloudburn-{job.target}-{origin.post.end}-{digest(report['job'])[:8]}",
        work.grid,
        origin.post,
        sorted({*files, REPORT}),
        report["scenes"],
        {key: report[key] for key in _AREA_KEYS},
    )
    storage.write_json(storage.join(to, "item.json"), item)
    return report
