"""`sweep`, against a reference."""

import json
from contextlib import nullcontext

import pytest

import cloudburn as cb
from cloudburn.errors import BusyError
from tests.support.cases import case_job, reference_of
from tests.support.scenes import SCAR, layer, write_raster


@pytest.mark.slow
def test_the_sweeps_best_settings_give_its_kappa_in_a_real_run(cli, cases, tmp_path):
    job = cb.Job(**case_job("chrome2"), reference=reference_of("chrome2"), index="nbr")
    flags = "--catalog", job.catalog, "--post", job.post, "--reference", job.reference
    status, printed, _ = cli("sweep", *flags, "--index", "nbr", "--steps", 30, "--out", tmp_path)
    assert (status, "tuned on the reference" in printed) == (0, True)
    raw, best, _ = json.loads((tmp_path / "sweep.json").read_text())["rows"]
    assert best["kappa"] > raw["kappa"] + 0.02
    settings = {"steps": best["I"], "classes": best["C"], "reclasses": best["RC"]}
    rerun = cb.run(job.replace(method="kmeans", **settings, out=tmp_path / "map"))
    assert rerun.report["accuracy"]["kappa"] == pytest.approx(best["kappa"], abs=0.005)
    assert (layer(rerun.out) == 1).any()
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_that_has_lost_its_lock_publishes_nothing(fire, tmp_path, monkeypatch):
    def lost():
        raise BusyError("Another run is writing.")

    monkeypatch.setattr("cloudburn.commands.sweep.command.exclusive", lambda _: nullcontext(lost))
    truth = write_raster(tmp_path / "truth.tif", SCAR.astype("u1"))
    with pytest.raises(BusyError):
        cb.sweep(fire.job(tmp_path / "out", reference=truth, index="nbr", steps=1))
    assert not (tmp_path / "out/sweep.json").exists()
