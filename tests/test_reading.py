"""Reading pixels: coarser grids, wrong values, dead files, slow servers and hidden fires."""

import logging
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.enums import Resampling

import cloudburn as cb
from cloudburn.catalog import assets, http
from cloudburn.catalog.providers import bucket_session
from cloudburn.catalog.scenes import Asset
from cloudburn.errors import ReadError
from cloudburn.grid import LONLAT, Grid, transformer
from cloudburn.imagery import offsets
from cloudburn.imagery.rasters import Raster
from cloudburn.imagery.reading import overlapping_reads
from cloudburn.runtime.cluster import computing_on
from tests.support.provider import Provider
from tests.support.scenes import (
    BANDS,
    GRID,
    POST,
    PRE,
    SCAR,
    disc,
    fire_archive,
    ground,
    layer,
    utm_grid,
    write_raster,
)

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")
ROUND = Grid("EPSG:32629", Affine(30, 0, 499_920, 0, -30, 4_645_200), (120, 144))  # 240 m fits


def image(folder, stored, grid=GRID, day=POST, nodata=None):
    """Six bands on (row, column, band) as one file."""
    return write_raster(folder / f"{day}.tif", np.moveaxis(stored, -1, 0), grid, nodata)


def load(source, **settings):
    return cb.load(source, **{"dates": POST, "bands": BANDS, "scale": 1e-4} | settings)


