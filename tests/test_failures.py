"""Kills, full disks and damaged files lose nothing and never give a wrong map."""

import errno
import re
from pathlib import Path

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.runtime.locks import exclusive
from tests.support.processes import killed
from tests.support.scenes import fire_archive, layer, snapshot


def test_a_run_killed_at_every_stage_resumes_to_the_same_map(fire, mapped, tmp_path):
    flags, done = ("map", *fire.flags(tmp_path), "--chunks", 64), []
    for pattern, nth in (
        ("done/imagery/", 4),
        ("map.zarr/filtered/[0-9]", 3),
        ("done/grown/", 2),
        ("result/affected.tif", 1),
    ):
        assert killed(pattern, nth, *flags)
        assert not {"report.json", "map.zarr"} & {path.name for path in tmp_path.iterdir()}
        done.append({path: path.stat().st_mtime_ns for path in tmp_path.glob("**/done/*/[0-9]*")})
    assert done[0]
    assert done[0].items() < done[1].items() < done[2].items() < done[3].items()
    result = cb.run(fire.job(tmp_path, chunks=64))
    assert result.resumed_chunks == len(done[3])
    for name in ("affected", "filtered", "severity"):
        np.testing.assert_array_equal(layer(tmp_path, name), layer(mapped.out, name))
    assert not [*tmp_path.glob("**/.writing*"), *tmp_path.glob(".unfinished")]


def test_another_job_is_refused_and_the_old_result_outlasts_a_kill(cli, fire, tmp_path):
    flags = "map", *fire.flags(tmp_path)
    assert cli(*flags).status == 0
    before, other = snapshot(tmp_path), (*flags, "--method", "kmeans")
    status, _, error = cli(*other)
    assert (status, "differs in method" in error, snapshot(tmp_path) == before) == (2, True, True)
    assert killed("result/report.json", 1, *other, "--overwrite")
    assert before.items() <= snapshot(tmp_path).items()
    assert killed(re.escape(f"{tmp_path}/item.json"), 1, *other, "--overwrite")
    assert not (tmp_path / "report.json").exists()  # a mixture must not look finished
    assert cli(*other).status == 0
    assert cb.open_result(tmp_path).report["method"]["name"] == "kmeans"


def test_files_that_are_not_ours_are_not_replaced(cli, fire, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert cli("map", *fire.flags(tmp_path)).status == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_two_runs_cannot_share_an_output(cli, fire, tmp_path):
    with exclusive(str(tmp_path)):
        status, _, error = cli("map", *fire.flags(tmp_path))
    assert (status, "Another run" in error) == (1, True)


@pytest.mark.parametrize("name", ["0.0", "affected.tif", "perimeters.gpkg", "report.json"])
def test_a_full_disk_names_the_file_and_harms_nothing(cli, fire, tmp_path, monkeypatch, name):
    flags, write = ("map", *fire.flags(tmp_path), "--overwrite"), Path.write_bytes
    assert cli(*flags).status == 0
    before = snapshot(tmp_path)

    def fill_up(path, content):
        if path.name == name:
            write(path, content[:9])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        status, _, error = cli(*flags, "--steps", 5)
    assert (status, f"{name}: No space left on device" in error) == (1, True)
    assert before.items() <= snapshot(tmp_path).items()
    assert cli(*flags, "--steps", 5).status == 0


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_truncated_cog_is_named(cli, mapped, tmp_path, share):
    archive = fire_archive(tmp_path)
    path = archive.file(archive.items[1], "swir22")
    whole = path.read_bytes()
    path.write_bytes(whole[: int(len(whole) * share)])
    status, _, error = cli("map", *archive.flags(tmp_path / "out"))
    assert (status, str(path) in error, "Traceback" in error) == (1, True, False)
    assert not (tmp_path / "out/report.json").exists()
    path.write_bytes(whole)
    assert cb.run(archive.job(tmp_path / "out")).affected_ha == pytest.approx(mapped.affected_ha)


def test_chunks_of_imagery_that_has_since_changed_are_not_reused(tmp_path):
    archive = fire_archive(tmp_path)
    assert killed("done/filtered/", 1, "map", *archive.flags(tmp_path / "out"))
    assert cb.run(fire_archive(tmp_path, burn=0).job(tmp_path / "out")).affected_ha == 0


def test_a_rerun_removes_only_its_own_stale_files_and_never_an_input(cli, fire, tmp_path):
    flags = "map", *fire.flags(tmp_path), "--overwrite"
    assert cli(*flags, "--perimeters", "geojson").status == 0
    assert (
        "lies where an output goes"
        in cli(*flags, "--reference", tmp_path / "perimeters.geojson").err
    )
    (tmp_path / "zones.csv").write_text("mine")
    assert cli(*flags).status == 0
    assert [(tmp_path / name).exists() for name in ("perimeters.geojson", "zones.csv")] == [
        False,
        True,
    ]
