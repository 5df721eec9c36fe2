"""What one pixel's spectrum says: a sure seed, ground that a scar may cover, or water.

Every limit is a reflectance or an index of it, and holds at the top of the atmosphere as well as
at the surface. docs/methods.md gives the reasons in full.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cloudburn.imagery.reflectance import CLOUD_BLUE
from cloudburn.indices import INDICES

Bands = Mapping[str, np.ndarray]
Evidence = Callable[[Bands, Any], np.ndarray]
"""`evidence(post, pre or None)` gives each pixel's flags."""

SEED = 1  # damage beyond doubt
FAINT_SEED = 2  # damage only if the patch is large and stands out from its surroundings
OPEN = 4  # growth may enter
WATER = 8
CLOUD = 16  # bright or hazy on either date, though no quality band says so
EXCLUDED = 32  # under the user's exclusion mask
INSIDE = 64  # in the area to map
EARLIER = 128  # mapped at an earlier look of a watch, so it shows no change now


def flags(
    *, seed: Any = False, faint: Any = False, open_: Any = True, wet: Any, cloudy: Any
) -> np.ndarray:
    """Pack the findings; nothing seeds or grows on water or cloud."""
    land = open_ & ~(wet | cloudy)
    result = land * np.uint8(OPEN) + wet * np.uint8(WATER) + cloudy * np.uint8(CLOUD)
    return result + (seed & land) * np.uint8(SEED) + (faint & land) * np.uint8(FAINT_SEED)


def has(flagged: Any, flag: int) -> Any:
    return (flagged & np.uint8(flag)) != 0


def _of(name: str, bands: Bands) -> np.ndarray:
    return INDICES[name].using(bands).of(bands)


def water(bands: Bands) -> np.ndarray:
    """Water and deep shadow absorb the short-wave infrared, where char stays above 0.05."""
    if "nir" not in bands:
        return bands["ndvi"] < 0
    if swir := next((band for band in ("swir22", "swir16") if band in bands), None):
        return (bands[swir] < 0.04) & (bands["nir"] < 0.1)
    return (bands["nir"] < 0.04) | (_of("ndvi", bands) < -0.1)


def cloud(post: Bands, pre: Bands | None) -> Any:
    """Cloud is bright in the blue, and even thin cloud brightens it more than ash does."""
    if "blue" not in post:
        return np.False_
    if pre is None:
        return post["blue"] > CLOUD_BLUE
    hazy = post["blue"] - pre["blue"] > 0.05
    if "nir" in post:
        # Smoke brightens the blue too, but the infrared still shows the char below it.
        hazy &= (post["nir"] > 0.2) | (post["nir"] > 0.7 * pre["nir"])
    return (post["blue"] > CLOUD_BLUE) | (pre["blue"] > CLOUD_BLUE) | hazy


def _wet_sediment(post: Bands) -> Any:
    """Char is grey. Mud is as dark, but iron reddens it and its water dims the SWIR."""
    shorter = next((band for band in ("green", "blue") if band in post), None)
    if shorter is None or "red" not in post:
        return np.False_
    reddish = post["red"] > (1.35 if shorter == "green" else 2) * post[shorter]
    return reddish & (post["swir22"] < 2 * post["red"])


