"""`filter`, from one file to another."""

import numpy as np
import pytest
import rasterio
import xarray as xr

import cloudburn as cb
from tests.support.scenes import GRID, disc, layer, write_raster


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_filter_keeps_georeferencing_and_gaps(cli, tmp_path, name):
    values = np.random.default_rng(0).integers(1, 255, (2, *GRID.shape), np.uint8) * ~disc(9, 9, 5)
    source = write_raster(tmp_path / "in.tif", values, nodata=0)
    assert cli("filter", source, tmp_path / name, "--steps", 5, "--chunks", 64).status == 0
    expected = cb.filters.cross_diffusion(GRID.wrap(values[0]).assign_attrs(nodata=0), 5)
    path = tmp_path / name if name.endswith("tif") else f'ZARR:"{tmp_path / name}":/band_1'
    with rasterio.open(path) as file:
        assert (file.crs.to_epsg(), file.transform) == (32629, GRID.transform)
        np.testing.assert_array_equal(file.read(1), expected)
    assert "--overwrite" in cli("filter", source, tmp_path / name).err


def test_filter_reads_a_layer_of_a_map(cli, mapped, tmp_path):
    assert "is the input" in cli("filter", mapped.out, f"{mapped.out}/map.zarr", "--overwrite").err
    assert (
        cli("filter", f"{mapped.out}/map.zarr#index", tmp_path / "f.zarr", "--steps", 20).status
        == 0
    )
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "f.zarr")["index"], layer(mapped.out, "filtered")
    )
