"""Mines: rock that stands out from the ground around it, and red spoil among thick cover.

Three labelled mines are too few to fit a model on, so these are rules.
"""

from functools import partial

import dask.array as da
import numpy as np
from scipy import ndimage

from cloudburn.chunked.components import Components, large_components
from cloudburn.chunked.tiles import Tile, gather_tiles, map_tiles
from cloudburn.classify.flags import FAINT_SEED, SEED, has, index_of, pack, water
from cloudburn.classify.methods.auto.judged import BELOW_THE_LINE, Judged, as_percents
from cloudburn.classify.methods.auto.outlines import Threshold, grow_over_index
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.indices import Bands

THIN_COVER = "thin-cover"
MAX_HOLE_HA = 1.0
CAVEAT = (
    "Mines are mapped as bare rock. Towns, building sites, beaches, outcrops, dry river beds, "
    "fresh burns and very bare fields look the same: check each patch."
)

_ROCK_NDVI = 0.1, 0.15  # below that of soil; the second holds for the greyest, palest ground
_BESIDE_ROCK_NDVI = 0.17, 0.25  # likewise, for the ground that a pit may grow over
_SPOIL_NDVI = 0.22  # red earth, which only its surroundings tell from a field
_THIN_COVER_NDVI = 0.4
_FOREST_NDVI = 0.6
_NEW_BARE_FALL = 0.2
_THICK_CLOUD_BLUE = 0.35  # fresh stone is brighter than any soil, and passes for thinner cloud
_ROCK_HA, _ROCK_PIXELS = 2.0, 9
_SPOIL_HA, _SPOIL_PIXELS = 10.0, 4
_CELL_METRES = 960  # spoil is judged by the three by three cells around it
_MOST_THIN_COVER = 0.08  # of that ground; with more, bare earth is likelier a field
_ONE_DATE = Threshold(0.7, 0.9, cap=-0.08, most_alike=0.65)  # more rock is a desert or a city
_TWO_DATES = Threshold(0.5, 0.9, cap=0.3)
_LEAST_SEED_SHARE = 0.08  # of a grown patch; with fewer, it has run into other bare ground
_CONFIDENCE = 0.5, 0.7  # from no seeds to all seeds. It ranks patches, and is no probability
_OVERGROWN_CONFIDENCE, _NO_CONTRAST_CONFIDENCE = 0.3, 0.2
_NO_CONTRAST, _OVERGROWN, _UNSURE = 1, 2, 3
_REASONS = {
    _NO_CONTRAST: "it does not stand out from the ground around it",
    _OVERGROWN: "too little of it shows plain damage",
    _UNSURE: BELOW_THE_LINE,
}


