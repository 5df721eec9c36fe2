"""High-pass templates, and the optimum index factor that picks bands for them (Kiani 2020)."""

import itertools
from functools import partial

import numpy as np
import xarray as xr
from scipy import ndimage

from cloudburn.chunked.tiles import Tile, reduce_tiles
from cloudburn.errors import InputError, choose
from cloudburn.filters import common
from cloudburn.filters.common import Labelled
from cloudburn.filters.halo import Block, with_halo
from cloudburn.inputs.arrays import as_stack

TEMPLATES = {
    "kiani": np.array(
        [[0, 0, 1, 0, 0], [0, 2, -4, 2, 0], [1, -4, 4, -4, 1], [0, 2, -4, 2, 0], [0, 0, 1, 0, 0]]
    ),
    "laplacian": np.array([[-1, -1, -1], [-1, 8, -1], [-1, -1, -1]]),
}


def _respond(block: Block, values: np.ndarray, *, weights: np.ndarray, sharpen: bool) -> np.ndarray:
    response = common.differences_to_centre(values, partial(ndimage.correlate, weights=weights))
    if sharpen:
        response = values + response / weights[weights > 0].sum()
    return response[block.core].astype(np.float32)


def template(data: Labelled, kind: str = "kiani", *, sharpen: bool = False) -> Labelled:
    """The response to a high-pass template, which is zero on flat ground.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        The raster. Each band and time is filtered apart, and NaN or nodata is a gap that stays one.
    kind : {"kiani", "laplacian"}
        Kiani's 5 × 5 template, or the 3 × 3 Laplacian that he compares it with.
    sharpen : bool
        Add the response, over the sum of the positive weights, to the image. That keeps the levels
        that a threshold needs.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Float32 in the input's units, with its labels and CRS. It is lazy if the input is.

    Notes
    -----
    Kiani calls his template a smoother, but it sums to zero, which makes it a high-pass feature.

    References
    ----------
    Kiani (2020), "Identification and classification of phenomena in multispectral satellite imagery
    using a new image smoother method".

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> speck = xr.DataArray(np.pad([[9.0]], 2), dims=("y", "x"))
    >>> float(template(speck, "laplacian")[2, 2])
    72.0
    """
    weights = TEMPLATES[choose("template", kind, TEMPLATES)]
    kernel = partial(_respond, weights=weights, sharpen=sharpen)
    return common.on_values(data, lambda values, _: with_halo(kernel, len(weights) // 2, values))


def _moments(tile: Tile, stack: np.ndarray) -> np.ndarray:
    complete = stack[:, np.isfinite(stack).all(axis=0)]
    rows = np.vstack([np.ones(complete.shape[1]), complete])
    return rows @ rows.T


def optimum_index_factor(bands: xr.Dataset | xr.DataArray) -> list[tuple[tuple[str, ...], float]]:
    """Rank every triple of bands by how much they vary, and how little alike they are.

    Parameters
    ----------
    bands : xarray.Dataset or xarray.DataArray
        Three or more bands in the same units. They are read at once.

    Returns
    -------
    list of (tuple of str, float)
        Each triple's names and its factor, best first. The factor is the sum of the standard
        deviations over the sum of the absolute correlations.

    References
    ----------
    Kiani (2020), "Identification and classification of phenomena in multispectral satellite imagery
    using a new image smoother method".
    """
    stack = as_stack(bands)
    names = [str(name) for name in stack["band"].values]
    moments = reduce_tiles(_moments, np.add, stack.data).compute()
    moments /= max(moments[0, 0], 1)
    covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
    varying = np.flatnonzero(np.diag(covariance) > 1e-12 * np.diag(moments)[1:])
    if len(varying) < 3:
        raise InputError(f"The optimum index factor needs three bands that vary; got {names}.")
    deviation = np.sqrt(np.abs(np.diag(covariance)))
    ranking = []
    for triple in itertools.combinations(varying, 3):
        pairs = itertools.combinations(triple, 2)
        overlap = sum(abs(covariance[a, b]) / (deviation[a] * deviation[b]) for a, b in pairs)
        factor = deviation[list(triple)].sum() / max(overlap, 1e-12)
        ranking.append((tuple(names[i] for i in triple), float(factor)))
    return sorted(ranking, key=lambda entry: -entry[1])
