"""What a run leaves behind, read with other people's tools."""

import csv
import html
import json
import os
import re
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pystac.validation
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from rasterio import features
from rio_cogeo import cog_validate
from scipy import ndimage

import cloudburn as cb
from cloudburn.chunked.reductions import reduce_together
from cloudburn.chunked.tiles import tiles_of
from cloudburn.classify.flags import WATER
from cloudburn.cli import printing
from cloudburn.grid import Grid
from cloudburn.outputs.data.scars import scar_reduction
from tests.support.drawn import REASONS, Drawn, page_of
from tests.support.scenes import (
    GRID,
    SCAR,
    disc,
    fire_archive,
    layer,
    pixel_box,
    utm_grid,
    write_geojson,
    write_raster,
)

NAMES = ["=HYPERLINK(1)", "<script>alert(1)</script>", 'Peña "Alta", Zamora']


@pytest.fixture(scope="module")
def full(fire, tmp_path_factory):
    """A run with every output, over several chunks."""
    folder = tmp_path_factory.mktemp("full")
    boxes = pixel_box(0, 120, 0, 70), pixel_box(0, 120, 70, 150), pixel_box(50, 70, 60, 80)
    zones = write_geojson(
        folder / "z.json", *((b, {"NAME": n}) for b, n in zip(boxes, NAMES, strict=True))
    )
    truth = write_raster(folder / "truth.tif", SCAR.astype(np.uint8))
    return cb.run(fire.job(folder / "out", zones=zones, reference=truth, chunks=64))


def test_xarray_and_rasterio_both_read_the_store(full):
    store = xr.open_zarr(f"{full.out}/map.zarr")
    assert set(store.data_vars) == {"affected", "index", "filtered", "severity", "cbi", "agreement"}
    assert (store.affected.rio.crs.to_epsg(), store.rio.transform()) == (32629, GRID.transform)
    assert (store.attrs["format_version"], len(store.attrs["scenes"])) == (1, 2)
    np.testing.assert_array_equal(store.affected.isnull(), disc(15, 130, 10))
    with rasterio.open(f'ZARR:"{full.out}/map.zarr":/affected') as file:
        assert (file.crs.to_epsg(), file.transform, file.nodata) == (32629, GRID.transform, 255)
        np.testing.assert_array_equal(file.read(1), layer(full.out))


def test_the_agreement_layer_is_the_confusion_matrix_on_the_map(fire, tmp_path):
    truth = np.roll(SCAR, 9, axis=1)
    reference = write_raster(tmp_path / "truth.tif", truth.astype(np.uint8))
    result = cb.run(fire.job(tmp_path / "out", reference=reference, chunks=64))
    mapped, agreement = layer(result.out), result.dataset.agreement
    codes = {name: int(code) for code, name in agreement.class_names.items()}
    for name, expected in {
        "both": (mapped == 1) & truth,
        "map only": (mapped == 1) & ~truth,
        "reference only": (mapped == 0) & truth,
        "neither": (mapped == 0) & ~truth,
    }.items():
        assert expected.any()
        np.testing.assert_array_equal(agreement == codes[name], expected, name)


def test_the_hectares_are_the_pixels_on_the_ground(full):
    pixel = 0.09 / 0.9996**2  # on a UTM zone's central meridian
    for key, code in (("affected_ha", 1), ("unobserved_ha", 255)):
        assert full.report[key] == pytest.approx(np.sum(layer(full.out) == code) * pixel, rel=1e-5)


@pytest.mark.parametrize("name", ["affected", "severity"])
def test_the_cogs_are_valid(full, name):
    assert cog_validate(f"{full.out}/{name}.tif", strict=True, quiet=True)[0]
    with rasterio.open(f"{full.out}/{name}.tif") as file:
        assert (file.nodata, file.transform, bool(file.overviews(1))) == (255, GRID.transform, True)
        assert file.colormap(1)[1] != file.colormap(1)[0]
        np.testing.assert_array_equal(file.read(1), layer(full.out, name))


