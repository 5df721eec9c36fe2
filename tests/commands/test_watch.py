"""Scheduled runs over an archive that grows."""

import errno
import json
import logging
import shutil
from pathlib import Path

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
LAYERS = "affected", "burn_date", "last_clear_date", "burn_count", "provisional", "severity"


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
        assert [str(store[name].values[pixel])[:10] for name in LAYERS[1:3]] == dates


def test_the_catalog_lists_each_scenes_new_burns(expected, season):
    items = burns(expected)
    assert list(items) == [item["id"] for item in season.items[1:]]
    statuses = [item.properties["cloudburn:status"] for item in items.values()]
    assert statuses == ["confirmed", "confirmed", "provisional"]
    frames = [gpd.read_file(item.assets["burns"].get_absolute_href()) for item in items.values()]
    assert {"scar", "touches_unobserved", "touches_edge", "scene", "date"} <= set(frames[0])
    total = sum(frame["area_ha"].sum() for frame in frames)
    assert total == pytest.approx(cb.open_result(expected).affected_ha, abs=0.01)
    for item in items.values():
        pystac.validation.validate_dict(item.to_dict(), extensions=[])


@pytest.mark.slow
def test_a_fixed_pre_window_gives_the_same_burns(season, expected, tmp_path):
    cb.watch_once(write_job(tmp_path, season.catalog, f"pre = {PRE}"))
    assert dice(layer(tmp_path / "out") == 1, layer(expected) == 1) > 0.98
    assert layer(tmp_path / "out", "burn_date")[80, 120] == layer(expected, "burn_date")[80, 120]


@pytest.mark.slow
def test_nothing_new_reads_no_pixel_and_a_small_scene_is_scanned_in_one_chunk(
    feed, tmp_path, caplog
):
    cb.watch_once(feed.toml)
    before, hidden = snapshot(tmp_path / "out"), tmp_path / "hidden"
    shutil.move(feed.folder, hidden)
    feed.folder.mkdir()
    feed.save()
    result = cb.watch_once(feed.toml)
    assert (result.processed, result.failed, snapshot(tmp_path / "out") == before) == ([], [], True)
    shutil.copytree(hidden, feed.folder, dirs_exist_ok=True)
    feed.add("2022-08-23", grid=utm_grid(40, 40, down=80))
    with caplog.at_level(logging.INFO, "cloudburn"):
        assert len(cb.watch_once(feed.toml).processed) == 1
    assert "Stage scan: 1 of 4 chunks to do" in caplog.messages


@pytest.mark.slow
def test_a_new_scene_has_only_its_own_part_of_a_region_classified(archive, tmp_path, caplog):
    for right in (0, 1050):
        for day, burn in ((PRE, 0), (DAYS[0], FIRST)):
            archive.add(day, grid=utm_grid(right=right), name=f"{day}-{right}", burn=burn)
    job = cb.Job(catalog=archive.catalog, since="2022-07", until="2022-07", out=tmp_path / "out")
    first = cb.watch_once(job := job.replace(chunks=150))
    archive.add(DAYS[1], burn=FIRST | SECOND)
    with caplog.at_level(logging.INFO, "cloudburn"):
        second = cb.watch_once(job)
    assert "Stage filtered: 1 of 1 chunks to do" in caplog.messages
    assert second.affected_ha - first.affected_ha == pytest.approx(SECOND.sum() * 0.09, rel=0.05)


@pytest.mark.slow
def test_a_reprocessed_scene_counts_once(feed, expected, tmp_path):
    first = cb.watch_once(feed.toml)
    again = feed.add(DAYS[0], name="LC08_L2SP_204031_20220706_20230101_02_T1", burn=FIRST)
    second = cb.watch_once(feed.toml)
    assert (second.processed, second.affected_ha) == ([], first.affected_ha)
    assert again["id"] in second.revised
    np.testing.assert_array_equal(
        layer(tmp_path / "out", "burn_date"), layer(expected, "burn_date")
    )


