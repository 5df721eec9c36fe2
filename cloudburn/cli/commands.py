"""The commands."""

import os
import time
from pathlib import Path
from typing import Annotated

import typer

import cloudburn
from cloudburn.cli import options as o
from cloudburn.cli import printing
from cloudburn.cli.options import Text, flag
from cloudburn.errors import BusyError, InputError, ProviderError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"cloudburn {cloudburn.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Map burned and mined ground, and its area, from a place and a date."""


@app.command()
def demo(out: o.Out = "demo-out") -> None:
    """Map a synthetic fire, offline."""
    from cloudburn import storage
    from cloudburn.commands.demo.synthetic import write_demo

    if not out or storage.is_remote(out):
        raise InputError("The demo writes to a local folder.")
    storage.check_folder(out)
    with storage.writing(out):
        settings = write_demo(Path(os.path.expanduser(out)) / "synthetic-scenes")
    with printing.progress() as progress:
        result = cloudburn.run(cloudburn.Job(**settings, out=out), progress=progress)
    print("A synthetic scene, with a lake, a cloud and a scar:")
    printing.result(result)


@app.command("map")
def map_(
    job_file: o.JobFile = None,
    catalog: o.Catalog = None,
    collection: o.Collection = None,
    aoi: o.Aoi = None,
    bbox: o.Bbox = None,
    during: Annotated[Text, flag("When it burned: a day, a month or START/END.", "DATES")] = None,
    post: o.Post = None,
    pre: o.Pre = None,
    out: o.Out = None,
    reach_days: Annotated[int | None, flag("How far to follow fires past --during.", "N")] = None,
    margin_km: Annotated[float | None, flag("Ground to read around the area.", "KM")] = None,
    skip_unreadable: Annotated[
        bool, flag("Leave out scenes that cannot be read.", None, "--skip-unreadable")
    ] = False,
    profile: Annotated[Text, flag("A sensor profile of your own.", "FILE")] = None,
    asset: Annotated[list[str] | None, flag("A band's asset key.", "BAND=KEY")] = None,
    severity_limits: Annotated[Text, flag("Your own class limits.", "A,B,...")] = None,
    target: o.Target = None,
    method: Annotated[
        Text, flag("auto (default), kmeans, two-phase, svm or parallelepiped.", "NAME")
    ] = None,
    index: o.Index = None,
    filter: o.Filter = None,
    steps: o.Steps = None,
    tau: o.Tau = None,
    alpha: o.Alpha = None,
    filter_option: o.FilterOption = None,
    min_area_ha: Annotated[float | None, flag("Drop smaller patches.", "HA")] = None,
    max_hole_ha: Annotated[float | None, flag("Fill holes up to this size.", "HA")] = None,
    exclude: Annotated[Text, flag("Ground never to map, such as cropland.", "FILE")] = None,
    severity: Annotated[Text, flag("dnbr (default), rdnbr or rbr.", "NAME")] = None,
    growth: Annotated[
        Text, flag("fixed, fixed-edges (default), otsu, otsu-edges, mahalanobis or spring.", "RULE")
    ] = None,
    classes: Annotated[int | None, flag("K-means classes. Default: 5.", "C")] = None,
    reclasses: Annotated[int | None, flag("How many of them are affected.", "RC")] = None,
    training: Annotated[Text, flag("Labelled polygons, points or a raster.", "FILE")] = None,
    class_field: Annotated[Text, flag("The training data's class column.", "NAME")] = None,
    affected_classes: Annotated[Text, flag("The classes that are damage.", "NAMES")] = None,
    holdout: Annotated[float | None, flag("The share of training shapes to test on.")] = None,
    seed: o.Seed = None,
    method_option: Annotated[
        list[str] | None, flag("Any other setting of the method.", "KEY=VALUE")
    ] = None,
    reference: o.Reference = None,
    reference_values: o.ReferenceValues = None,
    zones: Annotated[Text, flag("Polygons to report hectares for.", "FILE")] = None,
    zone_field: Annotated[Text, flag("The zones' name column.", "NAME")] = None,
    perimeters: Annotated[Text, flag("gpkg (default) or geojson.", "FORMAT")] = None,
    platforms: o.Platforms = None,
    max_cloud: o.MaxCloud = None,
    requester_pays: o.RequesterPays = False,
    bands: o.Bands = None,
    scale: o.Scale = None,
    offset: o.Offset = None,
    nodata: o.Nodata = None,
    crs: o.Crs = None,
    resolution: o.Resolution = None,
    max_pixels: Annotated[
        float | None, flag("The largest grid to accept. Default: 2e10.", "N")
    ] = None,
    chunks: o.Chunks = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    dry_run: Annotated[bool, flag("Print the plan and read no pixel.", None, "--dry-run")] = False,
    as_json: o.AsJson = False,
) -> None:
    """Map the damaged ground of a place and a date."""
    job = o.job_from(locals())
    if job.dry_run:
        (printing.as_json if as_json else printing.plan)(cloudburn.dry_run(job))
        return
    with printing.progress() as progress:
        result = cloudburn.run(job, progress=progress)
    if as_json:
        printing.as_json(result.report)
    else:
        printing.result(result)


