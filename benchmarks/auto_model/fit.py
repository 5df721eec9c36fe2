"""Fit each part of a model in turn.

A part learns from what the earlier ones make of sites that they never saw, so that it trusts
them no more than they deserve on new ground.
"""

import zlib
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks.auto_model.networks import Samples, Shape, cross_fit
from benchmarks.auto_model.scene import NIR, damage
from benchmarks.auto_model.variants import variants
from cloudburn.classify.methods.auto import limits
from cloudburn.classify.methods.auto.cell_sums import Scales
from cloudburn.classify.methods.auto.model import Model
from cloudburn.classify.methods.auto.scars import Scars
from cloudburn.classify.methods.auto.spectra import LAYER, ODDS_RANGE, STEP, BurnEvidence, Pixels
from cloudburn.classify.methods.auto.surroundings import ABSOLUTE_INPUTS, LOWEST, Surroundings

FOLDS = 4
_SPECTRUM = Shape(units=(32,), decay=1.5e-4, steps=4000)
_OUTLINE = Shape(units=(32, 16), decay=1.5e-4, steps=6000)
_JUDGE = Shape(units=(24,), decay=6e-4, steps=3000)
_FIRE_FREE_WEIGHT = {"nbr": 2.0, "ndvi": 0.7}
"""Against a scene with a fire. Most ground does not burn. But greenness alone cannot tell a fire
from a harvest, so that model would find nothing if it were as wary; a run with it warns instead."""
_OUTLINE_WARINESS = 0.4  # of that weight, since turning a scar down is the judge's work
BAND_SETS = {
    "nbr": {
        ("green", "red", "nir", "swir16", "swir22"): 3,
        ("green", "red", "nir", "swir22"): 2.5,
        ("red", "nir", "swir22"): 1,
        ("nir", "swir22"): 1.5,
        ("nir", "swir16", "swir22"): 0.5,
        ("red", "nir", "swir16", "swir22"): 0.5,
    },
    "ndvi": {
        ("green", "red", "nir", "swir16"): 0.7,
        ("green", "red", "nir"): 1,
        ("red", "nir", "swir16"): 0.5,
        ("red", "nir"): 1.5,
        ("ndvi",): 2,
    },
}
"""What each model may be given, and how much that counts in its fit."""


def folds_of(scenes, count=FOLDS):
    """Each site's fold. Sites of one kind are dealt out together, so that every fold has some."""
    kinds = {}
    for scene in scenes:
        kind = scene.has_fire, scene.is_old, scene.pre is None, scene.copies
        kinds[scene.site] = max(kind, kinds.get(scene.site, kind))
    order = sorted(kinds, key=lambda site: (kinds[site], zlib.crc32(site.encode())))
    return {site: number % count for number, site in enumerate(order)}


def _band_sets(scene, signal):
    own = {*scene.bands, *(["ndvi"] if "red" in scene.bands else [])}
    return [bands for bands in BAND_SETS[signal] if set(bands) <= own]


def _telling_pixels(scene, random):
    """Burned pixels that are no island, and unburned ones of which half look most burned."""
    signal, seen = np.nan_to_num(damage(scene), nan=0.2), np.isfinite(scene.post[NIR])
    unburned = seen & (scene.truth == 0) & ~ndimage.binary_dilation(scene.truth == 1, iterations=3)
    usual = np.median(signal[unburned]) if unburned.sum() > 30 else -0.3 * (scene.pre is None)
    burned = np.flatnonzero(seen & (scene.truth == 1) & (signal > usual + 0.05))
    if burned.size >= 8:
        yield True, random.choice(burned, 120)
    if unburned.sum() >= 8:
        drawn = random.choice(np.flatnonzero(unburned), 360)
        likeness = signal.take(drawn[60:]) - 2 * scene.post[NIR].take(drawn[60:])
        yield False, np.r_[drawn[:60], drawn[60:][np.argsort(-likeness)[:60]]]


