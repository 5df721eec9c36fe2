"""What the benchmarks share: large inputs tiled from a real case, and measuring."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from affine import Affine

from cloudburn.commands.demo import synthetic
from cloudburn.grid import Grid
from tests.support.cases import CASES
from tests.support.processes import ROOT

CACHE = Path(
    os.environ.get("CLOUDBURN_BENCHMARK_DIR", Path(tempfile.gettempdir(), "cloudburn-bench"))
)
SHRINK = int(os.environ.get("CLOUDBURN_BENCHMARK_SHRINK", 1))
"""Divides the side of every input, to try the benchmarks out quickly."""
PRE, POST = "2016-06-22", "2016-07-08"
KEYS = (*synthetic.ASSETS, "qa_pixel")
FIRE = 263, 320  # the rows and columns of `hotpot` at half size, whose scar is about 3,000 ha
_CLOUD_CELL = 8  # pixels


@cache
def _real_band(date, key):
    with rasterio.open(CASES / "hotpot" / date / f"{key}.tif") as file:
        stored = file.read(1)[40::2, :640:2]
    return ((stored * 0.0025 + 0.2) / 2.75e-5 - 45).astype(np.uint16)


def fire_places(shape, count):
    """The corners of fires that are spread over a grid, each on a repeat of its own ground."""
    rows, columns = (max(size // own, 1) for size, own in zip(shape, FIRE, strict=True))
    chosen = np.random.default_rng(0).permutation(rows * columns)[:count]
    return [(n // columns * FIRE[0], n % columns * FIRE[1]) for n in chosen]


def write_scene(folder, day, shape, fires, cloud_share, fields=()):
    """Six bands and QA_PIXEL of `hotpot` repeated, which has burned at the corners `fires`.

    Squares at the corners `fields` are ploughed. Noise fills in the low bits of the 8-bit source,
    so that it compresses no better than Landsat.
    """
    grid = Grid("EPSG:32611", Affine(30, 0, 300_015, 0, -30, 4_700_015), shape)
    random = np.random.default_rng(int(day.replace("-", "")))
    coarse = synthetic.texture(random, [size // _CLOUD_CELL + 1 for size in shape], 6)
    cloud = coarse > np.quantile(coarse, 1 - cloud_share)
    cloud = cloud.repeat(_CLOUD_CELL, 0).repeat(_CLOUD_CELL, 1)[: shape[0], : shape[1]]
    for key, soil in zip(synthetic.ASSETS, (0.07, 0.1, 0.13, 0.21, 0.26, 0.24), strict=True):
        padding = [(0, max(size - own, 0)) for size, own in zip(shape, FIRE, strict=True)]
        values = np.pad(_real_band("pre", key), padding, "wrap")
        for top, left in fires:
            values[top : top + FIRE[0], left : left + FIRE[1]] = _real_band("post", key)
        for top, left in fields:
            values[top : top + 12, left : left + 12] = (soil + 0.2) / 2.75e-5
        values = values[: shape[0], : shape[1]] + cloud * np.uint16(15_000)
        values += random.integers(0, 91, shape, np.uint16)
        synthetic.write_band(folder / day / f"{key}.tif", values, grid, 0)
    quality = np.where(cloud, np.uint16(synthetic.QA_CLOUD), np.uint16(synthetic.QA_CLEAR))
    synthetic.write_band(folder / day / "qa_pixel.tif", quality, grid, 1)
    item = synthetic.scene_item(day, day, grid, {key: f"./{day}/{key}.tif" for key in KEYS})
    item["properties"]["eo:cloud_cover"] = 100 * cloud_share
    return item


def catalog_of(name, items):
    """The catalog in the cache's folder `name`. `items(folder)` writes it the first time."""
    folder = CACHE / name
    if not (folder / "items.json").exists():
        synthetic.write_catalog(folder, list(items(folder)))
    return folder / "items.json"


def tiled_pair(side):
    """Two scenes of side² pixels with 5% of cloud each, of which about 2% burn."""
    shape = side, side
    dates = {PRE: [], POST: fire_places(shape, max(side**2 // 2_000_000, 1))}
    return catalog_of(
        f"pair-{side}", lambda to: (write_scene(to, d, shape, f, 0.05) for d, f in dates.items())
    )


class Cost(NamedTuple):
    """Of a process. CPU time suffers less than the clock's from others on the same cores."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int

    def cells(self):
        return (
            f"{self.seconds:.1f} s",
            f"{self.cpu_seconds:.1f} s",
            f"{self.peak_bytes / 2**30:.2f} GiB",
        )


COST = "Time", "CPU time", "Peak memory"


def measure(*arguments):
    """The cost of running a module in a fresh Python process."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "benchmarks.peak", *map(str, arguments)]
        status = subprocess.run(command, stdout=log, stderr=log, cwd=ROOT).returncode
        seconds = time.perf_counter() - start
        log.seek(0)
        lines = log.read().splitlines()
    if status:
        raise RuntimeError("\n".join(lines))
    return Cost(seconds, *json.loads(lines[-1]))


def map_pair(catalog, *flags):
    job = "--catalog", catalog, "--pre", PRE, "--post", POST, "--workers", 2
    with tempfile.TemporaryDirectory(dir=CACHE) as out:
        return measure("cloudburn", "map", *job, "--out", out, *flags)


def against_decoding(name, catalog, cost):
    """The rows of a run, of only decoding its files on two threads, and of their ratio."""
    decoding = measure("benchmarks.peers", "decode", catalog, *KEYS)
    ratios = (f"{ours / theirs:.2f} ×" for ours, theirs in zip(cost[:2], decoding[:2], strict=True))
    return [(name, *cost.cells()), ("Only decoding", *decoding.cells()), ("Ratio", *ratios, "")]


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


_SPACE = (
    "Large inputs take about 20 GB, in CLOUDBURN_BENCHMARK_DIR or else the temporary folder. "
    "CLOUDBURN_BENCHMARK_SHRINK=4 tries a part out on smaller ones."
)


def run_parts(description, *parts, before=None):
    """Run the parts that the command line names, or all of them."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description, epilog=_SPACE)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(known))
    names = parser.parse_args().parts or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(known)}")
    if before:
        before()
    for name in names:
        known[name]()
