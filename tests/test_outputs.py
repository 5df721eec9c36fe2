"""What a run leaves behind, read with other people's tools."""

import csv
import html
import json
import os
import re
import shutil

import geopandas as gpd
import numpy as np
import pystac.validation
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rasterio import features
from rio_cogeo import cog_validate
from scipy import ndimage

import cloudburn as cb
from cloudburn.chunked.tiles import tiles_of
from cloudburn.outputs.data.scars import find_scars
from tests.conftest import skip_or_fail
from tests.support import processes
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
    assert set(store.data_vars) == {"affected", "index", "filtered", "severity", "cbi"}
    assert (store.affected.rio.crs.to_epsg(), store.rio.transform()) == (32629, GRID.transform)
    assert (store.attrs["format_version"], len(store.attrs["scenes"])) == (1, 2)
    np.testing.assert_array_equal(store.affected.isnull(), disc(15, 130, 10))
    with rasterio.open(f'ZARR:"{full.out}/map.zarr":/affected') as file:
        assert (file.crs.to_epsg(), file.transform, file.nodata) == (32629, GRID.transform, 255)
        np.testing.assert_array_equal(file.read(1), layer(full.out))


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
    grid = utm_grid(20, 23)
    mask = np.random.default_rng(seed).random(grid.shape) < density
    affected = grid.wrap(mask.astype(np.uint8)).chunk(chunk).data
    scars = find_scars(affected, affected < 9, grid, tiles_of(affected.chunks)).compute()
    assert len(scars) == ndimage.label(mask, np.ones((3, 3)))[1]
    assert scars.is_valid.all()
    assert scars.area.sum() == mask.sum() * 900
    drawn = features.rasterize(scars.geometry, grid.shape, transform=grid.transform)
    np.testing.assert_array_equal(drawn, mask)


def test_geojson_on_request_is_in_degrees(fire, tmp_path):
    result = cb.run(fire.job(tmp_path, perimeters="GeoJSON"))
    (feature,) = json.loads((tmp_path / "perimeters.geojson").read_text())["features"]
    assert shapely.geometry.shape(feature["geometry"]).contains(pixel_box(55, 65, 65, 75))
    assert result.perimeters.crs == "EPSG:4326"


def test_the_item_is_valid_and_links_outputs_and_scenes(full, fire):
    item = pystac.Item.from_file(f"{full.out}/item.json")
    pystac.validation.validate_dict(item.to_dict(), extensions=[])  # their schemas are online
    assert {"map", "affected", "severity", "perimeters", "zones", "report-html"} < set(item.assets)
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


def page_of(result):
    with open(f"{result.out}/report.html", encoding="utf-8") as file:
        return file.read()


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


_PROBE = """<script>
onload = () => document.body.innerText = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => [
    page.documentElement.scrollWidth <= page.documentElement.clientWidth,
    [...page.images].filter(image => image.naturalWidth).length]))
</script>"""


def test_the_page_fits_a_phone_and_a_desktop_in_chromium(full, tmp_path):
    browser = shutil.which("chromium") or skip_or_fail("needs chromium on the PATH")
    page = html.escape(page_of(full))
    frames = "".join(f'<iframe width="{w}" srcdoc="{page}"></iframe>' for w in (340, 1400))
    (tmp_path / "probe.html").write_text(
        f'<meta charset="utf-8">{frames}{_PROBE}', encoding="utf-8"
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    options = [f"--{flag}" for flag in (*flags.split(), f"user-data-dir={tmp_path}/profile")]
    shown = processes.finished(browser, *options, (tmp_path / "probe.html").as_uri(), timeout=120)
    assert "[[true,10],[true,10]]" in shown.stdout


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
