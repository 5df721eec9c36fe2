"""Write the files that go with a measured map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.delayed import delayed

from cloudburn import storage
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import INSIDE, WATER, has
from cloudburn.classify.mapping import Mapped
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job
from cloudburn.outputs.data import scars, store, zones
from cloudburn.outputs.data.cog import write_cog
from cloudburn.outputs.data.hectares import note_limits
from cloudburn.outputs.data.stac import stac_item
from cloudburn.outputs.report import figures, page
from cloudburn.outputs.report.previews import Quicklooks, View, thumbnails
from cloudburn.pipeline.measure import Measures
from cloudburn.pipeline.plan import digest
from cloudburn.runtime.destination import REPORT, RESULT_NAMES
from cloudburn.version import __version__

PUBLISHED_LAYERS = (
    *("affected", "index", "filtered", "severity", "cbi", "probability", "classes"),
    *("burn_date", "last_clear_date", "burn_count", "provisional"),
)
_AREA_KEYS = "affected_ha", "unobserved_ha", "observed_ha", "excluded_ha"


@dataclass(frozen=True)
class Origin:
    """What a map was made from. `pre` and `post` span the looks before and after."""

    job: Job
    settings: Mapping[str, Any]
    pre: Dates | None
    post: Dates
    scenes: Sequence[Mapping[str, Any]]
    pictures: Quicklooks


def layer_addresses(folder: str) -> dict[str, str]:
    """Where a workspace must keep the layers that `write` publishes in `folder`."""
    return {name: storage.join(folder, "map.zarr", name) for name in PUBLISHED_LAYERS}


def _report(
    mapped: Mapped, measures: Measures, origin: Origin, work: Workspace, warnings: list[str]
) -> dict[str, Any]:
    report = {
        "format_version": store.FORMAT_VERSION,
        "cloudburn_version": __version__,
        "target": origin.job.target,
        **measures.figures,
        "warnings": warnings,
        "dates": {"pre": origin.pre and str(origin.pre), "post": str(origin.post)},
        "method": dict(mapped.details),
        "scars": scars.summarise(measures.scars),
        "scenes": list(origin.scenes),
        "picture_bands": origin.pictures.bands,
        "grid": work.grid.to_json(),
        "job": dict(origin.settings),
    }
    note_limits(report)
    return report


def _write_cogs(mapped: Mapped, job: Job, work: Workspace, to: str) -> None:
    colours = {"affected": figures.AFFECTED_COLOURS}
    if "severity" in mapped.layers:
        colours["severity"] = {k: c for k, (c, _) in page.severity_colours(job.severity).items()}
    write = partial(write_cog, tiles=work.tiles, grid=work.grid)
    dask.compute(
        [
            delayed(
                partial(write, work.layer(name, np.uint8), colours=table, url=f"{to}/{name}.tif")
            )()
            for name, table in colours.items()
        ]
    )


def _page(
    mapped: Mapped, measures: Measures, origin: Origin, work: Workspace, report: dict[str, Any]
) -> str:
    grid, box = work.grid, None
    if len(measures.scars):
        west, south, east, north = measures.scars.total_bounds
        box = (*~grid.transform @ (west, north), *~grid.transform @ (east, south))
    view, everything = View.around(box, grid.shape), View.around(None, grid.shape)
    layers = {name: layer.data for name, layer in mapped.layers.items()}
    layers |= {"inside": has(mapped.flags, INSIDE), "water": has(mapped.flags, WATER)}
    layers |= {} if measures.reference is None else {"reference": measures.reference}
    close, whole = (
        thumbnails(own, {name: layers[name] for name in names if name in layers}, work.tiles)
        for own, names in (
            (view, ("index", "filtered", "severity", "water")),
            (everything, ("affected", "inside", "reference")),
        )
    )
    dates = [date for date, shown in report["dates"].items() if shown]
    close |= dask.compute({d: delayed(partial(origin.pictures.picture, d, view))() for d in dates})[
        0
    ]
    outline = figures.outline_path(list(measures.scars.geometry), grid, view)
    return page.render_page(report, grid, view, close, whole, outline)


def write(
    mapped: Mapped,
    measures: Measures,
    origin: Origin,
    work: Workspace,
    warnings: list[str],
    to: str,
) -> dict[str, Any]:
    """Write every output but report.json into the folder `to`, and return the report.

    The map's layers are there already: `work` keeps them at their `layer_addresses`.
    """
    job, report = origin.job, _report(mapped, measures, origin, work, warnings)
    _write_cogs(mapped, job, work, to)
    scars.write_vectors(measures.scars, f"{to}/perimeters.{job.perimeters}", "perimeters")
    if "zones" in report:
        storage.write_bytes(storage.join(to, "zones.csv"), zones.to_csv(report["zones"]))
    html = _page(mapped, measures, origin, work, report)
    storage.write_bytes(storage.join(to, "report.html"), html.encode())
    attributes = {"job": report["job"], "scenes": [scene["id"] for scene in report["scenes"]]}
    of_layers = {name: layer.attrs for name, layer in mapped.layers.items()}
    store.describe_store(storage.join(to, "map.zarr"), work.grid, of_layers, attributes)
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
