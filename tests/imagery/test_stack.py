"""The lazy cube that jobs and notebooks both compute."""

import zlib

import numpy as np
import pytest
import rasterio
import stackstac

import cloudburn as cb
from tests.support.scenes import BANDS, GRID, POST, PRE, disc, fire_archive, layer

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_the_cube_is_lazy_scaled_once_and_on_the_scenes_own_grid(fire):
    cube = cb.load(fire.catalog, dates="2022-06/2022-07", chunks=64)
    assert list(cube.data_vars) == list(BANDS)
    assert (cube.nir.dims, cube.nir.dtype) == (("time", "y", "x"), np.float32)
    assert cube.nir.data.chunksize == (1, 64, 64)
    assert (cube.rio.transform(), cube.rio.crs.to_epsg()) == (GRID.transform, 32629)
    with rasterio.open(fire.file(fire.items[0], "nir08")) as file:
        np.testing.assert_allclose(cube.nir[0], file.read(1) * 2.75e-5 - 0.2, atol=1e-7)
    np.testing.assert_array_equal(np.isnan(cube.nir[1]), disc(15, 130, 10))


def test_a_jobs_reads_are_the_tasks_of_the_cube_that_load_returns(fire, tmp_path, monkeypatch):
    """Each is one of stackstac's, once for each band of each scene in each chunk."""
    reads, fetch = [], stackstac.to_dask.fetch_raster_window

    def counted(*arguments):
        reads.append(block := fetch(*arguments))
        return block

    def checksums():
        return sorted(zlib.crc32(np.ascontiguousarray(block)) for block in reads)

    monkeypatch.setattr(stackstac.to_dask, "fetch_raster_window", counted)
    cb.load(fire.catalog, dates=f"{PRE}/{POST}", chunks=80)[["nir", "swir22"]].compute()
    loaded = checksums()
    reads.clear()
    cb.run(fire.job(tmp_path, chunks=80, method="kmeans", steps=0))
    assert (len(loaded), checksums()) == (2 * 2 * 4, loaded)


def test_a_map_is_made_of_what_stackstacs_tasks_return(tmp_path, monkeypatch):
    """If the job read its files in any other way, these gaps would not be in its map."""
    fetch = stackstac.to_dask.fetch_raster_window

    def with_a_gap(*arguments):
        block = fetch(*arguments).copy()
        block[..., :5, :7] = np.nan
        return block

    monkeypatch.setattr(stackstac.to_dask, "fetch_raster_window", with_a_gap)
    cb.run(fire_archive(tmp_path).job(tmp_path / "out", chunks=80, method="kmeans", steps=0))
    rows, columns = np.indices(GRID.shape)
    corners = (rows % 80 < 5) & (columns % 80 < 7)
    np.testing.assert_array_equal(layer(tmp_path / "out") == 255, corners)
