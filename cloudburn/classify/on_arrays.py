"""The classifiers as functions of xarray objects, for notebooks.

Fitting runs at once, on the active Dask client, and the maps that come back are lazy. Maps are
uint8: 1 affected, 0 not, and 255 not observed.
"""

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn import indices
from cloudburn.accuracy.references.training import read_training
from cloudburn.chunked.tiles import (
    NOT_OBSERVED,
    Tile,
    as_chunked,
    gather_tiles,
    map_planes,
    map_tiles,
)
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify import doubt
from cloudburn.classify.flags import INSIDE
from cloudburn.classify.holes_and_specks import three_states
from cloudburn.classify.mapping import make_map
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.classify.methods.kmeans import clustering
from cloudburn.classify.methods.registry import METHODS, filtering_of
from cloudburn.classify.methods.supervised import models
from cloudburn.classify.methods.two_phase import growth
from cloudburn.classify.methods.two_phase import seeds as seed_rules
from cloudburn.classify.needs import DAY, Needs
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import InputError, warn
from cloudburn.grid import Grid
from cloudburn.imagery.cube import days_of
from cloudburn.indices import Bands
from cloudburn.inputs.arrays import as_float, as_raster, as_stack, check_same_grid, like
from cloudburn.job import Job, MethodOptions

if TYPE_CHECKING:
    import geopandas

Labels: TypeAlias = "str | os.PathLike[str] | geopandas.GeoDataFrame | xr.DataArray"


def _map(values: da.Array, template: xr.DataArray, name: str = "affected") -> xr.DataArray:
    return like(template, values).rename(name).assign_attrs(_FillValue=np.uint8(NOT_OBSERVED))


