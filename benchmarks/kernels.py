"""The PDE kernels on one core, beside a plain Numba loop, Devito and MedPy."""

import time

import dask
import numpy as np
import rasterio
import xarray as xr

from benchmarks.common import SHRINK, print_table, run_parts
from benchmarks.plain_stencil import STEPS, plain_loop
from cloudburn import filters
from cloudburn.commands.demo.synthetic import texture
from tests.support.cases import CASES

GREY = (0, 255)


def devito_runner(image):
    """The same stencil, compiled beforehand. Devito is spared the mirrored border."""
    import devito

    devito.configuration["log-level"] = "ERROR"
    grid = devito.Grid(image.shape, dtype=np.float32)
    u, v = (devito.TimeFunction(name=name, grid=grid, space_order=2) for name in "uv")
    (x, y), t = grid.dimensions, grid.stepping_dim

    def flow(w):
        return sum(
            (w[t, x + 2 * i, y + 2 * j] - w[t, x, y]) / (1 + 0.1 * v[t, x + i, y + j] ** 2)
            for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))
        )

    new_u = devito.Eq(u.forward, u + 0.0125 * (flow(u) + 0.025 * flow(v)))
    operator = devito.Operator([new_u, devito.Eq(v.forward, v + 0.0125 * (flow(u) + flow(v)))])

    def run():
        u.data[0], v.data[0] = image, 0
        operator.apply(time_M=STEPS - 1)
        return np.array(u.data[STEPS % 2])

    return run


def real_image(side):
    with rasterio.open(CASES / "corumba/post/nir08.tif") as file:
        values = file.read(1).astype(np.float32)
    grey = np.clip((values * 2.95e-5 - 0.148) * 510, 0, 255)
    return np.pad(grey, [(0, max(side - n, 0)) for n in grey.shape], "symmetric")[:side, :side]


def race(runners, repeats=3):
    """The least CPU seconds of each, taken in turn after a warm-up, and each one's result."""
    results = {name: run() for name, run in runners.items()}
    best = dict.fromkeys(runners, np.inf)
    for _ in range(repeats):
        for name, run in runners.items():
            start = time.process_time()
            run()
            best[name] = min(best[name], time.process_time() - start)
    return best, results


def cross(image, chunks=None):
    data = xr.DataArray(image, dims=("y", "x"))
    data = data.chunk(chunks) if chunks else data
    return lambda: filters.cross_diffusion(data, STEPS, value_range=GREY).values


def cross_diffusion_row(side):
    image = real_image(side)
    cloudy = np.where(texture(np.random.default_rng(0), image.shape, 12) > 1, np.nan, image)
    runners = {"ours": cross(image), "gaps": cross(cloudy), "devito": devito_runner(image)}
    seconds, results = race(runners | {"plain": lambda: plain_loop(image)})
    inner = np.s_[50:-50, 50:-50]
    for peer in ("plain", "devito"):
        np.testing.assert_allclose(results[peer][inner], results["ours"][inner], atol=0.02)
    rates = (
        f"{image.size * STEPS / seconds[name] / 1e6:.0f}" for name in ("ours", "plain", "devito")
    )
    pairs = ("plain", "ours"), ("plain", "gaps"), ("devito", "ours")
    return [f"{side}²", *rates, *(f"{seconds[a] / seconds[b]:.1f}" for a, b in pairs)]


def stencil():
    rates, ratios = (
        ["cloudburn", "Plain loop", "Devito"],
        ["× plain", "× plain, with gaps", "× Devito"],
    )
    rows = [cross_diffusion_row(side // SHRINK) for side in (2048, 2100)]
    print_table(["Image", *rates, *ratios], rows)


def halo():
    large = real_image(7800 // SHRINK)
    seconds, _ = race({"whole": cross(large), "chunked": cross(large, 2048 // SHRINK)}, repeats=2)
    print(f"Halo overhead on {len(large):,}²: {seconds['chunked'] / seconds['whole'] - 1:.0%}")


def medpy():
    from medpy.filter.smoothing import anisotropic_diffusion

    image = real_image(2048 // SHRINK)
    data = xr.DataArray(image, dims=("y", "x"))
    runners = {
        "ours": lambda: filters.perona_malik(data, 25.0, 4, STEPS, 0.1, GREY).values,
        "medpy": lambda: anisotropic_diffusion(image, STEPS, 25.0, 0.1, option=2),
    }
    seconds, results = race(runners, repeats=2)
    np.testing.assert_allclose(results["ours"], results["medpy"], atol=0.02)
    print(f"Classic Perona-Malik: {seconds['medpy'] / seconds['ours']:.1f} × MedPy")


if __name__ == "__main__":
    dask.config.set(scheduler="sync")
    run_parts(__doc__, stencil, halo, medpy)
