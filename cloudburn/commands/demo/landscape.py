"""The demo's synthetic season: two fires, a ploughed field, a lake and a cloud."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from rasterio import features

from cloudburn.commands.demo import synthetic
from cloudburn.commands.demo.synthetic import CHAR, CLOUD, FOREST, GRASS, WATER, mix, texture
from cloudburn.grid import Grid

_GRID = Grid("EPSG:32629", Affine(30, 0, 725_985, 0, -30, 4_645_215), (420, 560))
_DAYS = "2022-06-04", "2022-06-20", "2022-07-22", "2022-08-07", "2022-08-23", "2022-09-08"
_CLOUDY_DAY = "2022-07-22"
_PLOUGHED_BY = "2022-08-07"
_CROP = np.array([0.030, 0.065, 0.040, 0.42, 0.19, 0.09])
_SOIL = np.array([0.075, 0.100, 0.130, 0.21, 0.27, 0.23])
_FADING = 0.93  # of the char, from one look to the next
FIELD = np.s_[40:95, 45:135]


def _blob(
    random: np.random.Generator, row: int, column: int, height: int, width: int
) -> np.ndarray:
    """Below 1 inside a ragged ellipse."""
    rows, columns = np.indices(_GRID.shape)
    radius = np.hypot((rows - row) / height, (columns - column + (rows - row) / 3) / width)
    raggedness = texture(random, _GRID.shape, 14) + 0.35 * texture(random, _GRID.shape, 4)
    return radius + 0.13 * raggedness


def _write_truth(path: Path, burned: np.ndarray) -> Path:
    outlines = features.shapes(burned.astype(np.uint8), burned, transform=_GRID.transform)
    truth = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": _GRID.crs}},
        "features": [{"type": "Feature", "properties": {}, "geometry": g} for g, _ in outlines],
    }
    path.write_text(json.dumps(truth), encoding="utf-8")
    return path


def write_demo(folder: Path) -> dict[str, Any]:
    """Write the scenes and the true outline. Returns the settings of a job that maps them."""
    random = np.random.default_rng(2022)
    shape = _GRID.shape
    open_share = np.clip(
        0.45 + 0.3 * texture(random, shape, 18) + 0.12 * texture(random, shape, 2), 0, 1
    )
    lake = _blob(random, 320, 100, 45, 60) < 1
    field = np.zeros(shape, bool)
    field[FIELD] = True
    ground = mix(mix(mix(FOREST, GRASS, open_share), WATER, lake), _CROP, field)
    july = _blob(random, 175, 285, 85, 105)
    august = _blob(random, 340, 455, 42, 62)
    strength = np.clip(
        1.15 - 0.6 * np.minimum(july, august) + 0.1 * texture(random, shape, 5), 0.5, 1
    )
    # The look that first shows each pixel burned. The August fire spreads east over two looks.
    east = np.indices(shape)[1] + 6 * texture(random, shape, 6) > 455
    first_look = np.select([lake, july < 1, august < 1], [np.inf, 2, 3 + east], np.inf)
    cloud = _blob(random, 60, 480, 26, 42) < 1
    shadow = np.roll(cloud, (-14, -18), (0, 1)) & ~cloud

    items = []
    for look, day in enumerate(_DAYS):
        charred = (look >= first_look) * strength * _FADING ** np.maximum(look - first_look, 0)
        values = mix(mix(ground, CHAR, charred), _SOIL, field & (day >= _PLOUGHED_BY))
        quality = np.where(lake, synthetic.QA_WATER, synthetic.QA_CLEAR)
        if day == _CLOUDY_DAY:
            values = mix(mix(values, 0 * CHAR, 0.7 * shadow), CLOUD, cloud)
            quality = np.select([cloud, shadow], [synthetic.QA_CLOUD, synthetic.QA_SHADOW], quality)
        noisy = values + random.normal(0, 0.003, values.shape)
        items.append(synthetic.write_scene(folder, f"synthetic-{day}", day, _GRID, noisy, quality))
    return {
        "catalog": synthetic.write_catalog(folder, items),
        "during": "2022-07/2022-08",
        "reference": _write_truth(folder / "truth.geojson", np.isfinite(first_look)),
    }
