"""Scheduled runs over an archive that grows."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pystac.validation
import pytest
import xarray as xr

import cloudburn as cb
from cloudburn.runtime.locks import exclusive
from tests.support import processes
from tests.support.scenes import (
    PRE,
    SCAR,
    Archive,
    dice,
    disc,
    ground,
    layer,
    pixel_box,
    snapshot,
    utm_grid,
    write_geojson,
    write_raster,
)

DAYS = "2022-07-06", "2022-07-22", "2022-08-07"
FIRST, SECOND = disc(40, 35, 18), disc(80, 110, 20)
CLOUD = np.indices(FIRST.shape)[1] >= 110
LAYERS = "affected", "burn_date", "last_clear_date"


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """One fire by the first date. Another by the second, half of it under cloud until the third."""
    archive = Archive(tmp_path_factory.mktemp("season"))
    archive.add(PRE)
    archive.add(DAYS[0], burn=FIRST)
    archive.add(DAYS[1], burn=FIRST | SECOND, cloud=CLOUD)
    archive.add(DAYS[2], burn=FIRST | SECOND)
    return archive


def write_job(folder, catalog, extra=""):
    settings = f"catalog = '{catalog}'\nsince = 2022-07-01\nuntil = 2022-08-31\nchunks = 80\n"
    (folder / "job.toml").write_text(f'{settings}out = "out"\n{extra}')
    return folder / "job.toml"


@pytest.fixture(scope="module")
def expected(season, tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    cb.watch_once(write_job(folder, season.catalog))
    return folder / "out"


@pytest.fixture
def feed(season, archive, tmp_path):
    """A copy of the season that a test may change, with its job as `feed.toml`."""
    shutil.copytree(season.folder, archive.folder)
    archive.items, archive.toml = list(season.items), write_job(tmp_path, archive.catalog)
    archive.ids = [item["id"] for item in season.items]
    return archive


def burns(out):
    items = pystac.Catalog.from_file(f"{out}/catalog/catalog.json").get_items(recursive=True)
    return {item.properties["cloudburn:scene"]: item for item in items}


def assert_same(out, expected):
    for name in LAYERS:
        np.testing.assert_array_equal(layer(out, name), layer(expected, name), name)
    ours, theirs = (
        {scene: item.properties["cloudburn:affected_ha"] for scene, item in burns(folder).items()}
        for folder in (out, expected)
    )
    assert ours == theirs


def test_each_pixel_has_its_first_detection_and_the_clear_look_before(expected):
    store = xr.open_zarr(expected / "map.zarr")
    assert dice(store.affected.values == 1, FIRST | SECOND) > 0.95
    for pixel, dates in {
        (40, 35): [DAYS[0], PRE],
        (80, 100): [DAYS[1], DAYS[0]],
        (80, 120): [DAYS[2], DAYS[0]],
        (5, 140): ["NaT", DAYS[2]],
    }.items():
        assert [str(store[name].values[pixel])[:10] for name in LAYERS[1:]] == dates


def test_the_catalog_lists_each_scenes_new_burns(expected, season):
    items = burns(expected)
    assert list(items) == [item["id"] for item in season.items[1:]]
    frames = [gpd.read_file(item.assets["burns"].get_absolute_href()) for item in items.values()]
    total = sum(frame["area_ha"].sum() for frame in frames)
    assert total == pytest.approx(cb.open_result(expected).affected_ha, abs=0.01)
    for item in items.values():
        pystac.validation.validate_dict(item.to_dict(), extensions=[])


@pytest.mark.parametrize("order", [(1, 2, 3), (3, 1, 2)])
def test_the_order_of_arrival_does_not_matter(cli, feed, expected, tmp_path, order):
    for count, number in enumerate(order, 1):
        feed.save([feed.items[n] for n in (0, *order[:count])])
        printed = json.loads(cli("watch", feed.toml, "--json").out)
        assert (printed["processed"], printed["failed"]) == ([feed.ids[number]], [])
    assert_same(tmp_path / "out", expected)


def test_a_fixed_pre_window_gives_the_same_burns(season, expected, tmp_path):
    cb.watch_once(write_job(tmp_path, season.catalog, f"pre = {PRE}"))
    assert dice(layer(tmp_path / "out") == 1, layer(expected) == 1) > 0.98
    assert layer(tmp_path / "out", "burn_date")[80, 120] == layer(expected, "burn_date")[80, 120]


def test_nothing_new_reads_no_pixel_and_a_small_scene_rewrites_one_chunk(feed, tmp_path):
    cb.watch_once(feed.toml)
    before, hidden = snapshot(tmp_path / "out"), tmp_path / "hidden"
    shutil.move(feed.folder, hidden)
    feed.folder.mkdir()
    feed.save()
    result = cb.watch_once(feed.toml)
    assert (result.processed, result.failed, snapshot(tmp_path / "out") == before) == ([], [], True)
    shutil.copytree(hidden, feed.folder, dirs_exist_ok=True)
    chunks = list(tmp_path.glob("out/map.zarr/affected/[0-9]*"))
    stamps = [path.stat().st_mtime_ns for path in chunks]
    feed.add("2022-08-23", grid=utm_grid(40, 40, down=80))
    assert len(cb.watch_once(feed.toml).processed) == 1
    assert [p.name for p, t in zip(chunks, stamps, strict=True) if p.stat().st_mtime_ns != t] == [
        "1.0"
    ]


def test_a_reprocessed_scene_counts_once(feed, expected, tmp_path):
    first = cb.watch_once(feed.toml)
    again = feed.add(DAYS[0], name="LC08_L2SP_204031_20220706_20230101_02_T1", burn=FIRST)
    second = cb.watch_once(feed.toml)
    assert (second.processed, second.affected_ha) == ([], first.affected_ha)
    assert again["id"] in second.revised
    np.testing.assert_array_equal(
        layer(tmp_path / "out", "burn_date"), layer(expected, "burn_date")
    )


def test_a_bad_scene_is_recorded_and_retried_while_the_others_finish(cli, feed, expected, tmp_path):
    path = feed.file(feed.items[2], "nir08")
    path.rename(tmp_path / "away")
    status, printed, error = cli("watch", feed.toml, "--json")
    assert (status, str(path) in error) == (1, True)
    assert [json.loads(printed)[key] for key in ("processed", "failed")] == [
        feed.ids[1::2],
        [feed.ids[2]],
    ]
    (tmp_path / "away").rename(path)
    status, printed, _ = cli("watch", feed.toml, "--json")
    assert (status, json.loads(printed)["processed"]) == (0, [feed.ids[2]])
    assert_same(tmp_path / "out", expected)


def test_kills_lose_nothing_and_double_nothing(feed, expected, tmp_path):
    for pattern, nth in (
        ("ledger.json", 3),
        ("scenes/.*/affected/[0-9]", 2),
        ("map.zarr/burn_date/[0-9]", 2),
        ("catalog.json", 1),
    ):
        assert processes.killed(pattern, nth, "watch", feed.toml)
    assert cb.watch_once(feed.toml).processed == feed.ids[1:]
    assert_same(tmp_path / "out", expected)


def test_a_second_run_and_a_changed_job_are_refused(cli, feed, tmp_path):
    feed.save(feed.items[:2])
    assert cli("watch", feed.toml).status == 0
    with exclusive(str(tmp_path / "out")):
        assert "Another run" in cli("watch", feed.toml).err
    write_job(tmp_path, feed.catalog, "min_area_ha = 500")
    status, _, error = cli("watch", feed.toml)
    assert (status, "differs in min_area_ha" in error) == (2, True)
    assert "0.0 ha" in cli("watch", feed.toml, "--overwrite").out
    assert "belongs to" in cli("map", *feed.flags(tmp_path / "out"), "--post", DAYS[0]).err


def test_a_quiet_feed_gets_a_warning(feed, tmp_path):
    feed.save(feed.items[:2])
    assert any("gone quiet" in warning for warning in cb.watch_once(feed.toml).warnings)


def test_every_keeps_running(feed, tmp_path):
    feed.save(feed.items[:2])
    log = tmp_path / "log"
    command = processes.program("cloudburn"), "watch", feed.toml, "--every", "0.2s", "--json"
    with log.open("w") as file, processes.running(*command, stdout=file):
        processes.wait_until(lambda: feed.ids[1] in log.read_text())
        (tmp_path / "new").write_text(
            json.dumps({"type": "FeatureCollection", "features": feed.items[:3]})
        )
        (tmp_path / "new").replace(feed.catalog)
        processes.wait_until(lambda: feed.ids[2] in log.read_text())
    passes = [json.loads(line)["processed"] for line in log.read_text().splitlines()]
    assert [ids for ids in passes if ids] == [[feed.ids[1]], [feed.ids[2]]]


@pytest.mark.parametrize("missed_by_quality_band", [False, True])
def test_small_clouds_over_a_scar_are_filled_in_at_the_next_look(
    archive, tmp_path, missed_by_quality_band
):
    puffs = (np.indices(SCAR.shape) // 5 % 2).all(axis=0)
    archive.add(PRE)
    cloudy = (
        {"values": ground(burn=SCAR, cloud=puffs)}
        if missed_by_quality_band
        else {"burn": SCAR, "cloud": puffs}
    )
    archive.add(DAYS[0], **cloudy)
    job = write_job(tmp_path, archive.catalog)
    first = cb.watch_once(job)
    archive.add(DAYS[1], burn=SCAR)
    assert cb.watch_once(job).affected_ha > first.affected_ha
    assert dice(layer(tmp_path / "out") == 1, SCAR) > 0.99
    assert not cb.open_result(tmp_path / "out").report["lower_bound"]


def test_a_scar_beside_ground_not_seen_since_is_a_lower_bound(feed, tmp_path):
    feed.save(feed.items[:3])
    assert any("lower bound" in warning for warning in cb.watch_once(feed.toml).warnings)
    result = cb.open_result(tmp_path / "out")
    assert result.report["lower_bound"]
    assert result.perimeters["touches_unobserved"].tolist() == [False, True]


@pytest.mark.parametrize("key", ["aoi", "exclude"])
def test_an_edited_file_is_a_changed_job(cli, feed, tmp_path, key):
    feed.save(feed.items[:2])
    name, job = ("a.json", "a.tif")[key == "exclude"], tmp_path / "job.toml"
    write_job(tmp_path, feed.catalog, f"{key} = '{name}'")
    for columns, status in ((35, 0), (35, 0), (90, 2)):
        write_geojson(tmp_path / "a.json", (pixel_box(0, 120, 0, columns), {}))
        write_raster(tmp_path / "a.tif", (np.indices(SCAR.shape)[1] > columns).astype(np.uint8))
        outcome = cli("watch", job)
        assert outcome.status == status
    assert f"the content of {key}" in outcome.err
    assert cli("watch", job, "--overwrite").status == 0
    assert cb.open_result(tmp_path / "out").affected_ha == pytest.approx(
        FIRST.sum() * 0.09, rel=0.03
    )


def test_a_scene_that_reaches_past_a_watch_with_no_area_gets_a_warning(feed):
    feed.save(feed.items[:2])
    cb.watch_once(feed.toml)
    feed.items = feed.items[:2]
    feed.add(DAYS[1], grid=utm_grid(right=100))
    assert any("Give the job an area" in warning for warning in cb.watch_once(feed.toml).warnings)


def test_overwrite_destroys_nothing_for_a_bad_job_or_its_own_inputs(cli, feed, tmp_path):
    feed.save(feed.items[:2])
    cb.watch_once(feed.toml)
    before = snapshot(tmp_path / "out")
    assert (
        cli("watch", write_job(tmp_path, feed.catalog, "index = 'nbrr'"), "--overwrite").status == 2
    )
    assert snapshot(tmp_path / "out") == before
    moved = feed.folder.rename(tmp_path / "catalog")
    outcome = cli("watch", write_job(tmp_path, moved), "--out", tmp_path, "--overwrite")
    assert (outcome.status, (moved / "items.json").exists()) == (2, True)


def test_a_deleted_store_is_rebuilt(season, expected, tmp_path):
    shutil.copytree(expected, tmp_path / "out")
    shutil.rmtree(tmp_path / "out/map.zarr")
    assert cb.watch_once(write_job(tmp_path, season.catalog)).processed == []
    assert_same(tmp_path / "out", expected)


def test_malformed_items_fail_alone(feed):
    undated = feed.items[2] | {"properties": {"datetime": None}}
    hollow = feed.items[3] | {
        "assets": feed.items[3]["assets"] | {"red": None, "blue": {"href": None}}
    }
    (feed.folder / "cut.json").write_text('{"type": "Fea')
    links = [{"rel": "item", "href": "cut.json"}]
    listing = {"type": "FeatureCollection", "features": [undated, hollow, *feed.items[:2]]}
    feed.catalog.write_text(json.dumps(listing | {"links": links}))
    result = cb.watch_once(feed.toml)
    assert (result.processed, set(result.failed)) == ([feed.ids[1]], {"cut", *feed.ids[2:]})
