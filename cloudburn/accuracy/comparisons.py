"""Compare a map with a reference or another map, as functions of xarray objects."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from cloudburn.accuracy.confusion import Confusion, count_confusion
from cloudburn.accuracy.references import read_reference
from cloudburn.accuracy.references.raster_codes import class_codes
from cloudburn.accuracy.statistics import McNemar, mcnemar_test
from cloudburn.chunked.components import Components
from cloudburn.chunked.sampling import sample_pixels
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, as_chunked, reduce_tiles
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.imagery.rasters import Raster
from cloudburn.inputs.arrays import as_float, as_raster, check_same_grid

_SIZE_CLASSES = {"under 25 ha": (0, 25), "25 to 100 ha": (25, 100), "over 100 ha": (100, math.inf)}


def codes_of(mapped: xr.DataArray) -> da.Array:
    """A map's classes as uint8 on (y, x), with 255 for its gaps."""
    return class_codes(as_chunked(as_float(as_raster(mapped)).data), "map")


def _on_grid_of(mapped: xr.DataArray, other: Any) -> da.Array:
    """A DataArray keeps its classes; a file or a GeoDataFrame is read as a reference."""
    plane = as_raster(mapped)
    chunks = codes_of(mapped).chunks
    if not isinstance(other, xr.DataArray):
        return read_reference(other, Grid.of(plane), chunks)
    if plane.rio.crs and as_raster(other).rio.crs:
        # A mask has no other way to say "no", even if it calls 0 its nodata value.
        raster = Raster(other, "reference", zero_is_data=bool(other.max() == 1))
        return class_codes(raster.on(Grid.of(plane), chunks), "reference")
    check_same_grid(plane, as_raster(other))
    return codes_of(other)


def compare(mapped: xr.DataArray, reference: Any) -> Confusion:
    """Count every pixel of a map against a reference.

    Parameters
    ----------
    mapped : xarray.DataArray
        The map, on (y, x): 1 affected, 0 not, and 255 or NaN not observed.
        Other whole numbers below 254 are further classes.
    reference : path, geopandas.GeoDataFrame or xarray.DataArray
        Polygons of the affected ground, labelled points, or a raster on any grid. An array keeps
        its classes, and needs no CRS if it is on the map's grid. Fires of several years are
        refused: select one season's first, or use `cloudburn.assess` with ``during``.

    Returns
    -------
    Confusion
        The counts, from which kappa and the other figures follow.

    Notes
    -----
    The cross-diffusion paper takes an 80/20 sample, which biases kappa. Neighbouring pixels are not
    independent, so kappa's interval is too narrow.

    Examples
    --------
    >>> import xarray as xr
    >>> from cloudburn import accuracy
    >>> truth = xr.DataArray([[1, 1], [0, 0]], dims=("y", "x"))
    >>> accuracy.compare(truth.copy(data=[[1, 0], [0, 0]]), truth).counts.tolist()
    [[2, 1], [0, 1]]
    """
    return count_confusion(codes_of(mapped), _on_grid_of(mapped, reference))


def stratified_confusion(
    mapped: xr.DataArray, reference: Any, size: int = 1000, share: float = 0.8, seed: int = 0
) -> Confusion:
    """Count a seeded sample that holds a set share of affected pixels.

    Quintano and Cuesta scored their maps in this way. The sample is not in proportion to the map,
    which biases its kappa, so use it only to compare with their figures.

    Parameters
    ----------
    mapped : xarray.DataArray
        The map, on (y, x): 1 affected, 0 not, and 255 or NaN not observed.
    reference : path, geopandas.GeoDataFrame or xarray.DataArray
        The truth, in any form that `compare` takes.
    size : int
        Pixels in the sample. It shrinks, keeping its proportions, if a class has too few.
    share : float
        The part of the sample that is affected in the reference, between 0 and 1.
    seed : int
        The same seed gives the same sample, whatever the chunks.

    Returns
    -------
    Confusion
        The counts of the sample.
    """
    if size < 2 or not 0 < share < 1:
        raise InputError(
            f"A sample needs a size of 2 or more and 0 < share < 1: got {size}, {share}."
        )
    codes = codes_of(mapped)
    strata = da.where(codes == NOT_OBSERVED, np.uint8(NOT_OBSERVED), _on_grid_of(mapped, reference))
    affected = round(size * share)
    wanted = {0: size - affected, 1: affected}
    sample = sample_pixels(strata, wanted, codes, seed=seed)
    found = {label: sample.values[sample.label == label, 0] for label in wanted}
    fraction = min(len(found[label]) / max(wanted[label], 1) for label in wanted)
    counts = np.zeros((2, 2), int)
    for label, count in wanted.items():
        kept = found[label][: round(count * fraction)]
        counts[:, label] = np.sum(kept == 0), np.sum(kept == 1)
    return Confusion(counts)