@pytest.mark.slow
def test_a_bad_scene_is_recorded_and_retried_while_the_others_finish(cli, feed, expected, tmp_path):
    path = feed.file(feed.items[2], "nir08")
    path.rename(tmp_path / "away")
    status, printed, error = cli("watch", feed.toml, "--json")
    assert (status, str(path) in error) == (1, True)
    report = cb.open_result(tmp_path / "out").report
    assert [scene["id"] for scene in report["failed"]] == [feed.ids[2]]
    assert [json.loads(printed)[key] for key in ("processed", "failed")] == [
        feed.ids[1::2],
        [feed.ids[2]],
    ]
    (tmp_path / "away").rename(path)
    status, printed, _ = cli("watch", feed.toml, "--json")
    assert (status, json.loads(printed)["processed"]) == (0, [feed.ids[2]])
    assert_same(tmp_path / "out", expected)


@pytest.mark.slow
def test_kills_lose_nothing_and_double_nothing(feed, expected, tmp_path):
    for pattern, nth in (
        ("looks/.*/nir/[0-9]", 6),
        ("periods/.*/strength/[0-9]", 2),
        ("burns/.*/burn_date/[0-9]", 2),
        ("map.zarr/burn_date/[0-9]", 2),
        ("out/catalog/catalog.json", 1),
    ):
        assert processes.killed(pattern, nth, "watch", feed.toml)
    assert cb.watch_once(feed.toml).processed == feed.ids[1:]
    assert_same(tmp_path / "out", expected)


@pytest.mark.slow
def test_a_pass_that_fails_changes_no_output(feed, expected, tmp_path, monkeypatch):
    def outputs():
        files = snapshot(tmp_path / "out")
        return {name: files[name] for name in files if not name.startswith((".unf", "watch-state"))}

    def fill_up(path, content):
        if path.name == "catalog.json":  # the last file to be made
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    feed.save(feed.items[:2])
    cb.watch_once(feed.toml)
    before, write = outputs(), Path.write_bytes
    feed.save()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        with pytest.raises(cb.CloudburnError, match="No space left"):
            cb.watch_once(feed.toml)
    assert outputs() == before
    assert cb.watch_once(feed.toml).processed == feed.ids[2:]
    assert_same(tmp_path / "out", expected)


def test_until_cannot_go_back_past_a_scene_that_was_taken_in(season, expected, tmp_path):
    shutil.copytree(expected, tmp_path / "out")
    job = cb.Job.from_file(write_job(tmp_path, season.catalog), until="2022-07-10")
    with pytest.raises(cb.InputError, match="scene of 2022-08-07"):
        cb.watch_once(job)


@pytest.mark.slow
def test_a_file_that_is_replaced_under_the_same_item_is_read_again(archive, tmp_path):
    archive.add(PRE)
    scene, job = archive.add(DAYS[0]), write_job(tmp_path, archive.catalog)
    assert cb.watch_once(job).affected_ha == 0
    archive.add(DAYS[0], burn=FIRST)
    archive.save(archive.items[:2])
    assert cb.watch_once(job).revised == [scene["id"]]
    assert dice(layer(tmp_path / "out") == 1, FIRST) > 0.97


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_quiet_feed_gets_a_warning(feed, tmp_path):
    feed.save(feed.items[:2])
    assert any("gone quiet" in warning for warning in cb.watch_once(feed.toml).warnings)


@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_scar_beside_ground_not_seen_since_is_a_lower_bound(feed, tmp_path):
    feed.save(feed.items[:3])
    for _ in range(2):  # a pass with nothing new says it again
        assert any("touch cloud" in warning for warning in cb.watch_once(feed.toml).warnings)
    result = cb.open_result(tmp_path / "out")
    assert result.report["lower_bound"] != result.report["may_overstate"]
    assert result.perimeters["touches_unobserved"].tolist() == [False, True]


@pytest.mark.parametrize("key", ["aoi", "exclude"])
@pytest.mark.slow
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


@pytest.mark.slow
def test_an_edited_profile_is_a_changed_job(feed, tmp_path):
    feed.save(feed.items[:2])
    profile, ledger = tmp_path / "sensor.toml", tmp_path / "out/watch-state/ledger.json"
    job = write_job(tmp_path, feed.catalog, "profile = 'sensor.toml'")
    profile.write_text("extends = 'landsat-c2-l2'")
    hectares = cb.watch_once(job).affected_ha
    ledger.write_text(json.dumps(json.loads(ledger.read_text()) | {"files": {}}))  # as released
    profile.write_text("extends = 'landsat-c2-l2'  # only a comment")
    assert cb.watch_once(job).affected_ha == hectares
    profile.write_text("extends = 'landsat-c2-l2'\nquality = []")
    with pytest.raises(cb.InputError, match="the content of profile"):
        cb.watch_once(job)