def _first(features: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(features, xr.DataArray):
        return features
    return next(layer for layer in features.data_vars.values() if layer.ndim >= 2)


def _planes(features: xr.DataArray | xr.Dataset) -> list[da.Array]:
    return list(as_chunked(as_stack(features).data))


def _post_and_pre(names: Sequence[str], planes: Sequence[np.ndarray]) -> tuple[Bands, Bands | None]:
    """`planes` are those of the later date, then of any earlier one, in the order of `names`."""
    post = dict(zip(names, planes, strict=False))
    pre = dict(zip(names, planes[len(names) :], strict=False))
    for date in filter(None, (post, pre)):
        indices.check_scaled("Finding seeds", [date[name] for name in names if name != DAY])
    return post, pre or None


def _seed_pixels(rule: str, tile: Tile, *planes: np.ndarray) -> np.ndarray:
    return seed_rules.seed_pixels(rule, *_post_and_pre(seed_rules.RULE_BANDS[rule], planes))


def _bands(
    post: xr.Dataset, pre: xr.Dataset | None
) -> tuple[list[dict[str, xr.DataArray]], list[str]]:
    dates = [indices.reflectance_bands(date) for date in (post, pre) if date is not None]
    return dates, [band for band in dates[0] if all(band in date for date in dates)]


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


def _evidence(needs: Needs, tile: Tile, *planes: np.ndarray) -> dict[str, np.ndarray]:
    layers = needs.evaluate(*_post_and_pre((*needs.bands, DAY), planes))
    layers["flags"] |= np.uint8(INSIDE)
    return layers


def _count_percents(tile: Tile, affected: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    return np.bincount(confidence[affected == 1], minlength=256)[:100]


def _warn_of_doubt(affected: da.Array, confidence: da.Array) -> None:
    pixels = np.sum(gather_tiles(_count_percents, affected, confidence), axis=0)
    if doubt.is_doubtful(pixels, np.arange(100) / 100):
        warn(doubt.DOUBT)


def auto(
    post: xr.Dataset,
    pre: xr.Dataset | None = None,
    *,
    target: str = "burn",
    gap_days: int | None = None,
    min_area_ha: float = 1.0,
    max_hole_ha: float | None = None,
) -> xr.DataArray:
    """Map burned or mined ground with the default method, which needs no ground truth.

    The map is the one that a job with ``pre`` and ``post`` gives on the same pixels. A job also
    reads 3 km around its area, so leave some unburned ground around the fire here.

    Parameters
    ----------
    post : xarray.Dataset
        Reflectance from 0 to 1 after the event, on (y, x) and with a CRS. It needs ``nir`` with
        ``swir22`` or ``red``, or else ``ndvi``. More bands give a surer map.
    pre : xarray.Dataset, optional
        The same before the event, on the same grid. Without it, older scars count too.
    target : {"burn", "mine"}
        What to map.
    gap_days : int, optional
        The days between the two. By default each pixel's own come from `cloudburn.composite` or
        `cloudburn.before_and_after`, and other arrays count as a month apart. Scars that have lost
        their char are found best between dates about a whole number of years apart.
    min_area_ha : float
        Smaller patches are dropped.
    max_hole_ha : float, optional
        Holes up to this size are filled. The default is 25 ha for a burn and 1 ha for a mine.

    Returns
    -------
    xarray.DataArray
        Lazy uint8: 1 affected, 0 not, and 255 not observed. Its attributes give the ``signal``
        that was used, the number of ``patches``, and up to twenty of their ``thresholds``: of the
        log-odds for a burn, and of the index for a mine.

    Examples
    --------
    >>> from affine import Affine
    >>> grid = Grid("EPSG:32629", Affine(30, 0, 500_000, 0, -30, 4_600_000), (60, 60))
    >>> scar = np.hypot(*(np.indices((60, 60)) - 30)) < 11
    >>> def scene(burned):
    ...     nir, swir22 = np.where(burned, 0.1, 0.3), np.where(burned, 0.18, 0.08)
    ...     return xr.Dataset({"nir": grid.wrap(nir), "swir22": grid.wrap(swir22)})
    >>> affected = auto(scene(scar), scene(scar & False), gap_days=16)
    >>> int(affected[30, 30]), int(affected[5, 5])
    (1, 0)
    """
    dates, available = _bands(post, pre)
    job = Job(catalog=post, target=target, min_area_ha=min_area_ha, max_hole_ha=max_hole_ha)
    settings = MapSettings.of(job)
    needs = METHODS["auto"].needs(settings, available, pre is not None)
    template, work = dates[0][needs.bands[0]], Scratch()
    days = _days([post] if pre is None else [post, pre], gap_days, template)
    planes = [
        as_raster(plane)
        for date, day in zip(dates, days, strict=False)
        for plane in (*(date[band] for band in needs.bands), day)
    ]
    check_same_grid(*planes)
    blocks = (plane.data for plane in planes)
    evidence = map_planes(partial(_evidence, needs), *blocks, types=needs.layers)
    layers = work.save("evidence", evidence)
    filtering, grid = filtering_of(settings), Grid.of(planes[0])
    mapped = make_map(MethodInput(settings, needs, layers, filtering, grid, work))
    if job.target == "burn" and mapped.verdicts:
        _warn_of_doubt(mapped.affected, mapped.verdicts.confidence)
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
    """Cluster the pixels, then regroup the clusters into affected and not affected.

    It always finds an affected class, so it suits a tight crop of known damage.

    Parameters
    ----------
    features : xarray.DataArray or xarray.Dataset
        One or more indices, usually filtered.
    classes : int
        The number of clusters.
    reclasses : int, optional
        How many clusters at the damaged end are affected. By default a second k-means decides.
    damage_sign : int or sequence of int, optional
        1 where damage raises a feature, and −1 where it lowers it. An index brings its own, until
        arithmetic is done on it.
    backend : {"auto", "histogram", "dask-ml"}
        "auto" is dask-ml, which fits on a sample. The histogram is exact, and takes one feature.
    seed : int
        The seed of the random choices.

    Returns
    -------
    xarray.Dataset
        ``classes``, ordered from least to most damaged, and ``affected``. Both are lazy uint8,
        with 255 where nothing was observed.

    Notes
    -----
    The paper's RC, by which clusters are regrouped, is read as `reclasses`. The paper picks the
    index, the steps, the classes and RC against the reference, which only `cloudburn.sweep` does.

    References
    ----------
    Cuesta, Quintano and Fernández-Manso, "Cross-diffusion based filtering as pre-processing step
    for remote sensing procedures".

    Examples
    --------
    >>> dnbr = xr.DataArray([[0.0, 0.02, 0.6], [0.01, 0.62, 0.64]], dims=("y", "x"))
    >>> kmeans(dnbr, classes=2, damage_sign=1).affected.values.tolist()
    [[0, 0, 1], [0, 1, 1]]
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
    """Find the seeds of two-phase mapping, by the best of the three rules that the bands allow.

    Parameters
    ----------
    post : xarray.Dataset
        Reflectance from 0 to 1 after the fire.
    pre : xarray.Dataset, optional
        The same before it. It is needed unless `post` has ``nir``, ``swir16`` and ``swir22``.

    Returns
    -------
    xarray.DataArray
        Lazy and boolean. Its attribute ``rule`` names the rule.

    Notes
    -----
    The rules are as published, but kept off water and cloud.

    References
    ----------
    Bastarrika, "Cartografía de área quemada con algoritmos de crecimiento de regiones en imágenes
    Landsat TM/ETM+" (slides).
    """
    dates, available = _bands(post, pre)
    rule = seed_rules.choose_rule(available, pre is not None)
    planes = [as_raster(date[name]) for date in dates for name in seed_rules.RULE_BANDS[rule]]
    check_same_grid(*planes)
    found = map_tiles(partial(_seed_pixels, rule), *(plane.data for plane in planes), dtype=bool)
    return like(dates[0]["nir"], found).rename("seeds").assign_attrs(rule=rule)


def grow(probability: xr.DataArray, seeds: xr.DataArray, rule: str = "fixed-edges") -> xr.DataArray:
    """Grow seeds over a burn probability: the second phase of two-phase mapping.

    Parameters
    ----------
    probability : xarray.DataArray
        From 0 to 1. Nothing grows through NaN.
    seeds : xarray.DataArray
        True or 1 on the seeds, on the same grid.
    rule : str
        When a neighbour joins: one of `GROWTH_RULES`.

    Returns
    -------
    xarray.DataArray
        Lazy uint8: 1 affected, 0 not, and 255 not observed.

    Notes
    -----
    The constants are cloudburn's. A neighbour joins under:

    - ``fixed``, if its probability is above 0.5;
    - ``otsu``, if it is above the Otsu threshold of its patch's neighbourhood;
    - ``fixed-edges`` and ``otsu-edges``, likewise, but growth stops at a step of 0.3 or more;
    - ``mahalanobis``, if it is within three standard deviations (each at least 0.1) of the seeds'
      mean;
    - ``spring``, if its segment, the connected pixels in one tenth of probability, has a mean above
      0.25.

    References
    ----------
    Bastarrika, "Cartografía de área quemada con algoritmos de crecimiento de regiones en imágenes
    Landsat TM/ETM+" (slides).

    Examples
    --------
    >>> probability = xr.DataArray([[0.9, 0.6, 0.2, 0.7]], dims=("y", "x"))
    >>> grow(probability, probability > 0.8, "fixed").values.tolist()
    [[1, 1, 0, 0]]
    """
    plane, marks = as_float(as_raster(probability)), as_raster(seeds)
    check_same_grid(plane, marks)
    if float(plane.max()) > 1.001:
        raise InputError("The probability must run from 0 to 1: divide percentages by 100.")
    values = as_chunked(plane.data)
    cells = Cells.on(Grid.of(plane)) if plane.rio.crs else Cells()
    grown = growth.grow_seeds(values, as_chunked(marks.data) == 1, rule, cells, Scratch())
    return _map(three_states(grown, ~da.isnan(values)), probability)


def _learn(
    method: str, features: xr.DataArray | xr.Dataset, training: Labels, options: dict[str, Any]
) -> xr.DataArray:
    settings, planes = MethodOptions(**options), _planes(features)
    labels = read_training(training, Grid.of(as_stack(features)), planes[0].chunks, settings)
    sample = models.draw_training(labels, planes, settings)
    classes = models.classify_pixels(method, sample, planes, settings)
    return _map(classes, _first(features), "classes").assign_attrs(class_names=labels.names)


def svm(features: xr.DataArray | xr.Dataset, training: Labels, **options: Any) -> xr.DataArray:
    """Classify each pixel with a support vector machine that has an RBF kernel.

    Parameters
    ----------
    features : xarray.DataArray or xarray.Dataset
        Bands or indices, with a CRS.
    training : path, geopandas.GeoDataFrame or xarray.DataArray
        Labelled shapes or pixels, or a vector or raster file of them.
    **options
        The keys of a job's ``[method]`` table, such as ``max_samples``.

    Returns
    -------
    xarray.DataArray
        Lazy uint8 codes, with 255 where nothing was observed. ``class_names`` names them.

    References
    ----------
    Zehtabian, Nazari, Ghassemian and Gribaudo (2015), "Adaptive restoration of multispectral
    datasets used for SVM classification".
    """
    return _learn("svm", features, training, options)


def parallelepiped(
    features: xr.DataArray | xr.Dataset, training: Labels, **options: Any
) -> xr.DataArray:
    """Classify each pixel by a box for each class in the space of the features.

    Parameters
    ----------
    features, training, **options
        As for `svm`.

    Returns
    -------
    xarray.DataArray
        As for `svm`. A pixel in no box is 254, and one in several takes the nearest class.

    References
    ----------
    Kiani (2020), "Identification and classification of phenomena in multispectral satellite
    imagery using a new image smoother method".
    """
    return _learn("parallelepiped", features, training, options)
