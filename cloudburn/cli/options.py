"""The flags that several commands share. Their names are a job file's keys."""

import tomllib
from typing import Annotated, Any

import typer

from cloudburn.errors import InputError


def flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Text = str | None
JobFile = Annotated[
    Text, typer.Argument(metavar="[JOB.toml]", help="Settings; flags override them.")
]
Catalog = Annotated[
    Text,
    flag(
        "planetary-computer, earth-search, usgs, a STAC API URL, a static catalog, USGS "
        "downloads or GeoTIFFs.",
        "SOURCE",
    ),
]
Collection = Annotated[Text, flag("The STAC collection.", "ID")]
Aoi = Annotated[Text, flag("Polygons of the area.", "FILE")]
Bbox = Annotated[Text, flag("The area, in degrees.", "W,S,E,N")]
Post = Annotated[Text, flag("After the event: a day, a month or START/END.", "DATES")]
Pre = Annotated[Text, flag("Before the event.", "DATES")]
Target = Annotated[Text, flag("burn (default) or mine.", "NAME")]
Index = Annotated[Text, flag("An index or a band; several with commas.", "NAME")]
Filter = Annotated[
    Text,
    flag(
        "cross-diffusion (default), fractional, fractional-adaptive, perona-malik, adaptive, "
        "watershed, kiani, laplacian, mean, median, gaussian, mode, wiener or none.",
        "NAME",
    ),
]
Steps = Annotated[Text, flag("The filter's steps, or auto for the stopping rule.", "N")]
Tau = Annotated[float | None, flag("The filter's time step.")]
Alpha = Annotated[float | None, flag("The fractional filter's order, from 1 to under 2.")]
FilterOption = Annotated[list[str] | None, flag("Any other setting of the filter.", "KEY=VALUE")]
ValueRange = Annotated[Text, flag("The values that count as grey 0 and 255.", "LOW,HIGH")]
Reference = Annotated[Text, flag("Polygons, points or a raster to score against.", "FILE")]
ReferenceValues = Annotated[Text, flag("The reference raster's values for affected.", "N,N")]
Platforms = Annotated[Text, flag("Such as landsat-8,landsat-9 or terra.", "NAMES")]
MaxCloud = Annotated[float | None, flag("Skip scenes cloudier than this.", "PERCENT")]
RequesterPays = Annotated[bool, flag("Accept AWS charges for reading.", None, "--requester-pays")]
Bands = Annotated[Text, flag("The bands of plain GeoTIFFs, in order; - skips one.", "NAMES")]
Scale = Annotated[float | None, flag("Reflectance = stored value × scale + offset.")]
Offset = Annotated[float | None, flag("See --scale.")]
Nodata = Annotated[float | None, flag("The stored value for no data.")]
Crs = Annotated[Text, flag("The map's CRS. Default: the scenes' own.", "CRS", "--crs")]
Resolution = Annotated[float | None, flag("The pixel size in metres.", "M")]
Chunks = Annotated[int | None, flag("The side of a chunk. Default: 2048.", "PIXELS")]
Scheduler = Annotated[Text, flag("threads, local (processes) or a Dask address.", "WHERE")]
Workers = Annotated[int | None, flag("Threads or local processes. Default: all cores.", "N")]
Seed = Annotated[int | None, flag("The seed of every random choice. Default: 0.", "N")]
Overwrite = Annotated[bool, flag("Replace what another job left.", None, "--overwrite")]
Out = Annotated[Text, flag("The output folder, local or s3://.", "DIR")]
AsJson = Annotated[bool, flag("Print JSON in place of text.", None, "--json")]


def table(pairs: list[str] | None) -> dict[str, Any] | None:
    """KEY=VALUE flags as a table. A value is read as TOML, or else as text."""
    found = {}
    for pair in pairs or ():
        key, mark, value = pair.partition("=")
        if not mark:
            raise InputError(f"Write the option {pair!r} as KEY=VALUE.")
        try:
            found[key.strip()] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            found[key.strip()] = value.strip()
    return found or None


def numbers(text: str | None, kind: type, name: str) -> Any:
    try:
        return None if text is None else tuple(kind(v) for v in text.replace(",", " ").split())
    except ValueError:
        raise InputError(
            f"{name} must be numbers with commas between them, not {text!r}."
        ) from None


def seconds(text: str) -> float:
    units = {"s": 1, "m": 60, "h": 3600, "d": 86400}
    plain = text.strip().lower()
    try:
        value = float(plain[:-1]) * units[plain[-1]] if plain[-1:] in units else float(plain)
    except ValueError:
        value = 0
    if not 0 < value < 1e9:
        raise InputError(f"--every takes a time such as 90s, 30m, 6h or 1d, not {text!r}.")
    return value


def job_from(flags: dict[str, Any]) -> Any:
    """The job of a command's parameters."""
    from cloudburn.job import Job

    settings: dict[str, Any] = {
        key: None if value is False else value for key, value in flags.items()
    }
    path = settings.pop("job_file")
    for key in ("as_json", "every"):
        settings.pop(key, None)
    for kind in ("filter", "method"):
        settings[f"{kind}_options"] = table(settings.pop(f"{kind}_option", None))
    pairs = (pair.partition("=") for pair in settings.pop("asset", None) or ())
    settings["assets"] = {band.strip(): key.strip() for band, _, key in pairs} or None
    return Job.from_file(path, **settings) if path else Job(**settings)
