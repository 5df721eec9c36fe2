"""References and masks, as lazy uint8 rasters on a map's grid.

255 always means that a pixel has no label.
"""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import shapely

from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, reduce_tiles
from cloudburn.errors import InputError, warn
from cloudburn.grid import LONLAT, Grid
from cloudburn.imagery.rasters import Raster, is_raster
from cloudburn.inputs import vectors
from cloudburn.inputs.dates import Dates
from cloudburn.job import Job

Chunks = Sequence[Sequence[int]]
CLASS_COLUMNS = ("class", "label", "reference", "class_name", "classname", "category", "name")
_NO_DAMAGE = re.compile(r"0|no|false|other|(un|not?[ _-])(burn(ed|t)|affected|mine|quemado)")
_SHOWN_VALUES = 12
_VALUE_COLUMNS = (*CLASS_COLUMNS[:-1], "burned", "affected", "gridcode", "dn", "value")
_DAMAGE = re.compile(r"burn(ed|t)?|fire|scar|affected|damaged?|mines?|quarry|quemado|yes|true")


def means_damage(name: str) -> bool:
    return name == "1" or bool(_DAMAGE.fullmatch(name.lower()))


def _near(frame: Any, grid: Grid) -> Any:
    """The features around the grid. Far ones, and far parts, may have no place in its CRS."""
    try:
        outline = grid.outline(frame.crs.to_wkt())
    except InputError:
        return frame
    west, south, east, north = outline.bounds
    around = outline.buffer(max(east - west, north - south) / 100)
    near = frame[frame.intersects(around)]
    huge = shapely.area(shapely.envelope(near.geometry.values)) > 100 * around.area
    return near.set_geometry(near.geometry.mask(huge, near[huge].intersection(around)))


def placed(frame: Any, grid: Grid, what: str, *, required: bool = True) -> Any:
    """The features that reach the grid, in its CRS."""
    near = _near(frame, grid)
    if near.empty:
        box = ",".join(f"{value:.3f}" for value in frame.to_crs(LONLAT).total_bounds)
        _missed(f"The {what} lies outside the mapped area: it covers {box}.", required)
    moved = near.set_geometry(vectors.geometries_in(near, grid.crs)) if len(near) else near
    return moved.set_crs(grid.crs, allow_override=True)


def _missed(message: str, required: bool) -> None:
    if required:
        raise InputError(f"{message} Check its CRS.")
    warn(message)


def raster_values(
    source: Any, what: str, grid: Grid, chunks: Chunks, *, required: bool = True, **options: Any
) -> da.Array:
    raster = Raster(source, what, **options)
    if not raster.grid.outline(LONLAT).intersects(grid.outline(LONLAT)):
        _missed(f"The {what} lies outside the mapped area.", required)
    return raster.on(grid, chunks)


def _binary(positive: Sequence[int] | None, values: np.ndarray) -> np.ndarray:
    hit = values > 0 if positive is None else np.isin(values, positive)
    unlabelled = np.isnan(values) | ((values == NOT_OBSERVED) & (255 not in (positive or ())))
    return np.where(unlabelled, np.uint8(NOT_OBSERVED), hit.astype(np.uint8))


def binary(values: da.Array, positive: Sequence[int] | None) -> da.Array:
    """1 for the `positive` values (by default all above 0), 0 for others, 255 for none."""
    return values.map_blocks(partial(_binary, positive), meta=np.empty((0, 0), np.uint8))


def _code_counts(tile: Tile, codes: np.ndarray) -> np.ndarray:
    return np.bincount(codes.ravel(), minlength=256)


def _codes(what: str, values: np.ndarray) -> np.ndarray:
    codes = np.nan_to_num(values, nan=NOT_OBSERVED)
    if (bad := (codes != np.rint(codes)) | (codes < 0) | (codes > 255) | (codes == 254)).any():
        raise InputError(
            f"The {what} holds {codes[bad][0]:g}, but classes are whole numbers from 0 to 253. "
            "If that value means no data, set it as the file's nodata."
        )
    return codes.astype(np.uint8)


def class_codes(values: da.Array, what: str) -> da.Array:
    return values.map_blocks(partial(_codes, what), meta=np.empty((0, 0), np.uint8))


def codes_present(codes: da.Array) -> dict[int, int]:
    """The pixels of each class that has any."""
    counts = reduce_tiles(_code_counts, np.add, codes).compute()[:NOT_OBSERVED]
    return {code: int(count) for code, count in enumerate(counts) if count}


