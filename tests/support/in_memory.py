"""Map a real case from memory, so that it can be varied cheaply, and score the map."""

import dask.array as da
import numpy as np

import cloudburn as cb
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import INSIDE
from cloudburn.classify.mapping import make_map
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.classify.methods.registry import METHODS, filtering_of
from cloudburn.classify.needs import DAY
from cloudburn.classify.settings import MapSettings
from tests.support.cases import CITIES, SERIES, load_case
from tests.support.scenes import numpy_kappa

# A scene is a case, and the numbers of the looks to use if not all. Each has its floor or ceiling.
FIRES = {
    "chrome2": 0.9,
    "hotpot": 0.92,
    "williams": 0.8,
    "siberia": 0.82,
    "pinehollow": 0.8,
    "coldsprings": 0.8,
    "vilomara": 0.92,
    "vilomara-later": 0.75,
    "yakutia": 0.9,
    "american": 0.85,
    "madre": 0.80,
}
SEASONS = {
    f"{SERIES}:1:2": "harvest",
    f"{SERIES}:2:3": "ploughing",
    f"{SERIES}:3:5": "leaf fall",
    f"{SERIES}:1:4": "June to February",
    f"{SERIES}:3:4": "October to February",
}
_OTHERS = "brumadinho", "liverpool", "minnesota", "vegabaja", "idaho"
FIRE_FREE = dict.fromkeys([*SEASONS, *_OTHERS, *CITIES], 0.005) | {"beihai": 0.02, "farmland": 0.02}
MINES = {"strzegom": 0.92, "inden": 0.85, f"{SERIES}:3": 0.74}
_ALL_BURNED = 0.97


def case_of(scene):
    return load_case(scene.split(":")[0])


def looks_of(scene):
    looks = case_of(scene).looks
    return [looks[int(number)] for number in scene.split(":")[1:]] or looks


def without(looks, *bands):
    return [{band: plane for band, plane in look.items() if band not in bands} for look in looks]


def miscalibrated(looks, seed, most=0.03):
    """With a gain of its own on each band of each date."""
    random = np.random.default_rng(seed)
    return [
        {
            band: plane if band == DAY else plane * np.float32(random.uniform(1 - most, 1 + most))
            for band, plane in look.items()
        }
        for look in looks
    ]


def map_looks(looks, grid, chunks=-1, **settings):
    """What `make_map` gives on one look or two."""
    settings, (*pre, post) = MapSettings.of(cb.Job(catalog="memory", **settings)), looks
    needs = METHODS[settings.method].needs(settings, set(post) - {DAY}, bool(pre))
    layers = needs.evaluate(post, pre[0] if pre else None)
    layers["flags"] |= np.uint8(INSIDE)
    lazy = {name: da.from_array(plane, chunks, name=False) for name, plane in layers.items()}
    return make_map(MethodInput(settings, needs, lazy, filtering_of(settings), grid, Scratch()))


def mapped_and_seen(scene, looks=None, **settings):
    """A scene's affected pixels, and those that its last look shows."""
    looks = looks or looks_of(scene)
    affected = map_looks(looks, case_of(scene).grid, **settings).affected.compute() == 1
    return affected, ~np.isnan(next(iter(looks[-1].values())))


def accuracy(scene, looks=None, **settings):
    """Kappa, or recall where the imagery holds only the fire. Unmapped ground is unburned."""
    (affected, seen), truth = mapped_and_seen(scene, looks, **settings), case_of(scene).truth
    affected, truth = (plane[seen & (truth < 255)] for plane in (affected, truth == 1))
    return affected[truth].mean() if truth.mean() > _ALL_BURNED else numpy_kappa(affected, truth)


def flagged(scene, looks=None, **settings):
    affected, seen = mapped_and_seen(scene, looks, **settings)
    return affected[seen].mean()


def recall_and_outside(scenes, map_scene=mapped_and_seen):
    """The mean recall of several fires, and the share flagged of all ground outside them."""
    recalls, outside = [], []
    for scene in scenes:
        (affected, seen), truth = map_scene(scene), case_of(scene).truth
        recalls.append(affected[seen & (truth == 1)].mean())
        outside.append(affected[seen & (truth == 0)])
    return np.mean(recalls), np.concatenate(outside).mean()
