"""Turn small arrays into the pictures and legends of the page."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageColor

from cloudburn.grid import Grid
from cloudburn.outputs.report.colours import NO_DATA_GREY, Classes
from cloudburn.outputs.report.views import View

_LOSSLESS_PIXELS = 160**2
_QUALITIES = (85, 70, 50, 30, 15)
_CHARACTERS_PER_PIXEL = 0.5  # so that all of a page's photos come to under 6 MB

Legend = Sequence[tuple[str, str]]


class Dot(NamedTuple):
    """A mark on a picture, placed in percentages of its width and height."""

    left: float
    top: float
    colour: str


@dataclass(frozen=True)
class Figure:
    """A picture as a data URL, with (colour, meaning) pairs or a colour ramp and its labels."""

    title: str
    source: str
    view: View
    legend: Legend = ()
    ramp: Sequence[str] = ()
    labels: Sequence[str] = ()
    dots: Sequence[Dot] = ()

    def titled(self, title: str) -> "Figure":
        return replace(self, title=title)


class ScaleBar(NamedTuple):
    label: str
    percent: float


def _data_url(image: Image.Image, kind: str, quality: int | None = None) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, quality=quality, compress_level=3)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def photo(title: str, pixels: np.ndarray, view: View) -> Figure:
    """Small pictures stay lossless, since they are shown enlarged. Others keep to a budget."""
    image, size = Image.fromarray(pixels), math.prod(view.shape)
    if size <= _LOSSLESS_PIXELS:
        return Figure(title, _data_url(image, "png"), view)
    for quality in _QUALITIES:
        if len(source := _data_url(image, "jpeg", quality)) <= _CHARACTERS_PER_PIXEL * size:
            break
    return Figure(title, source, view)


def _paletted(codes: np.ndarray, palette: np.ndarray) -> str:
    image = Image.fromarray(codes.astype(np.uint8))
    image.putpalette(palette.tobytes())
    return _data_url(image, "png")


def class_figure(title: str, codes: np.ndarray, view: View, classes: Classes) -> Figure:
    """The legend lists the classes that appear."""
    palette = np.full((256, 3), 255, np.uint8)
    for code, (colour, _) in classes.items():
        palette[code] = ImageColor.getrgb(colour)
    shown = np.bincount(codes.ravel(), minlength=256)
    legend = [entry for code, entry in classes.items() if shown[code]]
    return Figure(title, _paletted(codes, palette), view, legend)


def ramp_colours(ramp: Sequence[str], shares: np.ndarray) -> np.ndarray:
    """The RGB colours at shares of the way along a ramp."""
    stops = np.array([ImageColor.getrgb(colour) for colour in ramp])
    levels = [np.interp(shares, np.linspace(0, 1, len(ramp)), channel) for channel in stops.T]
    return np.stack(levels, axis=-1).round().astype(np.uint8)


def ramp_figure(
    title: str, shares: np.ndarray, view: View, ramp: Sequence[str], labels: Sequence[str]
) -> Figure:
    """`shares` run from 0 to 1, and are NaN where the picture is grey."""
    palette = np.vstack([ramp_colours(ramp, np.linspace(0, 1, 255)), [NO_DATA_GREY] * 3])
    codes = np.nan_to_num(np.clip(shares, 0, 1) * 254 + 0.5, nan=255).astype(np.uint8)
    source = photo(title, palette.astype(np.uint8).take(codes, axis=0), view).source
    return Figure(title, source, view, ramp=ramp, labels=labels)


def display_limits(
    values: np.ndarray, value_range: Sequence[float], *, centred: bool
) -> tuple[float, float]:
    """A stretch wide enough that noise in an undamaged scene does not look like damage."""
    seen = values[np.isfinite(values)]
    low, high = np.percentile(seen, (0.5, 99.5)) if seen.size else value_range
    span = value_range[1] - value_range[0]
    if centred:
        reach = float(max(-low, high, span / 4))
        return -reach, reach
    missing = max(span / 4 - (high - low), 0) / 2
    return float(low - missing), float(high + missing)


def scale_bar(grid: Grid, view: View) -> ScaleBar:
    """A round length near a fifth of the view's width, and the share of the width that it takes."""
    width = grid.metres_along_row((view.top + view.bottom) // 2, view.left, view.right)
    power = 10 ** math.floor(math.log10(width / 4))
    metres = max(power * factor for factor in (1, 2, 5) if power * factor <= width / 4)
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    return ScaleBar(label, round(100 * metres / width, 2))
