"""Sums over square cells, and their smooth means around any pixel."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.special import expit

from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.spectra import CHANGE_SCALE, STEP
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.grid import Grid

# The columns of a cell's sums. "Burned" weighs each pixel by the chance that its spectrum gives.
LAND, PAIRED, BURNED, BURNED_PAIRED, ROUGHNESS, EARLIER_ROUGHNESS, GREENING = range(7)
EDGES, EDGE_COSINES, EDGE_SINES = 7, 8, 9
VALUES, BURNED_VALUES, UNBURNED_SQUARES = 10, 15, 20  # each starts a column for each plane
COLUMNS = 25

_STEP = np.float32(STEP)
_TAPS = np.array([1, 2, 3, 2, 1], np.float32)
_CHANCE = expit(np.arange(-128, 128) * STEP).astype(np.float32)
_MOST_NEAR_PIXELS = 2


def nominal_metres(grid: Grid) -> float:
    """A pixel's side to two figures, which do not change with the middle of the area."""
    return float(f"{grid.pixel_metres:.2g}")


class Scales(NamedTuple):
    """In pixels: the near window's radius, and the cells. A wide cell is whole local ones.

    The cells are anchored to the CRS, so neither the chunks nor the extent moves them.
    """

    near: int
    local: int
    wide: Cells

    @classmethod
    def of(cls, metres: float) -> "Scales":
        near = int(np.clip(round(limits.NEAR_METRES / metres), 1, _MOST_NEAR_PIXELS))
        local = max(round(limits.LOCAL_METRES / metres), 1)
        wide = local * max(round(limits.WIDE_METRES / (local * metres)), 1)
        return cls(near, local, Cells(wide))

    @classmethod
    def on(cls, grid: Grid) -> "Scales":
        scales = cls.of(nominal_metres(grid))
        return scales._replace(wide=Cells.anchored(grid, scales.wide.size))

    @property
    def halo(self) -> int:
        """To the far side of the last cell that is smoothed into the next one."""
        return int((len(_TAPS) // 2 + 1.5) * self.wide.size) + self.near + 1


@numba.njit(cache=True, nogil=True)
def _add_values(
    planes: np.ndarray, land: np.ndarray, paired: np.ndarray, i: int, sums: np.ndarray
) -> None:
    here = land[i]
    pair = paired[i]
    chance = np.empty(land.shape[1], np.float32)
    for j in range(chance.size):
        chance[j] = _CHANCE[np.uint8(planes[0, i, j] + 128)] * np.float32(here[j])
    for column, counted in ((LAND, here), (PAIRED, pair)):
        counts, burned = sums[column], sums[column + BURNED]
        for j in range(chance.size):
            counts[j] += np.float32(counted[j])
            burned[j] += chance[j] * np.float32(counted[j])
    for plane in range(len(planes)):
        row, values = planes[plane, i], sums[VALUES + plane]
        burned, squares = sums[BURNED_VALUES + plane], sums[UNBURNED_SQUARES + plane]
        for j in range(chance.size):
            value = np.float32(row[j]) * _STEP * np.float32(here[j])
            values[j] += value
            burned[j] += chance[j] * value
            squares[j] += (np.float32(1) - chance[j]) * value * value
    change, greening = planes[4, i], sums[GREENING]
    for j in range(chance.size):
        greening[j] += max(-np.float32(change[j]) * _STEP, np.float32(0)) * np.float32(pair[j])


@numba.njit(cache=True, nogil=True)
def _add_roughness(
    planes: np.ndarray, land: np.ndarray, paired: np.ndarray, i: int, sums: np.ndarray
) -> None:
    """The step in brightness from the row above, on each date."""
    here, here_above, pair, pair_above = land[i], land[i - 1], paired[i], paired[i - 1]
    bright, bright_above = planes[1, i], planes[1, i - 1]
    change, change_above = planes[3, i], planes[3, i - 1]
    later, earlier = sums[ROUGHNESS], sums[EARLIER_ROUGHNESS]
    for j in range(here.size):
        step = (np.float32(bright[j]) - np.float32(bright_above[j])) * _STEP
        new = (np.float32(change[j]) - np.float32(change_above[j])) * (_STEP / CHANGE_SCALE)
        later[j] += abs(step) * np.float32(here[j] & here_above[j])
        earlier[j] += abs(step - new) * np.float32(pair[j] & pair_above[j])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _add_edges(plane: np.ndarray, land: np.ndarray, i: int, sums: np.ndarray) -> None:
    """Scharr's gradient squared, and the same turned to four times its angle.

    The turned ones add up along the straight sides and square corners of fields and streets,
    whichever way they face. Along the edge of a fire they cancel.
    """
    width = plane.shape[1]
    side = np.float32(3 / 16)
    middle = np.float32(10 / 16)
    mean = np.empty(width, np.float32)
    fall = np.empty(width, np.float32)
    whole = np.empty(width, np.float32)
    above, row, below = plane[i - 1], plane[i], plane[i + 1]
    for j in range(width):
        mean[j] = side * (np.float32(above[j]) + np.float32(below[j])) + middle * np.float32(row[j])
        fall[j] = np.float32(below[j]) - np.float32(above[j])
        whole[j] = _STEP * np.float32(land[i - 1, j] & land[i, j] & land[i + 1, j])
    edges, cosines, sines = sums[EDGES, 1:], sums[EDGE_COSINES, 1:], sums[EDGE_SINES, 1:]
    for j in range(width - 2):
        known = min(whole[j], whole[j + 1], whole[j + 2])
        across = known * (mean[j + 2] - mean[j])
        down = known * (side * (fall[j] + fall[j + 2]) + middle * fall[j + 1])
        square = across * across + down * down
        cosine, sine = across * across - down * down, np.float32(2) * across * down  # of twice it
        scale = np.float32(1) / (square + np.float32(1e-6))
        edges[j] += square
        cosines[j] += (cosine * cosine - sine * sine) * scale
        sines[j] += np.float32(2) * cosine * sine * scale


@numba.njit(cache=True, nogil=True)
def sum_cells(
    planes: np.ndarray, land: np.ndarray, paired: np.ndarray, size: int, top: int, left: int
) -> np.ndarray:
    """`planes` are the five of `spectra.PLANES`, and start at (`top`, `left`) among the cells."""
    height, width = land.shape
    shape = (top + height - 1) // size + 1, (left + width - 1) // size + 1, COLUMNS
    sums, of_row = np.zeros(shape, np.float32), np.zeros((COLUMNS, width), np.float32)
    for i in range(height):  # a row of cells is summed down first, since that vectorises
        if land[i].any():
            _add_values(planes, land, paired, i, of_row)
            if i > 0:
                _add_roughness(planes, land, paired, i, of_row)
            if 0 < i < height - 1:
                _add_edges(planes[2], land, i, of_row)
        if (top + i + 1) % size == 0 or i == height - 1:
            for j in range(width):
                cell = sums[(top + i) // size, (left + j) // size]
                for column in range(COLUMNS):
                    cell[column] += of_row[column, j]
            of_row[:] = 0
    return sums


def merged(sums: np.ndarray, count: int) -> np.ndarray:
    """The sums of cells that are `count` of these on a side."""
    padded = np.pad(sums, [(0, -size % count) for size in sums.shape[:2]] + [(0, 0)])
    rows = sum(padded[start::count] for start in range(count))
    return np.asarray(sum(np.asarray(rows)[:, start::count] for start in range(count)))


@numba.njit(cache=True, nogil=True)
def _correlate(values: np.ndarray, stride: int, out: np.ndarray) -> None:
    """`_TAPS` over flat `values`, in which neighbours lie `stride` apart."""
    first, second, third = values, values[stride:], values[2 * stride :]
    fourth, fifth = values[3 * stride :], values[4 * stride :]
    for n in range(out.size):
        outer = np.float64(first[n]) + np.float64(fifth[n])
        inner = np.float64(second[n]) + np.float64(fourth[n])
        out[n] = _TAPS[0] * outer + _TAPS[1] * inner + _TAPS[2] * np.float64(third[n])


def smoothed(sums: np.ndarray) -> np.ndarray:
    """With a ring of empty cells added, so that every pixel lies between four centres.

    SciPy's `correlate1d` gives the same, but is slow along any axis except the last.
    """
    reach = len(_TAPS) // 2
    padded = np.pad(sums, [(reach + 1, reach + 1), (reach + 1, reach + 1), (0, 0)])
    down = np.empty((len(padded) - 2 * reach, padded[0].size), np.float32)
    _correlate(padded.ravel(), padded[0].size, down.ravel())
    across = np.zeros(down.size, np.float32)
    _correlate(down.ravel(), COLUMNS, across[: -2 * reach * COLUMNS])
    return across.reshape(len(down), -1, COLUMNS)[:, : -2 * reach].copy()


@numba.njit(cache=True, nogil=True)
def interpolate(sums: np.ndarray, size: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The `smoothed` sums on (column, pixel), at pixels that count from the first cell's corner."""
    found, one = np.empty((COLUMNS, rows.size), np.float32), np.float32(1)
    for n in range(rows.size):
        i, down = divmod(2 * rows[n] + 1 + size, 2 * size)
        j, across = divmod(2 * columns[n] + 1 + size, 2 * size)
        lower, right = np.float32(down / (2 * size)), np.float32(across / (2 * size))
        for column in range(COLUMNS):
            above = (one - right) * sums[i, j, column] + right * sums[i, j + 1, column]
            below = (one - right) * sums[i + 1, j, column] + right * sums[i + 1, j + 1, column]
            found[column, n] = (one - lower) * above + lower * below
    return found
