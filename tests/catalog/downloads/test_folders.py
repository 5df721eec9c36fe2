"""Which files of a folder make one scene, and what is said of those that make none."""

import shutil
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine

import cloudburn as cb
from cloudburn.errors import ReadError
from cloudburn.grid import Grid
from tests.support.downloads import (
    BROWSER,
    COMMON,
    DAY,
    DOWNLOADS,
    GRID,
    L30,
    OLI,
    PLAIN,
    TRUE,
    assert_reads_true,
    download,
    scenes,
)
from tests.support.provider import CONTAINER, Provider
from tests.support.scenes import BANDS, utm_grid, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_bands_of_unknown_names_are_said_to_be_left_out(tmp_path):
    download(tmp_path, f"{DAY}.tif", "Azul Verde Rojo NIR SWIR1 SWIR2", (1, 0, "f4"))
    found = cb.dry_run(cb.Job(catalog=tmp_path, post=DAY))
    assert [each["name"] for each in found["inputs"]["left_out"]] == ["Azul", "Verde", "Rojo"]
    assert any("Azul" in warning and "--bands" in warning for warning in found["warnings"])


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        (f"{DAY}.tif", "- - SR_B4 SR_B5 - SR_B7 QA_PIXEL", "by which sensor"),
        (DAY + "_{}.tif", "- - - - - - QA_PIXEL", "is a mask"),
        (f"{DAY}.tif", "1 2 3 4 5 6", "unnamed"),
        ("T29TNG_2022196_{}.tif", L30, "taken as Sentinel-2.*--profile hls-l30"),
    ],
)
def test_files_that_give_no_band_are_not_reported_as_no_scenes(tmp_path, name, keys, cause):
    download(tmp_path, "2022-06-15.tif", COMMON, (1, 0, "f4"))
    with pytest.raises(cb.InputError, match=cause):
        scenes(download(tmp_path, name, keys, PLAIN), DAY)
    with pytest.warns(cb.CloudburnWarning, match=cause):
        assert len(scenes(tmp_path)) == 1


def test_a_zip_from_copernicus_browser_with_its_pictures(tmp_path):
    download(tmp_path / "in", *DOWNLOADS["Copernicus Browser, 16 bits"])
    write_raster(
        tmp_path / "in" / BROWSER.replace("{}_(Raw)", "NDVI"), np.ones((3, *GRID.shape), "u2"), GRID
    )
    archive = shutil.make_archive(tmp_path / "Browser_images", "zip", tmp_path / "in")
    with zipfile.ZipFile(archive, "a") as zipped:
        zipped.writestr(f"__MACOSX/._{BROWSER}", "not a TIFF")
    assert_reads_true(archive)
    assert_reads_true(tmp_path)  # the archive and its unpacked copy


def test_bands_clipped_at_two_sizes_are_one_scene_and_neighbouring_tiles_are_two(tmp_path):
    download(tmp_path, DAY + "_{}.tif", "- - - - swir16 swir22", PLAIN)
    finer = Grid(GRID.crs, GRID.transform @ Affine.scale(0.5), (39, 47))
    stored = np.kron(TRUE["nir"] * 1e4, np.ones((2, 2)))[:-1, :-1].astype("i2")
    write_raster(tmp_path / f"clip of {DAY} nir.tif", stored, finer)
    assert [list(scene.bands) for scene in scenes(tmp_path)] == [["nir", "swir16", "swir22"]]
    download(tmp_path, f"east {DAY}.tif", COMMON, PLAIN, utm_grid(20, 24, right=24))
    assert len(scenes(tmp_path)) == 2


def test_stacks_may_be_named_for_tiles_that_look_like_bands(tmp_path):
    for number in (2, 3):
        download(
            tmp_path, f"{DAY}_B{number}.tif", COMMON, PLAIN, utm_grid(20, 24, right=24 * number)
        )
    assert len(scenes(tmp_path)) == 2
    with pytest.raises(cb.InputError, match="No band or file is named 'mask'"):
        scenes(tmp_path, assets="scl=mask")


