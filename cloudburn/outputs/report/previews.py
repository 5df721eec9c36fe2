"""False-colour pictures of the imagery, saved as it is read so that it is read only once."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numba
import numpy as np
from dask.delayed import Delayed, delayed
from PIL import Image

from cloudburn import storage
from cloudburn.chunked.tiles import Tile
from cloudburn.outputs.report.colours import NO_DATA_GREY
from cloudburn.outputs.report.views import Crops, PixelBox, View, take

_WHITE = 0.45  # reflectance
_SHARES = np.linspace(0, 1, 2048)
_TONES = (255 * np.sqrt(_SHARES) * (0.6 + 0.4 * _SHARES)).astype(np.uint32)  # lifts the shadows
_BLOCK = 512
_COARSE_STEP = 4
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
    shape, pixels = red.shape, np.empty(red.size, np.uint32)
    red, green, blue = red.ravel(), green.ravel(), blue.ravel()
    gain, top = np.float32((tones.size - 1) / white), np.float32(tones.size - 1)

    def tone(value: float) -> int:
        return tones[np.uint32(min(max(value * gain, np.float32(0)), top))]

    for i in range(red.size):
        if np.isnan(red[i] + green[i] + blue[i]):
            pixels[i] = NO_DATA_GREY * 0x010101
        else:
            pixels[i] = tone(red[i]) | tone(green[i]) << 8 | tone(blue[i]) << 16
    return pixels.reshape(shape)


def _blocks(tile: Tile) -> dict[str, Tile]:
    """The parts of a tile that are saved apart, so that a close-up decodes only what it shows."""
    return {
        f"{top}-{left}": Tile(
            *tile.place, top, min(top + _BLOCK, tile.bottom), left, min(left + _BLOCK, tile.right)
        )
        for top in range(tile.top, tile.bottom, _BLOCK)
        for left in range(tile.left, tile.right, _BLOCK)
    }


def _jpeg(pixels: np.ndarray, quality: int) -> bytes:
    content = np.ascontiguousarray(pixels)
    image = Image.frombuffer("RGBX", pixels.shape[::-1], content, "raw", "RGBX", 0, 1)
    buffer = io.BytesIO()
    image.save(buffer, "jpeg", quality=quality, subsampling="4:4:4")
    return buffer.getvalue()


def _cut(url: str, tile: Tile, views: Mapping[int, View]) -> dict[int, Crops]:
    """A tile's crops of each view; none if the tile was never saved."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(storage.read_bytes(url)))
    except FileNotFoundError:
        return {}

    @cache
    def decoded(name: str) -> np.ndarray:
        return np.asarray(Image.open(io.BytesIO(archive.read(f"{name}.jpg"))))

    def crops(view: View) -> Crops:
        if view.step >= _COARSE_STEP:
            rows, columns = (pixels // _COARSE_STEP for pixels in view.pixels_in(tile))
            return [(tile, decoded("coarse").take(rows, axis=0).take(columns, axis=1))]
        reached = [(name, block) for name, block in _blocks(tile).items() if view.reaches(block)]
        return [crop for name, block in reached for crop in take(view, block, decoded(name))]

    return {number: crops(view) for number, view in views.items()}


def _assembled(views: Sequence[View], *by_tile: Mapping[int, Crops]) -> list[np.ndarray]:
    pictures = [np.full((*view.shape, 3), NO_DATA_GREY, np.uint8) for view in views]
    for by_view in by_tile:
        for number, crops in by_view.items():
            for part, crop in crops:
                views[number].paste(pictures[number], part, crop)
    return pictures


@dataclass(frozen=True)
class Quicklooks:
    """JPEGs of each chunk on each date: one coarse, and others with every pixel, for close-ups.

    `shape` and `tiles` are those of the ground that was read, and the map is a `window` of it.
    """

    folder: str
    shape: tuple[int, int]
    bands: tuple[str, ...]
    tiles: Sequence[Tile]
    window: tuple[slice, slice]

    def _url(self, tile: Tile, date: str) -> str:
        return storage.join(self.folder, f"{date}.{tile.row}.{tile.column}.zip")

    def save(self, tile: Tile, date: str, bands: Mapping[str, np.ndarray]) -> None:
        """`date` is "pre" or "post"."""
        planes = [np.require(bands[b], np.float32, ["C", "W"]) for b in self.bands]
        red, green, blue = planes if len(planes) == 3 else planes * 3
        white = 1.0 if self.bands[0] in ("ndvi", "evi") else _WHITE
        quality = 98 if np.prod(self.shape) <= _SMALL_PIXELS else 90
        pixels = _false_colour(red, green, blue, white, _TONES)
        buffer = io.BytesIO()
        parts = {"coarse": pixels[::_COARSE_STEP, ::_COARSE_STEP]}
        for name, block in _blocks(tile).items():
            parts[name] = pixels[block.top - tile.top :, block.left - tile.left :][:_BLOCK, :_BLOCK]
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, part in parts.items():
                archive.writestr(zipfile.ZipInfo(f"{name}.jpg"), _jpeg(part, quality))
        storage.write_bytes(self._url(tile, date), buffer.getvalue())

    def pictures(self, date: str, views: Sequence[View]) -> Delayed:
        """Lazy RGB pictures of views of the map's `window`, grey where nothing was saved."""
        views = [view.moved(self.window[0].start, self.window[1].start) for view in views]
        crops = []
        for tile in self.tiles:
            if own := {number: view for number, view in enumerate(views) if view.reaches(tile)}:
                crops.append(delayed(partial(_cut, self._url(tile, date), tile, own))())
        return delayed(partial(_assembled, views))(*crops)


def _span_in_view(low: float, high: float, first: int, step: int) -> slice:
    return slice(max(int(low - first) // step, 0), max(int(high - first) // step + 1, 0))


def _with_insets(
    views: Sequence[View],
    insets: Sequence[tuple[str, PixelBox]],
    pictures: list[np.ndarray],
    others: Mapping[str, list[np.ndarray]],
) -> list[np.ndarray]:
    pictures = [picture.copy() for picture in pictures]
    for folder, (left, top, right, bottom) in insets:
        for view, picture, other in zip(views, pictures, others[folder], strict=True):
            rows = _span_in_view(top, bottom, view.top, view.step)
            columns = _span_in_view(left, right, view.left, view.step)
            picture[rows, columns] = other[rows, columns]
    return pictures


@dataclass(frozen=True)
class Collage:
    """The `backdrop`, with boxes of the map taken from the pictures of other dates, in order."""

    backdrop: Quicklooks
    insets: Sequence[tuple[Quicklooks, PixelBox]]

    @property
    def bands(self) -> tuple[str, ...]:
        return self.backdrop.bands

    def pictures(self, date: str, views: Sequence[View]) -> Delayed:
        sources = {own.folder: own for own, _ in self.insets}
        others = {folder: own.pictures(date, views) for folder, own in sources.items()}
        paste = partial(_with_insets, views, [(own.folder, box) for own, box in self.insets])
        return delayed(paste)(self.backdrop.pictures(date, views), others)