def test_perimeters_add_up_to_the_report(full):
    (scar,) = gpd.read_file(f"{full.out}/perimeters.gpkg", layer="perimeters").to_dict("records")
    assert scar["area_ha"] == pytest.approx(full.affected_ha, abs=1e-3)
    for name, hectares in full.report["severity"]["hectares"].items():
        assert scar[f"{name}_share"] * scar["area_ha"] == pytest.approx(hectares, abs=1e-3)


@given(st.integers(0, 999), st.floats(0.1, 0.9), st.integers(4, 30))
def test_any_mask_becomes_one_valid_polygon_for_each_scar(seed, density, chunk):
    grid, random = utm_grid(20, 23), np.random.default_rng(seed)
    mask, hidden = random.random(grid.shape) < density, random.random(grid.shape) < 0.1
    states = np.where(mask, 1, 255 * hidden).astype(np.uint8)
    percent = random.choice(np.uint8([0, 40, 100, 255]), grid.shape)
    affected, confidence = (grid.wrap(values).chunk(chunk).data for values in (states, percent))
    tiles = tiles_of(affected.chunks)
    reduction = scar_reduction(affected, affected != 9, grid, confidence=confidence)
    scars = reduce_together({"scars": reduction}, tiles).compute()["scars"]
    assert len(scars) == ndimage.label(mask, np.ones((3, 3)))[1]
    assert scars.is_valid.all()
    assert scars.area.sum() == mask.sum() * 900
    numbered = zip(scars.geometry, scars.scar, strict=True)
    drawn = features.rasterize(numbered, grid.shape, transform=grid.transform)
    np.testing.assert_array_equal(drawn > 0, mask)
    beside_gap = ndimage.binary_dilation(states == 255)
    for scar in scars.itertuples():
        own = drawn == scar.scar
        assert scar.touches_unobserved == beside_gap[own].any()
        assert scar.touches_edge == (own.sum() > own[1:-1, 1:-1].sum())
        known = percent[own & (percent != 255)]
        expected = known.mean() / 100 if known.size else np.nan
        assert scar.confidence == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_a_cog_s_overviews_show_its_classes_whatever_the_chunks(tmp_path):
    cells = np.random.default_rng(0).choice([0, 1, 255], (135, 5))
    result = Drawn(tmp_path, np.kron(cells, np.ones((8, 8))), chunk=301).write()
    assert cog_validate(f"{result.out}/affected.tif", strict=True, quiet=True)[0]
    for level, side in enumerate((4, 2)):
        with rasterio.open(f"{result.out}/affected.tif", overview_level=level) as file:
            np.testing.assert_array_equal(file.read(1), np.kron(cells, np.ones((side, side))))


@pytest.mark.parametrize("kind", ["gpkg", "geojson"])
def test_scars_that_were_turned_down_are_kept_with_their_reason(tmp_path, capsys, kind):
    large, small = disc(30, 120, 12), disc(100, 20, 5)
    filled_hole = disc(60, 70, 3)
    rejected = 20 * large - 19 * disc(30, 120, 4) + small + filled_hole
    drawn = Drawn(tmp_path, SCAR).judged(np.where(SCAR & ~filled_hole, 80, 255), rejected)
    result = drawn.write(perimeters=kind)
    assert result.perimeters.confidence.tolist() == [0.8]
    assert result.rejected.reason.tolist() == [REASONS[20], REASONS[1]]
    assert result.report["rejected_ha"] == pytest.approx(0.09 * np.sum(large | small), rel=1e-3)
    assert f"Turned down: {REASONS[20]}." in page_of(result)
    printing.result(result)
    assert re.search(
        rf"Turned down +{result.report['rejected_ha']:.1f} ha", capsys.readouterr().out
    )


def test_a_method_that_judges_no_scar_gives_no_confidence(tmp_path):
    result = Drawn(tmp_path, SCAR).write()
    assert result.perimeters.confidence.isna().all()
    assert (result.rejected, result.report["scars"]["largest"][0]["confidence"]) == (None, None)


