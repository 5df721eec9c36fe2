"""Landsat downloads that have their MTL files."""

import tarfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil

import cloudburn as cb
from tests.support.downloads import (
    CLOUDY,
    COLLECTION_1,
    DAY,
    DOWNLOADS,
    GRID,
    assert_reads_true,
    download,
    scenes,
)
from tests.support.scenes import write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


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
    write_raster(tmp_path / "scene_B4.TIF", np.full(GRID.shape, 80, np.uint8), GRID)
    (tmp_path / "scene_MTL.txt").write_text(LEVEL_1)
    np.testing.assert_allclose(cb.load(tmp_path, dates="2006-08").nir, 0.3, atol=1e-6)
    (tmp_path / "scene_MTL.txt").write_text(LEVEL_1.replace("SUN_ELEVATION", "SUN"))
    with pytest.raises(cb.InputError, match="SUN_ELEVATION"):
        cb.load(tmp_path, dates="2006-08")


COLLECTION_1_MTL = f"""GROUP = L1_METADATA_FILE
  GROUP = METADATA_FILE_INFO
    LANDSAT_PRODUCT_ID = "{COLLECTION_1}"
    COLLECTION_NUMBER = 01
  GROUP = PRODUCT_METADATA
    SPACECRAFT_ID = "LANDSAT_8"
    SENSOR_ID = "OLI_TIRS"
    DATE_ACQUIRED = {DAY}
    SCENE_CENTER_TIME = "11:05:00.1Z"
    FILE_NAME_BAND_5 = "{COLLECTION_1}_B5.TIF"
    FILE_NAME_BAND_QUALITY = "{COLLECTION_1}_BQA.TIF"
  GROUP = IMAGE_ATTRIBUTES
    SUN_ELEVATION = 30.0
  GROUP = RADIOMETRIC_RESCALING
    REFLECTANCE_MULT_BAND_5 = 2.0E-05
    REFLECTANCE_ADD_BAND_5 = -0.1
"""


def test_a_collection_1_folder_of_either_level(tmp_path):
    for level in ("1", "2"):
        (tmp_path / level).mkdir()
        (tmp_path / level / f"{COLLECTION_1}_MTL.txt").write_text(COLLECTION_1_MTL)
    download(tmp_path / "1", COLLECTION_1 + "_{}.TIF", "- - - B5", (4e-5, -0.2, "u2"))
    quality = np.where(CLOUDY, 2800, 2720).astype("u2")
    write_raster(tmp_path / "1" / f"{COLLECTION_1}_BQA.TIF", quality, GRID)
    assert_reads_true(tmp_path / "1", ["nir"], masked=True)
    download(tmp_path / "2", *DOWNLOADS["Collection 1 from ESPA"])
    assert_reads_true(tmp_path / "2", masked=True)
    assert_reads_true(tmp_path / "2", masked=True, assets="nir=band5")
    with pytest.raises(cb.InputError, match="Collection 1"):
        scenes(tmp_path / "2", assets="qa_pixel=pixel_qa")