def _spectrum_samples(copies, signal, random):
    """Every set of bands has the same share of burns, so a missing band is no sign of fire."""
    groups = {}
    for scene, fold in copies:
        for burned, places in _telling_pixels(scene, random):
            gains = np.exp(random.normal(0, 0.06, 120) + random.normal(0, 0.012, (6, 120)))
            pixels = scene.with_each(
                lambda planes, at=places, by=gains: (planes.reshape(6, -1)[:, at] * by).astype(
                    "f4"
                ),
                scene.truth,
            )
            rough = scene.has_fire and not burned  # some ground outside a perimeter did burn
            weight = np.sqrt(scene.weight) * (0.6 if rough else 1)
            for bands in _band_sets(scene, signal):
                looks = pixels.looks(bands)
                shown = Pixels.of(*looks)
                inputs, gaps = shown.inputs(*looks, shown.land), shown.gap[shown.land]
                for paired in (False, True):
                    part = Samples.of(inputs[:, (gaps > 0) == paired], burned, weight, fold)
                    groups.setdefault((bands, paired, burned), []).append(part)
    parts = []
    for (bands, _, burned), group in groups.items():
        samples, total = Samples.joined(group), BAND_SETS[signal][bands] * (1 if burned else 2)
        parts.append(samples._replace(weight=samples.weight * total / samples.weight.sum()))
    return Samples.joined(parts)


class _View(NamedTuple):
    """A copy of a scene once its spectra are weighed. `asked` is the ground worth weighing."""

    truth: np.ndarray
    weight: float
    fire_free_weight: float
    fold: int
    pixel_ha: float
    around: Surroundings
    asked: np.ndarray
    odds: np.ndarray

    @property
    def has_fire(self):
        return (self.truth == 1).any()

    def inputs(self, places):
        return self.around.inputs(*np.divmod(places, self.truth.shape[1]))


def _view(scene, fold, signal, network, random):
    choices = _band_sets(scene, signal)
    best = signal == "nbr" and random.random() < 0.5
    bands = choices[0 if best else random.integers(len(choices))]
    bands += ("blue",) * ("green" in bands)
    layers = BurnEvidence(network)(*scene.looks(bands))
    around = Surroundings(layers[LAYER], layers["flags"], Scales.of(scene.metres))
    pixel_ha, odds = scene.metres**2 / 1e4, around.planes[0] * np.float32(STEP)
    return _View(
        scene.truth,
        scene.weight,
        _FIRE_FREE_WEIGHT[signal],
        fold,
        pixel_ha,
        around,
        around.worth_weighing(),
        odds,
    )


def _outline_samples(view, random):
    burned, unburned = ((view.truth == label) & view.around.land for label in (1, 0))
    if (places := np.flatnonzero(burned & view.asked)).size >= 8:
        places, weight = random.choice(places, 200), view.weight * view.asked[burned].mean()
        if unburned.sum() > 30:  # a perimeter's islands would teach the outline to blur
            island = view.odds.take(places) < np.percentile(view.odds[unburned], 75)
            weight = weight * np.where(island, 0.1, 1)
        yield Samples.of(view.inputs(places), True, weight, view.fold)
    if (places := np.flatnonzero(unburned & view.asked)).size >= 8:
        # Doubtful ground and a scar's rim are drawn more often, and weigh less for it.
        rim = ndimage.maximum_filter(burned, 21)
        chance = expit(view.odds.take(places)) + 0.05 + 0.3 * rim.take(places)
        drawn = random.choice(places.size, 300, p=chance / chance.sum())
        against_burned = (
            np.clip(unburned.sum() / burned.sum(), 0.2, 4)
            if burned.any()
            else _OUTLINE_WARINESS * view.fire_free_weight
        )
        share = against_burned * places.size / unburned.sum() * 200 / 300
        weight = view.weight * share * chance.mean() / chance[drawn]
        yield Samples.of(view.inputs(places[drawn]), False, weight, view.fold)


def _fit_outlines(views, random):
    samples = Samples.joined([part for view in views for part in _outline_samples(view, random)])
    samples.inputs[:, ABSOLUTE_INPUTS] = 0
    networks = cross_fit(samples, _OUTLINE)
    for network in networks.values():
        network.layers[0][:, ABSOLUTE_INPUTS] = 0
    return networks


