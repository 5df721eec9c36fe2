"""Bastarrika's seed rules, the first phase of two-phase mapping."""

from collections.abc import Collection

import numpy as np

from cloudburn.classify.flags import cloud, pack, water
from cloudburn.errors import InputError
from cloudburn.indices import INDICES, Bands

RULE_BANDS = {
    "two-swir": ("nir", "swir16", "swir22"),
    "one-swir": ("red", "nir", "swir16"),
    "visible-nir": ("red", "nir"),
}


def choose_rule(available: Collection[str], two_dates: bool) -> str:
    """The best rule for these bands. Only the first works on one date."""
    for name, bands in RULE_BANDS.items():
        if set(bands) <= set(available) and (two_dates or name == "two-swir"):
            return name
    raise InputError(
        "Two-phase seeds need the bands nir, swir16 and swir22, or red and nir on two dates. "
        f"The imagery has {', '.join(available)} on {'two dates' if two_dates else 'one date'}: "
        "use --method auto."
    )


def seed_pixels(rule: str, post: Bands, pre: Bands | None = None) -> np.ndarray:
    """The pixels that pass a rule, exactly as published."""

    def after(name: str) -> np.ndarray:
        return INDICES[name].of(post)

    def rise(name: str) -> np.ndarray:
        assert pre is not None  # `choose_rule` gives such a rule only for two dates
        return after(name) - INDICES[name].of(pre)

    if rule == "two-swir":
        return (after("baim") > 148.4) & (after("mirbi") > 1.96)
    if rule == "one-swir":
        return (after("baim-short") > 150.8) & (rise("gemi") <= -0.03) & (rise("bai") > 273.4)
    dark = (after("bai") > 344.3) & (after("gemi") > 0.28) & (post["red"] <= 0.09)
    return dark & (rise("gemi") <= -0.04)


def seed_flags(rule: str, post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
    """The rule's seeds, off water and cloud."""
    seed = seed_pixels(rule, post, pre)
    return {"flags": pack(seed=seed, wet=water(post), cloudy=cloud(post, pre))}
