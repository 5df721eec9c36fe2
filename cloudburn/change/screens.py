"""Hide the looks that a quality band misses: haze, smoke, thin snow and shadow.

Each comes and goes, and each has a sign that a fire lacks. A veil never darkens the near infrared.
A shadow darkens it, but leaves the ratio of the bands as it was. Arrays are on (day, pixel).
"""

from collections.abc import Collection, Mapping

import numba
import numpy as np

from cloudburn.change.likeness import BRIGHT, NOISE, STEPS, WET, ZERO, darkness
from cloudburn.change.scan import LASTING_DAYS, LOOKS_AFTER, baseline

_BLUE_STEPS = 500
_VEIL = int(0.04 * _BLUE_STEPS)  # as from cloud over a twelfth of a pixel; clear looks vary less
_VEIL_OVER_A_GAP = int(0.06 * _BLUE_STEPS)  # a new season can brighten the ground a little too
_VEIL_DAYS = 64  # smoke can lie on four of Landsat's looks in a row
_SAME_RATIO = 0.025 * STEPS  # a sensor's noise; burned stubble can show little more
_PEAK_DAYS = 32  # cloud can spoil two of MODIS's composites in a row
_FUEL = ZERO - 0.2 * STEPS  # dry grass lies lower, and a scar under thin snow higher


@numba.njit(cache=True, nogil=True)
def _dark_steps(nir: np.ndarray) -> np.ndarray:
    """The part of a level that is darkness."""
    out = np.empty(nir.size, np.uint8)
    for i in range(nir.size):
        steps = np.float32(STEPS) * darkness(nir[i]) + np.float32(0.5)
        out[i] = np.uint8(steps) if nir[i] == nir[i] else np.uint8(0)
    return out


@numba.njit(cache=True, nogil=True)
def _blue_steps(blue: np.ndarray) -> np.ndarray:
    """A gap is the highest."""
    out = np.empty(blue.size, np.uint8)
    for i in range(blue.size):
        steps = max(blue[i] * np.float32(_BLUE_STEPS), np.float32(0))
        fits = steps < np.float32(255) and blue[i] == blue[i]
        out[i] = np.uint8(steps) if fits else np.uint8(255)
    return out


