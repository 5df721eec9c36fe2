"""Products on disk, under the names that their providers and export tools give them."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

import cloudburn as cb
from cloudburn.errors import collecting_warnings
from cloudburn.imagery.cube_source import CubeSource
from cloudburn.inputs.dates import parse_dates
from tests.support.downloads import (
    CLOUDY,
    COMMON,
    DAY,
    DOWNLOADS,
    GRID,
    LANDSAT,
    MASKS,
    PLAIN,
    RAISED,
    S2,
    SAFE,
    TRUE,
    assert_reads_true,
    download,
    scenes,
)
from tests.support.scenes import BANDS, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


@pytest.mark.parametrize("kind", DOWNLOADS)
def test_a_download_reads_with_no_settings(tmp_path, kind):
    name, keys, values = DOWNLOADS[kind]
    bands = [band for band, key in zip(BANDS, keys.split(), strict=False) if key != "-"]
    masked = bool(set(keys.split()) & set(MASKS))
    assert_reads_true(download(tmp_path, name, keys, values), bands, masked)


def test_a_scale_brings_the_products_offset_only_if_it_is_the_products(tmp_path):
    assert_reads_true(download(tmp_path / "a", f"{SAFE}.tif", COMMON, RAISED), scale=1e-4)
    assert_reads_true(download(tmp_path / "b", "LC08_L2SP_20220715.tif", COMMON, PLAIN), scale=1e-4)
    assert_reads_true(download(tmp_path / "c", f"{SAFE}.tif", COMMON, PLAIN), offset=0)
    with pytest.warns(cb.CloudburnWarning, match="offset of -0.2 was used"):
        assert_reads_true(download(tmp_path / "d", f"{DAY}.tif", COMMON, LANDSAT), scale=2.75e-5)


def test_tags_tell_the_scale_and_the_offset(tmp_path):
    tagged = download(tmp_path / "a", f"{DAY}.tif", COMMON, RAISED, scales=1e-4, offsets=-0.1)
    assert_reads_true(tagged, scale=1e-4)
    with rasterio.open(
        download(tmp_path / "b", f"{DAY}.tif", S2, RAISED) / f"{DAY}.tif", "r+"
    ) as file:
        file.update_tags(PROCESSING_BASELINE="05.09")
    assert_reads_true(tmp_path / "b")
    name, keys, values = DOWNLOADS["AppEEARS at 1 km"]
    divisor = download(tmp_path / "c", name, keys, values, scales=10_000)
    assert_reads_true(divisor, ("blue", "red", "nir", "swir22"))


def test_an_offset_that_nothing_tells_is_a_warning_until_it_is_given(tmp_path):
    download(tmp_path, "T29TNG_20200715T110631_{}_20m.tif", S2, PLAIN)
    for offset, warned in ((None, True), (0, False)):
        with collecting_warnings() as warnings:
            scenes(tmp_path, "2020", offset=offset)
        assert any("--offset" in warning for warning in warnings) == warned


def test_an_offset_that_only_a_stacks_name_tells_is_a_warning(tmp_path):
    with pytest.warns(cb.CloudburnWarning, match="which was applied.*--offset 0"):
        scenes(download(tmp_path, f"{SAFE}.tif", COMMON, RAISED))


def test_a_bright_export_follows_the_dark_one_that_is_named_like_it(tmp_path):
    download(tmp_path, f"{SAFE}.tif", COMMON, PLAIN)
    download(tmp_path, SAFE.replace("0715", "0615") + ".tif", COMMON, RAISED)
    assert [scene.bands["nir"].offset for scene in scenes(tmp_path)] == [0, 0]


NDVI = (TRUE["nir"] - TRUE["red"]) / (TRUE["nir"] + TRUE["red"])


@pytest.mark.parametrize("as_cube", [False, True])
@pytest.mark.parametrize(
    ("scale", "offset", "index_scale", "is_kept"),
    [
        (1e-4, 0, 1, True),
        (2.75e-5, -0.2, 1, True),
        (1e-4, -0.1, 1e-4, True),
        (2.75e-5, -0.2, 1e-4, False),
    ],
)
def test_an_index_is_scaled_only_as_it_needs(
    tmp_path, as_cube, scale, offset, index_scale, is_kept
):
    planes = {band: np.rint((TRUE[band] - offset) / scale) for band in ("red", "nir")}
    planes["ndvi"] = NDVI / index_scale
    source = write_raster(tmp_path / f"{DAY}.tif", np.stack(list(planes.values())), GRID)
    settings = {"bands": list(planes)}
    if as_cube:
        source = xr.Dataset({name: GRID.wrap(plane) for name, plane in planes.items()})
        source, settings = source.expand_dims(time=[np.datetime64(DAY, "ns")]), {}
    cube = cb.load(source, dates=DAY, scale=scale, offset=offset, **settings)
    assert ("ndvi" in cube) == is_kept
    np.testing.assert_allclose(cb.indices.ndvi(cube)[0], NDVI, atol=1e-3)


@pytest.mark.parametrize(("shift", "settings"), [(0, {"scale": 1e-4}), (1, {"offset": -1})])
def test_a_lone_index_takes_an_offset_but_no_scale_that_it_cannot_need(tmp_path, shift, settings):
    write_raster(tmp_path / f"{DAY}_ndvi.tif", NDVI + shift, GRID)
    np.testing.assert_allclose(cb.load(tmp_path, dates=DAY, **settings).ndvi[0], NDVI, atol=1e-6)


@pytest.mark.parametrize(
    ("sensor", "count", "scale", "dtype"),
    [
        ("l5", 6, 0.0025, "u1"),
        ("L8", 8, 0.0025, "i2"),
        ("l9", 8, 1e-4, "i2"),
        ("s2a", 6, 1e-4, "i2"),
    ],
)
def test_an_mtbs_folder_needs_no_flags(tmp_path, sensor, count, scale, dtype):
    fire, layers = "nv4107711691520220702", " ".join(f"Layer_{n + 1}" for n in range(count))
    download(tmp_path, f"{fire}_20220715_{sensor}_refl.tif", layers, (scale, 0, dtype))
    write_raster(tmp_path / f"{fire}_20220715_nbr6.tif", np.ones(GRID.shape, "u1"), GRID)
    cube = cb.load(tmp_path, dates=DAY)
    for band in BANDS:
        np.testing.assert_allclose(cube[band][0], TRUE[band], atol=scale)


def test_an_mtbs_stack_of_an_unknown_layout_is_asked_about(tmp_path):
    download(tmp_path, "nv4107711691520220702_20220715_s2b_refl.tif", "1 2 3 4 5 6 7 8", PLAIN)
    with pytest.raises(cb.InputError, match=r"8 bands of .*refl\.tif.*--bands"):
        scenes(tmp_path)
    assert_reads_true(tmp_path, bands=(*BANDS, "-", "-"))


@pytest.mark.parametrize(("size", "scale"), [("250m", 1e-4), ("500m", 10_000), ("1_km", None)])
def test_netcdf_from_appeears(tmp_path, size, scale):
    tags = {"grid_mapping": "crs"} | ({"scale_factor": scale} if scale else {})
    layers = {
        "NIR_reflectance": (np.rint(TRUE["nir"] * 1e4).astype("i2"), tags),
        "pixel_reliability": (3 * CLOUDY.astype("i1"), {"grid_mapping": "crs"}),
    }
    dims, sinusoidal = ("time", "ydim", "xdim"), {"grid_mapping_name": "sinusoidal"}
    cube = xr.Dataset(
        {f"_{size}_16_days_{name}": (dims, v[None], attrs) for name, (v, attrs) in layers.items()},
        {
            "time": ("time", [8231], {"units": "days since 2000-01-01", "calendar": "julian"}),
            "ydim": GRID.y,
            "xdim": GRID.x,
        },
    )
    cube.assign(crs=((), 0, sinusoidal)).to_netcdf(path := tmp_path / "MOD13_aid0001.nc")
    assert_reads_true(path, ["nir"], masked=True)
    (step,) = CubeSource(cb.Job(catalog=path), None).find(parse_dates("2022-07-30"), "its last day")
    assert str(step.dates) == "2022-07-15/2022-07-30"
    assert "6371007.181" in cb.load(path, dates=DAY).rio.crs.to_wkt()
    with pytest.raises(cb.InputError, match="Give that file as --catalog"):
        scenes(tmp_path)


def test_a_modis_download_is_a_composite_with_its_platform_and_days(tmp_path):
    keys = "- - - 250m_16_days_NDVI - - 250m_16_days_composite_day_of_the_year"
    (scene,) = scenes(download(tmp_path, "MYD13Q1.061__{}_doy2022361_aid0001.tif", keys, PLAIN))
    assert (str(scene.dates), scene.platform) == ("2022-12-27/2023-01-11", "aqua")
    assert (scene.bands["ndvi"].fill, "composite_day" in scene.day_of_year.href) == (-3000, True)
