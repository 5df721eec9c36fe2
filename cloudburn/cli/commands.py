"""The commands."""

import time
from typing import Annotated, Any

import typer

import cloudburn
from cloudburn.cli import printing
from cloudburn.cli.flags import (
    GroupedHelp,
    job_from,
    keys,
    parse_numbers,
    parse_seconds,
    parse_table,
    with_flags,
)
from cloudburn.cli.progress import showing_progress
from cloudburn.errors import BusyError, InputError, ProviderError
from cloudburn.keys import KEYS

JobFile = Annotated[
    str | None,
    typer.Argument(metavar="[JOB.toml]", help="A file of settings, which flags override."),
]
_NOT_FOR_MAP = "since", "until", "images", "assess"
_FIRST_FOR_SWEEP = "catalog", "bbox", "aoi", "pre", "post", "out", "reference"
_CODES = "map_values", "reference_values", "reference_unobserved"
_LISTS: dict[str, type] = {**dict.fromkeys(_CODES, int), "value_range": float}
_REFERENCE = [name for name in KEYS["job"] if name.startswith("reference")]
_FILTER = keys("job", "filter", "steps", "filter_options") | keys("flag", "tau", "alpha")
_RUNNING = keys("job", "overwrite", "scheduler", "workers") | keys("flag", "json")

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
def demo(
    out: Annotated[str, typer.Option(metavar="DIR", help="A local folder.")] = "demo-out",
) -> None:
    """Map a synthetic season of fires, offline."""
    from cloudburn.commands.demo.command import run_demo

    with showing_progress() as progress:
        result = run_demo(out, progress)
    print("A synthetic season, with two fires, a ploughed field, a lake and a cloud:")
    printing.result(result)


@app.command("map", cls=GroupedHelp)
@with_flags(
    keys("job", *(name for name in KEYS["job"] if name not in _NOT_FOR_MAP)),
    keys("method", "growth", "classes", "reclasses", "class_field", "affected_classes"),
    keys("method", "holdout", "seed"),
    keys("method", "min_confidence", heading="What counts as damage"),
    keys("flag", "tau", "alpha", "json"),
)
def map_(job_file: JobFile = None, **flags: Any) -> None:
    """Map the damaged ground of a place and a date."""
    as_json = flags.pop("json", False)
    job = job_from(job_file, flags)
    if job.dry_run:
        show = printing.as_json if as_json else printing.plan
        show(cloudburn.dry_run(job))
        return
    with showing_progress() as progress:
        result = cloudburn.run(job, progress=progress)
    if as_json:
        printing.as_json(result.report)
    else:
        printing.result(result)


@app.command(cls=GroupedHelp)
@with_flags(
    keys("flag", "every"), keys("job", "out", "skip_unreadable", heading="Running"), _RUNNING
)
def watch(
    job_file: Annotated[str, typer.Argument(metavar="JOB.toml", help="A job with `since`.")],
    **flags: Any,
) -> None:
    """Map the scenes that are new since the last run."""
    as_json = flags.pop("json", False)
    every = flags.pop("every", None)
    job = job_from(job_file, flags)
    pause = None if every is None else parse_seconds(every)
    while True:
        try:
            with showing_progress() as progress:
                outcome = cloudburn.watch_once(job, progress=progress)
        except (ProviderError, BusyError) as error:
            if pause is None:
                raise
            printing.warnings([f"{error} Trying again in {every}."])
        else:
            printing.watched(outcome, as_json, job.require("out"))
            if pause is None:
                raise typer.Exit(1 if outcome.failed else 0)
        time.sleep(pause)


@app.command(cls=GroupedHelp)
@with_flags(
    keys("job", *_REFERENCE, heading="Scoring"),
    keys("flag", "aoi", "during", "json"),
    KEYS["assess"],
)
def assess(
    map: Annotated[str, typer.Argument(help="A GeoTIFF, Zarr store, result folder or job file.")],
    **flags: Any,
) -> None:
    """Score any map, or estimate its area with an interval."""
    show = printing.as_json if flags.pop("json", False) else printing.assessment
    for key in flags.keys() & _LISTS.keys():
        flags[key] = parse_numbers(flags[key], _LISTS[key], key)
    show(cloudburn.assess(map, **flags))


@app.command(cls=GroupedHelp)
@with_flags(
    keys("job", *_FIRST_FOR_SWEEP, heading=KEYS["job"]["catalog"].heading),
    keys("job", "collection", "skip_unreadable", "profile", "assets", "target", "index"),
    keys("job", "filter", "steps", "filter_options"),
    keys("job", *_REFERENCE[1:], "crs", "resolution", "chunks"),
    _RUNNING,
)
def sweep(job_file: JobFile = None, **flags: Any) -> None:
    """Search the paper's k-means settings against a reference."""
    as_json = flags.pop("json", False)
    job = job_from(job_file, flags)
    with showing_progress() as progress:
        report = cloudburn.sweep(job, progress=progress)
    if as_json:
        printing.as_json(report)
    else:
        printing.sweep(report, job.require("out"))


@app.command("filter", cls=GroupedHelp)
@with_flags(_FILTER, keys("flag", "value_range", "overwrite"), keys("job", "chunks"))
def filter_(
    source: Annotated[str, typer.Argument(metavar="IN", help="A GeoTIFF, STORE or STORE#LAYER.")],
    target: Annotated[str, typer.Argument(metavar="OUT", help="A .tif or a .zarr.")],
    **flags: Any,
) -> None:
    """Filter one raster, keeping its georeferencing."""
    if flags.get("chunks", 1) < 1:
        raise InputError(f"--chunks must be 1 or more, not {flags['chunks']}.")
    if "value_range" in flags:
        flags["value_range"] = parse_numbers(flags["value_range"], float, "--value-range")
    table = parse_table(flags.pop("filter_options", None)) or {}
    done = cloudburn.filter_file(source, target, **table | flags)
    printing.warnings(done["warnings"])
    for band, used in done["bands"].items():
        print(f"{band}: {used['filter']}" + (f", {used['steps']} steps" if used["steps"] else ""))
    print(f"Written to {target}")
