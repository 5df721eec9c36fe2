"""From items to reflectance: scaling, masks, grids, composites and files on disk."""

import json
import shutil
import tarfile

import numpy as np
import pyproj
import pystac
import pytest
import rasterio
from affine import Affine

import cloudburn as cb
from cloudburn.commands.demo import synthetic
from cloudburn.errors import ReadError
from cloudburn.grid import LONLAT, Grid, transformer
from tests.support.scenes import (
    BANDS,
    GRID,
    POST,
    PRE,
    SCAR,
    dice,
    disc,
    ground,
    layer,
    pixel_box,
    utm_grid,
    write_raster,
)

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def flat(value, grid=GRID):
    return np.full((*grid.shape, 6), value)


def test_the_cube_is_lazy_scaled_once_and_on_the_scenes_own_grid(fire):
    cube = cb.load(fire.catalog, dates="2022-06/2022-07", chunks=64)
    assert list(cube.data_vars) == list(BANDS)
    assert (cube.nir.dims, cube.nir.dtype) == (("time", "y", "x"), np.float32)
    assert cube.nir.data.chunksize == (1, 64, 64)
    assert (cube.rio.transform(), cube.rio.crs.to_epsg()) == (GRID.transform, 32629)
    with rasterio.open(fire.file(fire.items[0], "nir08")) as file:
        np.testing.assert_allclose(cube.nir[0], file.read(1) * 2.75e-5 - 0.2, atol=1e-7)
    np.testing.assert_array_equal(np.isnan(cube.nir[1]), disc(15, 130, 10))


def test_an_area_keeps_the_scenes_pixels(fire):
    whole = cb.load(fire.catalog, dates=PRE).red
    part = cb.load(fire.catalog, dates=PRE, bbox=pixel_box(20, 50, 33, 90).bounds).red
    assert 30 <= part.sizes["y"] <= 33
    np.testing.assert_array_equal(part, whole.sel(x=part.x, y=part.y))


def test_qa_pixel_masks_fill_cloud_shadow_and_snow(archive):
    clear, water, bad = 21824, 21952, [0, 1, 21826, 54596, 22280, 23888, 30048]
    item = archive.add(PRE)
    write_raster(
        archive.file(item, "qa_pixel"), np.resize(np.uint16([clear, water, *bad]), (120, 150))
    )
    seen = ~np.isnan(cb.load(archive.catalog, dates=PRE).red[0, 0, :9].values)
    assert seen.tolist() == [True, True] + [False] * 7


def test_no_quality_band_is_a_warning(archive):
    del archive.add(PRE)["assets"]["qa_pixel"]
    with pytest.warns(cb.CloudburnWarning, match="No quality band"):
        assert cb.load(archive.save(), dates=PRE).red.notnull().all()


def test_a_composite_is_the_median_of_clear_looks_and_matches_the_job(archive, tmp_path):
    for number in range(1, 5):
        archive.add(f"2022-07-0{number}", cloud=disc(60, 25 * number, 30), burn=SCAR * number / 4)
    cube = cb.load(archive.catalog, dates="2022-07", chunks=50)
    np.testing.assert_allclose(cb.composite(cube).nir, np.nanmedian(cube.nir, axis=0), atol=1e-7)
    cb.run(archive.job(tmp_path / "out", pre=None, post="2022-07", index="nbr"))
    np.testing.assert_array_equal(
        layer(tmp_path / "out", "index"), cb.indices.nbr(cb.composite(cube))
    )


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_latest_processing_counts(archive, order):
    archive.add(PRE, name="LC08_L2SP_204031_20220620_20220625_02_T2", values=flat(0.1))
    archive.add(PRE, name="LC08_L2SP_204031_20220620_20230101_02_T1", values=flat(0.3))
    cube = cb.load(archive.save(archive.items[::order]), dates=PRE)
    assert cube.red.shape[0] == 1
    np.testing.assert_allclose(cube.red, 0.3, atol=1e-4)


def test_scenes_of_two_utm_zones_join_with_no_seam(archive, tmp_path):
    """One round fire lies across the zone boundary, and neither scene holds all of it."""
    for zone, shift in ((29, -3200), (30, -400)):
        crs = f"EPSG:326{zone}"
        x, y = transformer(LONLAT, crs).transform(-6, 42)
        grid = Grid(crs, Affine(30, 0, round(x + shift), 0, -30, round(y + 1800)), (120, 120))
        burned = np.hypot(*np.meshgrid(grid.x - x, grid.y - y)) < 1000
        for day in (PRE, POST):
            values = synthetic.mix(synthetic.FOREST, synthetic.CHAR, burned * (day == POST))
            archive.add(day, grid=grid, name=f"{zone}-{day}", values=values)
    results = [cb.run(archive.job(tmp_path / str(n), chunks=n)) for n in (53, 2048)]
    np.testing.assert_array_equal(*(layer(result.out) for result in results))
    assert results[0].report["scars"]["count"] == 1
    assert results[0].affected_ha == pytest.approx(np.pi * 100, rel=0.04)
    assert not results[0].report["lower_bound"]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=laea +lat_0=40 +lon_0=-4"])
def test_another_crs_gives_the_same_hectares(fire, mapped, tmp_path, crs):
    result = cb.run(fire.job(tmp_path, crs=crs, resolution=20))
    assert pyproj.CRS(result.dataset.rio.crs).equals(crs, ignore_axis_order=True)
    assert result.affected_ha == pytest.approx(mapped.affected_ha, rel=0.02)


