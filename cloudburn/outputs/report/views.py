"""Small pictures of a large map's layers, taken chunk by chunk."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from cloudburn.chunked.reductions import TileReduction, reduce_together
from cloudburn.chunked.tiles import Tile

PixelBox = Sequence[float]
"""Left, top, right and bottom, in the map's pixels."""

_BLANKS = {"f": np.nan, "b": False, "i": -1, "u": 255, "M": np.datetime64("NaT", "ns")}  # by kind
_MARGIN = 0.12  # of the box's longer side
_NARROWEST = 0.8  # the shorter side, against the longer


@dataclass(frozen=True)
class View:
    """Every `step`th pixel of a window."""

    top: int
    bottom: int
    left: int
    right: int
    step: int

    @classmethod
    def around(
        cls, box: PixelBox | None, shape: tuple[int, int], least: int = 120, most: int = 1000
    ) -> "View":
        """A box with a margin, or everything: over `least` pixels wide, shown in up to `most`."""
        left, top, right, bottom = (0, 0, shape[1], shape[0]) if box is None else box
        side = max(right - left, bottom - top, least)

        def widened(low: float, high: float, size: int) -> tuple[int, int]:
            margin = max(_MARGIN * side, (_NARROWEST * side - (high - low)) / 2)
            return max(int(low - margin), 0), min(math.ceil(high + margin), size)

        top, bottom = widened(top, bottom, shape[0])
        left, right = widened(left, right, shape[1])
        return cls(top, bottom, left, right, math.ceil(max(bottom - top, right - left) / most))

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.bottom - self.top, self.right - self.left
        return math.ceil(rows / self.step), math.ceil(columns / self.step)

    def moved(self, down: int, right: int) -> "View":
        return View(
            self.top + down, self.bottom + down, self.left + right, self.right + right, self.step
        )

    def percent_of(self, column: float, row: float) -> tuple[float, float]:
        """How far across and down the view's picture a place in the map is."""
        height, width = (size * self.step for size in self.shape)
        across, down = (column - self.left) / width, (row - self.top) / height
        return round(100 * across, 2), round(100 * down, 2)

    def pixels_in(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The view's rows and columns that lie in a tile, counted from the tile's corner."""
        rows = np.arange(self.top, min(self.bottom, tile.bottom), self.step) - tile.top
        columns = np.arange(self.left, min(self.right, tile.right), self.step) - tile.left
        return rows[rows >= 0], columns[columns >= 0]

    def reaches(self, tile: Tile) -> bool:
        return all(pixels.size for pixels in self.pixels_in(tile))

    def paste(self, picture: np.ndarray, tile: Tile, crop: np.ndarray) -> None:
        """Put a tile's pixels of the view in their place in its picture."""
        row = max(math.ceil((tile.top - self.top) / self.step), 0)
        column = max(math.ceil((tile.left - self.left) / self.step), 0)
        picture[row : row + crop.shape[0], column : column + crop.shape[1]] = crop


Crops = list[tuple[Tile, np.ndarray]]


def take(view: View, tile: Tile, block: np.ndarray) -> Crops:
    """A chunk's crop of a view, if it has one."""
    rows, columns = view.pixels_in(tile)
    if not (rows.size and columns.size):
        return []
    window = (slice(own[0], own[-1] + 1, view.step) for own in (rows, columns))
    return [(tile, block[*window].copy())]


def assembled(view: View, kind: np.dtype, crops: Crops) -> np.ndarray:
    """The view's picture, unobserved in the chunks that the area does not reach."""
    picture = np.full(view.shape, _BLANKS[kind.kind], kind)
    for tile, crop in crops:
        view.paste(picture, tile, crop)
    return picture


def thumbnail(view: View, layer: da.Array) -> TileReduction:
    """The view of a layer."""
    return TileReduction(
        [layer], partial(take, view), partial(assembled, view, layer.dtype), list.__add__
    )


def thumbnails(
    view: View, layers: Mapping[str, da.Array], tiles: Sequence[Tile]
) -> dict[str, np.ndarray]:
    """Compute the view of each layer."""
    reductions = {name: thumbnail(view, layer) for name, layer in layers.items()}
    return reduce_together(reductions, tiles).compute()
