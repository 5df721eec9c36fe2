"""GeoTIFFs that say nothing of their bands."""

import shutil

import numpy as np
import pytest
import rasterio

import cloudburn as cb
from cloudburn.commands.demo import synthetic
from tests.support.scenes import BANDS, GRID, POST, PRE, SCAR, dice, ground, layer, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


@pytest.fixture
def geotiffs(tmp_path):
    folder = tmp_path / "images"
    folder.mkdir()
    for day, burn in ((PRE, 0), (POST, SCAR)):
        stored = np.moveaxis(ground(burn=burn) * 1e4, -1, 0).astype(np.uint16)
        write_raster(folder / f"image {day}.TIF", stored)
    return folder


def test_plain_geotiffs_map_with_their_bands_named(cli, geotiffs, tmp_path):
    flags = "map", "--catalog", geotiffs, "--pre", PRE, "--post", POST, "--out", tmp_path / "out"
    bands = "--bands", "Blue,green,red,NIR,swir1,swir2"
    for more, message in (
        ((), "unnamed"),
        (("--bands", "red,nir"), "has 6 bands, but 2 are named"),
        (bands, "cannot be reflectance"),
        ((*bands, "--scale", 1e-8), "cannot be reflectance"),
    ):
        status, _, error = cli(*flags, *more)
        assert (status, message in error) == (2, True), error
    assert not (tmp_path / "out/report.json").exists()
    assert cli(*flags, *bands, "--scale", 1e-4).status == 0
    assert dice(layer(tmp_path / "out") == 1, SCAR) > 0.95


def test_a_job_can_list_images_with_their_dates(geotiffs, tmp_path):
    tables = ""
    for name, day in (("before", PRE), ("after", POST)):
        shutil.move(geotiffs / f"image {day}.TIF", tmp_path / f"{name}.tif")
        tables += f'[[images]]\npath = "{name}.tif"\ndate = {day}\n'
    settings = f'pre = {PRE}\npost = {POST}\nout = "out"\nscale = 1e-4\n'
    (tmp_path / "job.toml").write_text(f'{settings}bands = "-,-,red,nir,-,swir22"\n{tables}')
    assert dice(layer(cb.run(tmp_path / "job.toml").out) == 1, SCAR) > 0.95


@pytest.mark.parametrize("masked", [False, True])
def test_blank_borders_and_mask_bands_are_not_observed(geotiffs, masked):
    blank = np.indices(GRID.shape)[1] >= 70
    with rasterio.open(geotiffs / f"image {POST}.TIF", "r+") as file:
        file.write_mask(~blank) if masked else file.write(file.read() * ~blank)
    cube = cb.load(geotiffs, dates=POST, bands=BANDS, scale=1e-4)
    np.testing.assert_array_equal(cube.nir[0].isnull(), blank)


def test_linked_folders_are_searched_and_our_own_outputs_are_not(geotiffs, tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/link").symlink_to(geotiffs)
    job = cb.Job(catalog=tmp_path / "project", pre=PRE, post=POST, bands=BANDS, scale=1e-4)
    for _ in range(2):
        assert cb.run(job.replace(out=tmp_path / "project/out")).affected_ha > 100


def test_a_stac_1_1_item_with_one_asset_of_many_bands(geotiffs, tmp_path):
    item = synthetic.scene_item("a", POST, GRID, {"nir": str(geotiffs / f"image {POST}.TIF")})
    item["assets"]["nir"]["bands"] = [{"name": name} for name in BANDS]
    item["properties"] |= {"raster:scale": 1e-4, "proj:transform": GRID.transform.to_gdal()}
    cube = cb.load(synthetic.write_catalog(tmp_path, [item | {"collection": "x"}]), dates=POST)
    np.testing.assert_allclose(cube.to_dataarray()[:, 0, 60, 70], synthetic.CHAR, atol=0.01)
    assert cube.rio.transform() == GRID.transform
