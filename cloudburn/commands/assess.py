"""Score any map, ours or not."""

import os
import re
from collections.abc import Sequence
from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import xarray as xr

from cloudburn import accuracy, storage
from cloudburn.accuracy.confusion import json_number
from cloudburn.accuracy.references import read_reference
from cloudburn.accuracy.references.date_columns import DateChoice
from cloudburn.accuracy.references.feature_codes import Codes
from cloudburn.accuracy.references.feature_dates import burn_window
from cloudburn.accuracy.references.on_grid import Chunks
from cloudburn.accuracy.references.raster_codes import binary, class_codes, codes_present
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.errors import InputError, collecting_warnings, warn
from cloudburn.grid import Grid
from cloudburn.imagery.band_files import open_bands
from cloudburn.imagery.rasters import Raster, is_raster
from cloudburn.inputs.area import Area, area_of
from cloudburn.inputs.dates import Dates, parse_dates
from cloudburn.inputs.record import Inputs
from cloudburn.inputs.vectors import split_layer
from cloudburn.job import AssessOptions, Job, location
from cloudburn.outputs.data.vectors import write_vectors
from cloudburn.runtime.staged_store import STORE
from cloudburn.runtime.written_files import REPORT, check_whole

_FOR_TWO_CLASSES = "map_values", "reference_values", "stratified"
_FOR_MAPS = "reference", "aoi", "compare", "draw_sample", "labelled_sample", *_FOR_TWO_CLASSES


def _result_folder(source: object) -> str | None:
    """The cloudburn result that a path is, or is the map of."""
    if not isinstance(source, str | os.PathLike):
        return None
    folder = re.sub(r"/(map\.zarr|affected\.tif)$", "", split_layer(location(source))[0])
    is_file = folder.lower().endswith((".tif", ".tiff")) or folder.startswith("http")
    return folder if not is_file and storage.exists(storage.join(folder, STORE)) else None


def _open(
    source: Any, what: str, all_classes: bool, grid: Grid | None = None
) -> tuple[Grid, da.Array]:
    if not is_raster(source):
        raise InputError(f"The {what} {source} is not a GeoTIFF, a Zarr store or a result folder.")
    if folder := _result_folder(source):
        check_whole(storage.join(folder, STORE))
    raster = Raster(source, what, zero_is_data=not all_classes)
    grid = grid or raster.grid
    return grid, raster.on(grid)


def _classes(values: da.Array, what: str, options: AssessOptions) -> da.Array:
    if options.all_classes:
        return class_codes(values, what)
    if options.map_values:
        return binary(values, Codes(options.map_values))
    codes = class_codes(values, what)
    present = list(codes_present(codes))
    if max(present, default=0) > 1:
        raise InputError(
            f"The {what} has the classes {present}. Say which are affected with --map-values, "
            "or compare them all with --all-classes."
        )
    if 1 not in present and (values == NOT_OBSERVED).any():
        warn(f"The {what} has no pixel of 1. If 255 means affected, give --map-values 255.")
    return codes


def _write_sample(points: gpd.GeoDataFrame, url: str) -> None:
    if storage.exists(url):
        raise InputError(f"{url} exists, and may hold labels. Choose another name.")
    if url.lower().endswith((".gpkg", ".geojson")):
        write_vectors(points, url, "sample")
    elif url.lower().endswith(".csv"):
        table = points.assign(lon=points.geometry.x, lat=points.geometry.y)
        columns = ["id", "lon", "lat", "label"]
        text = table[columns].to_csv(index=False, float_format="%.7f", lineterminator="\r\n")
        storage.write_bytes(url, text.encode())
    else:
        raise InputError(f"The sample {url} must end in .csv, .geojson or .gpkg.")


def _scores(mapped: xr.DataArray, truth: xr.DataArray, options: AssessOptions) -> dict[str, Any]:
    confusion = accuracy.compare(mapped, truth)
    if not confusion.counts.any():
        raise InputError("The reference labels no pixel that the map observed.")
    confusion.warn_if_one_sided()
    scores: dict[str, Any] = {"accuracy": confusion.to_json()}
    if options.all_classes:
        return scores
    scores["detection_by_size"] = accuracy.detection_by_size(mapped, truth)
    if options.stratified:
        sample = accuracy.stratified_confusion(mapped, truth, options.stratified, seed=options.seed)
        scores["stratified_80_20"] = sample.to_json()
        warn("An 80/20 sample is not in proportion to the map, which biases its kappa.")
    return scores


