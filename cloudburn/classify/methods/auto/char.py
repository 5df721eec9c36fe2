"""What one pixel says of fire: its odds of char, and whether it may seed or join a scar."""

from dataclasses import dataclass

import numpy as np

from cloudburn.classify.flags import Mask, cloud, index_of, pack, water
from cloudburn.classify.methods.auto import limits, odds
from cloudburn.classify.methods.auto.bareness import lost_green
from cloudburn.classify.methods.auto.char_model import CharModel
from cloudburn.classify.needs import DAY
from cloudburn.indices import Bands

_YEAR = 365.25


def gap_allowance(gap_days: np.ndarray) -> np.ndarray:
    """The odds to take off for all else that can darken the ground in this time."""
    if gap_days.size and gap_days.min() == gap_days.max():
        gap_days = gap_days[:1]  # the usual case, of one look in each window
    days = np.maximum(np.where(np.isnan(gap_days), limits.UNKNOWN_GAP_DAYS, gap_days), 1)
    doublings = np.log2(days / limits.USUAL_GAP_DAYS)
    return np.clip(limits.ODDS_PER_DOUBLING * doublings, 0, limits.MOST_GAP_ALLOWANCE)


def same_season(gap_days: np.ndarray) -> np.ndarray:
    """Whether the dates are about a whole number of years apart."""
    years = np.maximum(np.rint(gap_days / _YEAR), 1)
    return np.abs(gap_days - years * _YEAR) <= limits.SAME_SEASON_DAYS


def _weathered(post: Bands, pre: Bands, change: np.ndarray) -> np.ndarray:
    """Woody cover, which is darker than crops and stubble, gave way to bare ground."""
    woody = (pre["nir"] < 0.3) & (pre["swir22"] < pre["nir"] + 0.02)
    bared = (post["swir22"] > pre["swir22"] + 0.03) & (post["nir"] < pre["nir"] + 0.03)
    return woody & bared & (change > limits.WEATHERED_CHANGE) & (index_of("nbr", post) < 0.2)


def _lightly_burned(stored: np.ndarray, change: np.ndarray, gap_days: np.ndarray) -> np.ndarray:
    """Some likeness to char that came too soon for a season. An unknown gap counts as recent."""
    sudden = (gap_days <= limits.SUDDEN_DAYS) & odds.at_least(stored, limits.SUDDEN_ODDS)
    recent = ~(gap_days > limits.RECENT_DAYS) & odds.at_least(stored, limits.RECENT_ODDS)
    return (sudden | recent) & ~(gap_days < 0) & (change > limits.SEED_CHANGE)


def _black_grass(post: Bands) -> Mask:
    """Burned grass leaves black char with no soil showing, flat across the infrared."""
    if "swir16" not in post:
        return np.False_
    flat = (index_of("mirbi", post) > 1.85) & (index_of("nbr", post) < 0.12)
    return flat & (post["nir"] < 0.13) & (post["swir22"] > 0.07)


@dataclass(frozen=True)
class Char:
    """The evidence of one date."""

    model: CharModel

    def __call__(self, post: Bands, pre: Bands | None = None) -> dict[str, np.ndarray]:
        nbr, wet, cloudy = index_of("nbr", post), water(post), cloud(post, None)
        land = ~(wet | cloudy | np.isnan(nbr))
        stored = np.full(nbr.shape, odds.encode(odds.LOWEST))
        asked = np.flatnonzero(
            land & (nbr < limits.GREENEST) & (post["nir"] < limits.BRIGHTEST_NIR)
        )
        weighed = self.model.log_odds(asked, post) - limits.ONE_DATE_ALLOWANCE
        stored.ravel()[asked] = odds.encode(weighed)
        flags = pack(
            seed=odds.at_least(stored, limits.SEED_ODDS) & (post["swir22"] < limits.BRIGHTEST_CHAR),
            faint=_black_grass(post) & odds.at_least(stored, limits.DOUBT_ODDS),
            open_=odds.at_least(stored, limits.OPEN_ODDS_ONE_DATE),
            wet=wet,
            cloudy=cloudy,
        )
        return {"flags": flags, odds.LAYER: stored * land}


def _plain_by_itself(
    model: CharModel, post: Bands, pre: Bands, asked: np.ndarray, hidden: np.ndarray
) -> np.ndarray:
    """The flat indices of plain char that was hidden, or was not char, on the earlier date."""
    dark = (index_of("nbr", post) < limits.PLAIN_NBR) & (post["nir"] < limits.PLAIN_NIR)
    places = np.flatnonzero(asked & dark)
    after = model.log_odds(places, post)
    plain = after > limits.JOIN_ODDS
    places, after = places[plain], after[plain]
    gained = after - model.log_odds(places, pre)
    return places[hidden.take(places) | (gained > limits.NEW_CHAR_ODDS)]


@dataclass(frozen=True)
class NewChar:
    """The evidence of two dates.

    `alone` judges the later date where the earlier one tells little. It is None for imagery
    without 2.2 µm, where the change is that of NDVI.
    """

    model: CharModel
    alone: CharModel | None

    def __call__(self, post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
        assert pre is not None
        before, after = (index_of("nbr" if self.alone else "ndvi", date) for date in (pre, post))
        change, gap_days = before - after, post[DAY] - pre[DAY]
        wet, cloudy, seen = water(post), cloud(post, pre), ~np.isnan(after)
        # Ground that came out of water or shadow changes as much as any burn.
        comparable = ~(wet | cloudy | water(pre) | np.isnan(change))
        changed = comparable & (change > limits.LEAST_CHANGE)
        asked = np.flatnonzero(changed & (post["nir"] < limits.BRIGHTEST_NIR))
        weighed = self.model.log_odds(asked, post, pre) - gap_allowance(gap_days.take(asked))
        stored = np.full(change.shape, odds.encode(odds.LOWEST))
        stored.ravel()[asked] = odds.encode(weighed)
        seed = odds.at_least(stored, limits.SEED_ODDS) & (change > limits.SEED_CHANGE)
        open_ = odds.at_least(stored, limits.OPEN_ODDS) | (comparable & ~changed)
        far_apart = gap_days >= limits.LONG_GAP_DAYS

        if self.alone is None:
            faint = lost_green(post, pre) & odds.at_least(stored, limits.FAINT_ODDS)
        else:
            shaded = (pre["nir"] < limits.SHADOW_NIR) & (before > limits.PLAIN_NBR)
            hidden = ~comparable | shaded
            darker = post["nir"] < limits.DARKER * pre["nir"]
            unsettled = hidden | (darker & (change < limits.SPARSE_CHANGE))
            unsettled &= ~(wet | cloud(post, None) | odds.at_least(stored, limits.JOIN_ODDS))
            joining = _plain_by_itself(self.alone, post, pre, unsettled, hidden)
            stored.put(joining, odds.encode(limits.JOIN_ODDS))
            open_.put(joining, True)
            cloudy = cloudy & ~open_
            faint = comparable & _lightly_burned(stored, change, gap_days)
            if far_apart.any():
                anniversary = comparable & same_season(gap_days)
                faint |= anniversary & _weathered(post, pre, change)
                open_ |= anniversary
                # Old scars have no char left, so a lack of it must not count against them.
                np.maximum(stored, anniversary * odds.encode(limits.LEAN_ODDS[1]), out=stored)

        flags = pack(seed=seed, faint=faint, open_=open_, wet=wet, cloudy=cloudy)
        stored |= far_apart * np.uint8(odds.LONG_GAP)
        return {"flags": flags * seen, odds.LAYER: stored * (comparable | open_)}
