"""What one pixel says where char cannot be seen: that it is bare, or has lost its green.

Most of these are faint seeds, which count only if their patch stands out from the ground around.
"""

import numpy as np

from cloudburn.classify.flags import SEED, cloud, index_of, pack, water
from cloudburn.classify.methods.auto import limits, odds
from cloudburn.indices import Bands

_ROCK_NDVI = 0.1, 0.15  # below that of soil; the second holds for the greyest, palest ground
_BESIDE_ROCK_NDVI = 0.17, 0.25  # likewise, for the ground that a pit may grow over
_SPOIL_NDVI = 0.22  # red earth, which only its surroundings tell from a field
_THIN_COVER_NDVI = 0.4
_FOREST_NDVI = 0.6
_NEW_BARE_FALL = 0.2
_THICK_CLOUD_BLUE = 0.35  # fresh stone is brighter than any soil, and passes for thinner cloud


def lost_green(post: Bands, pre: Bands) -> np.ndarray:
    """A fall in NDVI well past the 0.1 that weather and noise bring, or half of a sparse cover."""
    before = index_of("ndvi", pre)
    return before - index_of("ndvi", post) > np.clip(before / 2, 0.1, 0.2)


def fall_in_ndvi(post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
    assert pre is not None
    return {"flags": pack(faint=lost_green(post, pre), wet=water(post), cloudy=cloud(post, pre))}


def dark_and_bare(post: Bands, pre: Bands | None = None) -> dict[str, np.ndarray]:
    """Ground with no green, and dark where the red band can tell."""
    ndvi = index_of("ndvi", post)
    faint = (ndvi < 0.1) & (post["red"] < 0.12) if "red" in post else ndvi < 0.2
    open_ = ndvi < _THIN_COVER_NDVI
    return {"flags": pack(faint=faint, open_=open_, wet=water(post), cloudy=cloud(post, None))}


def _rock_and_beside(post: Bands, ndvi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stone is paler and greyer than soil, so the brighter the blue, the more NDVI it may have."""
    if "blue" not in post:
        return ndvi < _ROCK_NDVI[0], ndvi < np.mean(_BESIDE_ROCK_NDVI)
    blue = post["blue"]
    return ndvi < np.clip(0.8 * blue, *_ROCK_NDVI), ndvi < np.clip(1.3 * blue, *_BESIDE_ROCK_NDVI)


def mined(post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
    """Rock as faint seeds, and spoil as seeds; with two dates, only what is new.

    The layer of odds only marks all thin cover, for the count of what surrounds the spoil.
    """
    ndvi, wet = index_of("ndvi", post), water(post)
    if "swir16" in post and "green" in post:
        wet |= post["swir16"] < post["green"]  # turbid pit lakes, and snow
    cloudy = post["blue"] > _THICK_CLOUD_BLUE if "blue" in post else np.False_
    rock, open_ = _rock_and_beside(post, ndvi)
    land = ~(wet | cloudy)
    spoil = land & (ndvi < _SPOIL_NDVI)
    if pre is not None:
        before = index_of("ndvi", pre)
        rock &= before - ndvi > _NEW_BARE_FALL
        open_ &= before > _SPOIL_NDVI
        spoil &= before > _FOREST_NDVI
    flags = pack(faint=rock, open_=open_, wet=wet, cloudy=cloudy) | spoil * np.uint8(SEED)
    thin = land & (ndvi < _THIN_COVER_NDVI)
    return {"flags": flags, odds.LAYER: thin * odds.encode(limits.SEED_ODDS)}
