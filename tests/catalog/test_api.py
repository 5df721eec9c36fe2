"""Searching a provider's API, against servers on loopback."""

import json

import numpy as np
import pytest
import rasterio

import cloudburn as cb
from cloudburn.errors import ProviderError
from cloudburn.grid import Grid
from tests.support import processes
from tests.support.named_providers import job
from tests.support.provider import Provider
from tests.support.scenes import GRID, POST, PRE, fire_archive, layer, pixel_box


@pytest.mark.parametrize(
    ("name", "collection"), [("earth-search", "landsat-c2-l2"), ("usgs", "landsat-c2l2-sr")]
)
def test_each_provider_is_asked_for_its_own_collection(server, name, collection):
    plan = cb.dry_run(job(catalog=name, collection="landsat-c2-l2", max_cloud=20))
    assert [scene["date"] for scene in plan["scenes"]] == [PRE, POST]
    _, search = server.requests["search"][0]
    assert (search["collections"], search["limit"]) == ([collection], 100)
    assert search["query"] == {"eo:cloud_cover": {"lte": 20}}
    assert not server.requests["account"]


def test_filters_are_applied_again_on_the_client(server):
    with pytest.raises(cb.InputError, match="above the limit of 1%"):
        cb.dry_run(job(max_cloud=1))
    with pytest.raises(cb.InputError, match="none is from landsat-9"):
        cb.dry_run(job(platforms="landsat-9"))


def test_cloud_and_platform_filters_keep_modis(server, recorded):
    server.items = [recorded("pc-modis-13Q1-061-1")]
    modis = job(
        collection="MOD13Q1", bbox=(179.2, -16.7, 179.5, -16.4), pre=None, post="2025-02-20"
    )
    assert len(cb.dry_run(modis.replace(max_cloud=5))["scenes"]) == 1
    assert "query" not in server.requests["search"][0][1]
    with pytest.raises(cb.InputError, match="none is from"):
        cb.dry_run(modis.replace(collection="myd13q1"))


def test_a_search_outlasts_throttling_errors_and_timeouts(server, monkeypatch):
    monkeypatch.setenv("CLOUDBURN_HTTP_TIMEOUT", "1")
    server.faults["search"] = [429, None, 504, "stall", 503]
    assert len(cb.dry_run(job())["scenes"]) == 2
    (throttled, _), (retried, _) = server.requests["search"][:2]
    assert retried - throttled >= 1  # Retry-After


def test_an_api_that_offers_only_get(server):
    server.search_method = "GET"
    assert len(cb.dry_run(job())["scenes"]) == 2
    assert "collections=landsat-c2-l2" in server.requests["search"][0][1]


def test_paging_goes_on_past_an_empty_page(server):
    server.items.insert(1, None)
    assert len(cb.dry_run(job(post="2022-06/2022-07", pre=None))["scenes"]) == 2


def test_a_file_that_changed_on_the_server_is_read_afresh(tmp_path):
    archive = fire_archive(tmp_path)
    with Provider(tmp_path, archive.items) as server:
        served = job(tmp_path / "out", catalog=server.url, collection="landsat-c2-l2")
        assert cb.run(served).affected_ha > 100
        fire_archive(tmp_path, burn=0)
        assert cb.run(served).affected_ha == 0


def test_a_lost_page_is_an_error_and_not_a_shorter_list(server, monkeypatch):
    monkeypatch.setenv("CLOUDBURN_HTTP_PATIENCE", "0.05")
    server.faults["search"] = [None] + [502] * 20
    with pytest.raises(ProviderError, match="502"):
        cb.dry_run(job(post="2022-06/2022-07", pre=None))


def test_only_the_tiles_under_the_area_are_fetched(archive, tmp_path):
    grid = Grid(GRID.crs, GRID.transform, (1100, 1300))
    item = archive.add(POST, grid=grid)
    with Provider(archive.folder, archive.items) as server:
        settings = {
            "catalog": server.url,
            "collection": "landsat-c2-l2",
            "pre": None,
            "margin_km": 0,
        }
        cb.run(
            job(
                tmp_path / "out", **settings, bbox=pixel_box(270, 750, 270, 1000).bounds, chunks=300
            )
        )
    needed = 0
    for key in item["assets"]:
        with rasterio.open(archive.file(item, key)) as file:
            needed += sum(file.block_size(1, i, j) for i in (1, 2) for j in (1, 2, 3))
    assert needed <= sum(server.sent) <= 1.2 * needed


@pytest.mark.slow
def test_a_real_stac_api_server_gives_the_same_map(cases, tmp_path):
    folder, port = cases / "hotpot", processes.free_port()
    items = json.loads((folder / "items.json").read_text())["features"]
    hotpot = cb.Job(
        catalog=folder / "items.json",
        collection="scenes",
        bbox=(-117.15, 40.9, -116.6, 41.25),
        pre="2016-06-22",
        post="2016-07-08",
        method="kmeans",
    )
    with Provider(folder, items) as files:
        listing = tmp_path / "items.json"
        listing.write_text(json.dumps({"type": "FeatureCollection", "features": files.items}))
        flags = "--addr", f"127.0.0.1:{port}", "--use-duckdb", "false", "--create-collections"
        with processes.running(processes.program("rustac"), "serve", *flags, listing):
            processes.wait_for_port(port)
            served = cb.run(
                hotpot.replace(catalog=f"http://127.0.0.1:{port}", out=tmp_path / "api")
            )
        assert files.sent
    local = cb.run(hotpot.replace(out=tmp_path / "static"))
    assert served.affected_ha > 30_000
    np.testing.assert_array_equal(layer(served.out), layer(local.out))


@pytest.mark.live
@pytest.mark.parametrize(
    ("catalog", "collection"),
    [
        ("planetary-computer", "landsat-c2-l2"),
        ("planetary-computer", "mod13q1"),
        ("planetary-computer", "sentinel-2-l2a"),
        ("earth-search", "sentinel-2-l2a"),
    ],
)
def test_a_live_provider_serves_reflectance(catalog, collection):
    cube = cb.load(catalog, collection, bbox=(-6.25, 41.85, -6.2, 41.88), dates="2022-08")
    assert 0.05 < float(cb.composite(cube).nir.mean()) < 0.6
