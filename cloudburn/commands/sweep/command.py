"""`cloudburn sweep`: the cross-diffusion paper's experiment on a job's imagery."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn import indices, limits, storage
from cloudburn.accuracy.references import job_reference
from cloudburn.catalog.describe import describe_inputs
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.chunked.workspace import Progress, Workspace, quiet
from cloudburn.classify.flags import INSIDE, has
from cloudburn.classify.needs import Feature, Needs, possible_indices
from cloudburn.classify.settings import MapSettings
from cloudburn.commands.map import as_job
from cloudburn.commands.sweep.figure import draw_sweep
from cloudburn.commands.sweep.search import IndexSweep, search
from cloudburn.errors import InputError, collecting_warnings
from cloudburn.filters.stopping import scheme_of
from cloudburn.job import Job
from cloudburn.outputs.data.store import FORMAT_VERSION
from cloudburn.outputs.data.zones import to_csv
from cloudburn.outputs.report.views import View, thumbnails
from cloudburn.pipeline.evidence import skipping_unreadable
from cloudburn.pipeline.plan import Plan
from cloudburn.pipeline.windows.medians import store_medians
from cloudburn.pipeline.windows.pair import plan_windows
from cloudburn.runtime.cluster import check_cluster, computing_on
from cloudburn.runtime.destination import Destination, Outputs
from cloudburn.runtime.locks import exclusive

TUNED = (
    "These figures are tuned on the reference: I (steps), C (classes) and RC (affected classes) "
    "were chosen with it in hand. A map made without a reference will score lower."
)
_OUTPUTS = Outputs(("sweep.png", "sweep.csv"), "sweep.json", ".sweep")
_PAPER_INDICES = {
    "burn": ("evi", "gemi", "bai", "baim", "nbr"),
    "mine": ("red", "nir", "swir22", "msavi2", "ndvi"),
}


def _needs(settings: MapSettings, available: Collection[str], two_dates: bool) -> Needs:
    usual = [index.name for index in possible_indices(_PAPER_INDICES[settings.target], available)]
    names = settings.index or usual or ["ndvi"]
    chosen = [indices.find(n, two_dates=two_dates).using(available) for n in names]
    return Needs(chosen[0], "", tuple(Feature(index) for index in chosen))


def _grey(values: da.Array, index: indices.Index) -> da.Array:
    """Grey levels with damage high. The filters commute with turning the image over."""
    low, high = index.value_range
    damage = values - low if index.damage_sign > 0 else high - values
    return damage * np.float32(255 / (high - low))


def _figure(plan: Plan, name: str, found: IndexSweep, grey: da.Array, reference: da.Array) -> bytes:
    layers = {"unfiltered": grey, "reference": reference}
    for key, choice in (("best", found.best), ("optimal", found.at_optimal_time)):
        filtering = replace(
            plan.filtering, settings={**plan.filtering.settings, "steps": choice.step}
        )
        layers[key] = filtering.on_plane(grey, (0, 255))
    return draw_sweep(
        name, found, thumbnails(View.around(None, grey.shape), layers, plan.read.tiles)
    )


def _search_all(plan: Plan, work: Workspace, steps: int) -> tuple[dict[str, IndexSweep], bytes]:
    job = plan.job
    labels = job_reference(job, plan.read.grid, plan.read.chunks)
    read = partial(store_medians, plan, work=work, pictures=False)
    stored = skipping_unreadable(read, plan, work.url)
    reference = work.keep(
        "reference", da.where(has(stored["flags"], INSIDE), labels, np.uint8(NOT_OBSERVED))
    )
    greys = {}
    found = {}
    for feature in plan.needs.features:
        work.progress(f"sweep of {feature.name}", None)
        grey = greys[feature.name] = _grey(stored[plan.needs.layer_of(feature)], feature.formula)
        scheme = scheme_of(plan.filtering.name, plan.filtering.settings, grey)
        found[feature.name] = search(grey, reference, scheme, steps)
    best = max(found, key=lambda name: found[name].best.confusion.kappa)
    return found, _figure(plan, best, found[best], greys[best], reference)


def _report(job: Job, found: Mapping[str, IndexSweep], warnings: list[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "note": TUNED,
        "rows": [
            {"index": name, "input": key, **getattr(each, key).to_json(each.unfiltered)}
            for name, each in found.items()
            for key in ("unfiltered", "best", "at_optimal_time")
        ],
        "correlation_curves": {name: each.stopping.curve for name, each in found.items()},
        "warnings": warnings,
        "job": job.to_json(),
    }


def sweep(job: Job | str | os.PathLike[str], *, progress: Progress = quiet) -> dict[str, Any]:
    """Search indices, filter steps and k-means classes for the best match with a reference.

    This is the experiment of the cross-diffusion paper. Its figures are tuned on the reference, so
    a map that is made without one will score lower.

    Parameters
    ----------
    job : Job or path
        A job with a ``reference`` and an ``out`` folder, which gets sweep.json, sweep.csv and
        sweep.png. ``index`` lists the indices to try, and ``steps`` is the most filter steps.
    progress : callable, optional
        Called as each stage starts, with its name and a function that gives the share done.

    Returns
    -------
    dict
        The content of sweep.json. Its ``rows`` give, for each index, the accuracy with no filter,
        at the best step, and at the step that the stopping rule chooses.
    """
    job = as_job(job).replace(method="kmeans", margin_km=0)
    out = job.require("out")
    job.require("reference")
    storage.check_folder(out)
    with collecting_warnings() as warnings:
        plan = plan_windows(job, _needs)
        steps = plan.filtering.settings.get("steps", 100)
        if steps < 1:
            raise InputError("A sweep needs --steps of 1 or more.")
        limits.check_at_most("A sweep's steps", steps, limits.MOST_SEARCHED_STEPS)
        with computing_on(job.scheduler, job.workers) as client, exclusive(out) as check_lock:
            check_cluster(client, [out, job.reference, *plan.hrefs])
            to = Destination(out, _OUTPUTS)
            to.recover()
            if not job.overwrite:
                to.check_free(job.to_json())
            to.begin()
            try:
                found, figure = _search_all(plan, plan.read.workspace(to.work, progress), steps)
            except BaseException:
                to.discard()  # a sweep is not resumed
                raise
            inputs = describe_inputs(plan.scenes, plan.bands).to_json()
            report = _report(job, found, warnings) | {"inputs": inputs}
            table = [row | {"tuned_on_reference": True} for row in report["rows"]]
            storage.write_bytes(storage.join(to.result, "sweep.png"), figure)
            storage.write_bytes(storage.join(to.result, "sweep.csv"), to_csv(table))
            check_lock()
            to.publish(report)
    return report
