"""A filter that is added from outside the package, by the steps that the manual gives."""

from functools import partial

import numpy as np
import pytest
import rasterio
from scipy import ndimage

import cloudburn as cb
from cloudburn.filters.common import on_values
from cloudburn.filters.halo import with_halo
from tests.support.scenes import GRID, SCAR, dice, fire_archive, layer, write_raster


def highest_kernel(block, plane, *, size):
    gaps = np.isnan(plane)
    highest = ndimage.maximum_filter(np.where(gaps, -np.inf, plane), size)
    return np.where(gaps, plane, highest)[block.core]


def highest(data, size=3):
    kernel = partial(highest_kernel, size=size)
    return on_values(data, lambda values, _: with_halo(kernel, size // 2, values))


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(cb.filters.FILTERS, "highest", highest)


def test_it_is_lazy_and_no_chunk_shows():
    values = np.random.default_rng(0).random(GRID.shape, np.float32)
    lazy = cb.filters.apply(GRID.wrap(values).chunk(16), "Highest", size=5)
    assert lazy.chunks
    np.testing.assert_array_equal(lazy, ndimage.maximum_filter(values, 5))


def test_a_job_maps_with_it_and_reports_its_settings(tmp_path):
    table = {"name": "highest", "size": 7}
    job = fire_archive(tmp_path).job(tmp_path / "out", filter=table, method="kmeans", classes=2)
    result = cb.run(job.replace(chunks=64))
    assert dice(layer(result.out) == 1, ndimage.maximum_filter(SCAR, 7)) > 0.98
    assert result.report["method"]["filter_settings"] == {"size": 7}


def test_flags_reach_it_and_a_mistyped_setting_is_named(cli, tmp_path):
    files = write_raster(tmp_path / "in.tif", SCAR.astype("u1")), tmp_path / "out.tif"
    flags = "filter", *files, "--filter", "highest", "--filter-option"
    assert "Did you mean 'size'" in cli(*flags, "sise=5").err
    assert cli(*flags, "size=5").status == 0
    with rasterio.open(files[1]) as file:
        np.testing.assert_array_equal(file.read(1), ndimage.maximum_filter(SCAR, 5))
