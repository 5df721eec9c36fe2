"""`sweep`, against a reference."""

import json

import pytest

import cloudburn as cb
from tests.support.cases import case_job, reference_of
from tests.support.scenes import layer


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