@pytest.mark.parametrize("factor", [2, 4, 8])
def test_coarser_pixels_are_the_mean_of_their_clear_ground(archive, factor):
    cloud = np.zeros(ROUND.shape, bool)
    cloud[10:42, 18:70] = True
    archive.add(POST, grid=ROUND, cloud=cloud, burn=disc(80, 70, 25, ROUND.shape))
    fine = cb.load(archive.catalog, dates=POST).nir[0].compute()
    blocks = fine.coarsen(x=factor, y=factor)
    expected = blocks.mean().where(blocks.count() >= factor**2 / 2)
    for chunks in (100 // factor, 2048):
        coarse = cb.load(archive.catalog, dates=POST, resolution=30 * factor, chunks=chunks)
        np.testing.assert_allclose(cb.composite(coarse).nir, expected, atol=1e-6)


def test_bands_come_from_overviews_and_quality_codes_never_do(archive):
    item = archive.add(POST, grid=ROUND, cloud=np.indices(ROUND.shape)[1] < 40)
    expected = cb.load(archive.catalog, dates=POST, resolution=240).nir.values
    for key, change in (("nir08", 1000), ("qa_pixel", 8)):
        with rasterio.open(archive.file(item, key)) as file:
            stored = file.read(1)
        # Overviews of other numbers show which level was read.
        with rasterio.open(
            write_raster(archive.file(item, key), stored + change, ROUND), "r+"
        ) as f:
            f.build_overviews([2, 4], Resampling.average)
            f.write(stored, 1)
    found = cb.load(archive.catalog, dates=POST, resolution=240).nir
    assert np.isnan(expected).any()
    np.testing.assert_allclose(found, expected + 1000 * 2.75e-5, atol=3e-5)


def test_a_file_whose_longitudes_pass_180_is_read_on_both_sides(tmp_path):
    for west, columns in ((179, 200), (-180, 36_000)):
        source = Grid(LONLAT, Affine(0.01, 0, west, 0, -0.01, -16), (100, columns))
        path = write_raster(tmp_path / f"{west}.tif", np.tile(source.x % 360, (100, 1)), source)
        target = Grid("EPSG:32760", Affine(1000, 0, 770_000, 0, -1000, 8_200_000), (50, 100))
        longitude, _ = transformer(target.crs, LONLAT).transform(*np.meshgrid(target.x, target.y))
        assert longitude.min() < 0 < longitude.max()
        np.testing.assert_allclose(Raster(path, "test").on(target), longitude % 360, atol=0.0051)


@pytest.mark.parametrize(("dtype", "nodata"), [("uint16", 65535), ("int16", -9999), ("f4", np.nan)])
def test_zeros_in_every_band_are_padding_and_in_one_are_ground(tmp_path, dtype, nodata):
    stored = (ground() * 1e4).astype(dtype)
    stored[:, 100:], stored[:20, :20, 0], stored[20:40, :20, 3] = 0, 0, 0
    cube = load(image(tmp_path, stored, nodata=nodata), chunks=99)
    for band in cb.composite(cube).compute().values():
        np.testing.assert_array_equal(band.isnull(), np.indices(GRID.shape)[1] >= 100)


def test_a_scale_is_judged_by_the_scene_and_not_by_a_chunk(tmp_path):
    stored = (ground() * 1e4).astype(np.int16)
    stored[:40, :40], stored[80:, :40] = 15_000, -9999  # glint, and a fill that is not declared
    nir = load(image(tmp_path, stored), chunks=40).nir[0].values
    assert np.allclose(nir[:40, :40], 1.5)
    assert np.isnan(nir[80:, :40]).all()
    with pytest.raises(cb.InputError, match="--scale"):
        load(tmp_path, scale=1e-2, chunks=4).nir[0, 50, 50].compute()


def offset_warnings(tallies):
    with cb.errors.collecting_warnings() as warnings:
        offsets.warn_of_offsets(list(tallies), [tallies])
    return " ".join(warnings)


@pytest.mark.parametrize(
    ("case", "noticed"),
    [("dubai", False), ("lasvegas", False), ("pinehollow", False), ("liverpool", False)]
    + [(case, True) for case in ("brumadinho", "devil", "williams", "yucatan")],
)
def test_real_scenes_pass_and_show_a_wrong_offset(cases, case, noticed):
    look = cb.load(cases / case, dates="1984/2025").isel(time=0).compute()
    for error, advice in ((0, None), (0.1, "--offset -0.1"), (0.2, "-0.2"), (-0.1, "--offset 0")):
        said = offset_warnings(
            {case: offsets.count_pixels({b: look[b].values + error for b in look})}
        )
        if advice is None:
            assert not said
        elif noticed:
            assert advice in said


@pytest.mark.parametrize(
    ("raised", "is_offset"),
    [([4], False), ([3, 11], False), ([10, 11], True), (range(0, 12, 2), True)],
)
def test_an_offset_lasts_and_haze_passes(raised, is_offset):
    bands = dict(zip(BANDS, np.moveaxis(ground(), -1, 0), strict=True))
    looks = ({band: v + 0.1 * (n in raised) for band, v in bands.items()} for n in range(12))
    said = offset_warnings({str(n): offsets.count_pixels(look) for n, look in enumerate(looks)})
    assert ("offset is missing" in said) == is_offset


@pytest.mark.parametrize("error", [0, 0.1])
def test_dry_ground_with_nothing_dark_is_judged_beside_its_later_look(error):
    rng = np.random.default_rng(0)
    dry = dict(zip(BANDS, (0.11, 0.11, 0.13, 0.25, 0.28, 0.19), strict=True))
    before = {band: value + rng.uniform(0, 0.01, (40, 40)) for band, value in dry.items()}
    after = {band: np.where(np.arange(40) < 20, 0.07, values) for band, values in before.items()}
    looks = {"before": {band: values + error for band, values in before.items()}, "after": after}
    said = offset_warnings({name: offsets.count_pixels(look) for name, look in looks.items()})
    assert ("offset is missing" in said) == bool(error)


@pytest.mark.parametrize(
    "spectrum",
    [(0.11, 0.11, 0.13, 0.25, 0.28, 0.19), (0.13, 0.14, 0.16, 0.29, 0.33, 0.22)],
    ids=["sagebrush", "dry grass"],
)
@pytest.mark.parametrize("error", [0, 0.1])
def test_a_lone_dry_scene_is_not_taken_to_lack_an_offset(spectrum, error):
    noise = np.random.default_rng(0).uniform(0, 0.01, (len(BANDS), 40, 40))
    look = dict(zip(BANDS, np.reshape(spectrum, (-1, 1, 1)) + noise + error, strict=True))
    said = offset_warnings({"alone": offsets.count_pixels(look)})
    assert ("offset is missing" in said) == bool(error)


def test_no_look_of_a_real_series_with_unmasked_cloud_seems_to_lack_an_offset(cases):
    cube = cb.load(cases / "series/beetle", dates="2017-06/2018-01").compute()
    for day in cube.time:
        look = {band: cube[band].sel(time=day).values for band in cube}
        assert not offset_warnings({"alone": offsets.count_pixels(look)})


@pytest.mark.parametrize(("errors", "advice"), [((0.1, 0.1), "-0.1"), ((0, -0.1), "--offset 0")])
def test_a_job_names_the_scenes_whose_offset_is_wrong(archive, tmp_path, errors, advice):
    for day, error in zip((PRE, POST), errors, strict=True):
        archive.add(day, values=ground(burn=SCAR * (day == POST)) + error)
    said = cb.run(archive.job(tmp_path / "out", method="kmeans", steps=0)).warnings
    assert [w for w in said if advice in w and archive.items[1]["id"] in w]
    assert any("brighter in --pre" in w for w in said) == (errors[0] != errors[1])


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


def test_a_wait_ends_when_the_run_stops(monkeypatch):
    monkeypatch.setenv("CLOUDBURN_HTTP_PATIENCE", "600")
    waiting = http.Waiting("somewhere")
    thread = threading.Thread(target=waiting.pause, args=("is busy", 600), daemon=True)
    thread.start()
    for _ in range(3000):
        if thread.is_alive():
            http.stop_waiting()
            time.sleep(0.01)
    assert waiting.is_over


def test_imagery_can_have_its_own_endpoint_and_keys(tmp_path, monkeypatch):
    archive, seen = fire_archive(tmp_path), []
    with Provider(tmp_path, archive.items) as imagery, Provider(tmp_path) as outputs:
        handler, respond = imagery.RequestHandlerClass, imagery.RequestHandlerClass.reply
        monkeypatch.setattr(
            handler, "reply", lambda h, *a, **k: seen.append(h.headers) or respond(h, *a, **k)
        )
        monkeypatch.setenv("AWS_ENDPOINT_URL", outputs.url)
        monkeypatch.setenv("AWS_SESSION_TOKEN", "for-the-outputs")
        own = {"ENDPOINT_URL": imagery.url, "ACCESS_KEY_ID": "second", "SECRET_ACCESS_KEY": "x"}
        for name, value in own.items():
            monkeypatch.setenv(f"CLOUDBURN_IMAGERY_{name}", value)
        href = imagery.items[0]["assets"]["red"]["href"].replace(imagery.url, "s3:/")
        assert assets.with_dataset(Asset(href), lambda file: file.shape, "a scene") == GRID.shape
        assert all("Credential=second/" in headers["Authorization"] for headers in seen)
        assert not any("X-Amz-Security-Token" in headers for headers in seen)
        assert not outputs.requests
        assets.with_dataset(Asset(href), lambda file: file.shape)  # such as a reference
        assert outputs.requests
        assert "Credential=test/" in seen[-1]["Authorization"]


def test_a_buckets_own_settings_come_before_the_outputs(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    asset = Asset("s3://a/b.tif", endpoint="https://127.0.0.1:2", unsigned=True, region="south")
    options = bucket_session(asset, imagery=True).get_credential_options()
    assert options.items() >= {"AWS_S3_ENDPOINT": "127.0.0.1:2", "AWS_REGION": "south"}.items()
    assert options["AWS_NO_SIGN_REQUEST"] == "YES"
    monkeypatch.setenv("CLOUDBURN_IMAGERY_ACCESS_KEY_ID", "second")
    with pytest.raises(cb.InputError, match="CLOUDBURN_IMAGERY_SECRET_ACCESS_KEY"):
        bucket_session(asset, imagery=True)


WEST = np.indices(GRID.shape)[1] < 70


@pytest.mark.parametrize(
    ("burns", "method", "warned"),
    [
        ((0, SCAR, SCAR), "auto", True),
        ((0, SCAR & WEST, SCAR & WEST), "auto", True),
        ((0, SCAR, SCAR), "kmeans", True),
        ((0, 0, SCAR), "auto", False),
        ((SCAR & WEST,) * 3, "auto", False),
    ],
)
def test_a_fire_that_the_median_of_pre_hides_is_a_warning(archive, tmp_path, burns, method, warned):
    for day, burn in zip(("2022-06-04", "2022-06-12", PRE), burns, strict=True):
        archive.add(day, burn=burn)
    archive.add(POST, burn=SCAR)
    result = cb.run(archive.job(tmp_path / "out", pre="2022-06", method=method, steps=0))
    assert any("last look of --pre" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize("burned_at_first", [False, True])
def test_a_scar_that_stops_at_an_earlier_pass_is_a_lower_bound(archive, tmp_path, burned_at_first):
    archive.add(PRE)
    west, east = ground(burn=SCAR * burned_at_first)[:, :70], ground(burn=SCAR)[:, 70:]
    archive.add("2022-07-02", grid=utm_grid(120, 70), values=west)
    archive.add("2022-07-09", grid=utm_grid(120, 80, right=70), values=east)
    result = cb.run(archive.job(tmp_path / "out", post="2022-07", chunks=70))
    assert result.report["lower_bound"] != burned_at_first
    assert any("earlier pass" in warning for warning in result.warnings) != burned_at_first
