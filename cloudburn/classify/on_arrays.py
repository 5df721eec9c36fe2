"""The classifiers as functions of xarray objects, for notebooks.

Fitting runs at once, on the active Dask client, and the maps that come back are lazy. Maps are
uint8: 1 affected, 0 not, and 255 not observed.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn import indices
from cloudburn.accuracy.training import read_training
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, as_chunked, map_tiles
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import INSIDE
from cloudburn.classify.holes_and_specks import three_states
from cloudburn.classify.mapping import make_map
from cloudburn.classify.methods.interface import Inputs
from cloudburn.classify.methods.kmeans import clustering
from cloudburn.classify.methods.registry import METHODS, filtering_of
from cloudburn.classify.methods.supervised import models
from cloudburn.classify.methods.two_phase import growth
from cloudburn.classify.methods.two_phase import seeds as seed_rules
from cloudburn.classify.needs import DAY, Needs
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.imagery.cube import days_of
from cloudburn.inputs.arrays import as_float, as_raster, as_stack, check_same_grid, like
from cloudburn.job import Job, MethodOptions


def _map(values: da.Array, template: xr.DataArray, name: str = "affected") -> xr.DataArray:
    return like(template, values).rename(name).assign_attrs(_FillValue=np.uint8(NOT_OBSERVED))


def _first(features: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(features, xr.DataArray):
        return features
    return next(layer for layer in features.data_vars.values() if layer.ndim >= 2)


def _planes(features: xr.DataArray | xr.Dataset) -> list[da.Array]:
    return list(as_chunked(as_stack(features).data))


def _per_pixel(function: Any, names: Sequence[str], _: Any, *planes: np.ndarray) -> np.ndarray:
    indices.check_scaled("Finding seeds", planes)
    post, pre = (dict(zip(names, p, strict=False)) for p in (planes, planes[len(names) :]))
    return function(post, pre or None)


def _bands(post: xr.Dataset, pre: xr.Dataset | None) -> tuple[list[dict[str, Any]], list[str]]:
    dates = [indices.reflectance_bands(date) for date in (post, pre) if date is not None]
    return dates, [band for band in dates[0] if all(band in date for date in dates)]


def _apply(function: Any, dates: list[dict[str, Any]], names: Sequence[str], dtype: Any) -> Any:
    planes = [as_raster(date[name]) for date in dates for name in names]
    check_same_grid(*planes)
    return map_tiles(partial(_per_pixel, function, names), *(p.data for p in planes), dtype=dtype)


def _days(
    dates: Sequence[xr.Dataset], gap_days: int | None, template: xr.DataArray
) -> list[xr.DataArray]:
    """The `DAY` plane of the later date, then of any earlier one."""
    known = [days_of(date) for date in dates] if gap_days is None else [None, None]
    stand_ins = (np.nan, np.nan) if gap_days is None else (gap_days, 0)
    return [
        xr.full_like(template, stand_in, np.float32) if days is None else days
        for days, stand_in in zip(known, stand_ins, strict=False)
    ]


def _records(needs: Needs, tile: Tile, *planes: np.ndarray) -> np.ndarray:
    """Every layer in one structured array, so that the evidence is evaluated once."""
    names = (*needs.bands, DAY)
    post, pre = (dict(zip(names, p, strict=False)) for p in (planes, planes[len(names) :]))
    for date in filter(None, (post, pre)):
        indices.check_scaled("Finding seeds", [date[band] for band in needs.bands])
    layers = needs.evaluate(post, pre or None)
    layers["flags"] |= np.uint8(INSIDE)
    return np.rec.fromarrays(list(layers.values()), names=list(layers)).view(np.ndarray)


def _field(name: str, tile: Tile, records: np.ndarray) -> np.ndarray:
    return records[name].copy()


def auto(
    post: xr.Dataset,
    pre: xr.Dataset | None = None,
    *,
    target: str = "burn",
    gap_days: int | None = None,
    min_area_ha: float = 1.0,
    max_hole_ha: float | None = None,
) -> xr.DataArray:
    """The default method on composites of reflectance that have a CRS."""
    dates, available = _bands(post, pre)
    job = Job(catalog=post, target=target, min_area_ha=min_area_ha, max_hole_ha=max_hole_ha)
    needs = METHODS["auto"].needs(job, available, pre is not None)
    template, work = dates[0][needs.bands[0]], Scratch()
    days = _days([post] if pre is None else [post, pre], gap_days, template)
    planes = [
        as_raster(plane)
        for date, day in zip(dates, days, strict=False)
        for plane in (*(date[band] for band in needs.bands), day)
    ]
    check_same_grid(*planes)
    kinds = list(needs.layers.items())
    records = map_tiles(partial(_records, needs), *(plane.data for plane in planes), dtype=kinds)
    records = work.keep("evidence", records)
    layers = {name: map_tiles(partial(_field, name), records, dtype=kind) for name, kind in kinds}
    mapped = make_map(Inputs(job, needs, layers, filtering_of(job), Grid.of(planes[0]), work))
    shown = {key: mapped.details[key] for key in ("signal", "patches", "thresholds")}
    return _map(mapped.affected, template).assign_attrs(shown)


def kmeans(
    features: xr.DataArray | xr.Dataset,
    classes: int = 5,
    reclasses: int | None = None,
    *,
    damage_sign: int | Sequence[int] | None = None,
    backend: str = "auto",
    seed: int = 0,
) -> xr.Dataset:
    """Two-stage k-means: `classes`, ordered from least to most damaged, and `affected`.

    `damage_sign` is 1 where damage raises a feature and −1 where it lowers it; an index brings
    its own, until arithmetic is done on it. The second stage is another k-means, or takes the
    last `reclasses` classes.
    """
    planes = _planes(features)
    if damage_sign is None:
        layers = [features] if isinstance(features, xr.DataArray) else features.data_vars.values()
        damage_sign = [layer.encoding.get("damage_sign", 0) for layer in layers if layer.ndim >= 2]
    if not np.all(damage_sign) or np.size(damage_sign) not in (1, len(planes)):
        raise InputError("Give damage_sign for each feature: 1 if damage raises it, −1 if not.")
    signs = np.broadcast_to(damage_sign, len(planes)).tolist()
    clusters = clustering.fit_clusters(planes, signs, classes, reclasses, backend, seed)
    labels = clusters.labels(planes)
    hit = labels.map_blocks(np.isin, np.flatnonzero(clusters.affected).tolist(), dtype=bool)
    found = {"classes": labels, "affected": three_states(hit, labels != NOT_OBSERVED)}
    maps = {name: _map(values, _first(features), name) for name, values in found.items()}
    return xr.Dataset(maps, attrs=clusters.to_json())


def find_seeds(post: xr.Dataset, pre: xr.Dataset | None = None) -> xr.DataArray:
    """Bastarrika's seeds, by the best of his three rules that the bands allow."""
    dates, available = _bands(post, pre)
    rule = seed_rules.choose_rule(available, pre is not None)
    names = seed_rules.RULE_BANDS[rule]
    found = _apply(partial(seed_rules.seed_pixels, rule), dates, names, bool)
    return like(dates[0]["nir"], found).rename("seeds").assign_attrs(rule=rule)


