"""A method from outside the package, as "Adding a method" in docs/architecture.md describes it."""

import dask.array as da
import numpy as np
import pytest

import cloudburn as cb
from cloudburn import job
from cloudburn.classify.methods.interface import Found, Method, described
from cloudburn.classify.methods.registry import METHODS, add_method
from cloudburn.classify.needs import Needs, usual_index
from tests.support.scenes import SCAR, dice, layer, pixel_box


def darkness(post, pre):
    return {"flags": np.uint8(0), "darkening": pre["nir"] - post["nir"]}


def needs(settings, bands, two_dates):
    return Needs(
        usual_index(settings, bands, two_dates),
        "a fixed limit",
        evidence=darkness,
        evidence_bands=("nir",),
        evidence_layers={"darkening": "float32"},
    )


def classify(given):
    filtered, darkening = given.layers["filtered"], given.layers["darkening"]
    layers = {
        "darkening": described(darkening, {"long_name": "fall in the near infrared"}),
        "dark": described((darkening > 0.1).astype(np.uint8), {}),
    }
    damaged = (filtered > 0.3) & (darkening > 0.05)  # over water, the index alone is noise
    return Found(damaged, ~da.isnan(filtered), layers, {"limit": 0.3})


@pytest.fixture
def added():
    add_method("limit", Method(needs, classify, frozenset()))
    yield
    del METHODS["limit"]
    job.METHODS.remove("limit")


def test_a_job_knows_the_name_of_every_method():
    assert list(METHODS) == job.METHODS


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bbox": pixel_box(20, 100, 20, 120).bounds, "margin_km": 0.3},
        {"pre": None, "post": None, "during": "2022-07-01"},
    ],
    ids=["pair", "pair with a margin", "season"],
)
def test_its_map_and_its_own_layers_reach_the_store(fire, tmp_path, added, settings):
    result = cb.run(fire.job(tmp_path, method="limit", steps=0, chunks=80, **settings))
    assert result.affected_ha == pytest.approx(0.09 * SCAR.sum(), rel=0.02)
    assert [result.report["method"][key] for key in ("name", "limit")] == ["limit", 0.3]
    assert result.dataset.darkening.long_name == "fall in the near infrared"
    assert dice(layer(tmp_path, "darkening") > 0.1, layer(tmp_path) == 1) > 0.99
    np.testing.assert_array_equal(layer(tmp_path, "dark") == 1, layer(tmp_path, "darkening") > 0.1)