@pytest.mark.slow
def test_a_scene_that_reaches_past_a_watch_with_no_area_gets_a_warning(feed):
    feed.save(feed.items[:2])
    cb.watch_once(feed.toml)
    feed.items = feed.items[:2]
    feed.add(DAYS[1], grid=utm_grid(right=100))
    assert any("Give the job an area" in warning for warning in cb.watch_once(feed.toml).warnings)


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_watch_ends_with_the_map_of_during_and_writes_the_same_files(season, expected, tmp_path):
    once = cb.run(cb.Job(catalog=season.catalog, during="2022-07-01/2022-08-07", out=tmp_path))
    for name in LAYERS:
        np.testing.assert_array_equal(layer(once.out, name), layer(expected, name), name)
    assert {path.name for path in tmp_path.iterdir()} <= {path.name for path in expected.iterdir()}


@pytest.mark.slow
def test_a_burn_is_provisional_until_the_next_clear_look(archive, tmp_path):
    archive.add(PRE)
    dark = archive.add(DAYS[0], burn=FIRST | SECOND)
    zones = write_geojson(tmp_path / "zones.json", (pixel_box(0, 120, 0, 70), {"name": "west"}))
    job, out = write_job(tmp_path, archive.catalog, f"zones = '{zones}'"), tmp_path / "out"
    first = cb.watch_once(job)
    assert first.provisional_ha == pytest.approx(first.affected_ha, abs=0.01)
    assert burns(out)[dark["id"]].properties["cloudburn:status"] == "provisional"

    archive.add(DAYS[1], burn=FIRST)
    second, result = cb.watch_once(job), cb.open_result(out)
    assert (second.provisional_ha, second.revised) == (0, [dark["id"]])
    assert dice(layer(out) == 1, FIRST) > 0.97
    (look,) = result.report["timeline"]
    assert look["withdrawn_ha"] == pytest.approx(SECOND.sum() * 0.09, rel=0.05)
    assert result.report["zones"][0]["affected_ha"] == pytest.approx(second.affected_ha)
    assert result.perimeters["status"].tolist() == ["confirmed"]
    assert gpd.read_file(out / "rejected.gpkg", layer="rejected")["reason"][0].startswith(
        "withdrawn"
    )


@pytest.mark.slow
def test_a_withdrawn_burn_keeps_its_item(archive, tmp_path):
    for day, burn in ((PRE, 0), (DAYS[0], FIRST), (DAYS[1], 0)):
        archive.add(day, burn=burn)
        result = cb.watch_once(write_job(tmp_path, archive.catalog))
    (item,) = burns(tmp_path / "out").values()
    assert (result.affected_ha, item.properties["cloudburn:status"]) == (0, "withdrawn")


@pytest.mark.slow
def test_years_of_watching_count_a_second_burn_and_keep_only_recent_looks(archive, tmp_path):
    job = cb.Job(catalog=archive.catalog, since="2020-07", until="2022-08", out=tmp_path / "out")
    for year in ("2020", "2022"):
        for day, burn in ((PRE, 0), (DAYS[0], FIRST), (DAYS[1], FIRST)):
            archive.add(day.replace("2022", year), burn=burn)
        cb.watch_once(job)
    assert dice(layer(job.out, "burn_count") == 2, FIRST) > 0.97
    result = cb.open_result(job.out)
    assert sorted(result.perimeters["burn_date"]) == ["2020-07-06", "2022-07-06"]
    assert [path.name[:4] for path in tmp_path.glob("out/watch-state/looks/*")] == ["2022"] * 3
    # A late scene cannot undo the first burn, whose own looks are gone from the store and the feed.
    del archive.items[:3]
    archive.add("2020-06-28")
    assert cb.watch_once(job).affected_ha == result.affected_ha
    assert dice(layer(job.out, "burn_count") == 2, FIRST) > 0.97


