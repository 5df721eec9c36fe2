"""The bands and the mask among each provider's assets."""

import json
from dataclasses import replace

import pytest

import cloudburn as cb
from cloudburn.catalog.scenes import scene_of
from tests.support.items import ODD, assert_reads_true, catalog, item_of, scenes
from tests.support.products import SHAPES, Shape
from tests.support.scenes import BANDS

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


@pytest.mark.parametrize("name", SHAPES)
def test_each_providers_items_read_as_masked_reflectance(tmp_path, name):
    assert_reads_true(catalog(tmp_path, item_of(tmp_path, SHAPES[name])), SHAPES[name].bands)


@pytest.mark.parametrize("name", ["usgs-landsat", "copernicus", "hls-l30", "dea-sentinel-2"])
def test_a_known_product_is_recognised_in_a_collection_of_another_name(tmp_path, name):
    item = item_of(tmp_path, SHAPES[name]) | {"collection": "mine"}
    assert_reads_true(catalog(tmp_path, item), scale=SHAPES[name].scale, nodata=SHAPES[name].fill)


@pytest.mark.parametrize(
    ("file", "nir", "mask"),
    [
        ("cdse-sentinel-2-l2a-example", "B8A_20m.jp2", "SCL_20m.jp2"),
        ("dea-ga_ls8c_ard_3-2020", "band05.tif", "fmask.tif"),
        ("dea-ga_s2am_ard_3-2016", "band08a.tif", "fmask.tif"),
    ],
)
def test_the_providers_own_example_items(shared, file, nir, mask):
    scene = scene_of(json.loads((shared / "stac/fixtures" / f"{file}.json").read_text()))
    assert (tuple(scene.bands), scene.bands["nir"].scale) == (BANDS, 1e-4)
    assert scene.bands["nir"].href.endswith(nir)
    assert scene.bands["swir22"].href.endswith(("B12_20m.jp2", "band07.tif", "band12.tif"))
    assert scene.quality[0].href.endswith(mask)


@pytest.mark.parametrize(
    ("key", "fields"),
    [
        ("SCL_20m", {}),
        ("L2A-scl", {}),
        ("classes", {"title": "Scene classification map"}),
        ("mask", {"eo:bands": [{"name": "SCL"}]}),
        (
            "flags",
            {
                "classification:classes": [
                    {"value": 4, "name": "cloud_free"},
                    {"value": 9, "name": "cloud"},
                ]
            },
        ),
        ("flags", {"classification:bitfields": [{"offset": 3, "length": 1, "name": "cloud"}]}),
    ],
)
def test_a_quality_band_under_another_key(tmp_path, key, fields):
    shape = Shape("mine", "x", " ".join(BANDS), (key, 4, 9), asset={"raster:scale": 1e-4})
    item = item_of(tmp_path, shape)
    item["assets"][key] |= fields
    assert_reads_true(catalog(tmp_path, item))


@pytest.mark.parametrize(
    ("collection", "clear", "cloudy"),
    [("landsat-c2-l2", 21824, 21826), ("mine", 21824, 22280), ("mine", 322, 480)],
)
def test_pixel_qa_may_be_of_either_landsat_collection(tmp_path, collection, clear, cloudy):
    shape = replace(SHAPES["pc-landsat"], collection=collection, mask=("pixel_qa", clear, cloudy))
    assert_reads_true(catalog(tmp_path, item_of(tmp_path, shape)))


def test_a_job_can_name_the_assets(tmp_path):
    source = catalog(tmp_path, item_of(tmp_path, ODD))
    with pytest.raises(cb.InputError, match=r"--assets nir=KEY.*c1, c2"):
        scenes(source)
    values = {"scale": 5e-4, "offset": -0.05, "nodata": -1}
    assert_reads_true(source, ("nir", "swir22"), assets="NIR=c4,swir2=c6,scl=flags", **values)
    for assets, cause in (({"nir": "c9"}, "no asset 'c9'"), ({"nit": "c4"}, "Did you mean 'nir'")):
        with pytest.raises(cb.InputError, match=cause):
            scenes(source, assets=assets)
