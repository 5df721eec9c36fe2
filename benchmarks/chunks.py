"""What it would cost to pass stored chunks through zarr: `python -m benchmarks.chunks [SIDE]`.

The default job runs on a pair of SIDE² pixels, with `Layer` as it is and with zarr's own reading
and writing in its place. zarr gets its best case: each array is opened once, and no chunk is
compared with the fill value. CPU time is measured, so other work on the machine matters little.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from unittest import mock

import zarr

import cloudburn as cb
from benchmarks.common import CACHE, POST, PRE, print_table, tiled_pair
from cloudburn.chunked.layers import Layer

ROUNDS = 3


@cache
def opened(url):
    return zarr.open_array(url, zarr_format=2).with_config({"write_empty_chunks": True})


def read_with_zarr(layer, tile, missing_ok=False):
    return opened(layer.url)[tile.window]


def write_with_zarr(layer, tile, values):
    opened(layer.url)[tile.window] = values


def run(side, through_zarr):
    """The CPU seconds of a whole job, and its hectares."""
    with ExitStack() as stack:
        if through_zarr:
            methods = {"read_tile": read_with_zarr, "write_tile": write_with_zarr}
            stack.enter_context(mock.patch.multiple(Layer, **methods))
        catalog, out = tiled_pair(side), stack.enter_context(tempfile.TemporaryDirectory(dir=CACHE))
        start = time.process_time()
        result = cb.run(cb.Job(catalog=catalog, pre=PRE, post=POST, out=out, workers=2))
        return time.process_time() - start, result.affected_ha


def main(side=4096):
    run(600, through_zarr=False)  # imports, and compiles the kernels
    rounds = [(run(side, False), run(side, True)) for _ in range(ROUNDS)]
    (direct, hectares), (with_zarr, same) = map(min, zip(*rounds, strict=True))
    assert hectares == same
    row = f"{side}²", f"{direct:.1f}", f"{with_zarr:.1f}", f"{with_zarr / direct - 1:+.0%}"
    print_table(("Pixels", "Direct, CPU s", "Through zarr, CPU s", "Cost"), [row])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
