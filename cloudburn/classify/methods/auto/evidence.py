"""What one pixel's spectrum says: a sure seed, or ground that a scar may cover.

Every limit is a reflectance or an index of it, and holds at the top of the atmosphere as well as
at the surface. docs/methods.md gives the reasons in full.
"""

from typing import Any

import numpy as np

from cloudburn.classify.flags import cloud, index_of, pack, water
from cloudburn.indices import Bands


def _wet_sediment(post: Bands) -> Any:
    """Char is grey. Mud is as dark, but iron reddens it and its water dims the SWIR."""
    shorter = next((band for band in ("green", "blue") if band in post), None)
    if shorter is None or "red" not in post:
        return np.False_
    reddish = post["red"] > (1.35 if shorter == "green" else 2) * post[shorter]
    return reddish & (post["swir22"] < 2 * post["red"])


def fresh_burn(post: Bands, pre: Bands, *, weathered: bool = False) -> np.ndarray:
    """Char between two dates. With `weathered`, also a scar whose char has blown away."""
    before, after = index_of("nbr", pre), index_of("nbr", post)
    nir, swir22 = post["nir"], post["swir22"]
    changed = before - after > 0.15
    # Leaves gave way to something dark: a harvest leaves bright ground, and shadow dims the SWIR.
    seed = changed & (nir < 0.88 * pre["nir"]) & (nir < 0.27) & (swir22 > 0.06) & (after < 0.4)
    if "red" in post:
        seed &= post["red"] - pre["red"] < 0.05
    if "swir16" in post:
        # Dry plants absorb at 2.2 µm and char does not, so curing lowers MIRBI and fire raises it.
        seed &= index_of("mirbi", post) - index_of("mirbi", pre) > 0.25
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
    return pack(seed=seed, faint=faint, open_=open_, wet=water(post), cloudy=cloud(post, pre))


def char(post: Bands, pre: None = None) -> np.ndarray:
    """Char on one date: dark in the near infrared, and brighter at 2.2 µm."""
    nbr, nir, swir22 = index_of("nbr", post), post["nir"], post["swir22"]
    dark = (nir < 0.16) & ~_wet_sediment(post)
    seed = dark & (nbr < -0.15) & (swir22 > 0.1)
    if "red" in post:
        seed &= swir22 > 1.5 * post["red"]  # roofs and asphalt are flatter
    faint: Any = False
    if "swir16" in post:
        mirbi = index_of("mirbi", post)
        seed &= mirbi > 1.8
        # Burned grass leaves black char with no soil showing, flat across the infrared.
        faint = dark & (mirbi > 1.85) & (nbr < 0.12) & (nir < 0.13) & (swir22 > 0.07)
    else:
        seed &= nbr < -0.2
    open_ = (nbr < 0.15) & (nir < 0.27)
    return pack(seed=seed, faint=faint, open_=open_, wet=water(post), cloudy=cloud(post, None))


def lost_green(post: Bands, pre: Bands) -> np.ndarray:
    """A fall in NDVI well past the 0.1 that weather and noise bring, or half of a sparse cover."""
    before = index_of("ndvi", pre)
    faint = before - index_of("ndvi", post) > np.clip(before / 2, 0.1, 0.2)
    if "nir" in post:
        faint &= (post["nir"] < 0.88 * pre["nir"]) & (post["red"] - pre["red"] < 0.05)
    return pack(faint=faint, wet=water(post), cloudy=cloud(post, pre))


def dark_and_bare(post: Bands, pre: None = None) -> np.ndarray:
    """Ground with no green, and dark where the red band can tell."""
    ndvi = index_of("ndvi", post)
    faint = ndvi < (0.1 if "red" in post else 0.2)
    if "red" in post:
        faint &= post["red"] < 0.12
    return pack(faint=faint, open_=ndvi < 0.4, wet=water(post), cloudy=cloud(post, None))


def bare_rock(post: Bands, pre: Bands | None) -> np.ndarray:
    """Rock and spoil, whose NDVI lies below the 0.1 to 0.2 of soil; with two dates, new ones."""
    ndvi = index_of("ndvi", post)
    wet = water(post)
    if "swir16" in post and "green" in post:
        wet |= post["swir16"] < post["green"]  # turbid pit lakes, and snow
    open_ = ndvi < 0.2
    # Fresh stone is brighter than any soil, so only thick cloud can be told from it.
    cloudy = post["blue"] > 0.35 if "blue" in post else np.False_
    if pre is None:
        return pack(faint=ndvi < 0.1, open_=open_, wet=wet, cloudy=cloudy)
    before = index_of("ndvi", pre)
    faint = (ndvi < 0.12) & (before - ndvi > 0.2)
    return pack(faint=faint, open_=open_ & (before > 0.2), wet=wet, cloudy=cloudy)
