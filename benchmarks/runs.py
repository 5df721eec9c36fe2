"""Whole runs on two cores, each a fresh process: `python -m benchmarks.runs [NAME…]`."""

import json
import tempfile

import rasterio

from benchmarks.common import (
    CACHE,
    KEYS,
    POST,
    PRE,
    SHRINK,
    map_tiled,
    measure,
    run_parts,
    tiled_pair,
)
from cloudburn.grid import LONLAT, Grid
from tests.support.cases import case_job, reference_of
from tests.support.provider import Provider

SMALL, LANDSAT, LARGE = (side // SHRINK for side in (5000, 7800, 15_800))


def decode():
    peer = "benchmarks.peers", "decode", tiled_pair(LANDSAT), *KEYS
    pairs = [(measure(*peer)[0], map_tiled(LANDSAT, "--workers", 2)[0]) for _ in range(2)]
    decoding, ours = map(min, zip(*pairs, strict=True))
    print(f"Default method: {ours:.1f} s, {ours / decoding:.1f} × decoding ({decoding:.1f} s)")


def notebook():
    ours, _ = map_tiled(LANDSAT, "--method", "kmeans", "--workers", 2)
    with tempfile.TemporaryDirectory(dir=CACHE) as out:
        theirs, _ = measure("benchmarks.peers", "notebook", tiled_pair(LANDSAT), out)
    print(f"K-means: {ours:.1f} s, {theirs / ours:.1f} × as fast as the notebook ({theirs:.0f} s)")


def odc():
    ours, _ = map_tiled(LANDSAT, "--workers", 2)
    theirs, _ = measure("benchmarks.peers", "odc", tiled_pair(LANDSAT), 2, PRE, POST)
    print(f"A whole run: {ours:.1f} s, {ours / theirs:.1f} × odc-stac's loading ({theirs:.1f} s)")


def workers():
    for scheduler in ("threads", "local"):
        one, two = (map_tiled(LARGE, "--scheduler", scheduler, "--workers", n)[0] for n in (1, 2))
        print(f"Two workers against one, {scheduler}: {one / two:.2f} × ({one:.0f} s, {two:.0f} s)")


def scaling():
    (brief, least), (long, most) = (map_tiled(side, "--workers", 2) for side in (SMALL, LARGE))
    print(f"Peak memory: {least / 2**30:.2f} and {most / 2**30:.2f} GiB, {most / least:.2f} ×")
    growth = long / brief / (LARGE / SMALL) ** 2
    print(f"Time: {brief:.0f} and {long:.0f} s, growing {growth:.2f} × as fast as the area")


def fetched():
    """An area whose chunks do not line up with the files' tiles."""
    catalog = tiled_pair(LANDSAT)
    items = json.loads(catalog.read_text())["features"]
    with rasterio.open(catalog.parent / "pre/red.tif") as file:
        grid, block = Grid(file.crs.to_wkt(), file.transform, file.shape), file.block_shapes[0][0]
    box = (
        grid.window(*(slice(a // SHRINK, b // SHRINK) for a, b in ((700, 5600), (900, 6100))))
        .outline(LONLAT)
        .bounds
    )
    with Provider(catalog.parent, items) as server, tempfile.TemporaryDirectory(dir=CACHE) as out:
        where = "--catalog", server.url, "--collection", "landsat-c2-l2", "--bbox", *box
        measure(
            "cloudburn", "map", *where, "--pre", PRE, "--post", POST, "--margin-km", 0, "--out", out
        )
        with rasterio.open(f"{out}/affected.tif") as file:
            (left, top), (rows, columns) = ~grid.transform @ file.xy(0, 0), file.shape
    down, across = (
        range(int(first) // block, (int(first) + size - 1) // block + 1)
        for first, size in ((top, rows), (left, columns))
    )
    needed = 0
    for path in catalog.parent.glob("*/*.tif"):
        with rasterio.open(path) as file:
            needed += sum(file.block_size(1, i, j) for i in down for j in across)
    print(f"Bytes fetched: {sum(server.sent) / needed:.2f} × the {needed / 1e6:.0f} MB needed")


def sweep():
    job = "--catalog", case_job("chrome2")["catalog"], "--post", case_job("chrome2")["post"]
    with tempfile.TemporaryDirectory() as out:
        seconds, _ = measure(
            "cloudburn", "sweep", *job, "--reference", reference_of("chrome2"), "--out", out
        )
    print(f"Sweep of five indices and 100 steps on chrome2: {seconds:.0f} s")


def start():
    print(f"--help: {min(measure('cloudburn', '--help')[0] for _ in range(5)):.2f} s")


def compile_kernels():
    map_tiled(600), map_tiled(600, "--method", "kmeans")


if __name__ == "__main__":
    parts = decode, notebook, odc, workers, scaling, fetched, sweep, start
    run_parts(__doc__, *parts, before=compile_kernels)
