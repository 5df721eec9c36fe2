"""References and masks, as lazy uint8 rasters on a map's grid.

255 always means that a pixel has no label.
"""

import os
from collections.abc import Sequence
from typing import Any

import dask.array as da
import geopandas as gpd
import shapely

from cloudburn import antimeridian
from cloudburn.accuracy.references import raster_codes
from cloudburn.accuracy.references.date_columns import DateChoice
from cloudburn.accuracy.references.feature_codes import (
    Codes,
    class_column,
    first_few,
    point_answers,
    point_column,
    polygon_answers,
)
from cloudburn.accuracy.references.feature_dates import burn_window, of_the_dates
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.errors import InputError, note, warn
from cloudburn.grid import LONLAT, Grid, in_degrees
from cloudburn.imagery.rasters import Raster, is_raster
from cloudburn.inputs import vectors
from cloudburn.inputs.dates import Dates
from cloudburn.inputs.record import ReferenceReading
from cloudburn.job import Job
from cloudburn.redaction import redact

Chunks = Sequence[Sequence[int]]
# Where polygons overlap, a burn wins over a gap, and a gap over the unburned ground around both.
_PAINTING_ORDER = (0, NOT_OBSERVED, 1)
_MOST_NOTED = 20


def _near(frame: gpd.GeoDataFrame, grid: Grid) -> gpd.GeoDataFrame:
    """The features around the grid. Far ones, and far parts, may have no place in its CRS."""
    crs = frame.crs.to_wkt()
    try:
        outline = grid.outline(crs)
    except InputError:
        return frame
    outline = antimeridian.cut(outline) if in_degrees(crs) else outline
    around = outline.buffer(outline.length / 400)
    near = frame[frame.intersects(around)]
    huge = shapely.area(shapely.envelope(near.geometry.values)) > 100 * around.area
    return near.set_geometry(near.geometry.mask(huge, near[huge].intersection(around)))


def placed(
    frame: gpd.GeoDataFrame, grid: Grid, what: str, *, required: bool = True
) -> gpd.GeoDataFrame:
    """The features that reach the grid, in its CRS."""
    near = _near(frame, grid)
    crs = frame.crs.to_wkt()
    if near.empty:
        box = ",".join(f"{value:.3f}" for value in frame.to_crs(LONLAT).total_bounds)
        _missed(f"The {what} lies outside the mapped area: it covers {box}.", required)
    else:
        near = near.set_geometry([grid.place(shape, crs) for shape in near.geometry])
    return near.set_crs(grid.crs, allow_override=True)


def _missed(message: str, required: bool) -> None:
    if required:
        raise InputError(f"{message} Check its CRS.")
    warn(message)


def raster_values(
    source: Any,
    what: str,
    grid: Grid,
    chunks: Chunks,
    *,
    required: bool = True,
    zero_is_data: bool = False,
) -> da.Array:
    raster = Raster(source, what, zero_is_data=zero_is_data)
    if not raster.grid.outline(LONLAT).intersects(grid.outline(LONLAT)):
        _missed(f"The {what} lies outside the mapped area.", required)
    return raster.on(grid, chunks)


def _raster_reference(
    source: Any, grid: Grid, chunks: Chunks, codes: Codes, dates: Dates | None
) -> da.Array:
    values = raster_values(source, "reference", grid, chunks, zero_is_data=True)
    present = raster_codes.values_present(values)
    if codes.affected is None:
        name = source if isinstance(source, str | os.PathLike) else source.name or ""
        name = os.path.basename(redact(str(name)))
        codes = raster_codes.completed(codes, present, name, dates)
    elif {value for value in present if value > 0} - {*codes.affected, *codes.unobserved, 255}:
        # Other classes say what is unaffected, so a nodata value of 0 can mean what it says.
        values = raster_values(source, "reference", grid, chunks)
    named = (*(codes.affected or ()), *codes.unobserved)
    if negative := [value for value in present if value < 0 and value not in named]:
        warn(f"The reference's negative values ({first_few(negative)}) were taken as not observed.")
    hits = [value for value in present if raster_codes.is_affected(value, codes)]
    note(ReferenceReading(affected=tuple(f"{value:g}" for value in hits[:_MOST_NOTED])))
    return raster_codes.binary(values, codes)