def _image_quality(
    image: Any, original: str, value_range: Sequence[float] | None
) -> dict[str, Any]:
    grid, ours = open_bands(location(image))
    other_grid, theirs = open_bands(original)
    if (len(ours), grid.shape) != (len(theirs), other_grid.shape):
        raise InputError(f"{image} and {original} differ in their size or their number of bands.")
    value_range = value_range or next(iter(theirs.values())).attrs.get("value_range")
    if value_range is None:
        raise InputError("PSNR needs the peak of the signal: give --value-range.")
    first, second = (xr.concat(list(bands.values()), "band") for bands in (ours, theirs))
    psnr = accuracy.psnr(first, second, value_range)
    return {"mse": accuracy.mse(first, second), "psnr_db": json_number(psnr)}


def _inside(area: Area, grid: Grid, chunks: Chunks) -> da.Array:
    return rasterise([grid.place(area.geometry, area.crs)], [1], grid, chunks) == 1


def _reference_classes(reference: Any, grid: Grid, codes: Codes) -> da.Array:
    """For `all_classes`, in which a reference's numbers stay as they are."""
    _, values = _open(reference, "reference", all_classes=True, grid=grid)
    unobserved = (values < 0) | da.isin(values, list(codes.unobserved))
    return class_codes(da.where(unobserved, np.float32("nan"), values), "reference")


def _assess_map(
    map: Any,
    reference: Any,
    aoi: Any,
    reference_codes: Codes,
    dates: Dates | None,
    date_choice: DateChoice,
    options: AssessOptions,
) -> dict[str, Any]:
    grid, values = _open(map, "map", options.all_classes)
    codes = _classes(values, "map", options)
    area = area_of(aoi)
    inside = _inside(area, grid, codes.chunks) if area else True
    mapped = grid.wrap(da.where(inside, codes, np.uint8(NOT_OBSERVED)))
    hectares = accuracy.class_hectares(mapped)
    report: dict[str, Any] = {"class_ha": {str(code): ha for code, ha in hectares.items()}}
    if not options.all_classes:
        report["affected_ha"] = round(hectares.get(1, 0.0), 4)
    if reference is not None:
        if options.all_classes:
            labels = _reference_classes(reference, grid, reference_codes)
        else:
            labels = read_reference(
                reference, grid, codes.chunks, reference_codes, dates, date_choice
            )
        if own_area := _area_of_result(map):
            # A result has no data beyond its area, but that ground was not hidden from it.
            beyond = (codes == NOT_OBSERVED) & ~_inside(own_area, grid, codes.chunks)
            labels = da.where(beyond, np.uint8(NOT_OBSERVED), labels)
        truth = grid.wrap(da.where(inside, labels, np.uint8(NOT_OBSERVED)))
        report |= _scores(mapped, truth, options)
    if options.compare is not None:
        _, second = _open(options.compare, "second map", options.all_classes, grid)
        other = grid.wrap(_classes(second, "second map", options))
        test = accuracy.mcnemar(mapped, other, truth, correction=options.correction)
        report["mcnemar"] = test._asdict()
        warn("Neighbouring pixels are not independent, so McNemar's test overstates significance.")
    if options.draw_sample is not None:
        points = accuracy.draw_sample(mapped, options.per_class, options.seed)
        _write_sample(points, options.draw_sample)
        report["sample"] = {"file": options.draw_sample, "points": len(points)}
    if options.labelled_sample is not None:
        report["area_estimate"] = accuracy.area_from_sample(mapped, options.labelled_sample)
    return report


def _warn_of_ignored(options: AssessOptions, **others: object) -> None:
    """Scores must not pass for those of settings that had no say in them."""
    unused: tuple[str, ...]
    if options.original:
        mode, unused = "--original", _FOR_MAPS
    elif options.all_classes:
        mode, unused = "--all-classes", _FOR_TWO_CLASSES
    else:
        return
    settings = dict(options) | others
    if given := [name for name in unused if settings[name] is not None]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        warn(f"{mode} ignores {flags}.")


def _quoted_job(map: object) -> dict[str, Any]:
    """The settings in the report of a cloudburn result. Any other map has none."""
    folder = _result_folder(map)
    report = storage.read_json_object(storage.join(folder, REPORT)) if folder else {}
    return report.get("job") or {}


def _dates_of_result(map: object) -> Dates | None:
    """When the fires of a cloudburn result burned."""
    if not (job := _quoted_job(map)):
        return None
    keys = "target", "during", "pre", "post", "since", "until"
    return burn_window(Job(catalog=map, **{key: job.get(key) for key in keys}))


