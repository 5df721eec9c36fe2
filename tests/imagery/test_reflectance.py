"""From stored numbers to reflectance."""

import numpy as np
import pytest

import cloudburn as cb
from tests.support.scenes import BANDS, GRID, POST, ground, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def image(folder, stored, grid=GRID, day=POST, nodata=None):
    """Six bands on (row, column, band) as one file."""
    return write_raster(folder / f"{day}.tif", np.moveaxis(stored, -1, 0), grid, nodata)


def load(source, **settings):
    return cb.load(source, **{"dates": POST, "bands": BANDS, "scale": 1e-4} | settings)


@pytest.mark.parametrize(("dtype", "nodata"), [("uint16", 65535), ("int16", -9999), ("f4", np.nan)])
def test_zeros_in_every_band_are_padding_and_in_one_are_ground(tmp_path, dtype, nodata):
    stored = (ground() * 1e4).astype(dtype)
    stored[:, 100:], stored[:20, :20, 0], stored[20:40, :20, 3] = 0, 0, 0
    cube = load(image(tmp_path, stored, nodata=nodata), chunks=99)
    for band in cb.composite(cube).compute().values():
        np.testing.assert_array_equal(band.isnull(), np.indices(GRID.shape)[1] >= 100)


def test_a_scale_is_judged_by_the_scene_and_not_by_a_chunk(tmp_path):
    stored = (ground() * 1e4).astype(np.int16)
    stored[:40, :40], stored[80:, :40] = 15_000, -9999  # glint, and a fill that is not declared
    nir = load(image(tmp_path, stored), chunks=40).nir[0].values
    assert np.allclose(nir[:40, :40], 1.5)
    assert np.isnan(nir[80:, :40]).all()
    with pytest.raises(cb.InputError, match="--scale"):
        load(tmp_path, scale=1e-2, chunks=4).nir[0, 50, 50].compute()
