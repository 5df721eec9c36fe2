"""`assess`, on maps and references as users give them."""

import csv
import json

import numpy as np
import pytest
import shapely

import cloudburn as cb
from cloudburn import accuracy
from cloudburn.grid import LONLAT, transformer
from tests.support.scenes import GRID, SCAR, disc, layer, pixel_box, write_geojson, write_raster

MAP = disc(60, 80, 25).astype(np.uint8)


def test_a_job_file_names_its_statistics(cli, mapped, tmp_path):
    write_raster(tmp_path / "truth.tif", SCAR.astype(np.uint8))
    write_raster(tmp_path / "other.tif", MAP)
    job = f"catalog = 'usgs'\nout = '{mapped.out}'\nreference = 'truth.tif'\n"
    (tmp_path / "job.toml").write_text(f"{job}[assess]\ncompare = 'other.tif'\nstratified = 50")
    report = json.loads(cli("assess", tmp_path / "job.toml", "--stratified", 90, "--json").out)
    assert report["stratified_80_20"]["pixels"] == 90
    assert report["mcnemar"]["only_first"] > 900


def test_assess_scores_a_foreign_map(cli, tmp_path):
    graded = write_raster(tmp_path / "theirs.tif", MAP * 3)
    truth = write_geojson(tmp_path / "truth.json", (pixel_box(40, 80, 60, 100), {}))
    assert "--map-values" in cli("assess", graded, "--reference", truth).err
    flags = "assess", graded, "--reference", truth, "--map-values", 3, "--stratified", 100
    matrix = json.loads(cli(*flags, "--json").out)["accuracy"]["matrix"]
    assert matrix[1] == [MAP.sum() - MAP[40:80, 60:100].sum(), MAP[40:80, 60:100].sum()]
    assert "McNemar" in cli(*flags, "--compare", graded).out
    assert "kappa 1.000" in cli("assess", graded, "--reference", graded, "--all-classes").out


def test_settings_that_have_no_say_in_the_scores_are_named(cli, tmp_path):
    graded = write_raster(tmp_path / "theirs.tif", MAP * 3)

    def warnings(*flags):
        return json.loads(cli("assess", graded, *flags, "--json").out)["warnings"]

    by_class = "--reference", graded, "--all-classes"
    assert warnings(*by_class) == []
    assert warnings(*by_class, "--map-values", 3, "--reference-values", 3, "--stratified", 50) == [
        "--all-classes ignores --map-values, --reference-values, --stratified."
    ]
    as_image = "--original", graded, "--value-range", "0,3"
    assert warnings(*as_image) == []
    assert warnings(*as_image, "--reference", graded) == ["--original ignores --reference."]


def test_a_labelled_sample_corrects_the_area(cli, tmp_path):
    small = write_raster(tmp_path / "map.tif", disc(60, 70, 18).astype(np.uint8))
    draw = "assess", small, "--draw-sample", tmp_path / "points.csv", "--per-class", 400
    assert cli(*draw).status == 0
    with (tmp_path / "points.csv").open() as file:
        header, *rows = csv.reader(file)
    for row in rows:
        x, y = ~GRID.transform @ transformer(LONLAT, GRID.crs).transform(*map(float, row[1:3]))
        row[3] = str(int(SCAR[int(y), int(x)]))
    text = "\n".join(";".join(row).replace(".", ",") for row in (header, *rows))
    (tmp_path / "points.csv").write_text(text)
    assert cli(*draw).status == 2  # the labels are not overwritten
    estimate = cb.assess(small, labelled_sample=tmp_path / "points.csv")["area_estimate"]
    true_ha, margin = SCAR.sum() * 0.09, estimate["margin_95_ha"][1]
    assert abs(estimate["estimated_ha"][1] - true_ha) < margin < true_ha - estimate["mapped_ha"][1]


@pytest.mark.parametrize(
    ("column", "labels", "values"),
    [("class", ("Burned", "unburned"), None), ("gridcode", (1, 0), None), ("class", (3, 2), [3])],
)
def test_reference_polygons_of_unburned_ground_are_not_burns(
    mapped, tmp_path, column, labels, values
):
    boxes = pixel_box(50, 70, 60, 80), pixel_box(100, 110, 100, 140)
    plots = write_geojson(
        tmp_path / "a.json", *((b, {column: v}) for b, v in zip(boxes, labels, strict=True))
    )
    assert cb.assess(mapped.out, plots, reference_values=values)["accuracy"]["matrix"] == [
        [400, 0],
        [0, 400],
    ]


def test_a_nodata_of_zero_is_no_in_a_mask_and_unlabelled_among_classes(tmp_path):
    mask = write_raster(tmp_path / "mask.tif", MAP, nodata=0)
    assert cb.assess(mask, mask)["accuracy"]["pixels"] == MAP.size
    assert accuracy.compare(GRID.wrap(MAP), GRID.wrap(MAP).assign_attrs(_FillValue=0)).kappa == 1
    classes = write_raster(tmp_path / "map.tif", 2 - MAP)
    plots = write_raster(tmp_path / "plots.tif", (2 - MAP) * SCAR, nodata=0)
    for report in (
        cb.assess(classes, plots, all_classes=True),
        cb.assess(mask, plots, reference_values=[1]),
    ):
        assert (report["accuracy"]["kappa"], report["accuracy"]["pixels"]) == (1, SCAR.sum())


def test_days_of_the_year_and_masks_of_255_get_a_warning(tmp_path):
    days = write_raster(tmp_path / "days.tif", MAP * np.where(SCAR, 260, 300).astype(np.int16))
    report = cb.assess(GRID.wrap(MAP), days)
    assert (report["accuracy"]["kappa"], "260, 300" in report["warnings"][0]) == (1, True)
    assert (
        "--map-values 255" in cb.assess(write_raster(tmp_path / "a.tif", MAP * 255))["warnings"][0]
    )


@pytest.mark.parametrize("key", ["aoi", "bbox"])
@pytest.mark.slow
def test_a_reference_outside_the_area_is_not_counted_as_missed(fire, tmp_path, key):
    holed = pixel_box(0, 120, 0, 100) - pixel_box(55, 65, 65, 75)
    areas = {
        "aoi": write_geojson(tmp_path / "a.json", (holed, {})),
        "bbox": pixel_box(30, 90, 30, 100).bounds,
    }
    truth = write_raster(tmp_path / "truth.tif", SCAR.astype(np.uint8))
    job = fire.job(tmp_path / "out", reference=truth, **{key: areas[key]})
    scores = cb.run(job).report["accuracy"]
    assert scores["unobserved_pixels"] == [0, 0]
    assert (layer(job.out) == 255).any()
    for report in (cb.assess(job), cb.assess(job.out, truth)):
        assert report["accuracy"].items() <= scores.items()


def test_a_reference_far_from_the_map_is_an_error(mapped, tmp_path):
    elsewhere = write_geojson(tmp_path / "far.json", (shapely.box(100, 10, 101, 11), {}))
    with pytest.raises(cb.InputError, match="outside the mapped area"):
        cb.assess(mapped.out, elsewhere)
