"""Small catalogs of items in the shapes of `products`, and what they must read as."""

import json

import numpy as np

import cloudburn as cb
from cloudburn.catalog.search import Source
from cloudburn.inputs.dates import parse_dates
from tests.support.products import Shape
from tests.support.scenes import BANDS, POST, ground, utm_grid

GRID = utm_grid(20, 30)
TRUE = ground(GRID.shape)
TRUE[-1] = np.nan
CLOUDY = np.indices(GRID.shape)[0] < 3
ODD = Shape("odd", "odd-%Y%j", "c1 c2 c3 c4 c5 c6", ("flags", 7, 8), 5e-4, -0.05, -1)


def item_of(folder, shape, day=POST, grid=GRID, values=TRUE, cloudy=CLOUDY):
    return shape.item(
        day, grid, shape.write(folder, f"{shape.collection}{day}", grid, values, cloudy)
    )


def catalog(folder, *items):
    (folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return folder / "items.json"


def scenes(source, area=None, **settings):
    return Source(cb.Job(catalog=source, **settings), area).find(parse_dates("2022"), "the dates")


def assert_reads_true(source, bands=BANDS, **settings):
    cube = cb.load(source, dates=POST, **settings).compute()
    for band in bands:
        expected = np.where(CLOUDY, np.nan, TRUE[..., BANDS.index(band)])
        np.testing.assert_allclose(cube[band][0], expected, atol=3e-4)
