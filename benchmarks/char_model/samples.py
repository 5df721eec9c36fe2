"""Labelled pixels from the real cases.

A burn is a pixel inside an agency's perimeter whose NBR fell. Five fires have no perimeter, and
are model-labelled by the plain limits below, which were set from the look of each image.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cloudburn.classify.flags import index_of
from cloudburn.classify.methods.auto import limits
from cloudburn.indices import BANDS
from tests.support.cases import CITIES, SERIES, WATERSHEDS, days_of, load_case

BLUE, NIR, SWIR22 = (BANDS.index(band) for band in ("blue", "nir", "swir22"))
HAZE = np.array([0.07, 0.045, 0.028, 0.012, 0.002, 0])
"""About what the air adds to each band at the top of the atmosphere."""
HAZY_BLUE = 0.075
_PIXELS = 1200
_COMMON_SHARE = 0.2  # unburned ground that the model is seldom asked about weighs less


class Group(NamedTuple):
    """Rows of six bands, NaN where one is missing. `pre` is None for a single date."""

    site: str
    burned: bool
    weight: float
    post: np.ndarray
    pre: np.ndarray | None = None


def site_of(case):
    """Cases of one place are left out together."""
    return case.removesuffix("-later").removesuffix("-series").replace("siberia", "yakutia")


def _nbr(look):
    return index_of("nbr", look)


def _nbr_of_rows(rows):
    return (rows[:, NIR] - rows[:, SWIR22]) / (rows[:, NIR] + rows[:, SWIR22])


def _land(look):
    return (look["swir22"] > 0.04) & ~(look.get("blue", 0) > np.float32(0.25)) & (look["nir"] > 0)


def _beyond(mask, pixels):
    return ~ndimage.binary_dilation(mask, iterations=pixels)


class _Sampler:
    def __init__(self):
        self.groups, self.random = [], np.random.default_rng(0)

    def _draw(self, where, *looks, share=1):
        places = self.random.choice(np.flatnonzero(where), int(_PIXELS * share))
        missing = np.full(places.size, np.nan)
        return [
            np.column_stack([look[b].take(places) if b in look else missing for b in BANDS])
            for look in looks
        ]

    def _add(self, case, burned, weight, where, asked, looks, share):
        if np.sum(where & asked) > 5:
            weight *= 1 if burned else min(1, np.mean(asked[where]) / _COMMON_SHARE)
            rows = self._draw(where & asked, *looks, share=share)
            self.groups.append(Group(site_of(case), burned, weight, *rows))

    def pair(self, case, burned, post, pre, where=True, weight=1.0, share=1.0):
        changed = _nbr(pre) - _nbr(post) > (limits.SEED_CHANGE if burned else limits.LEAST_CHANGE)
        asked = changed & (post["nir"] < limits.BRIGHTEST_NIR)
        self._add(case, burned, weight, where & _land(post) & _land(pre), asked, (post, pre), share)

    def single(self, case, burned, look, where=True, weight=1.0, share=1.0):
        asked = (_nbr(look) < limits.GREENEST) & (look["nir"] < limits.BRIGHTEST_NIR)
        self._add(case, burned, weight, where & _land(look), asked, (look,), share)

    def made_up_pair(self, case, burned, post, later, pre, earlier, weight=1.0):
        """Pixels of `post` where `later` holds, as if they had been `pre` where `earlier` does."""
        (after,), (before,) = (
            self._draw(later & _land(post), post),
            self._draw(earlier & _land(pre), pre),
        )
        fell = _nbr_of_rows(before) - _nbr_of_rows(after) > limits.SEED_CHANGE
        self.groups.append(Group(site_of(case), burned, weight, after[fell], before[fell]))


def _fires_on_two_dates(sampler):
    weights = {"hotpot": 1, "coldsprings": 1, "yakutia": 1, "vilomara": 1, "madre": 1, "devil": 1}
    # Light fires and black grass are common, but few here. The watersheds share one source.
    weights |= {"williams": 1.5, "corumba": 1.5, "indiomaiz": 1.5} | dict.fromkeys(WATERSHEDS, 0.35)
    windows = {"devil": np.s_[:, 150:], "indiomaiz": np.s_[42:60, 60:], "corumba": np.s_[:]}
    for name, weight in weights.items():
        _, looks, truth = load_case(name)
        pre, post = (looks[5], looks[7]) if name == "indiomaiz" else looks
        change = _nbr(pre) - _nbr(post)
        if truth is None:
            burned, window = np.zeros(change.shape, bool), windows[name]
            dark = (change > 0.22) & (post["nir"] < 0.2)
            burned[window] = ndimage.binary_opening(dark, np.ones((2, 2)))[window]
            unburned = _beyond(burned, 6) & (change < 0.1)
        else:
            burned, unburned = truth == 1, _beyond(truth == 1, 4)
        sampler.pair(name, True, post, pre, burned, weight)
        scorched = name in ("williams", "indiomaiz")  # one date shows little char
        sampler.single(
            name, True, post, burned & (change > 0.15), weight * (0.3 if scorched else 1)
        )
        if name not in WATERSHEDS:  # their perimeters are too rough to vouch for the outside
            sampler.pair(name, False, post, pre, unburned, weight / 2)
            sampler.single(name, False, post, unburned, weight / 2)
        sampler.single(name, False, pre, burned if name == "corumba" else True, weight / 2)


def _fires_on_one_date(sampler):
    for name, highest_nbr in (("chrome2", None), ("madeira", 0.1), ("laos", 0.0)):
        _, (look,), truth = load_case(name)
        if truth is None:
            dark = (_nbr(look) < highest_nbr) & (look["nir"] < 0.16) & (look["swir22"] > 0.07)
            burned, unburned = ndimage.binary_opening(dark, np.ones((3, 3))), _nbr(look) > 0.4
        else:
            burned, unburned = (truth == 1) & (look["nir"] < 0.18), _beyond(truth == 1, 5)
            sampler.single(name, False, look, unburned)
        beside = unburned & _beyond(burned, 5) & ~_beyond(burned, 25)
        sampler.made_up_pair(name, True, look, burned, look, beside)
        sampler.single(name, True, look, burned, 2 if name == "laos" else 1)  # many small fires


def _char_on_other_cover(sampler):
    """Each fire's char, on what the other fires burned. So the char counts, and not the place."""
    fires = [group for group in sampler.groups if group.burned and group.pre is not None]
    covers = np.vstack([fire.pre[:300] for fire in fires if np.isfinite(fire.pre).all()])
    for site, _, weight, post, _ in fires:
        pre = sampler.random.choice(covers, len(post))
        pre += np.outer((post[:, BLUE] > HAZY_BLUE) & (pre[:, BLUE] < HAZY_BLUE), HAZE)
        dark = (post[:, NIR] < np.minimum(0.7 * pre[:, NIR], 0.15)) & (_nbr_of_rows(post) < 0.15)
        plain = dark & (_nbr_of_rows(pre) - _nbr_of_rows(post) > 0.15)
        sampler.groups.append(
            Group(site, True, 0.6 * weight * plain.mean(), post[plain], pre[plain])
        )