def fresh_burn(post: Bands, pre: Bands, *, weathered: bool = False) -> np.ndarray:
    """Char between two dates. With `weathered`, also a scar whose char has blown away."""
    before, after = _of("nbr", pre), _of("nbr", post)
    nir, swir22 = post["nir"], post["swir22"]
    changed = before - after > 0.15
    # Leaves gave way to something dark: a harvest leaves bright ground, and shadow dims the SWIR.
    seed = changed & (nir < 0.88 * pre["nir"]) & (nir < 0.27) & (swir22 > 0.06) & (after < 0.4)
    if "red" in post:
        seed &= post["red"] - pre["red"] < 0.05
    if "swir16" in post:
        # Dry plants absorb at 2.2 µm and char does not, so curing lowers MIRBI and fire raises it.
        seed &= _of("mirbi", post) - _of("mirbi", pre) > 0.25
    else:
        # Without that test, only darkness tells char from the soil that leaf fall lays bare.
        seed &= (before - after > 0.2) & (after < 0.15) & (nir < 0.2)
    faint: Any = False
    if weathered:
        open_woody = (before < 0.45) & (pre["nir"] < 0.3)
        barren = (after < 0.05) & (swir22 > pre["swir22"] + 0.01) & (nir < pre["nir"] + 0.02)
        faint = changed & open_woody & barren
    seed &= ~_wet_sediment(post)
    # Ground that came out of water or shadow changes as much as any burn.
    open_ = ~water(pre)
    if not weathered:
        open_ &= (nir < 0.27) | (nir < 0.8 * pre["nir"])  # drought lowers NBR, but stays bright
    return flags(seed=seed, faint=faint, open_=open_, wet=water(post), cloudy=cloud(post, pre))


def char(post: Bands, pre: None = None) -> np.ndarray:
    """Char on one date: dark in the near infrared, and brighter at 2.2 µm."""
    nbr, nir, swir22 = _of("nbr", post), post["nir"], post["swir22"]
    dark = (nir < 0.16) & ~_wet_sediment(post)
    seed = dark & (nbr < -0.15) & (swir22 > 0.1)
    if "red" in post:
        seed &= swir22 > 1.5 * post["red"]  # roofs and asphalt are flatter
    faint: Any = False
    if "swir16" in post:
        mirbi = _of("mirbi", post)
        seed &= mirbi > 1.8
        # Burned grass leaves black char with no soil showing, flat across the infrared.
        faint = dark & (mirbi > 1.85) & (nbr < 0.12) & (nir < 0.13) & (swir22 > 0.07)
    else:
        seed &= nbr < -0.2
    open_ = (nbr < 0.15) & (nir < 0.27)
    return flags(seed=seed, faint=faint, open_=open_, wet=water(post), cloudy=cloud(post, None))


def lost_green(post: Bands, pre: Bands) -> np.ndarray:
    """A fall in NDVI well past the 0.1 that weather and noise bring, or half of a sparse cover."""
    before = _of("ndvi", pre)
    faint = before - _of("ndvi", post) > np.clip(before / 2, 0.1, 0.2)
    if "nir" in post:
        faint &= (post["nir"] < 0.88 * pre["nir"]) & (post["red"] - pre["red"] < 0.05)
    return flags(faint=faint, wet=water(post), cloudy=cloud(post, pre))


def dark_and_bare(post: Bands, pre: None = None) -> np.ndarray:
    """Ground with no green, and dark where the red band can tell."""
    ndvi = _of("ndvi", post)
    faint = ndvi < (0.1 if "red" in post else 0.2)
    if "red" in post:
        faint &= post["red"] < 0.12
    return flags(faint=faint, open_=ndvi < 0.4, wet=water(post), cloudy=cloud(post, None))


def bare_rock(post: Bands, pre: Bands | None) -> np.ndarray:
    """Rock and spoil, whose NDVI lies below the 0.1 to 0.2 of soil; with two dates, new ones."""
    ndvi = _of("ndvi", post)
    wet = water(post)
    if "swir16" in post and "green" in post:
        wet |= post["swir16"] < post["green"]  # turbid pit lakes, and snow
    open_ = ndvi < 0.2
    # Fresh stone is brighter than any soil, so only thick cloud can be told from it.
    cloudy = post["blue"] > 0.35 if "blue" in post else np.False_
    if pre is None:
        return flags(faint=ndvi < 0.1, open_=open_, wet=wet, cloudy=cloudy)
    before = _of("ndvi", pre)
    faint = (ndvi < 0.12) & (before - ndvi > 0.2)
    return flags(faint=faint, open_=open_ & (before > 0.2), wet=wet, cloudy=cloudy)