def _outline_odds(view, network):
    """The network's own odds: `PLAIN_CHAR_ODDS` is a limit that the product sets on them later."""
    odds = np.full(view.asked.shape, np.float32(LOWEST * STEP))
    odds[view.asked] = network(view.inputs(np.flatnonzero(view.asked))).clip(*ODDS_RANGE)
    return odds


class _Candidates(NamedTuple):
    """The cores of a view's scars: their labels, which of them are real, and which are known."""

    labels: np.ndarray
    pixels: np.ndarray
    real: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, view, odds):
        labels, count = ndimage.label(odds > limits.CORE_ODDS, np.ones((3, 3)))
        pixels, burned, unburned = (
            np.bincount(labels[where], minlength=count + 1)
            for where in (labels > 0, view.truth == 1, view.truth == 0)
        )
        known = (burned + unburned > 0.3 * pixels) & (pixels * view.pixel_ha >= limits.MIN_AREA_HA)
        return cls(labels, pixels, (burned > 0.7 * unburned) & (pixels > 0), known)

    def means(self, values):
        inside = self.labels > 0
        return np.bincount(
            self.labels[inside], values[inside], self.pixels.size
        ) / self.pixels.clip(1)

    def weights(self, view):
        """Large scars count for more, but no scene of many false ones can rule the fit."""
        weights = np.sqrt(self.pixels * min(view.pixel_ha, 0.1)) * self.known
        for side in (self.real, ~self.real):
            weights[side] /= max(weights[side].sum(), 10)
        return view.weight * weights * (1 if view.has_fire else view.fire_free_weight)


def _judge_samples(view, found, random):
    weights = (found.weights(view) / found.pixels.clip(1))[found.labels] * view.asked
    if weights.any():
        count = int(np.clip(400 * weights.sum(), 20, 600))
        places = random.choice(weights.size, count, p=(weights / weights.sum()).ravel())
        real = found.real[found.labels.take(places)]
        yield Samples.of(view.inputs(places), real, weights.sum() / count, view.fold)


def _scar_samples(view, odds, found, network):
    judged, inside = np.full(odds.shape, LOWEST * STEP), view.asked & (found.labels > 0)
    judged[inside] = network(view.inputs(np.flatnonzero(inside))).clip(*ODDS_RANGE)
    scars = Scars(found.pixels, found.pixels, found.means(odds), found.means(judged))
    # Most scenes that weigh more are mosaics, whose sizes are made up.
    weights = found.weights(view) / max(view.weight, 1) ** 2
    return Samples.of(scars.inputs(view.pixel_ha).T, found.real, weights, view.fold)


def fit_model(scenes, signal, seed=0):
    scenes = [scene for scene in scenes if _band_sets(scene, signal)]
    random, folds = np.random.default_rng(seed), folds_of(scenes)
    copies = [
        (copy, fold)
        for fold in range(FOLDS)
        for copy in variants([scene for scene in scenes if folds[scene.site] == fold], random)
        if _band_sets(copy, signal)
    ]
    spectra = cross_fit(_spectrum_samples(copies, signal, random), _SPECTRUM)
    views = [_view(copy, fold, signal, spectra[fold], random) for copy, fold in copies]
    del copies
    outlines = _fit_outlines(views, random)
    outlined = [_outline_odds(view, outlines[view.fold]) for view in views]
    found = [_Candidates.of(view, odds) for view, odds in zip(views, outlined, strict=True)]
    pixels = [p for pair in zip(views, found, strict=True) for p in _judge_samples(*pair, random)]
    judges = cross_fit(Samples.joined(pixels), _JUDGE)
    scars = Samples.joined(
        _scar_samples(view, odds, own, judges[view.fold])
        for view, odds, own in zip(views, outlined, found, strict=True)
    )
    line = LogisticRegression(fit_intercept=False).fit(scars.inputs, scars.burned, scars.weight)
    return Model(spectra[None], outlines[None], judges[None], line.coef_[0].round(4))
