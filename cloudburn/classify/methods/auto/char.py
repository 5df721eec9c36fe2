"""What one pixel says of fire: its odds of char, and whether it may seed or join a scar."""

from dataclasses import dataclass

import numpy as np

from cloudburn.classify.flags import cloud, index_of, pack, water
from cloudburn.classify.methods.auto import limits, odds
from cloudburn.classify.methods.auto.char_model import CharModel
from cloudburn.classify.needs import DAY
from cloudburn.indices import Bands

_YEAR = 365.25


def gap_allowance(gap_days: np.ndarray) -> np.ndarray:
    """The odds to take off for all else that can darken the ground in this time."""
    days = np.maximum(np.where(np.isnan(gap_days), limits.UNKNOWN_GAP_DAYS, gap_days), 1)
    doublings = np.log2(days / limits.USUAL_GAP_DAYS)
    return np.clip(limits.ODDS_PER_DOUBLING * doublings, *limits.GAP_ALLOWANCE)


def same_season(gap_days: np.ndarray) -> np.ndarray:
    """Whether the dates are about a whole number of years apart."""
    years = np.maximum(np.rint(gap_days / _YEAR), 1)
    return np.abs(gap_days - years * _YEAR) <= limits.SAME_SEASON_DAYS


def _weathered(post: Bands, pre: Bands, change: np.ndarray) -> np.ndarray:
    """Woody cover, which is darker than crops and stubble, gave way to bare ground."""
    woody = (pre["nir"] < 0.3) & (pre["swir22"] < pre["nir"] + 0.02)
    bared = (post["swir22"] > pre["swir22"] + 0.03) & (post["nir"] < pre["nir"] + 0.03)
    return woody & bared & (change > 0.15) & (index_of("nbr", post) < 0.2)


def _black_grass(post: Bands) -> np.ndarray | np.bool_:
    """Burned grass leaves black char with no soil showing, flat across the infrared."""
    if "swir16" not in post:
        return np.False_
    flat = (index_of("mirbi", post) > 1.85) & (index_of("nbr", post) < 0.12)
    return flat & (post["nir"] < 0.13) & (post["swir22"] > 0.07)


def _layers(stored: np.ndarray, flags: np.ndarray, land: np.ndarray) -> dict[str, np.ndarray]:
    return {"flags": flags, odds.LAYER: stored * land}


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
        stored.put(asked, odds.encode(self.model.log_odds(asked, post) - limits.ONE_DATE_ALLOWANCE))
        flags = pack(
            seed=odds.at_least(stored, limits.SEED_ODDS),
            faint=_black_grass(post) & odds.at_least(stored, limits.DOUBT_ODDS),
            open_=odds.at_least(stored, limits.OPEN_ODDS_ONE_DATE),
            wet=wet,
            cloudy=cloudy,
        )
        return _layers(stored, flags, land)


@dataclass(frozen=True)
class NewChar:
    """The evidence of two dates. `alone` judges the later one where the earlier tells little."""

    model: CharModel
    alone: CharModel | None
    index: str = "nbr"

    def _later_date_alone(
        self, post: Bands, pre: Bands, asked: np.ndarray, hidden: np.ndarray
    ) -> np.ndarray:
        """The flat indices of plain char that was hidden, or was not char, on the earlier date."""
        if self.alone is None:
            return np.empty(0, np.intp)
        dark = (index_of("nbr", post) < 0.15) & (post["nir"] < 0.2)
        places = np.flatnonzero(asked & dark)
        after = self.alone.log_odds(places, post)
        plain = after > limits.JOIN_ODDS
        places, after = places[plain], after[plain]
        gained = after - self.alone.log_odds(places, pre)
        return places[hidden.take(places) | (gained > limits.NEW_CHAR_ODDS)]

    def __call__(self, post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
        assert pre is not None
        before, after = index_of(self.index, pre), index_of(self.index, post)
        change, gap_days = before - after, post[DAY] - pre[DAY]
        wet, cloudy = water(post), cloud(post, pre)
        clear = ~(wet | cloud(post, None) | np.isnan(after))
        # Ground that came out of water or shadow changes as much as any burn.
        comparable = clear & ~(cloudy | water(pre) | np.isnan(before))
        changed = comparable & (change > limits.LEAST_CHANGE)
        asked = np.flatnonzero(changed & (post["nir"] < limits.BRIGHTEST_NIR))
        weighed = self.model.log_odds(asked, post, pre) - gap_allowance(gap_days.take(asked))
        stored = np.full(change.shape, odds.encode(odds.LOWEST))
        stored.put(asked, odds.encode(weighed))
        seed = odds.at_least(stored, limits.SEED_ODDS) & (change > limits.SEED_CHANGE)
        open_ = odds.at_least(stored, limits.OPEN_ODDS) | (comparable & ~changed)

        shaded = (pre["nir"] < limits.SHADOW_NIR) & (before > 0.15)
        hidden = ~comparable | shaded
        unsettled = clear & (hidden | (change < 0.2)) & ~odds.at_least(stored, limits.JOIN_ODDS)
        joining = self._later_date_alone(post, pre, unsettled, hidden)
        stored.put(joining, odds.encode(limits.JOIN_ODDS))
        open_.put(joining, True)
        cloudy = cloudy & ~odds.at_least(stored, limits.JOIN_ODDS)

        faint: np.ndarray | np.bool_ = np.False_
        far_apart = gap_days >= limits.LONG_GAP_DAYS
        if self.index == "nbr" and far_apart.any():
            anniversary = comparable & same_season(gap_days)
            faint = anniversary & _weathered(post, pre, change)
            open_ |= anniversary
        flags = pack(seed=seed, faint=faint, open_=open_, wet=wet, cloudy=cloudy)
        land = comparable | open_
        return _layers(stored | far_apart * np.uint8(odds.LONG_GAP), flags * ~np.isnan(after), land)
