"""Connected components of a chunked mask, exact across chunk borders and in bounded memory.

One pass labels each chunk and reports only the components on its border. The client joins those
across the seams. A second pass labels each chunk again, knowing each component's full size.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cloudburn.chunked.tiles import Array, Tile, as_chunked, gather_tiles, map_tiles, tiles_of


def join_pairs(count: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of groups, and the group of each of `count` items, once pairs are joined."""
    links = sparse.coo_matrix((np.ones(first.size, bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)


class Runs:
    """The components of one chunk, held as runs along its rows: far fewer than its pixels."""

    def __init__(self, mask: np.ndarray, diagonal: bool = True) -> None:
        self.shape = mask.shape
        pitch = mask.shape[1] + 1  # a blank column ends each row's last run
        line = np.zeros(mask.shape[0] * pitch + 1, bool)
        line[1:].reshape(-1, pitch)[:, :-1] = mask
        changes = np.flatnonzero(line[1:] != line[:-1])
        starts, stops = changes[::2], changes[1::2]
        # Each run touches a consecutive range of the runs in the next row.
        first = np.searchsorted(stops, starts + pitch - diagonal, "right")
        last = np.searchsorted(starts, stops + pitch + diagonal, "left")
        touched = np.maximum(last - first, 0)
        upper = np.repeat(np.arange(starts.size), touched)
        lower = np.arange(upper.size) - np.repeat(np.cumsum(touched) - touched - first, touched)
        self.count, self.component = join_pairs(starts.size, upper, lower)
        self.row, self.start = np.divmod(starts, pitch)
        self.stop = self.start + stops - starts

    def _cuts(self) -> np.ndarray:
        return (self.row * self.shape[1] + np.stack([self.start, self.stop])).T.ravel()

    def totals(self, *layers: np.ndarray) -> np.ndarray:
        """A row for each component: its pixels, then its sum of each whole-number layer."""
        per_run: list[np.ndarray] = [self.stop - self.start]
        for layer in layers:
            if self.count and layer.any():
                inside = layer[self.paint(np.ones(self.count, bool))]
                firsts = np.cumsum(per_run[0]) - per_run[0]
                per_run.append(np.add.reduceat(inside, firsts, dtype=np.int64))
            else:
                per_run.append(np.zeros(self.row.size))
        return np.stack([np.bincount(self.component, v, self.count) for v in per_run], 1) * 1.0

    def paint(self, values: np.ndarray) -> np.ndarray:
        """An image of each component's value, zero between them."""
        spans = np.zeros(2 * self.row.size + 1, values.dtype)
        spans[1::2] = values[self.component]
        lengths = np.diff(self._cuts(), prepend=0, append=self.shape[0] * self.shape[1])
        return np.repeat(spans, lengths).reshape(self.shape)

    def border(self) -> list["Side"]:
        """The top, bottom, left and right of the chunk."""
        rows, columns = self.shape
        sides = []
        for in_row in (self.row == 0, self.row == rows - 1):
            starts, stops = self.start[in_row], self.stop[in_row]
            places = np.concatenate([np.arange(0), *map(np.arange, starts, stops)])
            sides.append(Side(places, np.repeat(self.component[in_row], stops - starts)))
        for touching in (self.start == 0, self.stop == columns):
            sides.append(Side(self.row[touching], self.component[touching]))
        return [Side(*(values.astype(np.int32) for values in side)) for side in sides]


class Side(NamedTuple):
    """The `places` of a mask's pixels along one side of a chunk, and the component of each."""

    places: np.ndarray
    components: np.ndarray


def beside(tile: Tile) -> list[tuple[int, int]]:
    """The places of the chunks at a tile's top, bottom, left and right."""
    row, column = tile.place
    return [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]


def join_components(
    tiles: Sequence[Tile],
    borders: Sequence[Sequence[Side]],
    sums: Sequence[np.ndarray],
    diagonal: bool = True,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Join the tiles' components across the seams, and add up their rows of `sums`.

    Returns the whole components that each tile's own are parts of, and a row for each of those.
    """
    offsets = np.cumsum([0, *map(len, sums)])
    seams: dict[tuple[int, int], tuple[list[np.ndarray], list[np.ndarray]]] = {}
    for tile, border, offset in zip(tiles, borders, offsets, strict=False):
        lines = ((0, tile.top), (0, tile.bottom), (1, tile.left), (1, tile.right))
        for number, (line, side) in enumerate(zip(lines, border, strict=True)):
            along = side.places + (tile.left if number < 2 else tile.top)
            pixels = np.stack([along, side.components + offset])
            seams.setdefault(line, ([], []))[number % 2].append(pixels)
    pairs = [np.zeros((2, 0), np.int64)]
    for after, before in seams.values():
        if after and before:
            one, other = np.hstack(after), np.hstack(before)
            for shift in (-1, 0, 1) if diagonal else (0,):
                _, i, j = np.intersect1d(one[0] + shift, other[0], True, return_indices=True)
                pairs.append(np.stack([one[1, i], other[1, j]]))
    count, ids = join_pairs(int(offsets[-1]), *np.hstack(pairs))
    totals = np.zeros((count, sums[0].shape[1]))
    np.add.at(totals, ids, np.vstack(sums))
    return np.split(ids, offsets[1:-1]), totals


def _sums(
    diagonal: bool, tile: Tile, mask: np.ndarray, *layers: np.ndarray
) -> tuple[list[Side], np.ndarray]:
    runs = Runs(mask, diagonal)
    return runs.border(), runs.totals(*layers)


def _sums_on_border(*arguments: Any) -> tuple[list[Side], np.ndarray, np.ndarray]:
    """The `_sums` of a chunk as if it had only the components on its border, and their numbers."""
    border, sums = _sums(*arguments)
    members = np.unique(np.concatenate([side.components for side in border]))
    renumbered = [
        Side(places, members.searchsorted(own).astype(np.int32)) for places, own in border
    ]
    return renumbered, sums[members], members


def _select(
    rule: Callable[..., np.ndarray], diagonal: bool, tile: Tile, mask: np.ndarray, *rest: Any
) -> np.ndarray:
    *layers, (members, verdicts) = rest
    runs = Runs(mask, diagonal)
    keep = np.array(rule(*runs.totals(*layers).T), bool)
    keep[members] = verdicts
    return runs.paint(keep)


def select_components(
    mask: Array,
    rule: Callable[..., np.ndarray],
    *layers: Array,
    diagonal: bool = True,
    tiles: Sequence[Tile] | None = None,
    enclosed: bool = False,
) -> da.Array:
    """The components of `mask` for which `rule(pixels, *sums of the layers)` holds.

    The first pass runs now and the second is lazy. `enclosed` drops the components that reach
    the edge of `tiles`, whose true size is unknown.
    """
    mask = as_chunked(mask)
    tiles = tiles_of(mask.chunks) if tiles is None else tiles
    found = gather_tiles(partial(_sums_on_border, diagonal), mask, *layers, tiles=tiles)
    borders, sums, members = zip(*found, strict=True)
    ids, totals = join_components(tiles, borders, sums, diagonal)
    keep = np.array(rule(*totals.T), bool)
    if enclosed:
        places = {tile.place for tile in tiles}
        for tile, border, own in zip(tiles, borders, ids, strict=True):
            for side, place in zip(border, beside(tile), strict=True):
                if place not in places:
                    keep[own[side.components]] = False
    extras = [(numbers, keep[own]) for numbers, own in zip(members, ids, strict=True)]
    select = partial(_select, rule, diagonal)
    return map_tiles(select, mask, *layers, dtype=bool, tiles=tiles, extras=extras)


def _paint(tile: Tile, mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    return Runs(mask).paint(values)


class Components:
    """The 8-connected components of a mask, for choices that need to see all of them.

    `totals` has a row for each: its pixels, then its sum of each whole-number layer.
    """

    def __init__(self, mask: Array, *layers: Array, tiles: Sequence[Tile] | None = None) -> None:
        self._mask = as_chunked(mask)
        self._tiles = tiles_of(self._mask.chunks) if tiles is None else tiles
        self._ids: list[np.ndarray] = []
        self.totals = np.zeros((0, 1 + len(layers)))
        if found := gather_tiles(partial(_sums, True), self._mask, *layers, tiles=self._tiles):
            borders, sums = zip(*found, strict=True)
            self._ids, self.totals = join_components(self._tiles, borders, sums)

    def sums(self, *layers: Array) -> np.ndarray:
        """Further columns of the `totals`."""
        return Components(self._mask, *layers, tiles=self._tiles).totals[:, 1:]

    def paint(self, values: np.ndarray) -> da.Array:
        """A lazy image of each component's value, with zero between them."""
        own = {tile: values[ids] for tile, ids in zip(self._tiles, self._ids, strict=True)}
        own = {tile: part for tile, part in own.items() if part.any()}
        tiles, extras = list(own), list(own.values())
        return map_tiles(_paint, self._mask, dtype=values.dtype, tiles=tiles, extras=extras)


def _at_least(least: float, pixels: np.ndarray) -> np.ndarray:
    return pixels >= least


def large_components(mask: Array, least: float, tiles: Sequence[Tile] | None = None) -> da.Array:
    """The 8-connected components of at least `least` pixels."""
    if least <= 1:
        return as_chunked(mask)
    return select_components(mask, partial(_at_least, least), tiles=tiles)


def _holds_seed(pixels: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    return seeds > 0


def seeded_components(mask: Array, seeds: Array, tiles: Sequence[Tile] | None = None) -> da.Array:
    """The 8-connected components of `mask` that hold a seed."""
    return select_components(mask, _holds_seed, seeds, tiles=tiles)