@pytest.mark.parametrize("may_overstate", [False, True])
def test_a_map_that_may_overstate_is_nowhere_a_lower_bound(tmp_path, capsys, may_overstate):
    result = Drawn(tmp_path, disc(0, 70, 25)).write(may_overstate=may_overstate)
    printing.result(result)
    assert result.report["lower_bound"] is not may_overstate
    for text in (page_of(result), *capsys.readouterr()):
        assert ("lower bound" in text) is not may_overstate


@pytest.mark.parametrize(
    ("radius", "percent", "doubted"), [(10, 74, True), (10, 75, False), (6, 50, False)]
)
def test_a_map_is_doubted_if_a_tenth_of_its_perimeters_is_unsure(
    tmp_path, radius, percent, doubted
):
    other = disc(20, 125, radius)
    confidence = np.select([SCAR, other], [90, percent], 255)
    result = Drawn(tmp_path, SCAR | other).judged(confidence, 0 * SCAR).write()
    assert result.report["may_overstate"] is doubted
    assert ("may be false" in str(result.warnings)) is doubted


@pytest.mark.parametrize("water", [False, True])
def test_the_sea_is_no_gap_in_the_map(tmp_path, water):
    gap = np.indices(GRID.shape)[1] > 85
    result = Drawn(tmp_path, np.where(gap, 255, SCAR), flags=WATER * gap * water).write()
    report = result.report
    assert report["unobserved_ha"] == pytest.approx(0.09 * gap.sum(), rel=1e-3)
    assert report["unobserved_water_ha"] == report["unobserved_ha"] * water
    assert (report["lower_bound"], len(result.warnings)) == ((False, 0) if water else (True, 2))


def test_given_fires_touch_what_their_ground_touches(tmp_path):
    affected = np.zeros(GRID.shape)
    affected[:20, 10:30] = affected[50:60, 50:60] = 1
    boxes = [pixel_box(*box, GRID.crs) for box in ((10, 20, 10, 30), (50, 60, 50, 60))]
    columns = {"scar": [1, 2], "area_ha": [18.0, 9.0], "confidence": np.nan}
    fires = gpd.GeoDataFrame(columns, geometry=boxes, crs=GRID.crs)
    found = Drawn(tmp_path, affected).write(fires=fires).perimeters
    assert found[["area_ha", "touches_edge"]].values.tolist() == [[18, True], [9, False]]


def test_the_geopackage_holds_the_default_style_that_qgis_looks_for(full):
    with closing(sqlite3.connect(f"file:{full.out}/perimeters.gpkg?mode=ro", uri=True)) as file:
        ((style,),) = file.execute(
            "SELECT styleQML FROM layer_styles JOIN gpkg_geometry_columns "
            "ON f_table_name = table_name AND f_geometry_column = column_name WHERE useAsDefault"
        )
        document = ElementTree.fromstring(style)
        symbols = {symbol.get("name") for symbol in document.iter("symbol")}
        assert {rule.get("symbol") for rule in document.iter("rule")} == symbols == {"0", "1"}
        doubtful = document.findall(".//rule")[1].get("filter")
        assert file.execute(f"SELECT * FROM perimeters WHERE {doubtful}").fetchall() == []


def test_geojson_and_the_item_are_cut_at_180_degrees(tmp_path):
    grid = Grid("EPSG:32660", Affine(30, 0, 665_000, 0, -30, 6_657_000), GRID.shape)
    result = Drawn(tmp_path, SCAR, grid=grid).write(perimeters="geojson")
    east, west = sorted(result.perimeters.geometry[0].geoms, key=lambda part: part.bounds[0])
    assert (east.bounds[0], west.bounds[2]) == (-180, 180)
    assert [part.exterior.is_ccw for part in (east, west)] == [True, True]
    assert result.perimeters.to_crs(grid.crs).area[0] == pytest.approx(900 * SCAR.sum(), rel=1e-4)
    item = pystac.Item.from_file(f"{result.out}/item.json")
    assert (round(item.bbox[0]), round(item.bbox[2])) == (180, -180)
    assert shapely.geometry.shape(item.geometry).area < 0.01