def _area_of_result(map: object) -> Area | None:
    """The area that a cloudburn result was asked for, if that can still be read."""
    job = _quoted_job(map)
    if storage.is_remote(job.get("aoi", "")):
        return None  # its address was stored without any token
    try:
        return area_of(job.get("aoi"), job.get("bbox"))
    except InputError:
        return None


def assess(
    map: Any,
    reference: Any = None,
    *,
    aoi: Any = None,
    reference_values: Sequence[int] | None = None,
    reference_unobserved: Sequence[int] | None = None,
    reference_class_field: str | None = None,
    reference_date_field: str | Sequence[str] | None = None,
    reference_date_order: str | None = None,
    during: Any = None,
    **options: Any,
) -> dict[str, Any]:
    """Measure a map's area and, against a reference or a labelled sample, its accuracy.

    Parameters
    ----------
    map : path, xarray.DataArray or Job
        A raster file, a Zarr store, a result folder, a georeferenced array, or a job (or its
        TOML file) that has been run. 1 is affected, 0 is not, and 255 or nodata was not observed.
    reference : path, geopandas.GeoDataFrame or xarray.DataArray, optional
        Polygons of the affected ground, labelled points, or a raster on any grid.
    aoi : path, geopandas.GeoDataFrame or shapely geometry, optional
        Only the ground inside it counts. A bare geometry is in degrees.
    reference_values : sequence of int, optional
        The reference's codes for affected ground. By default, all above 0.
    reference_unobserved : sequence of int, optional
        Its codes for ground that it did not see, which is not scored. Negative codes never are.
    reference_class_field : str, optional
        Its column of classes, or ``"none"``. By default it is found by its name or its words.
    reference_date_field : str or sequence of str, optional
        Its column of the fires' dates and perhaps one of their ends, or ``"none"``.
    reference_date_order : {"day-first", "month-first", "year-first"}, optional
        How to read a date such as 02/11/16. By default, as the rest of its column shows.
    during : str or pair of dates, optional
        When the map's fires burned, to choose among a reference's years. A cloudburn result
        knows its own dates.
    **options
        The keys of a job's ``[assess]`` table, such as `map_values`, `compare`, `draw_sample`
        and `labelled_sample`.

    Returns
    -------
    dict
        What ``cloudburn assess --json`` prints: ``class_ha`` and ``affected_ha`` in hectares,
        ``inputs``, ``warnings``, and, as asked for, ``accuracy``, ``detection_by_size``,
        ``mcnemar``, ``sample`` and ``area_estimate``.

    Examples
    --------
    >>> import rioxarray, xarray as xr
    >>> import cloudburn as cb
    >>> place = {"y": [4_600_050, 4_599_950], "x": [499_950, 500_050]}  # pixels of 1 ha
    >>> truth = xr.DataArray([[1, 1], [0, 0]], place).rio.write_crs(32630)
    >>> report = cb.assess(truth.copy(data=[[1, 0], [0, 0]]), truth)
    >>> round(report["affected_ha"]), report["accuracy"]["kappa"]
    (1, 0.5)
    """
    if isinstance(map, str | os.PathLike) and os.fspath(map).lower().endswith(".toml"):
        map = Job.from_file(map)
    if isinstance(map, Job):
        given = {key: value for key, value in options.items() if value is not None}
        options = map.assess.model_dump() | given
        reference = map.reference if reference is None else reference
        aoi = map.aoi if aoi is None else aoi
        reference_values = reference_values or map.reference_values
        reference_unobserved = reference_unobserved or map.reference_unobserved
        reference_class_field = reference_class_field or map.reference_class_field
        reference_date_field = reference_date_field or map.reference_date_field
        reference_date_order = reference_date_order or map.reference_date_order
        map = map.require("out")
    chosen = AssessOptions(**options)
    if reference is None and (chosen.compare is not None or chosen.stratified):
        raise InputError("--compare and --stratified need a --reference.")
    with collecting_warnings() as warnings:
        _warn_of_ignored(chosen, reference=reference, aoi=aoi, reference_values=reference_values)
        if chosen.original:
            report = _image_quality(map, chosen.original, chosen.value_range)
        else:
            dates = _dates_of_result(map) if during is None else parse_dates(during)
            codes = Codes(
                reference_values, reference_unobserved or (), column=reference_class_field
            )
            date_choice = DateChoice.of(reference_date_field, reference_date_order)
            report = _assess_map(map, reference, aoi, codes, dates, date_choice, chosen)
            report["inputs"] = Inputs.noted().to_json()
    return report | {"warnings": warnings}
