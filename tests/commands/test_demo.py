"""`demo`, offline."""

import json

import pytest

import cloudburn as cb


@pytest.mark.slow
def test_the_demo_runs_over_an_earlier_one(cli, tmp_path):
    earlier = {"job": {"catalog": str(tmp_path / "synthetic-scenes/items.json"), "post": "2022"}}
    (tmp_path / "report.json").write_text(json.dumps(earlier))
    status, printed, progress = cli("demo", "--out", tmp_path)
    assert (status, "synthetic" in printed, "Reading" in progress) == (0, True, True)
    assert cb.open_result(tmp_path).report["accuracy"]["kappa"] > 0.95
