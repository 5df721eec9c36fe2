"""What the benchmarks share: large inputs tiled from a real case, and measuring."""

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
PRE, POST = "2016-06-22", "2016-07-08"


def tiled_pair(side):
    """Two Level-2 scenes of side² pixels: `hotpot` repeated, with cloud in QA_PIXEL.

    A third of the ground is burned, far more than in any real scene of this size. Noise fills in
    the low bits of the 8-bit source, so that the files compress no better than Landsat's.
    """
    folder = CACHE / f"tiled-{side}"
    if (folder / "items.json").exists():
        return folder / "items.json"
    grid = Grid("EPSG:32611", Affine(30, 0, 300_015, 0, -30, 4_700_015), (side, side))
    random, items = np.random.default_rng(0), []

    def tiled(values):
        return np.pad(values, [(0, max(side - n, 0)) for n in values.shape], "wrap")[:side, :side]

    for date, day in (("pre", PRE), ("post", POST)):
        for key in synthetic.ASSETS:
            with rasterio.open(CASES / "hotpot" / date / f"{key}.tif") as file:
                stored = file.read(1)[40:, :640]
            values = tiled(((stored * 0.0025 + 0.2) / 2.75e-5 - 45).astype(np.uint16))
            values += random.integers(0, 91, values.shape, np.uint16)
            synthetic.write_band(folder / date / f"{key}.tif", values, grid, 0)
        cloud = synthetic.texture(random, (1500, 1700), 25) > 1.9
        quality = tiled(np.where(cloud, synthetic.QA_CLOUD, synthetic.QA_CLEAR).astype(np.uint16))
        synthetic.write_band(folder / date / "qa_pixel.tif", quality, grid, 1)
        hrefs = {key: f"./{date}/{key}.tif" for key in (*synthetic.ASSETS, "qa_pixel")}
        items.append(synthetic.scene_item(date, day, grid, hrefs))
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
