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


def boxes_of(days: np.ndarray, *planes: np.ndarray, least: float = 1) -> DayBoxes:
    """Where a chunk's planes hold each of its `days`, for those with at least so many pixels."""
    height, width = planes[0].shape
    counts = np.zeros((len(days), -(-height // _CELL), -(-width // _CELL)), np.int32)
    for plane in planes:
        _count_by_cell(plane, days, counts)
    found = []
    for day, by_cell in zip(days.tolist(), counts, strict=True):
        if by_cell.sum() >= least:
            groups, _ = ndimage.label(by_cell, np.ones((3, 3)))
            boxes = [
                (*_in_pixels(rows, height), *_in_pixels(columns, width))
                for rows, columns in ndimage.find_objects(groups)
            ]
            found += [(day, *box) for box in cheapest(boxes)]
    return found


def _in_pixels(cells: slice, size: int) -> tuple[int, int]:
    return cells.start * _CELL, min(cells.stop * _CELL, size)