def _discordant(tile: Tile, first: np.ndarray, second: np.ndarray, truth: np.ndarray) -> np.ndarray:
    known = (first != NOT_OBSERVED) & (second != NOT_OBSERVED) & (truth != NOT_OBSERVED)
    one, other = (first == truth) & known, (second == truth) & known
    return np.array([np.sum(one & ~other), np.sum(other & ~one)])


def mcnemar(
    first: xr.DataArray, second: xr.DataArray, reference: Any, *, correction: bool = False
) -> McNemar:
    """Test whether two maps differ in accuracy.

    Neighbouring pixels are not independent, so a count of every pixel overstates the significance.

    Parameters
    ----------
    first, second : xarray.DataArray
        The two maps. The second is read onto the grid of the first.
    reference : path, geopandas.GeoDataFrame or xarray.DataArray
        The truth, in any form that `compare` takes.
    correction : bool
        Whether to apply the continuity correction.

    Returns
    -------
    McNemar
        ``only_first`` and ``only_second`` count the pixels that one map alone gets right;
        ``chi_square`` and ``p_value`` are the test.

    Notes
    -----
    The cross-diffusion paper applies the test to one map's matrix. Here it compares two maps.

    References
    ----------
    McNemar (1947), Note on the sampling error of the difference between correlated proportions or
    percentages. Psychometrika 12, 153-157.
    """
    layers = codes_of(first), _on_grid_of(first, second), _on_grid_of(first, reference)
    only_first, only_second = reduce_tiles(_discordant, np.add, *layers).compute()
    return mcnemar_test(only_first, only_second, correction=correction)


def detection_by_size(mapped: xr.DataArray, reference: Any) -> dict[str, dict[str, Any]]:
    """Count how many of the reference's connected fires the map touches, by their size.

    Parameters
    ----------
    mapped : xarray.DataArray
        The map, on (y, x): 1 affected, 0 not, and 255 or NaN not observed. It needs a CRS.
    reference : path, geopandas.GeoDataFrame or xarray.DataArray
        The truth, in any form that `compare` takes.

    Returns
    -------
    dict
        For "under 25 ha", "25 to 100 ha" and "over 100 ha": the ``fires`` that the map observed,
        those ``detected``, their ``rate`` from 0 to 1, and the fires wholly ``unobserved``.
    """
    codes = codes_of(mapped)
    fires = _on_grid_of(mapped, reference) == 1
    pixels, seen, hit = Components(fires, codes != NOT_OBSERVED, codes == 1).totals.T
    hectares = pixels * Grid.of(as_raster(mapped)).central_hectares
    rates = {}
    for name, (low, high) in _SIZE_CLASSES.items():
        members = (hectares >= low) & (hectares < high)
        count = int(np.sum(members & (seen > 0)))
        found = int(np.sum(members & (hit > 0)))
        rate = found / count if count else None
        hidden = int(members.sum()) - count
        rates[name] = {"fires": count, "detected": found, "rate": rate, "unobserved": hidden}
    return rates


def mse(image: xr.DataArray, original: xr.DataArray) -> float:
    """The mean squared difference over the pixels that both images have.

    Parameters
    ----------
    image, original : xarray.DataArray
        Two images on one grid and in the same units.

    Returns
    -------
    float
        The error, in the images' units squared.
    """
    check_same_grid(image, original)
    if len({*image.dims, *original.dims}) > max(image.ndim, original.ndim):
        # xarray would pair each pixel of one with every pixel of the other.
        raise InputError(
            f"The images are on {image.dims} and on {original.dims}. Rename the dimensions of one."
        )
    return float(((as_float(image).astype(float) - as_float(original)) ** 2).mean())


def psnr(
    image: xr.DataArray, original: xr.DataArray, value_range: Sequence[float] = (0, 255)
) -> float:
    """The peak signal-to-noise ratio of an image against its original.

    Parameters
    ----------
    image, original : xarray.DataArray
        Two images on one grid and in the same units.
    value_range : pair of float
        The least and the greatest possible value. Their difference is the peak.

    Returns
    -------
    float
        The ratio in decibels; infinity if the images are equal.

    Examples
    --------
    >>> import xarray as xr
    >>> from cloudburn import accuracy
    >>> original = xr.DataArray([[0, 50], [100, 20]], dims=("y", "x"))
    >>> accuracy.psnr(original + 1, original, value_range=(0, 100))
    40.0
    """
    error = mse(image, original)
    return 10 * math.log10((value_range[1] - value_range[0]) ** 2 / error) if error else math.inf
