"""A pass over the imagery: dead files, busy servers and overlapping reads."""

import logging
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.catalog import assets, http
from cloudburn.catalog.scenes import Asset
from cloudburn.errors import ReadError
from cloudburn.grid import LONLAT
from cloudburn.imagery.reading import overlapping_reads
from cloudburn.runtime.cluster import computing_on
from tests.support.provider import Provider
from tests.support.scenes import GRID, POST, PRE, disc, layer, utm_grid

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


@pytest.mark.slow
def test_a_scene_that_fails_in_one_chunk_is_left_out_of_all(tmp_path, archive):
    grid = utm_grid(40, 600)
    archive.add(PRE, grid=grid)
    archive.add("2022-07-06", grid=grid, burn=disc(20, 40, 15, grid.shape))
    job = archive.job(None, post="2022-07", chunks=256, steps=0)
    cb.run(job.replace(out=tmp_path / "without"))
    cut = archive.add(POST, grid=grid)
    path = archive.file(cut, "nir08")
    path.write_bytes(path.read_bytes()[:-2000])
    job = job.replace(out=tmp_path / "out")
    assert cb.load(archive.catalog, dates=POST, chunks=256).nir[0, :, :256].notnull().all()
    with pytest.raises(ReadError, match=r"nir08.*--skip-unreadable"):
        cb.run(job)
    result = cb.run(job.replace(skip_unreadable=True))
    np.testing.assert_array_equal(layer(result.out, "index"), layer(tmp_path / "without", "index"))
    assert any(cut["id"] in warning for warning in result.warnings)
    assert [scene["id"] for scene in result.report["scenes"] if "error" in scene] == [cut["id"]]
    with pytest.raises(ReadError, match="No scene of --post can be read"):
        cb.run(job.replace(post=POST, skip_unreadable=True, out=tmp_path / "none"))


def test_load_can_leave_out_a_scene_with_a_dead_file(archive):
    archive.add(PRE)
    archive.file(archive.add(POST), "blue").unlink()
    with pytest.warns(cb.CloudburnWarning, match="20220722.*left out"):
        cube = cb.load(archive.catalog, dates="2022", skip_unreadable=True)
    assert cube.id.values.tolist() == [archive.items[0]["id"]]


@pytest.fixture
def server(fire):
    with Provider(fire.folder, fire.items) as provider:
        yield provider


def served(server):
    where = {"bbox": GRID.outline(LONLAT).bounds, "dates": f"{PRE}/{POST}"}
    return cb.load(server.url, "landsat-c2-l2", **where)


@pytest.mark.parametrize(("limit", "expected"), [(None, 12), (3, 3)])
def test_reads_overlap_up_to_the_providers_limit(server, monkeypatch, limit, expected):
    """The bands' reads go on only once `expected` of them are under way together."""
    meeting, lock, under_way, most = (
        threading.Barrier(expected, timeout=30),
        threading.Lock(),
        [],
        [],
    )
    attempt = assets._attempt

    def watched(asset, url, use, **options):
        def counted(dataset):
            with lock:
                under_way.append(url)
                most.append(len(under_way))
            if "qa_pixel" not in url:
                meeting.wait()
            under_way.remove(url)
            return use(dataset)

        return attempt(replace(asset, max_connections=limit), url, counted, **options)

    cube = served(server)
    monkeypatch.setattr(assets, "_attempt", watched)
    remote = SimpleNamespace(bands={"nir": Asset(server.url)})
    with computing_on("threads", 2), overlapping_reads([remote], 2048**2):
        assert cb.composite(cube).compute().nir.notnull().any()
    assert max(most) == expected


@pytest.mark.parametrize("route", ["account", "search"])
def test_a_busy_server_is_tried_until_patience_runs_out(server, monkeypatch, caplog, route):
    monkeypatch.setenv("CLOUDBURN_HTTP_BACKOFF", "0.0001")
    monkeypatch.setenv("CLOUDBURN_HTTP_PATIENCE", "60")
    monkeypatch.setattr(http, "_last_notice", {})
    server.faults[route] = [503, 504] * 25
    with caplog.at_level(logging.WARNING, "cloudburn"):
        assert served(server).red[0].notnull().any()
    assert not server.faults[route]
    assert caplog.text.count("Trying again for up to 60 s") == 1
    monkeypatch.setenv("CLOUDBURN_HTTP_PATIENCE", "0.05")
    server.faults[route] = [503] * 10**4
    with pytest.raises(cb.CloudburnError, match="503"):
        served(server).red[1].compute()


def test_a_missing_asset_is_an_error_and_never_nodata(archive):
    archive.file(archive.add(PRE), "red").unlink()
    with pytest.raises(ReadError, match=r"red\.tif"):
        cb.load(archive.catalog, dates=PRE).red.compute()
