"""Two images, given as --pre and --post."""

import shutil

import numpy as np
import pytest

import cloudburn as cb
from tests.support.scenes import BANDS, POST, PRE, SCAR, dice, ground, layer, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def stack(path, burn=0):
    return write_raster(path, np.moveaxis(ground(burn=burn), -1, 0).astype("f4"))


def test_two_undated_files_are_mapped_and_said_to_be_undated(cli, tmp_path):
    before, after, out = (
        stack(tmp_path / "b.tif"),
        stack(tmp_path / "a.tif", SCAR),
        tmp_path / "out",
    )
    done = cli("map", "--pre", before, "--post", after, "--bands", ",".join(BANDS), "--out", out)
    assert (done.status, "placeholders" in done.err) == (0, True)
    assert dice(layer(out) == 1, SCAR) > 0.95
    job = cb.Job(pre=before, post=after, bands=BANDS)
    assert cb.Job(**cb.open_result(out).report["job"]) == job


def test_dates_in_both_names_are_used_if_they_differ(tmp_path):
    before, after = stack(tmp_path / f"{PRE}.tif"), stack(tmp_path / f"{POST}.tif")
    job = cb.Job(pre=before, post=after)
    assert (str(job.pre), str(job.post), job.is_undated) == (PRE, POST, False)
    assert cb.Job(pre=before, post=stack(tmp_path / f"{PRE} after.tif")).is_undated
    with pytest.raises(cb.InputError, match="must end before"):
        cb.Job(pre=after, post=before)


def test_a_job_file_may_name_a_folder_and_an_archive_of_bands(tmp_path):
    for name, burn in (("before", 0), ("after", SCAR)):
        (tmp_path / name).mkdir()
        for band, plane in zip(BANDS, np.moveaxis(ground(burn=burn), -1, 0), strict=True):
            write_raster(tmp_path / name / f"{band}.tif", plane.astype("f4"))
    shutil.make_archive(tmp_path / "after", "zip", tmp_path / "after")
    (tmp_path / "job.toml").write_text('pre = "before"\npost = "after.zip"\nout = "out"')
    assert dice(layer(cb.run(tmp_path / "job.toml").out) == 1, SCAR) > 0.95


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pre": "a.tif", "post": "gone.tif"}, "gone.tif does not exist"),
        ({"pre": "a.tif", "post": "a.tif"}, "same file"),
        ({"pre": "a.tif", "post": POST}, "give a file for --post"),
        ({"post": "a.tif", "catalog": "usgs"}, "no --catalog"),
    ],
)
def test_a_bad_pair_names_the_cause(tmp_path, monkeypatch, settings, cause):
    monkeypatch.chdir(stack(tmp_path / "a.tif").parent)
    with pytest.raises(cb.InputError, match=cause):
        cb.Job(**settings)


def test_a_catalog_beside_images_is_said_to_be_unused(tmp_path):
    job = cb.Job(post=stack(tmp_path / f"{POST}.tif"), bands=BANDS).replace(catalog=tmp_path)
    assert "catalog was not read" in str(cb.dry_run(job)["warnings"])
