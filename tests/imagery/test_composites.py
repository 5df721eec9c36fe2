"""A window's median: its values, its graph, its dates and what it can hide."""

import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn.imagery import medians
from cloudburn.imagery.cube import days_of
from tests.support.scenes import GRID, POST, PRE, SCAR, Archive, disc, ground, layer, utm_grid

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


WEST = np.indices(GRID.shape)[1] < 70


@pytest.mark.parametrize(
    ("burns", "method", "warned"),
    [
        ((0, SCAR, SCAR), "auto", True),
        ((0, SCAR & WEST, SCAR & WEST), "auto", True),
        ((0, SCAR, SCAR), "kmeans", True),
        ((0, 0, SCAR), "auto", False),
        ((SCAR & WEST,) * 3, "auto", False),
    ],
)
@pytest.mark.slow
def test_a_fire_that_the_median_of_pre_hides_is_a_warning(archive, tmp_path, burns, method, warned):
    for day, burn in zip(("2022-06-04", "2022-06-12", PRE), burns, strict=True):
        archive.add(day, burn=burn)
    archive.add(POST, burn=SCAR)
    result = cb.run(archive.job(tmp_path / "out", pre="2022-06", method=method, steps=0))
    assert any("last look of --pre" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize("burned_at_first", [False, True])
@pytest.mark.slow
def test_a_scar_that_stops_at_an_earlier_pass_is_a_lower_bound(archive, tmp_path, burned_at_first):
    archive.add(PRE)
    west, east = ground(burn=SCAR * burned_at_first)[:, :70], ground(burn=SCAR)[:, 70:]
    archive.add("2022-07-02", grid=utm_grid(120, 70), values=west)
    archive.add("2022-07-09", grid=utm_grid(120, 80, right=70), values=east)
    result = cb.run(archive.job(tmp_path / "out", post="2022-07", chunks=70))
    assert result.report["lower_bound"] != burned_at_first
    assert any("earlier pass" in warning for warning in result.warnings) != burned_at_first


@pytest.mark.slow
def test_a_composite_is_the_median_of_clear_looks_and_matches_the_job(archive, tmp_path):
    for number in range(1, 5):
        archive.add(f"2022-07-0{number}", cloud=disc(60, 25 * number, 30), burn=SCAR * number / 4)
    cube = cb.load(archive.catalog, dates="2022-07", chunks=50)
    np.testing.assert_allclose(cb.composite(cube).nir, np.nanmedian(cube.nir, axis=0), atol=1e-7)
    cb.run(archive.job(tmp_path / "out", pre=None, post="2022-07", index="nbr"))
    np.testing.assert_array_equal(
        layer(tmp_path / "out", "index"), cb.indices.nbr(cb.composite(cube))
    )


JULY = "2022-07-01", "2022-07-09", "2022-07-17"


def never(*_, **__):
    raise AssertionError("something was computed")


def day_number(day):
    return np.datetime64(day, "D").astype(int)


@pytest.fixture(scope="module")
def july(tmp_path_factory):
    """Three looks, each with its own cloud."""
    archive = Archive(tmp_path_factory.mktemp("july"))
    for number, day in enumerate(JULY):
        archive.add(day, cloud=disc(60, 50 + 20 * number, 30))
    return archive


def test_a_composite_finishes_a_chunk_before_it_reads_many_more(july):
    """Read scene by scene, a region would all be in memory at once."""
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(v, "size", 0) == 100 for v in state["cache"].values()))

    median = cb.composite(cb.load(july.catalog, dates="2022-07", chunks=10)).nir[:40]
    with Callback(posttask=count):
        median.max().compute(scheduler="sync")
    assert 2 <= max(held) <= 12  # of 180 blocks


def test_a_regions_composite_has_tasks_only_where_scenes_are(archive):
    for step in range(6):
        grid = utm_grid(20, 20, down=200 * step, right=200 * step)
        archive.add(f"2022-07-0{step + 1}", grid=grid)
    with dask.config.set(scheduler=never):
        cube = cb.load(archive.catalog, dates="2022-07", chunks=100)
        chunks = cube.nir[0].data.npartitions
        for part in (
            cube,
            cube[["nir"]].sel(time=slice("2022-07-02", None)),
            cube.isel(time=[4, 1]),
        ):
            assert len(dask.optimize(cb.composite(part).nir.data)[0].dask) < 2 * chunks
    assert int(cb.composite(cube.nir.isel(time=[4, 1])).count()) == 2 * 20 * 20


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube,
        lambda cube: cube.isel(time=[2, 0]),
        lambda cube: cube.isel(x=slice(10, 90)),
        lambda cube: cube * 2,
        lambda cube: cube.roll(x=7),
        lambda cube: cube.fillna(0),
        lambda cube: cube.assign(nir=cube.nir.copy(data=cube.red.data)),
    ],
)
def test_a_composite_follows_what_was_done_to_the_cube(july, change):
    cube = change(cb.load(july.catalog, dates="2022-07", chunks=100)[["nir", "red"]])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        expected = np.nanmedian(cube.nir.values, axis=0)
    np.testing.assert_allclose(cb.composite(cube).nir, expected, rtol=1e-6)


@given(st.integers(1, 40), st.integers(1, 700), st.floats(0, 1), st.integers(0, 99))
def test_the_median_kernel_agrees_with_numpy(count, width, gaps, seed):
    random = np.random.default_rng(seed)
    looks = random.normal(size=(count, 2, width)).astype(np.float32)
    looks[random.random(looks.shape) < gaps] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        np.testing.assert_allclose(medians.median(looks), np.nanmedian(looks, axis=0), atol=1e-6)


def test_a_composite_remembers_each_pixels_last_look(july, tmp_path):
    cube = cb.load(july.catalog, dates="2022-07", chunks=100)
    numbers = xr.DataArray([day_number(day) for day in JULY], {"time": cube.time})
    expected = numbers.where(cube.nir.notnull()).max("time").compute()
    assert len(np.unique(expected)) == 4
    lazy = cb.composite(cube)
    assert list(lazy.data_vars) == list(cube.data_vars)
    for composite in (lazy, lazy.compute(), cb.composite(cube.compute()), cb.composite(cube.nir)):
        np.testing.assert_array_equal(days_of(composite), expected)
    np.testing.assert_array_equal(days_of(lazy.isel(x=slice(40, 90))), expected[:, 40:90])
    with dask.config.set(scheduler=never):
        assert (lazy - cb.composite(cube.isel(time=[0]))).nir.chunks
    lazy.to_netcdf(tmp_path / "saved.nc")
    assert (days_of(xr.load_dataset(tmp_path / "saved.nc")) == day_number(JULY[-1])).all()
    assert days_of(cube.median("time")) is None
