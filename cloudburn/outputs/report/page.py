"""report.html: one file that needs no network, and can be read without its one small script."""

import base64
import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import tomli_w

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.grid import Grid, crs_name
from cloudburn.indices import INDICES
from cloudburn.indices.field_severity import CBI_CLASSES
from cloudburn.job import Job
from cloudburn.outputs.data.hectares import cbi_classes
from cloudburn.outputs.report import colours, dates, figures, wording
from cloudburn.outputs.report.colours import AFFECTED, GREY, PAPER
from cloudburn.outputs.report.figures import Figure
from cloudburn.outputs.report.review import Review
from cloudburn.outputs.report.templating import TEMPLATES, render
from cloudburn.outputs.report.views import View
from cloudburn.outputs.schema import MethodSummary, Report

_OUTSIDE = 2
_UNGRADED = 254
_MOST_DOTS = 3000
_LONGEST_JOB = 100_000  # characters
_NO_DATES = {"pre": "no stated date", "post": "no stated date"}  # the job has placeholders
_ERRORS = {
    0: (PAPER, "unaffected in both"),
    3: ("#4d4d4d", "affected in both"),
    2: (AFFECTED, "in the map only (commission)"),
    1: ("#2b83ba", "in the reference only (omission)"),
    NOT_OBSERVED: (GREY, "not compared"),
}


def _signal(method: MethodSummary, layers: Mapping[str, np.ndarray], view: View) -> list[Figure]:
    if not {"index", "filtered"} <= set(layers):
        return []
    index = INDICES[method["index"]]
    # Over water an index is noise, and would look like damage.
    raw, filtered = (np.where(layers["water"], np.nan, layers[n]) for n in ("index", "filtered"))
    low, high = figures.display_limits(raw, index.value_range, centred=index.change is not None)
    labels = [f"{value:.3g}" for value in np.round([low, (low + high) / 2, high], 2)]
    name = wording.index_title(index.name)
    ramp = colours.DAMAGE_RAMP[:: index.damage_sign]
    shown = {name: raw}
    if method["filter"] != "none":
        shown[f"{name} after the filter ({method['filter']})"] = filtered
    return [
        figures.ramp_figure(title, (values - low) / (high - low), view, ramp, labels)
        for title, values in shown.items()
    ]


def _severity(report: Report, layers: Mapping[str, np.ndarray], view: View) -> dict[str, Figure]:
    if "severity" not in report or not report["affected_ha"]:
        return {}

    def figure(title: str, names: Iterable[str], codes: np.ndarray) -> Figure:
        classes = {**colours.severity_classes(dict(enumerate(names, 1)))}
        classes[_UNGRADED] = colours.UNGRADED, "burned, not graded"
        graded = np.where((codes == 0) | (codes == NOT_OBSERVED), _UNGRADED, codes)
        shown = np.where(layers["affected"] == 1, graded, layers["affected"])
        return figures.class_figure(title, shown, view, classes)

    title = f"Classes of {wording.index_title(report['severity']['index'])}"
    found = {"severity": figure(title, report["severity"]["hectares"], layers["severity"])}
    if "cbi" in report:
        found["cbi"] = figure("Composite Burn Index", CBI_CLASSES, cbi_classes(layers["cbi"]))
    return found


def _whole_area(layers: Mapping[str, np.ndarray], view: View) -> dict[str, Figure]:
    states = np.where(layers["inside"], layers["whole"], np.uint8(_OUTSIDE))
    classes = {**colours.STATES, _OUTSIDE: ("#ffffff", "outside the area")}
    found = {"observed": figures.class_figure("The whole area", states, view, classes)}
    if "agreement" in layers:
        found["errors"] = figures.class_figure("Errors", layers["agreement"], view, _ERRORS)
    return found


def _dotted(figure: Figure, places: np.ndarray) -> Figure:
    """With a dot on each place in view, or on an even sample of them."""
    percents = np.array([figure.view.percent_of(*place) for place in places.tolist()]).round(1)
    shown = np.unique(percents[((percents >= 0) & (percents <= 100)).all(axis=1)], axis=0)
    sample = shown[:: math.ceil(len(shown) / _MOST_DOTS) or 1].tolist()
    return replace(figure, dots=[figures.Dot(x, y, colours.DETECTION) for x, y in sample])


def _photos(review: Review, imagery: Mapping[str, Sequence[np.ndarray]]) -> list[dict[str, Figure]]:
    """Each view's pictures, by date."""
    titles = {"pre": "Before", "post": "After"}
    return [
        {date: figures.photo(titles[date], own[number], view) for date, own in imagery.items()}
        for number, view in enumerate(review.views)
    ]


def render_page(
    report: Report,
    job: Job,
    grid: Grid,
    scars: gpd.GeoDataFrame,
    review: Review,
    imagery: Mapping[str, Sequence[np.ndarray]],
    layers: Mapping[str, np.ndarray],
) -> str:
    """`imagery` has each date's picture of each of the review's views.

    The `layers` show its main view, but for inside, agreement and whole, which show the whole grid.
    """
    found = _severity(report, layers, review.view)
    found |= _whole_area(layers, review.whole)
    chart, burn_date = None, layers.get("burn_date")
    if burn_date is not None and (ramp := dates.DateRamp.of(burn_date, scars)):
        found["dates"] = dates.date_figure(burn_date, scars, ramp, grid, review.view)
        chart = dates.timeline_chart(report.get("timeline", ()), report["dates"]["post"], ramp)
    main, *close = _photos(review, imagery)
    if review.unmatched is not None and review.unmatched.size:
        main["post"] = _dotted(main["post"], review.unmatched)
        found["detections"] = _dotted(found["observed"], review.unmatched)
    settings = tomli_w.dumps(report["job"] | {"out": "out"})
    script = (TEMPLATES / "slider.js").read_text(encoding="utf-8")
    return render(
        "report.html",
        report=report,
        dates=_NO_DATES if job.is_undated else report["dates"],
        review=review,
        main=main,
        close_ups=list(zip(review.close_ups, close, strict=True)),
        signal=_signal(report["method"], layers, review.view),
        figures=found,
        chart=chart,
        month_title=dates.month_title,
        cbi_leads=wording.cbi_leads(report),
        rounded=partial(wording.rounded_hectares, pixel_ha=grid.central_hectares),
        scale_bar=partial(figures.scale_bar, grid),
        crs=crs_name(grid.crs),
        pixel_metres=grid.pixel_metres,
        job=settings if len(settings) <= _LONGEST_JOB else None,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
