"""The six rules that grow seeds over a burn probability, exactly across chunks."""

from functools import partial

import dask.array as da
import numpy as np
from scipy import ndimage

from cloudburn.chunked.components import seeded_components, select_components
from cloudburn.chunked.tiles import Tile, map_tiles
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.neighbourhoods import Cells, Histograms, Patches, bin_centres, otsu_split
from cloudburn.errors import choose
from cloudburn.filters.common import weighted_mean
from cloudburn.filters.halo import Block, with_halo

RULES = ("fixed", "fixed-edges", "otsu", "otsu-edges", "mahalanobis", "spring")

_SPAN = (0.0, 1.0)
_EDGE_SLOPE = 0.1  # after the blur, that of a step of 0.3 in probability
_CREST = 0.6  # of the steepest slope nearby: this keeps an edge two pixels wide
_CUT_OFF = 3.0
_LEAST_DEVIATION = 0.1  # probabilities saturate, so seeds alone have next to no spread
_SEGMENT_BAND = (0.2, 0.3)
_SEGMENT_MEAN = 0.25
_UNITS = 10**6  # sums of whole numbers do not depend on the chunking


def rule_named(name: str) -> str:
    return choose("growth rule", "-".join(name.replace("+", " ").split()), RULES)


def _on_edge(block: Block, probability: np.ndarray) -> np.ndarray:
    smooth = weighted_mean(probability, partial(ndimage.gaussian_filter, sigma=1.0))
    slope = np.nan_to_num(np.hypot(ndimage.sobel(smooth, 0), ndimage.sobel(smooth, 1)) / 8)
    edge = slope > np.maximum(_EDGE_SLOPE, _CREST * ndimage.maximum_filter(slope, 3))
    return edge[block.core].astype(np.float32)


def _dilated(block: Block, mask: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(mask, 3)[block.core]


def _limits(rule: str, histograms: Histograms) -> tuple[float, float]:
    centres = bin_centres(_SPAN)
    if rule != "mahalanobis":
        return centres[otsu_split(histograms.core + histograms.rim)] - centres[0], np.inf
    mean = np.average(centres, weights=histograms.marked)
    variance = np.average((centres - mean) ** 2, weights=histograms.marked)
    reach = _CUT_OFF * max(np.sqrt(variance), _LEAST_DEVIATION)
    return mean - reach, mean + reach


def _within(patches: Patches, limits: np.ndarray, tile: Tile, values: np.ndarray) -> np.ndarray:
    patch, _ = patches.nearest(tile)
    low, high = (patches.cells.spread(limit[patch], tile) for limit in limits.T)
    return (values > low) & (values <= high)


def _mean_is_high(pixels: np.ndarray, total: np.ndarray) -> np.ndarray:
    return total > pixels * _SEGMENT_MEAN * _UNITS


def _candidates(
    rule: str, probability: da.Array, seeds: da.Array, cells: Cells, work: Scratch
) -> da.Array:
    if rule.startswith("fixed"):
        return probability > 0.5
    if rule == "spring":
        # Segments are connected pixels in one tenth of probability. Only one tenth straddles the
        # limit on a segment's mean.
        low, high = _SEGMENT_BAND
        straddling = (probability >= low) & (probability < high)
        whole = da.where(straddling, da.rint(probability * _UNITS), 0).astype(np.int32)
        chosen = select_components(straddling, _mean_is_high, whole, tiles=work.tiles)
        return (probability >= high) | chosen
    patches = Patches(seeds, cells, work.tiles)
    if not patches.count:
        return seeds
    histograms = patches.histograms(probability, ~da.isnan(probability), seeds, _SPAN, work.tiles)
    limits = np.array([_limits(rule, each) for each in histograms])
    return map_tiles(partial(_within, patches, limits), probability, dtype=bool, tiles=work.tiles)


def grow_seeds(
    probability: da.Array, seeds: da.Array, rule: str, cells: Cells, work: Scratch
) -> da.Array:
    """The seeds and the pixels that join them, 8-connected. Nothing grows through NaN."""
    rule = rule_named(rule)
    seeds = seeds.rechunk(probability.chunks) & ~da.isnan(probability)
    candidates = work.keep("candidates", _candidates(rule, probability, seeds, cells, work) | seeds)
    if not rule.endswith("edges"):
        return seeded_components(candidates, seeds, work.tiles)
    on_edge = with_halo(_on_edge, 6, probability) > 0
    passable = work.keep("passable", (candidates & ~on_edge) | seeds)
    spreading = work.keep("spreading", seeded_components(passable, seeds, work.tiles))
    return candidates & (with_halo(_dilated, 1, spreading.astype(np.float32)) > 0)
