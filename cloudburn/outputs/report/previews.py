"""False-colour pictures of the imagery, saved as it is read so that it is read only once."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np
from dask.delayed import Delayed, delayed
from PIL import Image

from cloudburn import storage
from cloudburn.chunked.tiles import Tile
from cloudburn.outputs.report.colours import NO_DATA_GREY
from cloudburn.outputs.report.views import View

_WHITE = 0.45  # reflectance
_SHARES = np.linspace(0, 1, 2048)
_TONES = (255 * np.sqrt(_SHARES) * (0.6 + 0.4 * _SHARES)).astype(np.uint32)  # lifts the shadows
_SMALL_PIXELS = 600**2  # a map this small is shown enlarged, where JPEG's faults would show


def colour_bands(bands: Sequence[str]) -> tuple[str, ...]:
    """What to show as red, green and blue, so that plants are green and scars are not."""
    if "nir" not in bands or len(bands) == 1:
        return (bands[0],)
    others = [b for b in ("swir22", "swir16", "red", "green", "blue") if b in bands] or ["nir"]
    return others[0], "nir", "red" if "red" in bands else others[-1]


@numba.njit(cache=True, nogil=True)
def _false_colour(
    red: np.ndarray, green: np.ndarray, blue: np.ndarray, white: float, tones: np.ndarray
) -> np.ndarray:
    """Four bytes for each pixel, which Pillow takes without a copy."""
    pixels = np.empty(red.size, np.uint32)
    gain, top = np.float32((tones.size - 1) / white), np.float32(tones.size - 1)

    def tone(value: float) -> int:
        return tones[np.uint32(min(max(value * gain, np.float32(0)), top))]

    for i in range(red.size):
        if np.isnan(red[i] + green[i] + blue[i]):
            pixels[i] = NO_DATA_GREY * 0x010101
        else:
            pixels[i] = tone(red[i]) | tone(green[i]) << 8 | tone(blue[i]) << 16
    return pixels


def _cut(url: str, tile: Tile, views: Mapping[int, View]) -> dict[int, np.ndarray]:
    """A tile's piece of each view; none if the tile was never saved."""
    try:
        image = Image.open(io.BytesIO(storage.read_bytes(url)))
    except FileNotFoundError:
        return {}
    finest = min(view.step for view in views.values())
    # JPEG decodes faster at a half, a quarter or an eighth of its size.
    image.draft("RGB", (max(image.width // finest, 1), max(image.height // finest, 1)))
    pieces = {}
    for number, view in views.items():
        rows, columns = view.pixels_in(tile)
        rows = rows * image.height // tile.shape[0]
        columns = columns * image.width // tile.shape[1]
        part = np.asarray(image.crop((columns[0], rows[0], columns[-1] + 1, rows[-1] + 1)))
        pieces[number] = part[rows - rows[0]][:, columns - columns[0]]
    return pieces


def _assembled(
    views: Sequence[View], tiles: Sequence[Tile], *pieces: Mapping[int, np.ndarray]
) -> list[np.ndarray]:
    pictures = [np.full((*view.shape, 3), NO_DATA_GREY, np.uint8) for view in views]
    for tile, own in zip(tiles, pieces, strict=True):
        for number, piece in own.items():
            views[number].paste(pictures[number], tile, piece)
    return pictures


@dataclass(frozen=True)
class Quicklooks:
    """A JPEG of each chunk on each date, with every pixel, so that any scar can be seen close up.

    `shape` and `tiles` are those of the ground that was read, and the map is a `window` of it.
    """

    folder: str
    shape: tuple[int, int]
    bands: tuple[str, ...]
    tiles: Sequence[Tile]
    window: tuple[slice, slice]

    def _url(self, tile: Tile, date: str) -> str:
        return storage.join(self.folder, f"{date}.{tile.row}.{tile.column}.jpg")

    def save(self, tile: Tile, date: str, bands: Mapping[str, np.ndarray]) -> None:
        """`date` is "pre" or "post"."""
        planes = [np.require(bands[b], np.float32, ["C", "W"]).ravel() for b in self.bands]
        white = 1.0 if self.bands[0] in ("ndvi", "evi") else _WHITE
        pixels = _false_colour(*(planes if len(planes) == 3 else planes * 3), white, _TONES)
        image = Image.frombuffer("RGBX", tile.shape[::-1], pixels.data, "raw", "RGBX", 0, 1)
        quality, buffer = 98 if np.prod(self.shape) <= _SMALL_PIXELS else 85, io.BytesIO()
        image.save(buffer, "jpeg", quality=quality, subsampling="4:4:4")
        storage.write_bytes(self._url(tile, date), buffer.getvalue())

    def pictures(self, date: str, views: Sequence[View]) -> Delayed:
        """Lazy RGB pictures of views of the map's `window`, grey where nothing was saved."""
        views = [view.moved(self.window[0].start, self.window[1].start) for view in views]
        pieces = {}
        for tile in self.tiles:
            if own := {number: view for number, view in enumerate(views) if view.reaches(tile)}:
                pieces[tile] = delayed(partial(_cut, self._url(tile, date), tile, own))()
        return delayed(partial(_assembled, views, list(pieces)))(*pieces.values())
