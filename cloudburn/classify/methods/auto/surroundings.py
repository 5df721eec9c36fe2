"""Weigh each pixel against the ground around it.

A fire stands out from quiet ground. A season changes a whole landscape, and farming changes some
fields one way and the next ones the other. Only means of what was observed are taken, so the edge
of the imagery tells the networks nothing.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import dask.array as da
import numba
import numpy as np

from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import OPEN, has
from cloudburn.classify.methods.auto import cell_sums, limits
from cloudburn.classify.methods.auto.cell_sums import Scales
from cloudburn.classify.methods.auto.model import Model
from cloudburn.classify.methods.auto.spectra import (
    GAP_DAYS,
    LAYER,
    NOT_LAND,
    PLANES,
    RECORD,
    STEP,
    is_anniversary,
    to_steps,
)
from cloudburn.filters.halo import Block, with_halo
from cloudburn.grid import Grid

LOWEST = -127
"""In steps: the odds of ground that is not worth weighing."""
ABSOLUTE_INPUTS = slice(0, 4)
"""The inputs that are a pixel's own levels. An outline should rest on contrasts alone."""

# Pixels, so that their inputs stay in the cache. Rows of a power of two would share its sets.
_BATCH = 4000
_TINY = np.float32(1e-6)


class Odds(NamedTuple):
    """Each pixel's odds in steps, by two networks. `outline` is `NOT_LAND` off the land."""

    outline: da.Array
    judge: da.Array


_ODDS = np.dtype([(name, "i1") for name in Odds._fields])  # one layer, since both are read together


def _unweighed(land: np.ndarray) -> np.ndarray:
    odds = np.full((*land.shape, _ODDS.itemsize), LOWEST, np.int8).view(_ODDS)[..., 0]
    odds["outline"][~land] = NOT_LAND
    return odds