def test_two_sensors_of_one_day_and_one_outline_stay_apart(tmp_path):
    for kind in ("HLS L30", "HLS S30"):
        download(tmp_path, *DOWNLOADS[kind])
    assert sorted(s.bands["swir22"].href[-7:-4] for s in scenes(tmp_path)) == ["B07", "B12"]
    shutil.copy(next(tmp_path.glob("*B12*")), tmp_path / f"{DAY} copy B12.tif")
    with pytest.raises(cb.InputError, match="given twice"):
        scenes(tmp_path)


def test_a_stack_of_many_dates_is_dated_by_its_descriptions(tmp_path):
    path = write_raster(tmp_path / "series.tif", np.full((4, *GRID.shape), 9000, "u2"), GRID)
    with rasterio.open(path, "r+") as file:
        file.descriptions = [
            f"LC08_204031_2022{d}_SR_B{n}" for d in ("0613", "0715") for n in (5, 7)
        ]
    found = [(str(s.day), s.bands["nir"].band, s.bands["nir"].offset) for s in scenes(path)]
    assert found == [("2022-06-13", 1, -0.2), (DAY, 3, -0.2)]


@pytest.mark.parametrize(
    ("name", "keys", "advice", "settings"),
    [
        (f"{DAY}.tif", "a b c d e f", "--bands blue,", {"bands": COMMON}),
        (f"{DAY}.tif", "a b c d e f", "--bands", {"bands": OLI.replace(" ", ",")}),
        (
            DAY + "_{}.tif",
            "- - - band5 - band7",
            "--assets nir=band5",
            {"assets": "nir=band5,swir22=band7"},
        ),
        (DAY + "_{}.tif", "- - - B5 - B7", "--assets nir=B5", {"assets": "nir=B5,swir22=B7"}),
        (f"{DAY}.tif", "- - - B5 - B7", "--assets nir=B5", {"profile": "hls-l30"}),
    ],
)
def test_the_advice_on_unnamed_bands_works(tmp_path, name, keys, advice, settings):
    download(tmp_path, name, keys, (1, 0, "f4"))
    with pytest.raises(cb.InputError, match=advice):
        scenes(tmp_path)
    settings = {key: value.replace(" ", ",") for key, value in settings.items()}
    assert_reads_true(tmp_path, ("nir", "swir22") if "-" in keys else BANDS, **settings)


def test_undated_images_are_one_look(tmp_path):
    download(tmp_path, "{}.tif", COMMON, (1, 0, "f4"))
    assert str(scenes(tmp_path, post=DAY)[0].day) == DAY
    for settings in ({"during": "2022-07"}, {"pre": "2022-06", "post": DAY}):
        with pytest.raises(cb.InputError, match="no date in its name"):
            scenes(tmp_path, **settings)


def test_a_broken_file_takes_only_its_own_scene_with_it(tmp_path):
    for day in ("2022-06-15", DAY):
        download(tmp_path, day + "_{}.tif", COMMON, PLAIN)
    (tmp_path / "2022-06-15_nir.tif").write_text("<html>")
    with pytest.raises(ReadError, match=r"2022-06-15_nir.*--skip-unreadable"):
        scenes(tmp_path)
    with pytest.warns(cb.CloudburnWarning, match="2022-06-15_nir was left out"):
        assert [str(scene.day) for scene in scenes(tmp_path, skip_unreadable=True)] == [DAY]


@pytest.mark.parametrize("query", ["sig=SECRET", "SECRET"])
def test_a_token_is_kept_only_where_the_file_is_opened(tmp_path, query):
    download(tmp_path, "{}.tif", "- - - nir - swir22", PLAIN)
    with Provider(tmp_path) as server:

        def scene(token):
            urls = (f"{server.url}{CONTAINER}{band}.tif?{token}" for band in ("nir", "swir22"))
            return scenes(None, images=[{"path": url, "date": DAY} for url in urls])[0]

        first, renewed = scene(query), scene(query + "2")
    assert first.bands["nir"].href.endswith(query)
    assert "SECRET" not in str(
        (first.to_json(), first.key, list(first.item["assets"]), first.item["links"])
    )
    assert (first.id, first.revision) == (renewed.id, renewed.revision)
