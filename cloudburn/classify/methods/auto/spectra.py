"""What one pixel says of fire: its spectrum, its change, and the odds that they show a burn."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from cloudburn.classify.flags import (
    CLOUD,
    FAR_APART,
    OPEN,
    SEED,
    WATER,
    Mask,
    cloud,
    index_of,
    water,
)
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.network import Network
from cloudburn.classify.needs import DAY
from cloudburn.indices import Bands

PLANES = "odds", "brightness", "damage", "brightness change", "damage change"
"""What a pixel is compared with its surroundings by: signed bytes, in steps of `STEP`."""
STEP = 0.05
ODDS_RANGE = -127 * STEP, 127 * STEP
NOT_LAND = -128
"""In a layer of odds in steps."""
GAP_DAYS = 4
"""The step of the `gap` between a pixel's two looks. It is 0 with no earlier look to use."""
RECORD = np.dtype([("planes", "i1", len(PLANES)), ("gap", "u1"), ("hidden", "?"), ("", "u1")])
LAYER = "spectra"
"""The layer of each pixel's `RECORD`, as int64. One layer costs one request and one halo."""
YEAR = 365.25
CHANGE_SCALE = np.float32(1.5)  # a change is smaller than the differences between covers

_NOISE = np.float32(0.02)  # added before a logarithm, so that errors on dark ground stay small
_BRIGHTEST = 0.7
# Each term is a log ratio, centred and scaled to spread about as widely as the others.
_RATIOS = {
    "char": ("swir22", "nir", 0.3, 2.5),
    "redness": ("green", "red", 0.0, 6.0),
    "slope": ("swir22", "swir16", 0.3, 6.0),
    "dryness": ("swir16", "nir", 0.0, 2.5),
}
_TERMS = "brightness", "bareness", *_RATIOS
_OPTIONAL = "nir", "red", "green", "swir16"  # blue is no input, since haze moves it most


def to_steps(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values * np.float32(1 / STEP)), -127, 127).astype(np.int8)


