"""The real cases, which the tests and the benchmarks read in place."""

import json
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cloudburn as cb
from cloudburn.accuracy.references import read_mask, read_reference
from cloudburn.classify.needs import DAY
from cloudburn.grid import Grid

SHARED = Path(os.environ.get("CLOUDBURN_SHARED", Path(__file__).parents[3] / "shared"))
CASES = SHARED / "data"
# name: the settings of a job. References are kept apart, since no method may see them.
JOBS = {
    "chrome2": {"post": "2018-07-01"},
    "hotpot": {"pre": "2016-06-22", "post": "2016-07-08"},
    "williams": {"pre": "2019-05-13", "post": "2019-05-28"},
    "siberia": {"pre": "2010-08-13", "post": "2011-08-13", "aoi": CASES / "siberia/aoi.shp"},
    "bigelk": {"post": "2002-08-15"},
    "strzegom": {"post": "2021-06-19", "target": "mine"},
    "corumba": {"pre": "2019-08-09", "post": "2019-08-25"},
    "brumadinho": {"pre": "2019-01-14", "post": "2019-01-30"},
    "liverpool": {"post": "2020-09-27"},
}


WATERSHEDS = [
    f"watersheds/{fire}"
    for fire in ("buckweed", "canyon", "gap", "grandprix", "horse", "poomacha", "school", "witch")
]
CITIES = [
    "beihai", "bordeaux", "chongqing", "dubai", "hongkong", "lasvegas", "milano", "nantes",
    "paris", "pisa", "rennes", "taizhou", "valencia",
]  # fmt: skip
SERIES = "strzegom-series"


@cache
def days_of(name):
    items = json.loads((CASES / name / "items.json").read_text())["features"]
    times = (item["properties"] for item in items)
    return [(time["datetime"] or time["start_datetime"])[:10] for time in times]


def case_job(name):
    """The settings of a case. One with a pair of dates, or a single one, needs no entry."""
    *earlier, last = days_of(name)
    usual = {"pre": earlier[0], "post": last} if earlier else {"post": last}
    return {"catalog": CASES / name / "items.json", **JOBS.get(name, usual)}


def reference_of(name):
    names = "reference.tif", "perimeter.shp", "perimeter.geojson", "quarries-2022-10-12.tif"
    return next((CASES / name / file for file in names if (CASES / name / file).exists()), None)


def truth_of(name, grid):
    """The reference on a grid, with 255 where it does not hold."""
    chunks = [(size,) for size in grid.shape]
    truth = read_reference(reference_of(name), grid, chunks).compute()
    if aoi := JOBS.get(name, {}).get("aoi"):
        truth[~read_mask(aoi, grid, chunks).compute()] = 255
    return truth


class Case(NamedTuple):
    """A case in memory: each date's planes with its `DAY`, and the reference if it has one."""

    grid: Grid
    looks: list[dict[str, np.ndarray]]
    truth: np.ndarray | None


@cache
def load_case(name):
    days = days_of(name)
    cube = cb.load(CASES / name / "items.json", dates=f"{days[0]}/{days[-1]}").compute()
    grid, bands = Grid.of(cube), [band for band in (*cb.indices.BANDS, "ndvi") if band in cube]
    looks = [
        {band: cube[band].values[number] for band in bands}
        | {DAY: np.full(grid.shape, np.datetime64(day).astype(int), np.float32)}
        for number, day in enumerate(days)
    ]
    return Case(grid, looks, truth_of(name, grid) if reference_of(name) else None)
