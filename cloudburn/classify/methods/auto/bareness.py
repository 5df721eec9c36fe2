"""What one pixel says where char cannot be seen: that it is bare, or has lost its green.

These are faint seeds, which count only if their patch stands out from the ground around it.
"""

import numpy as np

from cloudburn.classify.flags import cloud, index_of, pack, water
from cloudburn.indices import Bands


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
