"""Turn small arrays into the pictures, legends and outlines of the page."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from PIL import Image, ImageColor

from cloudburn.chunked.shapes import in_pixels
from cloudburn.grid import Grid
from cloudburn.outputs.report.previews import NO_DATA_GREY, View

GREY = "#" + f"{NO_DATA_GREY:02x}" * 3
PAPER = "#f6f3ec"
AFFECTED = "#d7301f"
AFFECTED_COLOURS = {0: PAPER, 1: AFFECTED}
OUTLINE = "#ffe600"
_RAMP = ("#14365c", "#4f93b8", "#f3efe0", "#f0a04b", "#8c1515")
_MOST_VERTICES = 60_000
_ALWAYS_DRAWN = 200  # rings, even if each is only a dot

Legend = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Figure:
    """A picture as a data URL, with (colour, meaning) pairs or a colour ramp and its ends."""

    title: str
    source: str
    view: View
    legend: Legend = ()
    ramp: Sequence[str] = ()
    ends: Sequence[str] = ()


def data_url(pixels: np.ndarray, *, photo: bool) -> str:
    """Small pictures stay lossless, since they are shown enlarged."""
    kind = "jpeg" if photo and pixels.size > 3 * 400**2 else "png"
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, kind, quality=88, compress_level=3)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def class_figure(
    title: str, codes: np.ndarray, view: View, classes: Mapping[int, tuple[str, str]]
) -> Figure:
    """`classes` gives each code's colour and meaning. The legend lists those that appear."""
    palette = np.full((256, 3), 255, np.uint8)
    for code, (colour, _) in classes.items():
        palette[code] = ImageColor.getrgb(colour)
    shown = np.bincount(codes.ravel(), minlength=256)
    legend = [entry for code, entry in classes.items() if shown[code]]
    return Figure(title, data_url(palette[codes], photo=False), view, legend)


def index_figure(
    title: str, values: np.ndarray, view: View, limits: Sequence[float], damage_sign: int
) -> Figure:
    """Red is the damaged end."""
    ramp = _RAMP[::damage_sign]
    stops = np.array([ImageColor.getrgb(colour) for colour in ramp])
    levels = [np.interp(np.arange(255), np.linspace(0, 254, len(ramp)), c) for c in stops.T]
    palette = np.vstack([np.column_stack(levels), [NO_DATA_GREY] * 3]).astype(np.uint8)
    share = np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1)
    pixels = palette[np.nan_to_num(share * 254, nan=255).astype(np.uint8)]
    ends = [f"{limit:.3g}" for limit in limits]
    return Figure(title, data_url(pixels, photo=True), view, ramp=ramp, ends=ends)


def display_limits(values: np.ndarray, value_range: Sequence[float]) -> tuple[float, float]:
    """A stretch wide enough that noise in an undamaged scene does not look like damage."""
    seen = values[np.isfinite(values)]
    low, high = np.percentile(seen, (0.5, 99.5)) if seen.size else value_range
    missing = max((value_range[1] - value_range[0]) / 4 - (high - low), 0) / 2
    return float(low - missing), float(high + missing)


def outline_path(shapes: Sequence[Any], grid: Grid, view: View) -> str:
    """An SVG path of the scars, largest first, in the pixels of the view's picture."""
    rings = shapely.get_rings(shapely.get_parts(in_pixels(shapes, grid)))
    left, top, right, bottom = shapely.bounds(rings).T
    visible = np.maximum(right - left, bottom - top) >= 2 * view.step
    rings = rings[visible | (np.arange(rings.size) < _ALWAYS_DRAWN)]
    commands, vertices = [], 0
    for ring in rings:
        simple = shapely.simplify(ring, view.step / 2, preserve_topology=False)
        corners = shapely.get_coordinates(ring if simple.is_empty else simple)
        points = ((corners - (view.left, view.top)) / view.step).tolist()
        commands.append("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in points) + "Z")
        if (vertices := vertices + len(points)) > _MOST_VERTICES:
            break
    return "".join(commands)


def scale_bar(grid: Grid, view: View) -> dict[str, Any]:
    """A round length near a fifth of the view's width, and the share of the width that it takes."""
    width = grid.metres_along_row((view.top + view.bottom) // 2, view.left, view.right)
    power = 10 ** math.floor(math.log10(width / 4))
    metres = max(power * factor for factor in (1, 2, 5) if power * factor <= width / 4)
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    return {"label": label, "percent": round(100 * metres / width, 2)}