@pytest.mark.slow
def test_an_item_corrected_under_its_id_is_read_again(archive, tmp_path):
    archive.add(PRE)
    wrong, job = archive.add(DAYS[0]), write_job(tmp_path, archive.catalog)
    assert cb.watch_once(job).affected_ha == 0
    right = archive.add(DAYS[0], name="corrected", burn=FIRST)
    archive.save([archive.items[0], right | {"id": wrong["id"]}])
    assert cb.watch_once(job).revised == [wrong["id"]]
    assert dice(layer(tmp_path / "out") == 1, FIRST) > 0.97


@pytest.mark.slow
def test_a_revision_that_is_all_cloud_replaces_nothing(feed, tmp_path):
    feed.items = feed.items[:2]
    feed.save()
    first = cb.watch_once(feed.toml)
    feed.add(DAYS[0], name="LC08_L2SP_204031_20220706_20230101_02_T1", cloud=1)
    second = cb.watch_once(feed.toml)
    assert (second.affected_ha, "old one was kept" in str(second.warnings)) == (
        first.affected_ha,
        True,
    )


@pytest.mark.slow
def test_overwrite_waits_for_a_whole_result_and_spares_the_users_files(feed, tmp_path):
    feed.save(feed.items[:2])
    before, out = cb.watch_once(feed.toml).affected_ha, tmp_path / "out"
    (out / "catalog/2015").mkdir()
    for name in ("catalog/2015/mine.json", "zones.csv", "report.html"):
        (out / name).write_text("mine")
    failing = cb.watch_once(cb.Job.from_file(feed.toml, scale=1, overwrite=True))
    assert (len(failing.failed), cb.open_result(out).affected_ha) == (2, before)
    write_job(tmp_path, feed.catalog, "min_area_ha = 500\noverwrite = true")
    assert processes.killed("out/severity.tif", 1, "watch", feed.toml)
    assert cb.watch_once(feed.toml).affected_ha == 0
    kept = [
        path.name
        for path in sorted(out.rglob("*.*"))
        if path.is_file() and path.read_bytes() == b"mine"
    ]
    assert kept == ["mine.json", "report.edited-1.html", "zones.csv"]
    assert (burns(out), list(out.glob("watch-state/next*"))) == ({}, [])


def test_kmeans_gets_a_plain_warning(feed, tmp_path):
    feed.save(feed.items[:2])
    result = cb.watch_once(write_job(tmp_path, feed.catalog, "method = 'kmeans'"))
    assert "must not be published" in str(result.warnings)
    assert dice(layer(tmp_path / "out") == 1, FIRST) > 0.9


@pytest.mark.parametrize("lost", ["burns/*/layers/burn_date", "looks/2022-07-06*/nir"])
@pytest.mark.slow
def test_a_chunk_of_the_state_that_goes_missing_is_made_again(feed, expected, tmp_path, lost):
    feed.save(feed.items[:3])
    cb.watch_once(feed.toml)
    next(tmp_path.glob(f"out/watch-state/{lost}/0.0")).unlink()
    feed.save()
    cb.watch_once(feed.toml)
    assert_same(tmp_path / "out", expected)


@pytest.mark.slow
def test_a_revision_that_masks_a_confirmed_burn_does_not_erase_it(feed, expected, tmp_path):
    cb.watch_once(feed.toml)
    feed.add(PRE, name="LC08_L2SP_204031_20220620_20230101_02_T1", cloud=disc(40, 35, 25))
    cb.watch_once(feed.toml)
    for name in LAYERS:
        ours, theirs = (layer(out, name)[FIRST] for out in (tmp_path / "out", expected))
        np.testing.assert_array_equal(ours, theirs, name)


@pytest.mark.slow
def test_an_old_scene_that_arrives_late_and_a_corrected_date_are_taken_up(archive, tmp_path):
    old, new = archive.add("2022-03-20"), archive.add(DAYS[0], name="scene", burn=FIRST)
    job = write_job(tmp_path, archive.save([new]))
    assert cb.watch_once(job).affected_ha == 0
    archive.save([old, new])
    assert cb.watch_once(job).affected_ha == pytest.approx(FIRST.sum() * 0.09, rel=0.03)
    new["properties"]["datetime"] = f"{DAYS[1]}T11:00:00Z"
    archive.save([old, new])
    cb.watch_once(job)
    assert cb.open_result(tmp_path / "out").perimeters["burn_date"].tolist() == [DAYS[1]]
