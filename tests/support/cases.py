"""The real cases, which the tests and the benchmarks read in place."""

import os
from pathlib import Path

from cloudburn.accuracy.references import read_mask, read_reference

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


def case_job(name):
    return {"catalog": CASES / name / "items.json", **JOBS[name]}


def reference_of(name):
    files = (CASES / name / file for file in ("perimeter.shp", "reference.tif"))
    return next((file for file in files if file.exists()), None)


def truth_of(name, grid):
    """The reference on a grid, with 255 where it does not hold."""
    chunks = [(size,) for size in grid.shape]
    truth = read_reference(reference_of(name), grid, chunks).compute()
    if aoi := JOBS[name].get("aoi"):
        truth[~read_mask(aoi, grid, chunks).compute()] = 255
    return truth
