"""Kills, full disks and damaged files lose nothing and never give a wrong map."""

import errno
import logging
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.errors import LostChunkError
from cloudburn.runtime.destination import Destination
from cloudburn.runtime.locks import exclusive
from tests.support import processes
from tests.support.processes import killed
from tests.support.scenes import (
    POST,
    PRE,
    SCAR,
    Archive,
    fire_archive,
    ground,
    layer,
    snapshot,
    utm_grid,
    write_raster,
)


@pytest.mark.slow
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


@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
def test_chunks_of_imagery_that_has_since_changed_are_not_reused(tmp_path):
    archive = fire_archive(tmp_path)
    assert killed("done/filtered/", 1, "map", *archive.flags(tmp_path / "out"))
    assert cb.run(fire_archive(tmp_path, burn=0).job(tmp_path / "out")).affected_ha == 0


def test_a_reference_that_is_edited_after_an_interruption_is_read_again(
    fire, tmp_path, monkeypatch
):
    def stop(*arguments):
        raise KeyboardInterrupt

    truth = write_raster(tmp_path / "truth.tif", (~SCAR).astype(np.uint8))
    job = fire.job(tmp_path / "out", reference=truth)
    with monkeypatch.context() as patch:
        patch.setattr(Destination, "publish", stop)
        with pytest.raises(KeyboardInterrupt):
            cb.run(job)
    write_raster(truth, SCAR.astype(np.uint8))
    assert cb.run(job).report["accuracy"]["kappa"] > 0.95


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


@pytest.mark.parametrize("chunk", ["index/0.1", "flags/1.1", "filtered/1.0", "affected/0.0"])
@pytest.mark.slow
def test_a_lost_chunk_is_an_error_and_is_then_redone(fire, mapped, tmp_path, chunk):
    def lose(stage, share_done):
        for path in tmp_path.glob(f".unfinished/**/{chunk}") if stage == "outputs" else ():
            path.unlink()

    job = fire.job(tmp_path, chunks=80)
    with pytest.raises(LostChunkError, match="Run the job again"):
        cb.run(job, progress=lose)
    assert not (tmp_path / "report.json").exists()
    result = cb.run(job)
    assert result.resumed_chunks > 0
    assert result.dataset.equals(mapped.dataset)


def test_mending_one_bad_scene_keeps_the_other_chunks(tmp_path, caplog):
    """The middle scene of three, a chunk of its own, turns out to be cut short."""
    archive = Archive(tmp_path / "scenes")
    for right in (0, 150, 300):
        for day, burn in ((PRE, 0), (POST, SCAR)):
            name, grid = f"{day}-{right}", utm_grid(right=right)
            archive.add(day, grid=grid, name=name, values=ground(burn=burn))
    bad = archive.file(archive.items[3], "swir22")
    whole = bad.read_bytes()
    bad.write_bytes(whole[: len(whole) // 2])
    job = archive.job(tmp_path / "out", chunks=150, workers=1)
    with pytest.raises(cb.CloudburnError, match="swir22"):
        cb.run(job)
    finished = len(list(tmp_path.glob("out/**/done/imagery/[0-9]*")))
    bad.write_bytes(whole)
    with caplog.at_level(logging.INFO, "cloudburn"):
        result = cb.run(job)
    assert result.resumed_chunks == finished > 0
    assert f"Stage imagery: {3 - finished} of 3 chunks to do" in caplog.messages
    assert result.affected_ha == pytest.approx(3 * SCAR.sum() * 0.09, rel=0.03)


@pytest.mark.parametrize("change", [{}, {"steps": 3}])
def test_an_input_error_keeps_the_chunks_and_a_corrected_job_may_follow(fire, tmp_path, change):
    def refuse(stage, share_done):
        if stage == "outputs":
            raise cb.InputError("Something is wrong.")

    job = fire.job(tmp_path)
    with pytest.raises(cb.InputError):
        cb.run(job, progress=refuse)
    assert (cb.run(job.replace(**change)).resumed_chunks > 0) == (not change)


@pytest.mark.slow
def test_sigterm_is_handled_and_stages_are_logged(fire, tmp_path):
    """Process 1 gets only the signals that it handles. Unhandled, the status would be −15."""
    command = processes.program("cloudburn"), "map", *fire.flags(tmp_path), "--chunks", 8
    options = {"env": {"CLOUDBURN_LOG": "info"}, "stderr": subprocess.PIPE, "text": True}
    with processes.running(*command, **options) as run:
        assert any(re.search(r":\d\d,\d+ INFO Stage imagery", line) for line in run.stderr)
        run.send_signal(signal.SIGTERM)
        assert (run.wait(60), "Stopped" in run.stderr.read()) == (143, True)
    assert not (tmp_path / "report.json").exists()
