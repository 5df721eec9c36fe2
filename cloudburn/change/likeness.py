"""How much a look resembles char, from as few bands as can tell.

Char absorbs the near infrared, which leaves and soil reflect, and stays bright at 2.2 µm. So the
likeness is minus the NBR, plus a term for darkness. Forest has about −0.65, dry grass −0.25, a
light fire or a ploughed field 0.25, and fresh char 0.6.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numba
import numpy as np

from cloudburn.errors import InputError
from cloudburn.imagery.reflectance import CLOUD_BLUE

WET, BRIGHT, UNSEEN = 253, 254, 255
"""Codes in place of a level. `BRIGHT` is cloud or snow that no mask caught, or a white roof."""
STEPS, ZERO = 100, 110
"""A level is the byte `ZERO + STEPS * likeness`."""
NOISE = 10
"""Two clear looks at the same ground differ by fewer steps."""

_LIT_NIR, _DARK_NIR = 0.3, 0.12  # darker than char is shade, which must not count for more
_DARKNESS_WEIGHT = 2.0
_NDVI_OVER_NBR = 0.3  # on char and bare ground, so that one scale serves both


def scanned_bands(available: Collection[str], *, burning: bool) -> tuple[str, ...]:
    """The bands that `levels` takes. The blue shows the haze, smoke and snow that masks miss."""
    choices: list[tuple[str, ...]] = [("nir", "swir22")] if burning else []
    choices += [("nir", "red"), ("ndvi",), ("evi",)]
    for bands in choices:
        if set(bands) <= set(available):
            return (*bands, "blue") if burning and "blue" in available else bands
    raise InputError(
        "Following ground through time needs nir with swir22 or red, or else ndvi. The imagery "
        f"has {', '.join(available) or 'no known band'}."
    )


@numba.njit(cache=True, nogil=True, inline="always")
def _byte(likeness: Any) -> Any:
    level = np.float32(ZERO + 0.5) + np.float32(STEPS) * likeness
    return np.uint8(min(max(level, np.float32(0)), np.float32(WET - 1)))


@numba.njit(cache=True, nogil=True, inline="always")
def darkness(nir: Any) -> Any:
    lit = min(max(nir, np.float32(_DARK_NIR)), np.float32(_LIT_NIR))
    return np.float32(_DARKNESS_WEIGHT) * (np.float32(_LIT_NIR) - lit)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _of_infrared(nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    out = np.empty(nir.size, np.uint8)
    for i in range(nir.size):
        near, short = nir[i], swir[i]
        level = _byte((short - near) / max(short + near, np.float32(0.01)) + darkness(near))
        wet = (short < np.float32(0.04)) & (near < np.float32(0.1))
        # Sand is as bright as cloud, but does not dim towards 2.2 µm.
        cloudy = (short > np.float32(0.25)) & (short < np.float32(0.7) * near)
        bright = (near > np.float32(0.7)) | (cloudy & (near > np.float32(0.45)))
        level = WET if wet else BRIGHT if bright else level
        out[i] = UNSEEN if np.isnan(near + short) else level
    return out


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _of_red(nir: np.ndarray, red: np.ndarray, burning: bool) -> np.ndarray:
    out = np.empty(nir.size, np.uint8)
    for i in range(nir.size):
        ndvi = (nir[i] - red[i]) / max(nir[i] + red[i], np.float32(0.01))
        level = _byte(np.float32(_NDVI_OVER_NBR) - ndvi + darkness(nir[i]) * burning)
        if burning:  # a pit may fill with water, and fresh stone is as bright as cloud
            level = WET if nir[i] < 0.04 or ndvi < -0.1 else BRIGHT if red[i] > 0.45 else level
        out[i] = UNSEEN if np.isnan(ndvi) else level
    return out


@numba.njit(cache=True, nogil=True)
def _of_greenness(greenness: np.ndarray) -> np.ndarray:
    out = np.empty(greenness.size, np.uint8)
    for i, value in enumerate(greenness):
        level = WET if value < 0 else _byte(np.float32(_NDVI_OVER_NBR) - value)
        out[i] = UNSEEN if np.isnan(value) else level
    return out


@numba.njit(cache=True, nogil=True)
def _hide_cloud(found: np.ndarray, blue: np.ndarray) -> None:
    for i in range(found.size):
        found[i] = max(found[i], np.uint8(BRIGHT)) if blue[i] > np.float32(CLOUD_BLUE) else found[i]


def levels(bands: Mapping[str, np.ndarray], *, burning: bool) -> np.ndarray:
    """The level or code of each pixel, from the `scanned_bands`. A mine's is its bareness."""
    flat = {name: np.require(v, np.float32, ["C", "W"]).ravel() for name, v in bands.items()}
    if "swir22" in flat:
        found = _of_infrared(flat["nir"], flat["swir22"])
    elif "red" in flat:
        found = _of_red(flat["nir"], flat["red"], burning)
    else:
        found = _of_greenness(flat["ndvi" if "ndvi" in flat else "evi"])
    if "blue" in flat:
        _hide_cloud(found, flat["blue"])
    return found.reshape(next(iter(bands.values())).shape)