@app.command()
def watch(
    job_file: Annotated[str, typer.Argument(metavar="JOB.toml", help="A job with `since`.")],
    every: Annotated[Text, flag("Keep running, and look again after 30m, 6h, 1d…", "TIME")] = None,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Map the scenes that are new since the last run."""
    job = o.job_from(locals())
    pause = None if every is None else o.seconds(every)
    while True:
        try:
            with printing.progress() as progress:
                outcome = cloudburn.watch_once(job, progress=progress)
        except (ProviderError, BusyError) as error:
            if pause is None:
                raise
            printing.warnings([f"{error} Trying again in {every}."])
        else:
            printing.watched(outcome, as_json)
            if pause is None:
                raise typer.Exit(1 if outcome.failed else 0)
        time.sleep(pause)


@app.command()
def assess(
    map: Annotated[str, typer.Argument(help="A GeoTIFF, Zarr store, result folder or job file.")],
    reference: o.Reference = None,
    aoi: o.Aoi = None,
    map_values: Annotated[Text, flag("The map's values for affected. Default: 1.", "N,N")] = None,
    reference_values: o.ReferenceValues = None,
    all_classes: Annotated[bool, flag("Compare class by class.", None, "--all-classes")] = False,
    compare: Annotated[Text, flag("A second map, for McNemar's test.", "MAP")] = None,
    correction: Annotated[
        bool, flag("Use its continuity correction.", None, "--correction")
    ] = False,
    stratified: Annotated[int | None, flag("Also score an 80/20 sample of this size.", "N")] = None,
    draw_sample: Annotated[
        Text, flag("Write points to label (.csv, .geojson, .gpkg).", "FILE")
    ] = None,
    per_class: Annotated[int | None, flag("Points in each map class. Default: 100.", "N")] = None,
    labelled_sample: Annotated[Text, flag("Estimate the area from those points.", "FILE")] = None,
    seed: o.Seed = None,
    original: Annotated[Text, flag("Treat MAP as an image: its PSNR against this.", "FILE")] = None,
    value_range: o.ValueRange = None,
    as_json: o.AsJson = False,
) -> None:
    """Score any map, or estimate its area with an interval."""
    settings = {key: value for key, value in locals().items() if value is not False}
    settings.pop("as_json", None)
    for key, kind in (("map_values", int), ("reference_values", int), ("value_range", float)):
        settings[key] = o.numbers(settings[key], kind, key)
    (printing.as_json if as_json else printing.assessment)(cloudburn.assess(**settings))


@app.command()
def sweep(
    job_file: o.JobFile = None,
    catalog: o.Catalog = None,
    collection: o.Collection = None,
    aoi: o.Aoi = None,
    bbox: o.Bbox = None,
    post: o.Post = None,
    pre: o.Pre = None,
    out: o.Out = None,
    reference: o.Reference = None,
    reference_values: o.ReferenceValues = None,
    target: o.Target = None,
    index: o.Index = None,
    filter: o.Filter = None,
    steps: o.Steps = None,
    filter_option: o.FilterOption = None,
    crs: o.Crs = None,
    resolution: o.Resolution = None,
    chunks: o.Chunks = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Search the paper's k-means settings against a reference."""
    job = o.job_from(locals())
    with printing.progress() as progress:
        report = cloudburn.sweep(job, progress=progress)
    if as_json:
        printing.as_json(report)
    else:
        printing.sweep(report, job.out)


@app.command("filter")
def filter_(
    source: Annotated[str, typer.Argument(metavar="IN", help="A GeoTIFF, STORE or STORE#LAYER.")],
    target: Annotated[str, typer.Argument(metavar="OUT", help="A .tif or a .zarr.")],
    filter: o.Filter = None,
    steps: o.Steps = None,
    tau: o.Tau = None,
    alpha: o.Alpha = None,
    filter_option: o.FilterOption = None,
    value_range: o.ValueRange = None,
    chunks: Annotated[int, typer.Option(min=1, help="The side of a chunk.")] = 2048,
    overwrite: o.Overwrite = False,
) -> None:
    """Filter one raster, keeping its georeferencing."""
    given = {"tau": tau, "alpha": alpha, "steps": steps}
    given["value_range"] = o.numbers(value_range, float, "--value-range")
    settings = (o.table(filter_option) or {}) | {k: v for k, v in given.items() if v is not None}
    name = filter or "cross-diffusion"
    done = cloudburn.filter_file(
        source, target, name, chunks=chunks, overwrite=overwrite, **settings
    )
    printing.warnings(done["warnings"])
    for band, used in done["bands"].items():
        print(f"{band}: {used['filter']}" + (f", {used['steps']} steps" if used["steps"] else ""))
    print(f"Written to {target}")