def test_geojson_on_request_is_in_degrees(fire, tmp_path):
    result = cb.run(fire.job(tmp_path, perimeters="GeoJSON"))
    (feature,) = json.loads((tmp_path / "perimeters.geojson").read_text())["features"]
    assert shapely.geometry.shape(feature["geometry"]).contains(pixel_box(55, 65, 65, 75))
    assert result.perimeters.crs == "EPSG:4326"


def test_the_item_is_valid_and_links_outputs_and_scenes(full, fire):
    item = pystac.Item.from_file(f"{full.out}/item.json")
    pystac.validation.validate_dict(item.to_dict(), extensions=[])  # their schemas are online
    assert {"map", "affected", "severity", "perimeters", "zones", "report-html"} < set(item.assets)
    assert item.assets["map"].media_type.startswith("application/vnd.zarr")
    assert all(os.path.exists(asset.get_absolute_href()) for asset in item.assets.values())
    assert [link.title for link in item.get_links("derived_from")] == [i["id"] for i in fire.items]


def test_zones_may_overlap_and_their_names_stay_text(full):
    with open(f"{full.out}/zones.csv", encoding="utf-8-sig") as file:
        west, east, park = csv.DictReader(file)
    assert [zone["zone"] for zone in (west, east, park)] == ["'" + NAMES[0], *NAMES[1:]]
    halves = float(west["affected_ha"]) + float(east["affected_ha"])
    assert halves == pytest.approx(full.affected_ha, abs=1e-3)
    assert float(park["affected_ha"]) == pytest.approx(400 * 0.09, rel=1e-3)


def test_zones_are_named_by_the_column_that_tells_them_apart(fire, tmp_path):
    rows = (
        (pixel_box(0, 120, n, n + 50), {"COUNTRY": "Spain", "NAME_2": name})
        for n, name in zip((0, 50, 100), "ABB", strict=True)
    )
    result = cb.run(fire.job(tmp_path / "out", zones=write_geojson(tmp_path / "z.json", *rows)))
    assert [zone["zone"] for zone in result.report["zones"]] == ["A", "B"]
    assert "such as 'B', were added together" in result.warnings[0]


def test_the_page_is_self_contained_and_its_job_reproduces_the_map(full, tmp_path):
    page = page_of(full)
    assert f"<h1>{full.affected_ha:.0f} ha burned</h1>" in page
    assert page.count("<script") == 1
    assert html.escape(NAMES[1]) in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    job = html.unescape(re.search(r"<pre>(.*)</pre>", page, re.S)[1])
    (tmp_path / "job.toml").write_text(job, encoding="utf-8")
    np.testing.assert_array_equal(layer(cb.run(tmp_path / "job.toml").out), layer(full.out))


def test_a_fire_free_scene_has_every_output(tmp_path):
    result = cb.run(fire_archive(tmp_path, burn=0).job(tmp_path / "out"))
    assert (result.affected_ha, len(result.perimeters)) == (0, 0)
    assert "No burned ground was found" in page_of(result)


def test_a_result_reopens_plots_and_displays(full):
    result = cb.open_result(full.out)
    assert (result.report, result.dataset.affected.dtype) == (full.report, np.uint8)
    assert result.dataset.affected.chunks is not None
    for name in result.dataset.data_vars:
        assert result.plot(name).images[0].get_extent()[0] == GRID.transform.c
    assert f"{full.affected_ha:.0f} ha burned" in result._repr_html_()


def test_a_newer_format_is_refused(full, tmp_path):
    (tmp_path / "report.json").write_text(json.dumps(full.report | {"format_version": 2}))
    with pytest.raises(cb.InputError, match="Upgrade cloudburn"):
        cb.open_result(tmp_path)