@numba.njit(cache=True, nogil=True)
def _near_means(
    planes: np.ndarray, land: np.ndarray, radius: int, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Each plane's mean over the land in a window, and then the variance of the brightness."""
    found = np.empty((6, rows.size), np.float32)
    for n in range(rows.size):
        count = odds = bright = damage = brighter = damaged = squares = 0
        for i in range(max(rows[n] - radius, 0), min(rows[n] + radius + 1, land.shape[0])):
            for j in range(
                max(columns[n] - radius, 0), min(columns[n] + radius + 1, land.shape[1])
            ):
                if land[i, j]:
                    count += 1
                    odds += planes[0, i, j]
                    bright += planes[1, i, j]
                    damage += planes[2, i, j]
                    brighter += planes[3, i, j]
                    damaged += planes[4, i, j]
                    squares += int(planes[1, i, j]) * int(planes[1, i, j])
        scale = STEP / count
        for plane, total in enumerate((odds, bright, damage, brighter, damaged)):
            found[plane, n] = total * scale
        found[5, n] = (count * squares - bright * bright) * scale**2
    return found


class _Ground:
    """The means around some pixels at one scale, on (plane, pixel)."""

    def __init__(self, sums: np.ndarray) -> None:
        self._sums, self._land = sums, sums[cell_sums.LAND] + _TINY
        self.burned_share = sums[cell_sums.BURNED] / self._land
        self.odds = sums[cell_sums.VALUES] / self._land
        # A change is known only where there are two looks.
        weights = sums[[cell_sums.LAND] * 3 + [cell_sums.PAIRED] * 2]
        burned_weights = sums[[cell_sums.BURNED] * 3 + [cell_sums.BURNED_PAIRED] * 2]
        steadying = self._land / 100
        self._unburned_weights = weights - burned_weights + steadying
        burned_sums = self._of_planes(cell_sums.BURNED_VALUES)
        self.burned = burned_sums / (burned_weights + steadying)
        self.unburned = (self._of_planes(cell_sums.VALUES) - burned_sums) / self._unburned_weights

    def _of_planes(self, first: int) -> np.ndarray:
        return self._sums[first : first + len(PLANES)]

    def spread(self) -> np.ndarray:
        """The standard deviation of the unburned ground, with a floor for the sensor's noise."""
        squares = self._of_planes(cell_sums.UNBURNED_SQUARES) / self._unburned_weights
        return np.sqrt(np.maximum(squares - self.unburned**2, 0) + np.float32(0.01))

    def mean(self, column: int, over: int = cell_sums.LAND) -> np.ndarray:
        return self._sums[column] / (self._sums[over] + self._land / 100)

    def squareness(self) -> np.ndarray:
        """From 0 where edges run every way, to 1 where all are parallel or at right angles."""
        aligned = np.sqrt(
            self._sums[cell_sums.EDGE_COSINES] ** 2 + self._sums[cell_sums.EDGE_SINES] ** 2
        )
        return aligned / (self._sums[cell_sums.EDGES] + self._land / 100)

    def position(self, values: np.ndarray) -> np.ndarray:
        """From −0.5 at the unburned mean to 0.5 at the burned one, or 0 if the two are alike."""
        contrast, middle = self.burned - self.unburned, (self.burned + self.unburned) / 2
        return np.clip((values - middle) * contrast / (contrast**2 + np.float32(0.05)), -1.5, 1.5)


def _log_texture(roughness: np.ndarray) -> np.ndarray:
    return np.log(roughness + np.float32(0.05)) + np.float32(1.5)


def _comparisons(
    ground: _Ground, own: np.ndarray, near: np.ndarray, known: np.ndarray
) -> dict[str, np.ndarray]:
    """Of pixels with the ground at one scale. A plane of change is not `known` with one look."""
    return {
        "odds": ground.odds / 3,
        "odds of the burned ground": ground.burned[0] / 3,
        "odds of the unburned ground": ground.unburned[0] / 3,
        "burned share": 3 * ground.burned_share - 0.5,
        "position between the two": 1.5 * ground.position(own) * known,
        "squareness": 6 * ground.squareness() - 1,
        "contrast with the unburned": 2 * ((near - ground.unburned) * known)[1:],
        "contrast with the burned": 2 * ((near - ground.burned) * known)[1:],
        "spread of the unburned": (np.log(ground.spread() / 0.4) * known)[1:],
        "texture": _log_texture(ground.mean(cell_sums.ROUGHNESS)),
    }


class Surroundings:
    """A block of the `spectra.LAYER`, whose first pixel is at (`top`, `left`) in the grid."""

    def __init__(
        self, records: np.ndarray, flags: np.ndarray, scales: Scales, top: int = 0, left: int = 0
    ) -> None:
        fields = records.view(RECORD)
        self.planes = np.moveaxis(fields["planes"], -1, 0).copy()
        self._gap = fields["gap"].copy()
        self._hidden = fields["hidden"].copy()
        self.land, self._scales = has(flags, OPEN), scales
        wide = scales.wide
        self._corner = (top + wide.shift[0]) % wide.size, (left + wide.shift[1]) % wide.size
        paired = self.land & (self._gap > 0)
        sums = cell_sums.sum_cells(self.planes, self.land, paired, scales.local, *self._corner)
        self._local = cell_sums.smoothed(sums)
        self._wide = cell_sums.smoothed(cell_sums.merged(sums, wide.size // scales.local))

    def worth_weighing(self) -> np.ndarray:
        cells = self._local[1:-1, 1:-1]
        patchy = (
            cells[..., cell_sums.BURNED] > limits.WORTH_WEIGHING_SHARE * cells[..., cell_sums.LAND]
        )
        rows, columns = (
            (np.arange(size) + start) // self._scales.local
            for size, start in zip(self.land.shape, self._corner, strict=True)
        )
        likely = self.planes[0] > round(limits.WORTH_WEIGHING_ODDS / STEP)
        # With its earlier look hidden, a pixel's change is unknown, so it must look burned itself.
        possible = (self.planes[0] > round(limits.UNTOUCHED_ODDS / STEP)) & ~self._hidden
        return self.land & (likely | (possible & patchy[:, columns][rows]))

    def inputs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """What the networks take of some pixels of land, on (input, pixel)."""
        scales, places = self._scales, (rows + self._corner[0], columns + self._corner[1])
        local = _Ground(cell_sums.interpolate(self._local, scales.local, *places))
        wide = _Ground(cell_sums.interpolate(self._wide, scales.wide.size, *places))
        own = self.planes[:, rows, columns] * np.float32(STEP)
        means = _near_means(self.planes, self.land, scales.near, rows, columns)
        near, texture = means[:-1], np.sqrt(means[-1])
        gap = self._gap[rows, columns]
        paired, days = (gap > 0).astype(np.float32), gap * np.float32(GAP_DAYS)
        known = np.vstack([np.ones((3, rows.size), np.float32), paired, paired])
        # The factors only bring each input to a spread of about 1, at which a fit is quickest.
        of_pixel = {
            "levels": near[1:],
            "own odds": own[0] / 3,
            "near odds": near[0] / 3,
            "detail": 3 * (own - near)[1:],
            "texture": _log_texture(texture),
            "has two looks": paired,
            "time between them": paired * np.log(np.clip(days, 12, 120) / 40),
            "same season": is_anniversary(gap),
        }
        of_landscape = {
            "contrast in deviations": 0.7
            * np.arcsinh((near - wide.unburned) * known / wide.spread())[1:],
            "greening": 3 * paired * wide.mean(cell_sums.GREENING, cell_sums.PAIRED),
            "earlier texture": paired
            * _log_texture(local.mean(cell_sums.EARLIER_ROUGHNESS, cell_sums.PAIRED)),
        }
        compared = (_comparisons(ground, own, near, known) for ground in (local, wide))
        groups = of_pixel, *compared, of_landscape
        return np.vstack([row for group in groups for row in group.values()], dtype=np.float32)

    def weigh(self, model: Model, where: np.ndarray) -> np.ndarray:
        """The `Odds` as one record. Land that is not weighed has the lowest."""
        odds = _unweighed(self.land)
        places = np.flatnonzero(where)
        for start in range(0, places.size, _BATCH):
            rows, columns = np.divmod(places[start : start + _BATCH], where.shape[1])
            inputs = self.inputs(rows, columns)
            least = self.planes[0, rows, columns] * np.float32(STEP) - limits.PLAIN_CHAR_ODDS
            for name, network in (("outline", model.outline), ("judge", model.judge)):
                odds[name][rows, columns] = to_steps(np.maximum(network(inputs), least))
        return odds


def _weigh_block(
    model: Model, scales: Scales, block: Block, records: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    around = Surroundings(records, flags, scales, block.top, block.left)
    in_core = np.zeros(flags.shape, bool)
    in_core[block.core] = True
    return around.weigh(model, around.worth_weighing() & in_core)[block.core].view(np.int16)


def _field(name: str, records: np.ndarray) -> np.ndarray:
    return records.view(_ODDS)[name].copy()


def weigh_in_surroundings(
    layers: Mapping[str, da.Array], model: Model, grid: Grid, work: Scratch
) -> Odds:
    scales = Scales.on(grid)
    kernel = partial(_weigh_block, model, scales)
    odds = with_halo(kernel, scales.halo, layers[LAYER], layers["flags"], dtype=np.int16)
    beyond_the_tiles = _unweighed(np.zeros(1, bool)).view(np.int16).item()
    stored = work.save("odds", {"odds": odds}, {"odds": beyond_the_tiles})["odds"]
    return Odds(*(stored.map_blocks(partial(_field, n), dtype=_ODDS[n]) for n in Odds._fields))
