"""What the benchmarks share: large inputs tiled from a real case, and measuring."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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


def real_ground(date, key, shape, random):
    """A band of `hotpot` repeated, in Landsat's numbers.

    Noise fills in the low bits of the 8-bit source, so that it compresses no better than Landsat.
    """
    with rasterio.open(CASES / "hotpot" / date / f"{key}.tif") as file:
        stored = file.read(1)[40:, :640]
    values = repeated(((stored * 0.0025 + 0.2) / 2.75e-5 - 45).astype(np.uint16), shape)
    return values + random.integers(0, 91, shape, np.uint16)


def repeated(values, shape):
    padding = [(0, max(size - own, 0)) for size, own in zip(shape, values.shape, strict=True)]
    return np.pad(values, padding, "wrap")[: shape[0], : shape[1]]


def write_scene(folder, name, date, day, shape, random):
    """Six bands and QA_PIXEL, with 3% of cloud. `date` is "pre" or "post"."""
    grid = Grid("EPSG:32611", Affine(30, 0, 300_015, 0, -30, 4_700_015), shape)
    for key in synthetic.ASSETS:
        values = real_ground(date, key, shape, random)
        synthetic.write_band(folder / name / f"{key}.tif", values, grid, 0)
    cloud = synthetic.texture(random, (1500, 1700), 25) > 1.9
    quality = np.where(cloud, synthetic.QA_CLOUD, synthetic.QA_CLEAR).astype(np.uint16)
    synthetic.write_band(folder / name / "qa_pixel.tif", repeated(quality, shape), grid, 1)
    return synthetic.scene_item(name, day, grid, {key: f"./{name}/{key}.tif" for key in KEYS})


def tiled_pair(side):
    """Two Level-2 scenes of side² pixels: `hotpot` repeated, with cloud in QA_PIXEL.

    A third of the ground is burned, far more than in any real scene of this size.
    """
    folder = CACHE / f"tiled-{side}"
    if (folder / "items.json").exists():
        return folder / "items.json"
    random, dates = np.random.default_rng(0), (("pre", PRE), ("post", POST))
    items = [write_scene(folder, date, date, day, (side, side), random) for date, day in dates]
    return synthetic.write_catalog(folder, items)


def measure(*arguments):
    """The wall seconds and peak bytes of a fresh Python process."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "benchmarks.peak", *map(str, arguments)]
        status = subprocess.run(command, stdout=log, stderr=log, cwd=ROOT).returncode
        seconds = time.perf_counter() - start
        log.seek(0)
        lines = log.read().splitlines()
    if status:
        raise RuntimeError("\n".join(lines))
    return seconds, json.loads(lines[-1])


def map_tiled(side, *flags):
    job = "--catalog", tiled_pair(side), "--pre", PRE, "--post", POST
    with tempfile.TemporaryDirectory(dir=CACHE) as out:
        return measure("cloudburn", "map", *job, "--out", out, *flags)


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def run_parts(description, *parts, before=None):
    """Run the parts that the command line names, or all of them."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(known))
    names = parser.parse_args().parts or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(known)}")
    if before:
        before()
    for name in names:
        known[name]()