def _point_reference(frame: gpd.GeoDataFrame, grid: Grid, chunks: Chunks, codes: Codes) -> da.Array:
    points = placed(frame, grid, "reference")
    column = point_column(points, "reference", codes.column)
    labels = vectors.labels_of(points, column)
    answers = point_answers(labels, "reference", codes)
    if not any(labels):
        raise InputError(f"The reference's points here have nothing in their {column} column.")
    note(
        ReferenceReading(
            class_column=column,
            affected=_affected_labels(labels, answers),
            features=len(points),
            affected_features=answers.count(1),
        )
    )
    return rasterise(list(points.geometry), answers, grid, chunks, fill=NOT_OBSERVED)


def _affected_labels(labels: Sequence[str], answers: Sequence[int]) -> tuple[str, ...]:
    hits = {label for label, answer in zip(labels, answers, strict=False) if answer == 1}
    return tuple(sorted(hits)[:_MOST_NOTED])


def _polygon_reference(
    polygons: gpd.GeoDataFrame,
    grid: Grid,
    chunks: Chunks,
    codes: Codes,
    dates: Dates | None,
    date_choice: DateChoice,
) -> da.Array:
    column, labels = class_column(polygons, codes)
    everywhere = polygon_answers(polygons, column, labels, codes)
    near = placed(polygons, grid, "reference")
    here = {row: everywhere[row] for row in near.index}
    answers, dating = of_the_dates(polygons, here, dates, date_choice)
    note(
        ReferenceReading(
            date_columns=dating.columns,
            date_order=dating.order,
            class_column=column,
            affected=_affected_labels(labels, everywhere),
            features=len(here),
            affected_features=list(answers.values()).count(1),
        )
    )
    has_unaffected = 0 in everywhere
    if has_unaffected:
        warn(
            "The reference has unaffected polygons too, so only ground inside its polygons counts."
        )
    rows = sorted(answers, key=lambda row: _PAINTING_ORDER.index(answers[row]))
    shapes = list(near.geometry.loc[rows])
    values = [answers[row] for row in rows]
    return rasterise(shapes, values, grid, chunks, fill=NOT_OBSERVED if has_unaffected else 0)


def read_reference(
    source: Any,
    grid: Grid,
    chunks: Chunks,
    codes: Codes | None = None,
    dates: Dates | None = None,
    date_choice: DateChoice | None = None,
) -> da.Array:
    """1 affected and 0 not: inside and outside polygons, by a raster's values, or at points.

    `dates` is when the mapped fire can have burned; a reference of several years needs it.
    """
    codes = codes or Codes()
    if is_raster(source):
        return _raster_reference(source, grid, chunks, codes, dates)
    frame = vectors.read_features(source, "reference")
    if shapely.get_dimensions(frame.geometry.values).max() == 0:
        return _point_reference(frame, grid, chunks, codes)
    polygons = vectors.read_polygons(frame, "reference")
    return _polygon_reference(polygons, grid, chunks, codes, dates, date_choice or DateChoice())


def job_reference(job: Job, grid: Grid, chunks: Chunks) -> da.Array:
    """A job's reference, read with its codes and its dates."""
    unobserved = job.reference_unobserved or ()
    codes = Codes(job.reference_values, unobserved, column=job.reference_class_field)
    date_choice = DateChoice(job.reference_date_field, job.reference_date_order)
    return read_reference(job.reference, grid, chunks, codes, burn_window(job), date_choice)


def read_mask(source: Any, grid: Grid, chunks: Chunks) -> da.Array:
    """True inside polygons, or where a raster is neither 0 nor nodata."""
    what = "exclusion mask"
    if is_raster(source):
        values = raster_values(source, what, grid, chunks, required=False)
        return (values != 0) & ~da.isnan(values)
    polygons = placed(vectors.read_polygons(source, what), grid, what, required=False)
    return rasterise(list(polygons.geometry), [1] * len(polygons), grid, chunks) == 1
