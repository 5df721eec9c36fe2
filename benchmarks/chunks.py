"""What it would cost to pass stored chunks through zarr: `python -m benchmarks.chunks`.

Each job runs with `Layer` as it is, and with zarr's own reading and writing in its place. zarr gets
its best case: each array is opened once, and no chunk is compared with the fill value. CPU time is
measured, so other work on the machine matters little.
"""

import tempfile
import time
from contextlib import ExitStack
from functools import cache
from unittest import mock

import zarr

import cloudburn as cb
from benchmarks.common import CACHE, POST, PRE, SHRINK, print_table, tiled_pair
from benchmarks.seasons import season_of
from cloudburn.chunked.layers import Layer

ROUNDS = 3


@cache
def opened(url):
    return zarr.open_array(url, zarr_format=2).with_config({"write_empty_chunks": True})


def read_with_zarr(layer, tile, missing_ok=False):
    return opened(layer.url)[tile.window]


def write_with_zarr(layer, tile, values):
    opened(layer.url)[tile.window] = values


def run(settings, through_zarr):
    """The CPU seconds of a whole job, and its hectares."""
    with ExitStack() as stack:
        if through_zarr:
            methods = {"read_tile": read_with_zarr, "write_tile": write_with_zarr}
            stack.enter_context(mock.patch.multiple(Layer, **methods))
        out = stack.enter_context(tempfile.TemporaryDirectory(dir=CACHE))
        start = time.process_time()
        result = cb.run(cb.Job(**settings, out=out, workers=2))
        return time.process_time() - start, result.affected_ha


def pair(side):
    return {"catalog": tiled_pair(side), "pre": PRE, "post": POST}


def season(side, looks):
    return dict(zip(("catalog", "during"), season_of(side, looks, 5), strict=True))


def compare(name, settings):
    rounds = [(run(settings, False), run(settings, True)) for _ in range(ROUNDS)]
    (direct, hectares), (with_zarr, same) = map(min, zip(*rounds, strict=True))
    assert hectares == same
    return name, f"{direct:.1f}", f"{with_zarr:.1f}", f"{with_zarr / direct - 1:+.0%}"


def main():
    run(season(600, 4), through_zarr=False)  # imports, and compiles the kernels
    large, small = 4096 // SHRINK, 600 // SHRINK
    jobs = {f"Two dates of {large}²": pair(large), f"40 looks of {small}²": season(small, 40)}
    rows = [compare(name, settings) for name, settings in jobs.items()]
    print_table(("Job", "Direct, CPU s", "Through zarr, CPU s", "Cost"), rows)


if __name__ == "__main__":
    main()