def _steps_on(where: np.ndarray, values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # a gap's NaN becomes any number, and then 0
        return to_steps(values) * where


def _terms(look: Bands, names: Collection[str] = _TERMS) -> dict[str, np.ndarray]:
    """Those of the `names` that the bands allow."""

    @cache
    def log(band: str) -> np.ndarray:
        return np.log(np.clip(look[band], 0, _BRIGHTEST) + _NOISE)

    terms = {}
    if "brightness" in names and "nir" in look:
        terms["brightness"] = (log("nir") + 1.55) * 3
    if "bareness" in names and ("red" in look or "ndvi" in look):
        terms["bareness"] = (0.35 - index_of("ndvi", look)) * 5
    for name, (upper, lower, shift, scale) in _RATIOS.items():
        if name in names and upper in look and lower in look:
            terms[name] = (log(upper) - log(lower) + shift) * scale
    return terms


class Cover(NamedTuple):
    """What one look shows of each pixel: `ground`, `water`, `snow`, or else cloud or nothing."""

    ground: np.ndarray
    water: np.ndarray
    snow: Mask

    @classmethod
    def of(cls, look: Bands) -> "Cover":
        used = [look[band] for band in (*_OPTIONAL, "swir22", "ndvi") if band in look]
        seen, wet = np.isfinite(sum(used[1:], used[0])), water(look)
        cloudy = cloud(look, None)
        snow: Mask = np.False_
        if "swir22" in look and cloudy.any():
            # Sand and ash can be as bright as cloud, but do not dim towards 2.2 µm.
            snow = cloudy & (look["swir22"] < 0.3 * look["nir"])
            cloudy = cloudy & (look["swir22"] < 0.85 * look["nir"])
        return cls(seen & ~wet & ~cloudy, wet, snow)


def network_inputs(post: Bands, pre: Bands | None, gap: np.ndarray) -> np.ndarray:
    """On (input, pixel), for a row of pixels of land. The earlier look counts where `gap` > 0."""
    count, paired = len(_TERMS), gap > 0
    inputs = np.zeros((2 * count + 2 + len(_OPTIONAL), gap.size), np.float32)
    after = _terms(post)
    before = _terms(pre) if pre else after
    for name, term in after.items():
        inputs[_TERMS.index(name)] = term
        change = (term - before[name]) * CHANGE_SCALE
        np.copyto(inputs[count + _TERMS.index(name)], change, where=paired)
    inputs[2 * count : 2 * count + 2] = paired, is_anniversary(gap)
    inputs[2 * count + 2 :] = [[band in post] for band in _OPTIONAL]
    return np.nan_to_num(inputs, copy=False)  # black ground has no NDVI


def _gap_steps(post: Bands, pre: Bands) -> np.ndarray:
    """Past two years only the season matters, so whole years are taken off."""
    days = post[DAY] - pre[DAY]
    days = np.where(days > 0, days, limits.UNKNOWN_GAP_DAYS)
    if (days > 2 * YEAR).any():
        days = np.where(days > 2 * YEAR, YEAR + days % YEAR, days)
    return np.ceil(days / GAP_DAYS).astype(np.uint8)


def is_anniversary(gap: np.ndarray) -> np.ndarray:
    """Whether a `gap` is about a whole number of years."""
    days, near = gap * np.float32(GAP_DAYS), limits.SAME_SEASON_DAYS
    return (np.abs(days - YEAR) < near) | (days > 2 * YEAR - near)


class Pixels(NamedTuple):
    """What the looks show of each pixel, before any network is asked.

    It is `land` if the later look shows ground, and has a `gap` if the earlier one does too. Where
    cloud, shadow or water has `hidden` the earlier one, an older scar may lie below. `planes` are
    the `PLANES` but the odds, in steps.
    """

    land: np.ndarray
    water: np.ndarray
    hidden: np.ndarray
    gap: np.ndarray
    planes: list[np.ndarray]

    @classmethod
    def of(cls, post: Bands, pre: Bands | None) -> "Pixels":
        names = ("brightness", "char" if "swir22" in post else "bareness")
        later = Cover.of(post)
        land, nothing = later.ground, np.zeros(later.ground.shape, np.int8)
        after = _terms(post, names)
        levels = [_steps_on(land, after[name]) if name in after else nothing for name in names]
        if pre is None:
            planes = [*levels, nothing, nothing]
            return cls(land, later.water, nothing.view(bool), nothing.view(np.uint8), planes)
        earlier, before = Cover.of(pre), _terms(pre, names)
        paired = land & earlier.ground
        changes = [
            _steps_on(paired, (after[n] - before[n]) * CHANGE_SCALE) if n in after else nothing
            for n in names
        ]
        hidden, gap = land & ~paired & ~earlier.snow, _gap_steps(post, pre) * paired
        return cls(land, later.water, hidden, gap, levels + changes)

    @property
    def may_have_burned(self) -> np.ndarray:
        """A fire darkens the near infrared, or raises 2.2 µm against it. One look cannot tell."""
        *_, brightening, damage = self.planes
        least = round(limits.LEAST_CHANGE / STEP)
        return self.land & ((self.gap == 0) | (brightening <= -least) | (damage >= least))

    def inputs(self, post: Bands, pre: Bands | None, where: np.ndarray) -> np.ndarray:
        """The `network_inputs` of some pixels of land."""
        places = np.flatnonzero(where)
        after, before = (
            {band: values.take(places) for band, values in look.items() if band != DAY}
            for look in (post, pre or {})
        )
        return network_inputs(after, before, self.gap.take(places))


@dataclass(frozen=True)
class BurnEvidence:
    """The `LAYER` and the flags of each pixel. `OPEN` marks land, and `SEED` what may seed."""

    network: Network

    def __call__(self, post: Bands, pre: Bands | None) -> Mapping[str, np.ndarray]:
        pixels = Pixels.of(post, pre)
        untouched = np.int8(round(limits.UNTOUCHED_ODDS / STEP))
        odds, asked = pixels.land * untouched, pixels.may_have_burned
        odds[asked] = np.maximum(to_steps(self.network(pixels.inputs(post, pre, asked))), untouched)
        records = np.zeros(odds.shape, RECORD)
        for number, plane in enumerate((odds, *pixels.planes)):
            records["planes"][..., number] = plane
        records["gap"], records["hidden"] = pixels.gap, pixels.hidden
        found = {
            OPEN: pixels.land,
            SEED: pixels.land & ~pixels.hidden & (odds > round(limits.WORTH_WEIGHING_ODDS / STEP)),
            WATER: pixels.water,
            CLOUD: cloud(post, pre),
            FAR_APART: pixels.gap >= limits.LONG_GAP_DAYS // GAP_DAYS,
        }
        flags = sum(mask * np.uint8(flag) for flag, mask in found.items())
        return {LAYER: records.view(np.int64), "flags": np.asarray(flags)}
