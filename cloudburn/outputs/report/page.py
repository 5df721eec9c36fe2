"""report.html: one file that needs no network and runs no script."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jinja2
import numpy as np
import tomli_w

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.classify.severity import SCALES
from cloudburn.grid import Grid, crs_name
from cloudburn.indices import INDICES
from cloudburn.outputs.report import figures
from cloudburn.outputs.report.figures import AFFECTED, GREY, OUTLINE, PAPER, Figure
from cloudburn.outputs.report.previews import View

_UNOBSERVED = {NOT_OBSERVED: (GREY, "not observed")}
_OUTSIDE = 2
_ERRORS = {
    0: (PAPER, "unaffected in both"),
    3: ("#4d4d4d", "affected in both"),
    2: (AFFECTED, "in the map only (commission)"),
    1: ("#2b83ba", "in the reference only (omission)"),
    NOT_OBSERVED: (GREY, "not compared"),
}


def hectares(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 or value == 0 else f"{value:,.1f}"


def _score(value: float | None, pattern: str = ".3f") -> str:
    return "undefined" if value is None else format(value, pattern)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cloudburn.outputs.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"ha": hectares, "score": _score}
    return environment


def severity_colours(metric: str) -> dict[int, tuple[str, str]]:
    scale = SCALES[metric]
    names = (name.replace("_", " ") for name in scale.names)
    return {0: (PAPER, "not burned"), **dict(enumerate(zip(scale.colours, names, strict=True), 1))}


def _figures(
    report: Mapping[str, Any], close: Mapping[str, np.ndarray], view: View
) -> dict[str, Figure]:
    found = {
        date: Figure(
            f"{title}: {report['dates'][date]}", figures.data_url(close[date], photo=True), view
        )
        for date, title in (("pre", "Before"), ("post", "After"))
        if date in close
    }
    method = report["method"]
    index = INDICES[method["index"]]
    # Over water an index is noise, and would look like damage.
    land = {name: np.where(close["water"], np.nan, close[name]) for name in ("index", "filtered")}
    limits = figures.display_limits(land["index"], index.value_range)
    for name, title in (("index", "raw"), ("filtered", f"filter: {method['filter']}")):
        title = f"{index.name}, {title}"
        found[name] = figures.index_figure(title, land[name], view, limits, index.damage_sign)
    if "severity" in close:
        classes = severity_colours(report["severity"]["index"]) | _UNOBSERVED
        found["severity"] = figures.class_figure("Severity", close["severity"], view, classes)
    return found


def render_page(
    report: Mapping[str, Any],
    grid: Grid,
    view: View,
    close: Mapping[str, np.ndarray],
    whole: Mapping[str, np.ndarray],
    outline: str,
) -> str:
    """`close` holds pictures and layers on `view`, and `whole` layers of the whole grid."""
    found, everything = _figures(report, close, view), View.around(None, grid.shape)
    states = np.where(whole["inside"], whole["affected"], np.uint8(_OUTSIDE))
    classes = {0: (PAPER, "observed"), 1: (AFFECTED, "affected"), **_UNOBSERVED}
    classes[_OUTSIDE] = "#ffffff", "outside the area"
    found["observed"] = figures.class_figure("The whole area", states, everything, classes)
    if "reference" in whole:
        unknown = (whole["affected"] == NOT_OBSERVED) | (whole["reference"] == NOT_OBSERVED)
        errors = np.where(
            unknown, np.uint8(NOT_OBSERVED), 2 * whole["affected"] + whole["reference"]
        )
        found["errors"] = figures.class_figure("Errors", errors, everything, _ERRORS)
    return (
        _environment()
        .get_template("report.html")
        .render(
            report=report,
            figures=found,
            outline=outline,
            colours={"outline": OUTLINE, "grey": GREY},
            scale_bar=partial(figures.scale_bar, grid),
            crs=crs_name(grid.crs),
            pixel_metres=grid.pixel_metres,
            job=tomli_w.dumps(report["job"] | {"out": "out"}),
        )
    )


def render_summary(report: Mapping[str, Any], picture: str) -> str:
    """The block that a notebook shows for a result."""
    return _environment().get_template("summary.html").render(report=report, picture=picture)