def point_answers(frame: Any, what: str) -> list[int]:
    """1 or 0 from each point's label, and 255 where it is blank."""
    labels = vectors.text_column(frame, None, CLASS_COLUMNS)
    if labels is None:
        raise InputError(f"The {what} is points, so it needs a 'label' column of 1 and 0.")
    for label in labels:
        if label and not means_damage(label) and not _NO_DAMAGE.fullmatch(label.lower()):
            raise InputError(f"The {what} has the label {label!r}: write 1 (affected) or 0 (not).")
    return [int(means_damage(label)) if label else NOT_OBSERVED for label in labels]


def _some_values(tile: Tile, values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values) & (values != NOT_OBSERVED)])[:_SHOWN_VALUES]


def _raster_reference(
    source: Any, grid: Grid, chunks: Chunks, positive: Sequence[int] | None
) -> da.Array:
    values = raster_values(source, "reference", grid, chunks, zero_is_data=True)
    found = reduce_tiles(_some_values, np.union1d, values).compute().tolist()
    classes = [value for value in found if value > 0]
    if positive is not None:
        if set(classes) - set(positive):
            # Other classes say what is unaffected, so a nodata value of 0 can mean what it says.
            values = raster_values(source, "reference", grid, chunks)
    elif len(classes) > 1:
        listed = ", ".join(f"{value:g}" for value in classes[:_SHOWN_VALUES])
        warn(
            f"The reference has values such as {listed}, and all above 0 count as affected. "
            "Choose among them with --reference-values."
        )
    elif not classes:
        warn("The reference has no affected pixel. If 255 means that, give --reference-values 255.")
    return binary(values, positive)


def _polygon_answers(polygons: Any, positive: Sequence[int] | None) -> list[int]:
    """1 for each polygon, unless a class column sets some apart as unaffected."""
    labels = vectors.text_column(polygons, None, _VALUE_COLUMNS) or []
    numbered = bool(labels) and all(label.isdecimal() for label in labels)
    if positive is not None:
        if not numbered:
            raise InputError("--reference-values needs a raster, or a 'class' column of numbers.")
        return [int(int(label) in positive) for label in labels]
    if numbered:
        answers = [int(int(label) > 0) for label in labels]
    elif any(map(means_damage, labels)):
        answers = [int(means_damage(label)) for label in labels]
    else:
        answers = [int(not _NO_DAMAGE.fullmatch(label.lower())) for label in labels]
    return answers if any(answers) else [1] * len(polygons)


def read_reference(
    source: Any,
    grid: Grid,
    chunks: Chunks,
    positive: Sequence[int] | None = None,
    dates: Dates | None = None,
) -> da.Array:
    """1 affected and 0 not: inside and outside polygons, by a raster's values, or at points.

    `dates` is when the mapped fire can have burned.
    """
    if is_raster(source):
        return _raster_reference(source, grid, chunks, positive)
    frame = vectors.read_features(source, "reference")
    if shapely.get_dimensions(frame.geometry.values).max() == 0:
        points = placed(frame, grid, "reference")
        answers = point_answers(points, "reference")
        return rasterise(list(points.geometry), answers, grid, chunks, fill=NOT_OBSERVED)
    polygons = vectors.read_polygons(frame, "reference")
    answers, near = _polygon_answers(polygons, positive), placed(polygons, grid, "reference")
    if labelled := not all(answers):
        warn(
            "The reference has unaffected polygons too, so only ground inside its polygons counts."
        )
    values = [answers[number] for number in near.index]
    return rasterise(list(near.geometry), values, grid, chunks, fill=NOT_OBSERVED * labelled)


def burn_window(job: Job) -> Dates:
    """When the damage that a job maps can have happened."""
    if job.target == "mine":
        return Dates(date.min, date.max)  # a mine of any age shows
    if job.during:
        return job.during
    if job.post:
        # One date shows char, which lasts about a year.
        start = job.pre.start if job.pre else job.post.start - timedelta(365)
        return Dates(start, job.post.end)
    return Dates(
        job.since.start if job.since else date.min, job.until.end if job.until else date.max
    )


def job_reference(job: Job, grid: Grid, chunks: Chunks) -> da.Array:
    """A job's reference, read with its codes and its dates."""
    return read_reference(job.reference, grid, chunks, job.reference_values, burn_window(job))


def read_mask(source: Any, grid: Grid, chunks: Chunks) -> da.Array:
    """True inside polygons, or where a raster is neither 0 nor nodata."""
    what = "exclusion mask"
    if is_raster(source):
        values = raster_values(source, what, grid, chunks, required=False)
        return (values != 0) & ~da.isnan(values)
    polygons = placed(vectors.read_polygons(source, what), grid, what, required=False)
    return rasterise(list(polygons.geometry), [1] * len(polygons), grid, chunks) == 1
