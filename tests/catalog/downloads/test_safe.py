"""Sentinel-2 products as ESA packs them."""

import shutil

import pytest
import rasterio
import rasterio.shutil

import cloudburn as cb
from tests.support.downloads import (
    DAY,
    PLAIN,
    RAISED,
    S2,
    SAFE,
    assert_reads_true,
    download,
    scenes,
)

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def safe_product(folder, offsets=True):
    root = folder / f"{SAFE}.SAFE"
    granule = "GRANULE/L2A_T29TNG_A036890_20220715T110631"
    download(
        root, granule + "/IMG_DATA/R20m/T29TNG_20220715T110631_{}_20m.tif", f"{S2} SCL", RAISED
    )
    for wrong in ("IMG_DATA/R60m/T29TNG_20220715T110631_{}_60m.tif", "QI_DATA/MSK_DETFOO_{}.tif"):
        download(root, f"{granule}/{wrong}", S2, PLAIN)
    for file in list(root.rglob("*_20m.tif")):
        rasterio.shutil.copy(
            file, file.with_suffix(".jp2"), driver="JP2OpenJPEG", reversible="YES", quality=100
        )
        file.unlink()
    listed = "".join(f'<BOA_ADD_OFFSET band_id="{n}">-1000</BOA_ADD_OFFSET>' for n in range(13))
    (root / "MTD_MSIL2A.xml").write_text(
        '<n1:Level-2A_User_Product xmlns:n1="urn:psd"><n1:General_Info>'
        f"<PRODUCT_START_TIME>{DAY}T11:06:31.024Z</PRODUCT_START_TIME>"
        "<PROCESSING_BASELINE>04.00</PROCESSING_BASELINE>"
        f"<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{listed * offsets}"
        "</n1:General_Info><Cloud_Coverage_Assessment>15</Cloud_Coverage_Assessment>"
        "</n1:Level-2A_User_Product>"
    )
    return root


def test_a_safe_product_reads_as_a_folder_a_zip_or_both(tmp_path):
    root = safe_product(tmp_path)
    archive = shutil.make_archive(root, "zip", tmp_path, root.name)
    for source in (root, archive, tmp_path, root / "MTD_MSIL2A.xml"):
        assert_reads_true(source, masked=True)
    (scene,) = scenes(archive, platforms="sentinel-2a")
    assert (scene.id, scene.cloud_cover) == (SAFE, 15)
    (root / "MTD_MSIL2A.xml").write_text("<Level-2A")
    with pytest.raises(cb.InputError, match="not whole Sentinel-2 metadata"):
        scenes(root)
    (root / "MTD_MSIL2A.xml").unlink()
    assert_reads_true(root, masked=True)


def test_a_renamed_safe_product_takes_its_offset_from_its_baseline(tmp_path):
    assert_reads_true(safe_product(tmp_path, offsets=False).rename(tmp_path / "after"), masked=True)


def test_assets_choose_among_the_bands_of_a_safe_product(tmp_path):
    root = safe_product(tmp_path)
    swapped = cb.load(root, dates=DAY, assets={"swir16": "B12", "swir22": "b11"}).compute()
    usual = cb.load(root, dates=DAY).compute()
    assert swapped["swir16"].variable.equals(usual["swir22"].variable)
    assert swapped["swir22"].variable.equals(usual["swir16"].variable)
    with pytest.raises(cb.InputError, match=r"no band 'B10', which --assets names.*B11_20m"):
        scenes(root, assets={"nir": "B10"})


def test_a_scene_with_no_metadata_is_read_beside_one_that_has_it(tmp_path):
    safe_product(tmp_path)
    download(tmp_path, "T29TNG_20220615T110631_{}_20m.tif", S2, RAISED)
    assert [str(scene.day) for scene in scenes(tmp_path)] == ["2022-06-15", DAY]
