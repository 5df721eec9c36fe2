"""What the user has edited or added in an output folder is never lost."""

import json
import shutil

import numpy as np
import pyogrio
import pytest
import zarr

import cloudburn as cb
from cloudburn.errors import LostChunkError
from cloudburn.runtime.written_files import WrittenFiles, check_whole
from tests.support.scenes import SCAR, snapshot, write_raster


@pytest.fixture
def out(mapped, tmp_path):
    """A copy of a result, whose files have new times."""
    return shutil.copytree(mapped.out, tmp_path / "out", copy_function=shutil.copy)


def add_a_layer(out):
    cb.open_result(out).perimeters.to_file(out / "perimeters.gpkg", layer="checked")


def change_a_pixel(out):
    zarr.open_array(out / "map.zarr/affected")[0, 0] = 1


def append(name):
    def edit(out):
        with open(out / name, "ab") as file:
            file.write(b" ")

    return edit


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("perimeters.gpkg", add_a_layer),
        ("perimeters.gpkg", append("perimeters.gpkg-wal")),
        ("map.zarr", change_a_pixel),
        ("map.zarr", append("map.zarr/notes.txt")),
        ("affected.tif", append("affected.tif")),
        ("report.json", append("report.json")),
    ],
)
def test_a_rerun_is_refused_over_an_edit(cli, fire, out, name, edit):
    edit(out)
    before = snapshot(out)
    status, _, error = cli("map", *fire.flags(out))
    assert (status, f"{out}/{name}" in error, snapshot(out) == before) == (2, True, True)


def test_overwrite_keeps_edits_under_other_names(cli, fire, out):
    add_a_layer(out), change_a_pixel(out), append("notes.txt")(out), append("zones.csv")(out)
    status, _, error = cli("map", *fire.flags(out), "--overwrite")
    assert (status, "kept as perimeters.edited-1.gpkg" in error) == (0, True)
    assert "checked" in pyogrio.list_layers(out / "perimeters.edited-1.gpkg")
    assert "checked" not in pyogrio.list_layers(out / "perimeters.gpkg")
    corners = [
        zarr.open_array(out / n / "affected")[0, 0] for n in ("map.edited-1.zarr", "map.zarr")
    ]
    assert corners == [1, 0]
    assert [(out / name).read_text() for name in ("notes.txt", "zones.csv")] == [" ", " "]
    assert len(list(out.glob("*.edited*"))) == 2


def test_an_edit_made_during_a_run_is_kept(fire, out):
    append("map.zarr/.DS_Store")(out)  # which is nobody's work

    def edit(stage, share_done):
        if stage == "outputs":
            append("report.html")(out)

    cb.run(fire.job(out), progress=edit)
    assert [path.name for path in out.glob("*.edited*")] == ["report.edited-1.html"]


def test_an_edited_file_that_the_new_job_does_not_write_stays(fire, out):
    add_a_layer(out)
    cb.run(fire.job(out, perimeters="geojson", overwrite=True))
    assert "checked" in pyogrio.list_layers(out / "perimeters.gpkg")


def test_a_finished_map_that_has_lost_a_chunk_says_so(out):
    shutil.rmtree(out / "map.zarr/index")
    check_whole(f"{out}/map.zarr")
    (out / "map.zarr/affected/0.0").unlink()
    with pytest.raises(LostChunkError, match=r"affected/0\.0"):
        np.asarray(cb.open_result(out).dataset.affected)


def test_an_earlier_releases_killed_rewrite_still_says_whose_files_are_whose(tmp_path):
    (tmp_path / "catalog").mkdir()
    append("catalog/mine.json")(tmp_path), append("catalog/ours.json")(tmp_path)
    record = {
        "format_version": 1,
        "files": {"catalog/gone.json": "0"},
        "unsettled": ["catalog"],
        "theirs": ["catalog/mine.json"],
    }
    (tmp_path / ".written.json").write_text(json.dumps(record))
    written = WrittenFiles(str(tmp_path))
    assert (written.edited(["catalog"]), written.missing(["catalog"])) == (record["theirs"], [])
    written.remove(["catalog"])
    assert [path.name for path in (tmp_path / "catalog").iterdir()] == ["mine.json"]


def test_a_sweep_beside_a_map_keeps_the_map_and_the_users_edits(fire, out, tmp_path):
    truth, before = write_raster(tmp_path / "truth.tif", SCAR.astype(np.uint8)), snapshot(out)
    job = fire.job(out, reference=truth, index="nbr", steps=2)
    cb.sweep(job)
    with pytest.raises(cb.InputError, match="differs in steps"):
        cb.sweep(job.replace(steps=3))
    append("sweep.csv")(out)
    with pytest.raises(cb.InputError, match=r"sweep\.csv was changed"):
        cb.sweep(job)
    assert "kept as sweep.edited-1.csv" in str(cb.sweep(job.replace(overwrite=True))["warnings"])
    changed = {name for name, content in snapshot(out).items() if before.get(name) != content}
    assert changed == {
        ".written.json",
        *(f"sweep.{end}" for end in ("png", "csv", "json", "edited-1.csv")),
    }
    assert WrittenFiles(str(out)).edited(["map.zarr", "report.json", "sweep.json"]) == []
