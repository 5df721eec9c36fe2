"""Where in a chunk each day's look is wanted, as a few boxes, so that no more of it is read."""

from collections.abc import Sequence

import numba
import numpy as np
from scipy import ndimage

Box = Sequence[int]
"""Top, bottom, left and right, in a chunk's pixels."""
DayBoxes = Sequence[Sequence[int]]
"""Rows of a day and a `Box`. A day may have several."""
_CELL = 64  # pixels
_COST_OF_A_READ = 400**2  # in pixels: a request, and the rest of the file's tiles around a box
_AROUND = np.ones((3, 3), bool)
_FILLED_SHARE = 0.25  # of a cell
_PICTURED_SHARE = 0.02  # of a chunk: no look is read only to fill a smaller gap in a picture


def _size(box: Box) -> int:
    top, bottom, left, right = box
    return (bottom - top) * (right - left)


def cheapest(boxes: Sequence[Box]) -> list[Box]:
    """The boxes, or the one around them all if that is no more to read."""
    tops, bottoms, lefts, rights = zip(*boxes, strict=True)
    around = min(tops), max(bottoms), min(lefts), max(rights)
    apart = sum(_size(box) + _COST_OF_A_READ for box in boxes)
    return list(boxes) if apart < _size(around) + _COST_OF_A_READ else [around]


@numba.njit(cache=True, nogil=True)
def _count_by_cell(plane: np.ndarray, days: np.ndarray, counts: np.ndarray) -> None:
    for i in range(plane.shape[0]):
        start = 0
        for j in range(1, plane.shape[1] + 1):
            if j == plane.shape[1] or j % _CELL == 0 or plane[i, j] != plane[i, start]:
                if plane[i, start]:
                    look = np.searchsorted(days, plane[i, start])
                    counts[look, i // _CELL, start // _CELL] += j - start
                start = j


def _counts(days: np.ndarray, planes: Sequence[np.ndarray]) -> np.ndarray:
    height, width = planes[0].shape
    counts = np.zeros((len(days), -(-height // _CELL), -(-width // _CELL)), np.int32)
    for plane in planes:
        _count_by_cell(plane, days, counts)
    return counts


def _boxes(day: int, cells: np.ndarray, shape: tuple[int, ...]) -> DayBoxes:
    groups, _ = ndimage.label(cells, _AROUND)
    boxes = [
        (*_in_pixels(rows, shape[0]), *_in_pixels(columns, shape[1]))
        for rows, columns in ndimage.find_objects(groups)
    ]
    return [(day, *box) for box in cheapest(boxes)] if boxes else []


def boxes_of(days: np.ndarray, *planes: np.ndarray) -> DayBoxes:
    """Where a chunk's planes hold each of its `days`."""
    by_day = zip(days.tolist(), _counts(days, planes), strict=True)
    return [row for day, counts in by_day for row in _boxes(day, counts > 0, planes[0].shape)]


def boxes_to_picture(days: np.ndarray, *planes: np.ndarray) -> DayBoxes:
    """The `boxes_of` whole stretches of ground. No picture is worth a read for a few specks."""
    found: list[Sequence[int]] = []
    for day, counts in zip(days.tolist(), _counts(days, planes), strict=True):
        filled = counts >= _FILLED_SHARE * min(_CELL**2, planes[0].size)
        cells = ndimage.binary_dilation(filled, _AROUND) & (counts > 0)
        if counts[cells].sum() >= _PICTURED_SHARE * planes[0].size:
            found += _boxes(day, cells, planes[0].shape)
    return found


def _in_pixels(cells: slice, size: int) -> tuple[int, int]:
    return cells.start * _CELL, min(cells.stop * _CELL, size)
