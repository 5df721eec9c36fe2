"""The items that were recorded from the named providers."""

import json

import numpy as np
import pytest
from affine import Affine

import cloudburn as cb
from cloudburn.catalog.providers import provider
from cloudburn.catalog.scenes import scene_of
from cloudburn.grid import Grid
from tests.support.named_providers import MODIS
from tests.support.scenes import write_raster

# The NIR asset, the quality asset with a clear and a cloudy code, and what a stored 9000 means.
LANDSAT = "nir08", "qa_pixel", 21824, 22280, 0.0475
VEGETATION = f"{MODIS}NIR_reflectance", f"{MODIS}pixel_reliability", 0, 3, 0.9
RECORDED = {
    "earthsearch-landsat-c2-l2-1": ("landsat-8", *LANDSAT),
    "earthsearch-sentinel-2-c1-l2a-1": ("sentinel-2b", "nir08", "scl", 4, 9, 0.8),
    "earthsearch-sentinel-2-l2a-1": ("sentinel-2b", "nir08", "scl", 4, 9, 0.9),
    "pc-landsat-c2-l2-1": ("landsat-8", *LANDSAT),
    "pc-landsat-c2-l2-2": ("landsat-7", *LANDSAT),
    "pc-landsat-c2-l2-3": ("landsat-9", *LANDSAT),
    "pc-modis-13Q1-061-1": ("terra", *VEGETATION),
    "pc-sentinel-2-l2a-1": ("sentinel-2b", "B8A", "SCL", 4, 8, 0.8),
    "pc-sentinel-2-l2a-2": ("sentinel-2a", "B8A", "SCL", 4, 11, 0.9),
    "stactools-landsat-c2-l2-LT05": ("landsat-5", *LANDSAT),
    "stactools-modis-13Q1-061-MOD": ("terra", *VEGETATION),
    "stactools-modis-13Q1-061-MYD": ("aqua", *VEGETATION),
    "usgs-landsat-c2l2-sr-1": ("landsat-8", *LANDSAT),
    "usgs-landsat-c2l2-sr-2": ("landsat-9", *LANDSAT),
    "usgs-landsat-c2l2-sr-3": ("landsat-7", *LANDSAT),
}


def test_every_recorded_item_is_covered(shared, recorded):
    names = (path.stem for path in (shared / "stac/items").glob("*.json"))
    assert {name for name in names if recorded(name).get("type") == "Feature"} == set(RECORDED)


@pytest.mark.parametrize("name", RECORDED)
def test_a_recorded_item_reads_as_masked_reflectance(recorded, tmp_path, name):
    item, (platform, nir, quality, clear, cloudy, expected) = recorded(name), RECORDED[name]
    stated = item["properties"] | item["assets"][nir]
    crs = f"EPSG:{stated['proj:epsg']}" if stated.get("proj:epsg") else stated["proj:wkt2"]
    whole = Grid(crs, Affine(*stated["proj:transform"][:6]), tuple(stated["proj:shape"]))
    row, column = whole.shape[0] // 2, whole.shape[1] // 8
    grid = whole.window(slice(row, row + 8), slice(column, column + 8))
    values, codes = np.full(grid.shape, 9000, np.int16), np.full(grid.shape, clear, np.uint16)
    values[0, 0], codes[0, 1] = -1000 if "modis" in name else 0, cloudy
    for asset in item["assets"].values():
        asset.pop("alternate", None)
        asset["href"] = "other.tif"
    for key, stored in ((nir, values), (quality, codes)):
        item["assets"][key]["href"] = str(write_raster(tmp_path / f"{key}.tif", stored, grid))
    (tmp_path / "item.json").write_text(json.dumps(item | {"geometry": None}))
    day = (stated["datetime"] or stated["start_datetime"])[:10]
    settings = {"dates": day, "like": grid.wrap(values), "platforms": platform, "max_cloud": 100}
    read = cb.load(tmp_path / "item.json", **settings).nir.values.ravel()
    assert np.isnan(read[:2]).all()
    np.testing.assert_allclose(read[2:], expected, atol=1e-6)
    assert scene_of(item).grid.transform == whole.transform


def test_provider_urls_are_the_recorded_ones(recorded):
    for name, file in (
        ("planetary-computer", "pc"),
        ("earth-search", "earthsearch"),
        ("usgs",) * 2,
    ):
        (root,) = (
            link["href"] for link in recorded(f"{file}-root")["links"] if link["rel"] == "self"
        )
        assert provider(name).url == root.rstrip("/")


@pytest.mark.parametrize("name", ["earthsearch-landsat-c2-l2-1", "usgs-landsat-c2l2-sr-1"])
def test_requester_pays_is_opt_in(recorded, tmp_path, name):
    item = recorded(name)
    (tmp_path / "item.json").write_text(json.dumps(item))
    job = cb.Job(catalog=tmp_path / "item.json", post=item["properties"]["datetime"])
    with pytest.raises(cb.InputError, match="--requester-pays"):
        cb.dry_run(job)
    assert len(cb.dry_run(job.replace(requester_pays=True))["scenes"]) == 1
    assert scene_of(item).bands["nir"].href.startswith("s3://usgs-landsat/")


def test_sentinel_2s_baseline_can_come_from_the_id(recorded):
    item = recorded("pc-sentinel-2-l2a-1")
    del item["properties"]["s2:processing_baseline"]
    with pytest.warns(cb.CloudburnWarning, match="baseline"):
        scene_of(item)
    assert (
        scene_of(item | {"id": item["id"].replace("_R0", "_N0510_R0")}).bands["nir"].offset == -0.1
    )
