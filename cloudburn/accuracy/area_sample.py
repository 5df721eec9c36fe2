"""A stratified sample for the user to label, and the unbiased area that the labels give."""

from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from cloudburn.accuracy.comparisons import codes_of
from cloudburn.accuracy.references.conventions import CLASS_COLUMNS
from cloudburn.accuracy.references.feature_codes import point_answers, point_column
from cloudburn.accuracy.statistics import estimate_area
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.sampling import sample_pixels
from cloudburn.chunked.tiles import NOT_OBSERVED, reduce_tiles
from cloudburn.errors import InputError, warn
from cloudburn.grid import LONLAT, Grid, transformer
from cloudburn.inputs import vectors
from cloudburn.inputs.arrays import as_raster


def class_hectares(mapped: xr.DataArray) -> dict[int, float]:
    """The area of each class of a map, measured on the WGS 84 ellipsoid.

    Parameters
    ----------
    mapped : xarray.DataArray
        A map of whole-number classes with a CRS, in which 255 or NaN was not observed.

    Returns
    -------
    dict
        Hectares by class, for the classes that have any.
    """
    measure = partial(hectares_by_label, Grid.of(as_raster(mapped)))
    totals = reduce_tiles(measure, np.add, codes_of(mapped)).compute()[:NOT_OBSERVED]
    return {int(code): float(totals[code]) for code in np.flatnonzero(totals)}


def draw_sample(mapped: xr.DataArray, per_class: int = 100, seed: int = 0) -> gpd.GeoDataFrame:
    """Draw random pixel centres from each class of a map, for you to label.

    The points are shuffled and the map's class is left out, so that it cannot sway the labels.

    Parameters
    ----------
    mapped : xarray.DataArray
        A map of whole-number classes with a CRS, in which 255 or NaN was not observed.
    per_class : int
        Points to draw from each class.
    seed : int
        The same seed gives the same sample, whatever the chunks.

    Returns
    -------
    geopandas.GeoDataFrame
        Points in longitude and latitude, with an ``id`` and an empty ``label``. Fill that in, and
        pass them to `area_from_sample`.

    References
    ----------
    Olofsson and others (2014), Good practices for estimating area and assessing accuracy of land
    change. Remote Sensing of Environment 148, 42-57.
    """
    if per_class < 2:
        raise InputError(f"A sample needs two or more points in each class, not {per_class}.")
    grid = Grid.of(as_raster(mapped))
    sizes = dict.fromkeys(class_hectares(mapped) or [0], per_class)
    sample = sample_pixels(codes_of(mapped), sizes, seed=seed)
    sample = sample.take(np.random.default_rng(seed).permutation(sample.label.size))
    lon, lat = transformer(grid.crs, LONLAT).transform(grid.x[sample.column], grid.y[sample.row])
    table = {"id": np.arange(1, len(lon) + 1), "label": ""}
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(lon, lat), crs=LONLAT)


def _true_classes(frame: gpd.GeoDataFrame, all_classes: bool) -> np.ndarray:
    if not all_classes:
        labels = vectors.labels_of(frame, point_column(frame, "sample"))
        return np.array(point_answers(labels, "sample"))
    column = vectors.find_column(frame, None, CLASS_COLUMNS)
    labels = vectors.labels_of(frame, column) if column else [""] * len(frame)
    for label in labels:
        if label and not (label.isdecimal() and int(label) < NOT_OBSERVED):
            raise InputError(f"The sample has the label {label!r}: write the class's number.")
    return np.array([int(label) if label else NOT_OBSERVED for label in labels])


def area_from_sample(mapped: xr.DataArray, sample: Any) -> dict[str, Any]:
    """Estimate each class's true area, with its 95% interval, from a labelled sample.

    Parameters
    ----------
    mapped : xarray.DataArray
        The map that the sample was drawn from.
    sample : path or geopandas.GeoDataFrame
        The points of `draw_sample`, each with its true class in ``label``. A blank is left out.

    Returns
    -------
    dict
        The ``classes``, the ``matrix`` of counts, and for each class ``mapped_ha``,
        ``estimated_ha`` and ``margin_95_ha``, in hectares.

    References
    ----------
    Olofsson and others (2014), Good practices for estimating area and assessing accuracy of land
    change. Remote Sensing of Environment 148, 42-57.
    """
    grid = Grid.of(as_raster(mapped))
    hectares = class_hectares(mapped)
    frame = vectors.read_features(sample, "sample")
    truth = _true_classes(frame, all_classes=max(hectares, default=0) > 1)
    if blank := int(np.sum(truth == NOT_OBSERVED)):
        warn(
            f"{blank} of {truth.size} points have no label. If they are the hard ones, the "
            "estimate is biased."
        )
    crs = frame.crs.to_wkt()
    points = [grid.place(shape.centroid, crs) for shape in frame.geometry]
    x, y = shapely.get_coordinates(points).T
    columns, rows = np.floor(~grid.transform @ (x, y))
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    strata = np.full(truth.size, NOT_OBSERVED)
    if inside.any():
        pixels = rows[inside].astype(int), columns[inside].astype(int)
        strata[inside] = codes_of(mapped).vindex[pixels]
    if strays := int(np.sum(strata == NOT_OBSERVED)):
        raise InputError(f"{strays} points lie off the observed map: was the sample drawn from it?")
    classes = sorted({*hectares, *truth.tolist()} - {NOT_OBSERVED})
    counts = [[int(np.sum((strata == row) & (truth == c))) for c in classes] for row in classes]
    mapped_ha = [hectares.get(code, 0.0) for code in classes]
    estimate = estimate_area(counts, mapped_ha)
    if np.any((estimate.margin == 0) & (estimate.area > 0)):
        warn(
            "The sample holds no error, so an interval is zero, and too narrow. Label more points."
        )
    return {
        "classes": classes,
        "matrix": counts,
        "mapped_ha": mapped_ha,
        "estimated_ha": estimate.area.tolist(),
        "margin_95_ha": estimate.margin.tolist(),
    }
