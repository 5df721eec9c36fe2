"""A run and a dry run say what they took from their inputs."""

import json

import numpy as np
import pytest
import rasterio

import cloudburn as cb
from tests.support.scenes import POST, PRE, fire_archive, pixel_box, write_geojson, write_raster


def test_a_run_and_its_dry_run_name_each_bands_source_and_the_mask(fire, mapped, cli, tmp_path):
    (group,) = mapped.report["inputs"]["imagery"]
    nir = {"source": "nir08", "scale": 2.75e-5, "offset": -0.2, "nodata": 0}
    assert (group["count"], group["bands"]["nir"], group["mask"]["source"]) == (2, nir, "qa_pixel")
    assert cb.dry_run(fire.job(tmp_path))["inputs"] == mapped.report["inputs"]
    for more in (["--dry-run"], []):
        said = cli("map", *fire.flags(tmp_path / "out"), *more).out
        assert all(part in said for part in ("nir=nir08", "2.75e-05, offset -0.2", "qa_pixel"))
    stored = json.loads((tmp_path / "out/report.json").read_text())
    assert stored["inputs"] == mapped.report["inputs"]


@pytest.mark.slow
def test_a_season_says_it_too(demo):
    assert sum(group["count"] for group in demo.report["inputs"]["imagery"]) > 2


def test_scenes_whose_files_state_other_numbers_are_listed_apart(tmp_path):
    archive = fire_archive(tmp_path / "scenes")
    for item, offset in zip(archive.items, (0, -0.1), strict=True):
        item["collection"], item["id"] = "mine", item["properties"]["datetime"][:10]
        for key, asset in item["assets"].items():
            asset.pop("raster:bands", None)
            with rasterio.open(
                archive.file(item, key), "r+", IGNORE_COG_LAYOUT_BREAK="YES"
            ) as file:
                file.scales, file.offsets = (1e-4,), (offset,)
    archive.save()
    groups = cb.dry_run(archive.job(tmp_path / "out"))["inputs"]["imagery"]
    found = [
        (g["example"], g["bands"]["nir"]["scale"], g["bands"]["nir"]["offset"]) for g in groups
    ]
    assert found == [(PRE, 1e-4, 0), (POST, 1e-4, -0.1)]


def test_pins_beside_a_references_polygons_are_listed_as_left_out(fire, tmp_path):
    box = pixel_box(35, 85, 45, 95)
    reference = write_geojson(tmp_path / "fire.geojson", (box, {}), (box.centroid, {}))
    inputs = cb.dry_run(fire.job(tmp_path / "out", reference=reference))["inputs"]
    assert inputs["left_out"] == [
        {"name": "1 feature(s) of the reference", "reason": "not polygons"}
    ]


def test_a_stack_names_the_band_that_was_taken(tmp_path):
    write_raster(tmp_path / f"{POST}.tif", np.full((3, 120, 150), 0.2, "f4"))
    job = cb.Job(catalog=tmp_path, post=POST, bands="red,nir,swir22")
    (group,) = cb.dry_run(job)["inputs"]["imagery"]
    assert (group["bands"]["swir22"]["source"], group["mask"]) == ("swir22 (band 3)", None)
