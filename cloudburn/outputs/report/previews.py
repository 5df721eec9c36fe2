"""Small pictures of a large map, taken chunk by chunk."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from cloudburn import storage
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.chunked.workspace import fill_value

_KEPT_PIXELS = 2600  # along the longer side; the page zooms in on the scars from these
_SHOWN_PIXELS = 1000
_LEAST_SHOWN = 120
_WHITE = 0.45  # reflectance
_SHARES = np.linspace(0, 1, 2048)
_TONES = (255 * np.sqrt(_SHARES) * (0.6 + 0.4 * _SHARES)).astype(np.uint8)  # lifts the shadows
NO_DATA_GREY = 200


@dataclass(frozen=True)
class View:
    """Every `step`th pixel of a window whose corner lies on multiples of `step`."""

    top: int
    bottom: int
    left: int
    right: int
    step: int

    @classmethod
    def kept(cls, shape: tuple[int, int]) -> "View":
        """The view at which the imagery is kept for the page."""
        return cls(0, shape[0], 0, shape[1], math.ceil(max(shape) / _KEPT_PIXELS))

    @classmethod
    def around(cls, box: Sequence[float] | None, shape: tuple[int, int]) -> "View":
        """A view of (left, top, right, bottom) in pixels with a margin, or of everything."""
        left, top, right, bottom = box or (0, 0, shape[1], shape[0])
        base = cls.kept(shape).step
        side = max(right - left, bottom - top, _LEAST_SHOWN * base)
        spans = []
        for low, high, size in ((top, bottom, shape[0]), (left, right, shape[1])):
            margin = max(0.12 * side, (0.8 * side - (high - low)) / 2)
            spans.append((max(int(low - margin), 0), min(int(high + margin), size)))
        step = base * math.ceil(max(high - low for low, high in spans) / base / _SHOWN_PIXELS)
        (top, bottom), (left, right) = spans
        return cls(top - top % step, bottom, left - left % step, right, step)

    @property
    def shape(self) -> tuple[int, int]:
        return -((self.top - self.bottom) // self.step), -((self.left - self.right) // self.step)

    def _first(self, tile: Tile) -> tuple[int, int]:
        row, column = max(tile.top, self.top), max(tile.left, self.left)
        return row + -row % self.step, column + -column % self.step

    def tiles(self, tiles: Sequence[Tile]) -> list[Tile]:
        """The tiles that hold a pixel of the view."""
        return [
            tile
            for tile in tiles
            if self._first(tile)[0] < min(tile.bottom, self.bottom)
            and self._first(tile)[1] < min(tile.right, self.right)
        ]

    def take(self, tile: Tile, block: np.ndarray) -> np.ndarray:
        row, column = self._first(tile)
        rows = slice(row - tile.top, self.bottom - tile.top, self.step)
        return block[rows, column - tile.left : self.right - tile.left : self.step].copy()

    def paste(self, picture: np.ndarray, tile: Tile, piece: np.ndarray) -> None:
        row, column = self._first(tile)
        target = picture[(row - self.top) // self.step :, (column - self.left) // self.step :]
        target[: piece.shape[0], : piece.shape[1]] = piece


def _take_all(view: View, tile: Tile, *blocks: np.ndarray) -> list[np.ndarray]:
    return [view.take(tile, block) for block in blocks]


def thumbnails(
    view: View, layers: Mapping[str, da.Array], tiles: Sequence[Tile]
) -> dict[str, np.ndarray]:
    pictures = {k: np.full(view.shape, fill_value(v.dtype), v.dtype) for k, v in layers.items()}
    tiles = view.tiles(tiles)
    pieces = gather_tiles(partial(_take_all, view), *layers.values(), tiles=tiles)
    for tile, own in zip(tiles, pieces, strict=True):
        for picture, piece in zip(pictures.values(), own, strict=True):
            view.paste(picture, tile, piece)
    return pictures


def colour_bands(bands: Sequence[str]) -> tuple[str, ...]:
    """What to show as red, green and blue, so that plants are green and scars are not."""
    if "nir" not in bands or len(bands) == 1:
        return (bands[0],)
    others = [b for b in ("swir22", "swir16", "red", "green", "blue") if b in bands] or ["nir"]
    return others[0], "nir", "red" if "red" in bands else others[-1]


def _false_colour(channels: Sequence[np.ndarray], names: Sequence[str]) -> np.ndarray:
    white = 1.0 if names[0] in ("ndvi", "evi") else _WHITE
    levels = np.stack(channels if len(channels) == 3 else [channels[0]] * 3)
    gaps = np.isnan(levels.sum(axis=0))
    levels[:, gaps] = 0
    picture = _TONES.take((levels * ((_TONES.size - 1) / white)).astype(np.int32), mode="clip")
    picture[:, gaps] = NO_DATA_GREY
    return np.moveaxis(picture, 0, -1)


@dataclass(frozen=True)
class Quicklooks:
    """False-colour pieces, saved while the imagery is in memory so that it is read only once.

    `shape` and `tiles` are those of the ground that was read, and the map is a `window` of it.
    """

    folder: str
    shape: tuple[int, int]
    bands: tuple[str, ...]
    tiles: Sequence[Tile]
    window: tuple[slice, slice]

    def _url(self, tile: Tile, date: str) -> str:
        return storage.join(self.folder, f"{date}.{tile.row}.{tile.column}.npy")

    def save(self, tile: Tile, date: str, bands: Mapping[str, np.ndarray]) -> None:
        view, buffer = View.kept(self.shape), io.BytesIO()
        np.save(buffer, _false_colour([view.take(tile, bands[b]) for b in self.bands], self.bands))
        storage.write_bytes(self._url(tile, date), buffer.getvalue())

    def picture(self, date: str, view: View) -> np.ndarray:
        """A view of the map's `window`."""
        kept = View.kept(self.shape)
        whole = np.full((*kept.shape, 3), NO_DATA_GREY, np.uint8)
        for tile in kept.tiles(self.tiles):
            kept.paste(whole, tile, np.load(io.BytesIO(storage.read_bytes(self._url(tile, date)))))
        rows = np.arange(view.top, view.bottom, view.step) + self.window[0].start
        columns = np.arange(view.left, view.right, view.step) + self.window[1].start
        return whole[np.ix_(rows // kept.step, columns // kept.step)]
