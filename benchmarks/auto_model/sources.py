"""The real scenes that the models are fitted on: the corpus, further cases, and series."""

import numpy as np
import pandas as pd
import rasterio
from scipy import ndimage

import cloudburn as cb
from benchmarks.auto_model.mosaics import table_scenes
from benchmarks.auto_model.scene import NIR, SWIR22, UNLABELLED, Scene, damage, nbr, stacked
from cloudburn.classify.needs import DAY
from cloudburn.grid import Grid
from tests.support.cases import CASES, SERIES, load_case
from tests.support.corpus import corpus

# By eye, these also hold burns that their reference lacks.
_WITH_OTHER_FIRES = {
    "ca-apache", "ca-border-53", "ca-border-66", "ca-campbell", "ca-cody", "ca-point", "oregon-b",
}  # fmt: skip
_SEASONS = {
    "series/punjab": ["2019-10-11/2019-12-04", "2019-10-11/2019-11-10", "2019-10-25/2019-12-04"],
    "series/punjab-tilled": ["2019-10-11/2019-12-04"],
    "series/rondonia": ["2022-03/2022-11", "2022-03/2022-08", "2022-07/2022-11"],
    "series/harvard-forest": [f"{year}-07/{year}-12" for year in range(2001, 2006)],
    "series/beetle": [f"{y}-{m:02}/{y}-{m + 5:02}" for y in range(2016, 2020) for m in (1, 7)],
    "matogrosso": ["2009-09/2010-02", "2010-03/2010-08", "2008-10/2009-03", "2009-07/2009-12"],
    "indiomaiz": ["2018-02/2018-08"],
    SERIES: ["2022-07/2022-12", "2022-10/2023-03"],
}
_WINDOWS = {"devil": np.s_[:, 150:], "indiomaiz": np.s_[42:60, 60:]}  # around their fires
_LARGE_FIRE_PIXELS = 20_000  # more than one copy can show
_STUBBLE_CHAR_DAYS = 6  # after which a burned field has been tilled like any other


def _scene(site, looks, grid, truth, copies=1):
    *earlier, post = looks
    days = np.nanmedian(post[DAY] - earlier[0][DAY]) if earlier else 0
    pre = stacked(earlier[0]) if earlier else None
    return Scene(site, stacked(post), pre, days, grid.pixel_metres, truth, copies=copies)


def _without_other_fires(scene):
    signal = ndimage.uniform_filter(np.nan_to_num(damage(scene)), 3)
    inside, outside = (np.median(signal[scene.truth == label]) for label in (1, 0))
    alike = ndimage.binary_opening(signal > 0.6 * inside + 0.4 * outside, iterations=2)
    unknown = ndimage.binary_dilation(alike, iterations=3) & (scene.truth == 0)
    return scene.but(truth=np.where(unknown, np.uint8(UNLABELLED), scene.truth))


def corpus_scenes(cases):
    for case in cases:
        # The small, mostly burned areas share one source.
        copies = 2 if case.measure == "recall" and case.name != "american" else 4
        if case.measure == "kappa" and np.sum(case.truth == 1) > _LARGE_FIRE_PIXELS:
            copies = 8
        scene = _scene(case.site, case.looks, case.grid, case.truth, copies)
        if "nir" not in case.looks[0]:  # the only real product of NDVI alone
            scene = scene.but(only_ndvi=True, weight=2)
        yield _without_other_fires(scene) if case.name in _WITH_OTHER_FIRES else scene


def _unburned(name, later):
    """The truth of a series with no known fire. Some of Mato Grosso's dark ground did burn."""
    return ((later["nir"] < 0.2) & (name == "matogrosso")) * np.uint8(UNLABELLED)


def _fire_free(random):
    """Pairs of any season from each series, and two single dates with mines."""
    series = {SERIES: (12, 6), "matogrosso": (10, 3), "series/harvard-forest": (8, 6)}
    for name, (count, most_apart) in (series | {"series/beetle": (6, 12)}).items():
        grid, looks, _ = load_case(name)
        clear = [look for look in looks if np.isfinite(look["nir"]).mean() > 0.7]
        for later in random.integers(1, len(clear), count):
            pair = clear[max(later - random.integers(1, most_apart + 1), 0)], clear[later]
            yield _scene(site_of(name), pair, grid, _unburned(name, pair[1]))
    for name in ("inden", "madrededios"):
        grid, looks, _ = load_case(name)
        yield _scene(name, looks, grid, np.zeros(grid.shape, np.uint8), copies=3)