def _fire_free_pairs(sampler):
    weights = dict.fromkeys([*CITIES, "pinehollow", "vilomara-later"], 0.5)
    weights |= {"idaho": 1, "pisa": 1, "beihai": 1, "farmland": 3, "brumadinho": 3}
    for name, weight in weights.items():
        _, (pre, post), truth = load_case(name)
        unburned = np.True_ if truth is None else _beyond(truth == 1, 25)
        sampler.pair(name, False, post, pre, unburned, weight)
        sampler.pair(name, False, pre, post, unburned, weight / 2, share=0.3)
        sampler.single(name, False, post, unburned, min(weight, 1.5))
        sampler.single(name, False, pre, unburned, weight / 2, share=0.3)
        if truth is None:
            sampler.made_up_pair(name, False, post, True, pre, True, 0.2)
    _, (pre, post), _ = load_case("brumadinho")
    sampler.pair("brumadinho", False, post, pre, _nbr(pre) - _nbr(post) > 0.25, 2)  # the mud


def _fire_free_dates(sampler):
    weights = {"minnesota": 2, "vegabaja": 1, "liverpool": 1, "inden": 1, "madrededios": 1}
    for name, weight in weights.items():
        (look,) = load_case(name).looks
        sampler.made_up_pair(name, False, look, _nbr(look) < 0.4, look, _nbr(look) > 0.1, weight)
        sampler.single(name, False, look, weight=1.5 * weight)


def _seasons(sampler):
    """Leaf fall and ploughing come closest to fire, so they are drawn again by themselves."""
    looks = load_case(SERIES).looks
    for post, pre in itertools.permutations(looks, 2):
        sampler.pair(SERIES, False, post, pre, weight=0.25, share=0.15)
    for look in looks:
        sampler.single(SERIES, False, look, weight=0.6, share=0.3)
    _, june, july, october, february, march, _ = looks
    green = [index_of("ndvi", look) for look in (june, july, october)]
    wood = (green[0] > 0.75) & (green[1] > 0.75) & (green[2] > 0.6)
    soil = (green[0] > 0.5) & (green[2] < 0.3)
    for leafless in (february, march):
        sampler.single(SERIES, False, leafless, wood)
        for leafy in (june, october):
            sampler.pair(SERIES, False, leafless, leafy, wood, 1.2, share=0.5)
    sampler.single(SERIES, False, october, soil)
    for crop in (june, july):
        sampler.pair(SERIES, False, october, crop, soil, 2.5)
    (black,), fields = load_case("minnesota").looks, load_case("idaho").looks[1]
    for crop, where in ((fields, _nbr(fields) > -0.1), (july, soil)):
        sampler.made_up_pair("minnesota", False, black, _nbr(black) < 0, crop, where, 1.5)


def _modis_seasons(sampler):
    """Some of these pixels did burn. Dark ground in Mato Grosso's dry season is left out."""
    looks = load_case("matogrosso").looks
    dry = [day[5:7] in ("06", "07", "08", "09") for day in days_of("matogrosso")]
    for number, look in enumerate(looks[2:], 2):
        unburned = look["nir"] > (0.2 if dry[number] else 0)
        for earlier in looks[number - 2 : number]:
            sampler.pair("matogrosso", False, look, earlier, unburned, 0.05, share=0.04)
        sampler.single("matogrosso", False, look, unburned, 0.04, share=0.03)
    for name, pairs in (("honduras", [(0, 6), (0, 7), (2, 5)]), ("yucatan", [(0, 2), (2, 0)])):
        looks = load_case(name).looks
        for pre, post in pairs:
            sampler.pair(name, False, looks[post], looks[pre], weight=0.6, share=0.5)
            sampler.single(name, False, looks[post], weight=0.3, share=0.3)


def draw_groups():
    sampler = _Sampler()
    for add in (
        _fires_on_two_dates,
        _fires_on_one_date,
        _char_on_other_cover,
        _fire_free_pairs,
        _fire_free_dates,
        _seasons,
        _modis_seasons,
    ):
        add(sampler)
    return [group for group in sampler.groups if len(group.post)]