def signs(bands: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """What `screen` takes beside the levels, as bytes: the darkness, and then any blue."""
    shape = next(iter(bands.values())).shape
    flat = {name: np.require(v, np.float32, ["C", "W"]).ravel() for name, v in bands.items()}
    planes = [_dark_steps(flat["nir"]) if "nir" in flat else np.zeros(shape, np.uint8)]
    if "blue" in flat:
        planes.append(_blue_steps(flat["blue"]))
    return [plane.reshape(shape) for plane in planes]


@numba.njit(cache=True, nogil=True)
def _bluer_than_earlier(blue: np.ndarray, days: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Where a look is bluer than one before it in this `order`.

    Those within `_VEIL_DAYS` count, and the last two that saw the pixel, however long ago.
    """
    pixels = blue.shape[1]
    bluer, clearest = np.empty(blue.shape, np.bool_), np.empty(pixels, np.uint8)
    last, last_but_one = np.full(pixels, 255, np.uint8), np.full(pixels, 255, np.uint8)
    for count, look in enumerate(order):
        clearest[:] = 255
        for other in order[:count]:
            if abs(days[other] - days[look]) <= _VEIL_DAYS:
                np.minimum(clearest, blue[other], clearest)
        own, result = blue[look], bluer[look]
        for i in range(pixels):
            value, newer, older = own[i], last[i], last_but_one[i]
            over_recent = np.int16(value) - np.int16(clearest[i]) > _VEIL
            over_last = np.int16(value) - np.int16(min(newer, older)) > _VEIL_OVER_A_GAP
            result[i] = over_recent | over_last
            last[i], last_but_one[i] = (value, newer) if value < 255 else (newer, older)
    return bluer


@numba.njit(cache=True, nogil=True, inline="always")
def _is_ash(level: np.ndarray, dark: np.ndarray, clear: np.ndarray, look: int) -> bool:
    """Whether `look` shows char, which the next `clear` look has mostly lost."""
    before, after = look, look
    while before > 0 and not clear[before]:
        before -= 1
    while after < clear.size - 1 and not clear[after]:
        after += 1
    rise = np.int64(level[look]) - np.int64(level[before])
    faded = np.int64(level[look]) - np.int64(level[after])
    is_darkest = dark[look] > max(dark[before], dark[after])
    return bool(is_darkest and min(rise, faded) > NOISE and faded > rise / 2)


@numba.njit(cache=True, nogil=True)
def _hide_all_but_ash(levels: np.ndarray, dark: np.ndarray, veiled: np.ndarray) -> None:
    clear = (levels < WET) & ~veiled
    for look in range(len(levels)):
        for pixel in np.flatnonzero(veiled[look] & (levels[look] < BRIGHT)):
            is_ground = levels[look, pixel] < WET
            if not (is_ground and _is_ash(levels[:, pixel], dark[:, pixel], clear[:, pixel], look)):
                levels[look, pixel] = BRIGHT


def hide_haze(levels: np.ndarray, dark: np.ndarray, blue: np.ndarray, days: np.ndarray) -> None:
    """Hide a look that is bluer than one on either side, which may lie beyond a winter.

    Pale ash comes and goes too, so a look is kept if no clear one shows its char.
    """
    forwards = np.arange(days.size)
    veiled = _bluer_than_earlier(blue, days, forwards)
    veiled &= _bluer_than_earlier(blue, days, forwards[::-1].copy())
    _hide_all_but_ash(levels, dark, veiled)


@numba.njit(cache=True, nogil=True)
def _spread(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How far apart each pixel's values lie, on the looks that show its ground."""
    pixels = values.shape[1]
    lowest, highest = np.full(pixels, 255, np.uint8), np.zeros(pixels, np.uint8)
    for look in range(len(values)):
        row, codes = values[look], levels[look]
        for i in range(pixels):
            value, is_ground = row[i], codes[i] < WET
            lowest[i] = min(lowest[i], value if is_ground else np.uint8(255))
            highest[i] = max(highest[i], value if is_ground else np.uint8(0))
    return highest - np.minimum(lowest, highest)


@numba.njit(cache=True, nogil=True, inline="always")
def _ratio_rise(level: np.ndarray, dark: np.ndarray, start: int, end: int) -> int:
    """The rise in the likeness that is not darkness: the fall in NBR or NDVI."""
    return (level[end] - dark[end]) - (level[start] - dark[start])


@numba.njit(cache=True, nogil=True, inline="always")
def _is_shaded(level: np.ndarray, dark: np.ndarray, look: int, last: int) -> bool:
    """Whether `look` is only darker than the `last` one, and then clears or burns."""
    depth = dark[look] - dark[last]
    if depth <= NOISE or _ratio_rise(level, dark, last, look) > _SAME_RATIO:
        return False
    for later in range(look + 1, min(look + 1 + LOOKS_AFTER, level.size)):
        if dark[look] - dark[later] > depth / 2 or _ratio_rise(level, dark, look, later) > NOISE:
            return True
    return False


@numba.njit(cache=True, nogil=True, inline="always")
def _is_dip(level: np.ndarray, dark: np.ndarray, day: np.ndarray, look: int, usual: int) -> bool:
    """Whether `look` lay below the `usual` one, to which the ground then came back.

    A clear look between a shadow and a fire does that too, but not in its ratio. So does new
    growth that burns, but that takes time, and lies as low as fuel.
    """
    depth = level[usual] - level[look]
    if depth <= NOISE or _ratio_rise(level, dark, look, usual) <= NOISE / 2:
        return False
    for later in range(look + 1, min(look + 1 + LOOKS_AFTER, level.size)):
        came_back = abs(level[later] - level[usual]) < depth / 2
        regrown = level[look] <= _FUEL and day[later] - day[usual] > LASTING_DAYS
        if came_back and not regrown:
            return True
    return False


@numba.njit(cache=True, nogil=True, inline="always")
def _is_peak(level: np.ndarray, day: np.ndarray, look: int, last: int) -> bool:
    """Whether `look` rose above the `last` one, to which the ground soon fell back in one step.

    A burn that greens up passes through the levels between.
    """
    height = level[look] - level[last]
    if height <= NOISE:
        return False
    for later in range(look + 1, level.size):
        if day[later] - day[look] > _PEAK_DAYS:
            break
        left = level[later] - level[last]
        if left < 3 * height / 4:
            return abs(left) < height / 4
    return False


@numba.njit(cache=True, nogil=True)
def hide_passing(
    levels: np.ndarray, darks: np.ndarray, days: np.ndarray, dips: bool, peaks: bool
) -> None:
    """Hide the shaded looks and, if asked, the `dips` or the `peaks` of the likeness."""
    changing = _spread(darks, levels) > NOISE
    if dips or peaks:
        changing |= _spread(levels, levels) > NOISE
    all_levels, dark, day, position = np.empty((4, days.size), np.int64)
    for pixel in np.flatnonzero(changing):
        count = 0
        for t in range(days.size):
            all_levels[count], dark[count] = levels[t, pixel], darks[t, pixel]
            day[count], position[count] = days[t], t
            count += levels[t, pixel] < WET
        level, kept = all_levels[:count], 1  # the kept looks move up, over the hidden ones
        for look in range(1, count):
            if (
                _is_shaded(level, dark, look, kept - 1)
                or (dips and _is_dip(level, dark, day, look, baseline(level, day, kept)))
                or (peaks and _is_peak(level, day, look, kept - 1))
            ):
                levels[position[look], pixel] = BRIGHT
            else:
                level[kept], dark[kept], day[kept] = level[look], dark[look], day[look]
                kept += 1


def screen(planes: np.ndarray, bands: Collection[str], days: np.ndarray) -> None:
    """Mark spoiled looks as `BRIGHT` in the first of `planes`. The others are the bands' `signs`.

    With no blue, a veil shows only as a dip in the NBR's likeness, or as a peak in the NDVI's.
    """
    levels, dark = planes[:2]
    if "blue" in bands:
        hide_haze(levels, dark, planes[2], days)
    blind, by_nbr = "blue" not in bands, "swir22" in bands
    hide_passing(levels, dark, days, dips=blind and by_nbr, peaks=blind and not by_nbr)