def _model_labelled(name, looks, grid, copies):
    """A fire with no perimeter. The limits were set from the look of each image."""
    scene = _scene(name, looks, grid, np.zeros(grid.shape, np.uint8), copies)
    post, window = scene.post, _WINDOWS.get(name, np.s_[:])
    if scene.pre is None:
        highest, green = (0.1, 0.4) if name == "madeira" else (0.0, 0.2)
        dark = (nbr(post) < highest) & (post[NIR] < 0.16) & (post[SWIR22] > 0.07)
        unburned = nbr(post) > green
    else:
        dark, unburned = (damage(scene) > 0.22) & (post[NIR] < 0.2), damage(scene) < 0.1
    burned = np.zeros(grid.shape, bool)
    burned[window] = ndimage.binary_opening(dark, np.ones((2, 2)))[window]
    unburned &= ~ndimage.binary_dilation(burned, iterations=2)
    return scene.but(truth=np.select([burned, unburned], [1, 0], UNLABELLED).astype(np.uint8))


def _fires_without_perimeters():
    for name, copies in {"corumba": 6, "devil": 2, "indiomaiz": 4, "madeira": 2, "laos": 5}.items():
        grid, looks, _ = load_case(name)
        looks = [looks[5], looks[7]] if name == "indiomaiz" else looks
        yield _model_labelled(name, looks, grid, copies)


def _mosaic_truth(name, after):
    """Each block has its sample's label, unless the later look cannot be expected to show it."""
    with rasterio.open(CASES / name / "blocks.tif") as file:
        blocks = file.read(1)
    samples = pd.read_csv(CASES / name / "samples.csv")
    label = np.append(samples.label, "background")[blocks]
    if "event" in samples:
        event = np.append(pd.to_datetime(samples.event).values.astype("M8[D]").astype(int), 0)
        since = after[DAY] - event[blocks]
        burned, plain = label == "burned", (since >= 0) & (since <= _STUBBLE_CHAR_DAYS)
    else:
        burned = label == "Clear_Cut_Burned_Area"
        plain = (after["nir"] < 0.25) & (after["nir"] < 2 * after["swir22"])
    unknown = (burned & ~plain) | (label == "Clear_Cut_Bare_Soil")  # many of those look charred
    return np.select([unknown, burned], [UNLABELLED, 1], 0).astype(np.uint8)


def _pair_of(cube, period):
    looks = []
    for date in cb.before_and_after(cube, period):
        date = date.compute()
        days = (date["date"] - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        bands = {band: date[band].values for band in cb.indices.BANDS if band in date}
        looks.append(bands | {DAY: days.values})
    return looks


def _seasons():
    """The pairs that `--during` makes, in which every pixel shows its likeliest burn."""
    for name, periods in _SEASONS.items():
        cube = cb.load(CASES / name / "items.json", dates="1990/2030").compute()
        grid, site = Grid.of(cube), site_of(name)
        for period in periods:
            looks = _pair_of(cube, period)
            if name == "indiomaiz":
                # The only real fire here on MODIS's bands.
                yield _model_labelled(name, looks, grid, copies=4).but(weight=3)
            elif name.endswith(("punjab", "rondonia")):
                # Burned fields and clearings are most of the world's fires, and only these here.
                scene = _scene(site, looks, grid, _mosaic_truth(name, looks[1]))
                yield from [scene.but(weight=4)] * 4
            elif np.isfinite(looks[1]["nir"]).any():
                scene = _scene(site, looks, grid, _unburned(name, looks[1]))
                yield from [scene] * (3 if site in ("punjab", "matogrosso") else 1)


def site_of(name):
    return name.removeprefix("series/").removesuffix("-series").removesuffix("-tilled")


def all_scenes():
    random = np.random.default_rng(0)
    further = *_fire_free(random), *_fires_without_perimeters(), *_seasons(), *table_scenes(random)
    return [*corpus_scenes(corpus()), *further]
