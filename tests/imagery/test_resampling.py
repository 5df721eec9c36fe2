"""Reading onto other pixels than the files have."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.enums import Resampling

import cloudburn as cb
from cloudburn.grid import LONLAT, Grid, transformer
from cloudburn.imagery.rasters import Raster
from tests.support.scenes import POST, disc, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")
ROUND = Grid("EPSG:32629", Affine(30, 0, 499_920, 0, -30, 4_645_200), (120, 144))  # 240 m fits


@pytest.mark.parametrize("factor", [2, 4, 8])
def test_coarser_pixels_are_the_mean_of_their_clear_ground(archive, factor):
    cloud = np.zeros(ROUND.shape, bool)
    cloud[10:42, 18:70] = True
    archive.add(POST, grid=ROUND, cloud=cloud, burn=disc(80, 70, 25, ROUND.shape))
    fine = cb.load(archive.catalog, dates=POST).nir[0].compute()
    blocks = fine.coarsen(x=factor, y=factor)
    expected = blocks.mean().where(blocks.count() >= factor**2 / 2)
    for chunks in (100 // factor, 2048):
        coarse = cb.load(archive.catalog, dates=POST, resolution=30 * factor, chunks=chunks)
        np.testing.assert_allclose(cb.composite(coarse).nir, expected, atol=1e-6)


def test_bands_come_from_overviews_and_quality_codes_never_do(archive):
    item = archive.add(POST, grid=ROUND, cloud=np.indices(ROUND.shape)[1] < 40)
    expected = cb.load(archive.catalog, dates=POST, resolution=240).nir.values
    for key, change in (("nir08", 1000), ("qa_pixel", 8)):
        with rasterio.open(archive.file(item, key)) as file:
            stored = file.read(1)
        # Overviews of other numbers show which level was read.
        with rasterio.open(
            write_raster(archive.file(item, key), stored + change, ROUND), "r+"
        ) as f:
            f.build_overviews([2, 4], Resampling.average)
            f.write(stored, 1)
    found = cb.load(archive.catalog, dates=POST, resolution=240).nir
    assert np.isnan(expected).any()
    np.testing.assert_allclose(found, expected + 1000 * 2.75e-5, atol=3e-5)


def test_a_file_whose_longitudes_pass_180_is_read_on_both_sides(tmp_path):
    for west, columns in ((179, 200), (-180, 36_000)):
        source = Grid(LONLAT, Affine(0.01, 0, west, 0, -0.01, -16), (100, columns))
        path = write_raster(tmp_path / f"{west}.tif", np.tile(source.x % 360, (100, 1)), source)
        target = Grid("EPSG:32760", Affine(1000, 0, 770_000, 0, -1000, 8_200_000), (50, 100))
        longitude, _ = transformer(target.crs, LONLAT).transform(*np.meshgrid(target.x, target.y))
        assert longitude.min() < 0 < longitude.max()
        np.testing.assert_allclose(Raster(path, "test").on(target), longitude % 360, atol=0.0051)