def grow(probability: xr.DataArray, seeds: xr.DataArray, rule: str = "fixed-edges") -> xr.DataArray:
    """Grow seeds over a probability from 0 to 1, by one of `GROWTH_RULES`."""
    plane, marks = as_float(as_raster(probability)), as_raster(seeds)
    check_same_grid(plane, marks)
    if float(plane.max()) > 1.001:
        raise InputError("The probability must run from 0 to 1: divide percentages by 100.")
    values = as_chunked(plane.data)
    cells = Cells.on(Grid.of(plane)) if plane.rio.crs else Cells()
    grown = growth.grow_seeds(values, as_chunked(marks.data) == 1, rule, cells, Scratch())
    return _map(three_states(grown, ~da.isnan(values)), probability)


def _learn(method: str, features: Any, training: Any, options: dict[str, Any]) -> xr.DataArray:
    settings, planes = MethodOptions(**options), _planes(features)
    labels = read_training(training, Grid.of(as_stack(features)), planes[0].chunks, settings)
    sample = models.draw_training(labels, planes, settings)
    classes = models.classify_pixels(method, sample, planes, settings)
    return _map(classes, _first(features), "classes").assign_attrs(class_names=labels.names)


def svm(features: xr.DataArray | xr.Dataset, training: Any, **options: Any) -> xr.DataArray:
    """The class of each pixel by an RBF support vector machine; names are in `class_names`.

    `training` is a vector or raster file, a GeoDataFrame or a DataArray. `options` are the keys
    of a job's `[method]` table.
    """
    return _learn("svm", features, training, options)


def parallelepiped(
    features: xr.DataArray | xr.Dataset, training: Any, **options: Any
) -> xr.DataArray:
    """As `svm`, with a box for each class. A pixel in no box is 254."""
    return _learn("parallelepiped", features, training, options)