def _rock_and_beside(post: Bands, ndvi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stone is paler and greyer than soil, so the brighter the blue, the more NDVI it may have."""
    if "blue" not in post:
        return ndvi < _ROCK_NDVI[0], ndvi < np.mean(_BESIDE_ROCK_NDVI)
    blue = post["blue"]
    return ndvi < np.clip(0.8 * blue, *_ROCK_NDVI), ndvi < np.clip(1.3 * blue, *_BESIDE_ROCK_NDVI)


def mine_evidence(post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
    """Rock as faint seeds, and spoil as seeds; with two dates, only what is new."""
    ndvi, wet = index_of("ndvi", post), water(post)
    if "swir16" in post and "green" in post:
        wet |= post["swir16"] < post["green"]  # turbid pit lakes, and snow
    cloudy = post["blue"] > _THICK_CLOUD_BLUE if "blue" in post else np.False_
    rock, open_ = _rock_and_beside(post, ndvi)
    land = ~(wet | cloudy)
    spoil = land & (ndvi < _SPOIL_NDVI)
    if pre is not None:
        before = index_of("ndvi", pre)
        rock &= before - ndvi > _NEW_BARE_FALL
        open_ &= before > _SPOIL_NDVI
        spoil &= before > _FOREST_NDVI
    flags = pack(faint=rock, open_=open_, wet=wet, cloudy=cloudy) | spoil * np.uint8(SEED)
    return {"flags": flags, THIN_COVER: land & (ndvi < _THIN_COVER_NDVI)}


def _count_by_cell(cells: Cells, tile: Tile, thin: np.ndarray) -> tuple[int, int, np.ndarray]:
    rows, columns = cells.of(tile)
    for axis, own in enumerate((rows, columns)):
        thin = np.add.reduceat(thin, np.flatnonzero(np.diff(own, prepend=-1)), axis, np.int32)
    return rows[0], columns[0], thin


def _positions(axis: int, tile: Tile) -> np.ndarray:
    return np.broadcast_to(np.ogrid[tile.window][axis], tile.shape)


def _lone_spoil(given: MethodInput, least_ha: float) -> da.Array:
    """Fields are everywhere, so groups that fail are not listed as turned down."""
    flags = given.layers["flags"]
    tiles = given.work.tiles
    cells = Cells.on(given.grid, _CELL_METRES)
    thin = np.zeros(np.add(given.grid.shape, cells.shift) // cells.size + 1, np.int32)
    counted = gather_tiles(partial(_count_by_cell, cells), given.layers[THIN_COVER], tiles=tiles)
    for top, left, counts in counted:
        thin[top : top + counts.shape[0], left : left + counts.shape[1]] += counts
    around = ndimage.correlate(thin, np.ones((3, 3), int), mode="constant")
    window = (3 * cells.size) ** 2
    positions = (map_tiles(partial(_positions, n), dtype=int, chunks=flags.chunks) for n in (0, 1))
    groups = Components(has(flags, SEED), *positions, tiles=tiles)
    pixels, middles = groups.totals[:, 0], groups.totals[:, 1:] // groups.totals[:, :1]
    rows, columns = ((middles.astype(int) + cells.shift) // cells.size).T
    alone = (around[rows, columns] - pixels < _MOST_THIN_COVER * window) & (pixels < window / 2)
    large = pixels >= max(least_ha / given.grid.central_hectares, _SPOIL_PIXELS)
    return groups.paint(alone & large)


def judge_mines(given: MethodInput) -> Judged:
    work, index, least_ha = given.work, given.needs.index, given.settings.options.min_seed_ha
    spoil = work.keep("spoil", _lone_spoil(given, _SPOIL_HA if least_ha is None else least_ha))
    least = (_ROCK_HA if least_ha is None else least_ha) / given.grid.central_hectares
    rock = has(given.layers["flags"], FAINT_SEED)
    rock = work.keep("rock", large_components(rock, max(least, _ROCK_PIXELS), work.tiles))
    rule = _ONE_DATE if index.change is None else _TWO_DATES
    if index.base_name != "ndvi":
        rule = Threshold(rule.near, rule.far, most_alike=rule.most_alike)
    growth = grow_over_index(spoil, rock, rule, given)
    patches = Components(growth.ground, growth.seeds, tiles=work.tiles)
    pixels, seeds = patches.totals.T
    overgrown = seeds < _LEAST_SEED_SHARE * pixels
    confidence = np.where(
        overgrown, _OVERGROWN_CONFIDENCE, np.interp(seeds / pixels, (0, 1), _CONFIDENCE)
    )
    percents = as_percents(confidence * (seeds > 0))
    grown = patches.paint(percents)
    doubts = patches.paint(np.where(overgrown, _OVERGROWN, _UNSURE).astype("u1"))
    # Spoil stands even where the growth around it is turned down.
    grown = da.maximum(grown, spoil * as_percents(np.array(_CONFIDENCE[0])))
    plain = rock & ~growth.seeds & (grown == 0)
    return Judged(
        percents,
        da.where(plain, as_percents(np.array(_NO_CONTRAST_CONFIDENCE)), grown),
        da.where(plain, np.uint8(_NO_CONTRAST), doubts),
        _REASONS,
        growth.thresholds,
    )