def test_a_nested_static_catalog_reads_like_an_item_collection(fire, tmp_path):
    catalog, child = pystac.Catalog("root", "Synthetic"), pystac.Catalog("child", "Synthetic")
    catalog.add_child(child)
    for item in fire.items:
        assets = {key: {"href": str(fire.file(item, key))} for key in item["assets"]}
        child.add_item(pystac.Item.from_dict(item | {"assets": assets}))  # renames proj:epsg
    catalog.normalize_and_save(str(tmp_path), pystac.CatalogType.SELF_CONTAINED)
    assert cb.load(tmp_path, dates=POST).equals(cb.load(fire.catalog, dates=POST))


def test_a_missing_asset_is_an_error_and_never_nodata(archive):
    archive.file(archive.add(PRE), "red").unlink()
    with pytest.raises(ReadError, match=r"red\.tif"):
        cb.load(archive.catalog, dates=PRE).red.compute()


def test_modis_is_masked_by_fill_and_reliability(cases):
    item = json.loads((cases / "yucatan/items.json").read_text())["features"][0]
    ndvi, reliability = (
        rasterio.open(cases / "yucatan" / item["assets"][f"250m_16_days_{key}"]["href"])
        for key in ("NDVI", "pixel_reliability")
    )
    with ndvi, reliability:
        good = np.isin(reliability.read(1), (0, 1)) & (ndvi.read(1) != -3000)
        cube = cb.load(cases / "yucatan/items.json", dates="2018-04-07")
        np.testing.assert_allclose(cube.ndvi[0], np.where(good, ndvi.read(1) / 1e4, np.nan), 1e-6)
        assert cube.rio.transform().almost_equals(ndvi.transform, 1e-3)
    assert 0 < good.mean() < 1
    assert not np.isnat(cube.time).any()


def test_a_usgs_download_reads_as_a_folder_or_a_tar(cases, tmp_path):
    folder = cases / "colombia"
    with tarfile.open(tmp_path / "Descarga ñ.tar", "w") as archive:
        for file in folder.iterdir():
            archive.add(file, file.name)
    with rasterio.open(*folder.glob("*_B5.TIF")) as nir, rasterio.open(*folder.glob("*QA*")) as qa:
        true = np.where(qa.read(1) & 63, np.nan, nir.read(1) * 2.75e-5 - 0.2)
    for source in (folder, tmp_path / "Descarga ñ.tar", tmp_path):
        np.testing.assert_allclose(cb.load(source, dates="2019-12-01").nir[0], true, atol=1e-6)


LEVEL_1 = """GROUP = PRODUCT_CONTENTS
  LANDSAT_PRODUCT_ID = "LT05_L1TP_204031_20060820_20200831_02_T1"
  PROCESSING_LEVEL = "L1TP"
  FILE_NAME_BAND_4 = "scene_B4.TIF"
GROUP = IMAGE_ATTRIBUTES
  SPACECRAFT_ID = "LANDSAT_5"
  SENSOR_ID = "TM"
  DATE_ACQUIRED = 2006-08-20
  SCENE_CENTER_TIME = "11:05:00.1Z"
  SUN_ELEVATION = 30.0
GROUP = LEVEL1_RADIOMETRIC_RESCALING
  REFLECTANCE_MULT_BAND_4 = 2.0E-03
  REFLECTANCE_ADD_BAND_4 = -0.01
"""


def test_level_1_is_corrected_for_the_sun_and_uses_its_sensors_band_numbers(tmp_path):
    write_raster(tmp_path / "scene_B4.TIF", np.full(GRID.shape, 80, np.uint8))
    (tmp_path / "scene_MTL.txt").write_text(LEVEL_1)
    np.testing.assert_allclose(cb.load(tmp_path, dates="2006-08").nir, 0.3, atol=1e-6)
    (tmp_path / "scene_MTL.txt").write_text(LEVEL_1.replace("SUN_ELEVATION", "SUN"))
    with pytest.raises(cb.InputError, match="SUN_ELEVATION"):
        cb.load(tmp_path, dates="2006-08")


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


def test_chunks_that_no_scene_covers_are_not_planned(archive):
    for day in (PRE, POST):
        for step in range(4):
            archive.add(
                day, grid=utm_grid(40, 40, down=400 * step, right=400 * step), name=f"{day}-{step}"
            )
    plan = cb.dry_run(archive.job(None, chunks=40))
    assert (plan["chunks"], plan["chunks_in_grid"], plan["scene_reads"]) == (4, 31**2, 8)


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


def test_like_may_have_ascending_y(fire):
    flipped = cb.load(fire.catalog, dates=PRE).sortby("y")
    assert cb.load(fire.catalog, dates=PRE, like=flipped).nir.variable.equals(flipped.nir.variable)


def test_landsat_ids_are_deduplicated_in_any_collection(archive):
    for processed in ("20220625", "20230101"):
        archive.add(PRE, name=f"LC08_L2SP_204031_20220620_{processed}_02_T1")["collection"] = "mine"
    del archive.items[1]["collection"]
    assert cb.load(archive.save(), "mine", dates=PRE).id.values.tolist() == [archive.items[1]["id"]]
