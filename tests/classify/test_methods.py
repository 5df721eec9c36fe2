"""K-means, two-phase mapping and the supervised classifiers."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import expit

import cloudburn as cb
from cloudburn.chunked.sampling import Sample
from cloudburn.classify.methods.kmeans.optimal_split import optimal_splits
from cloudburn.classify.methods.supervised.models import Parallelepiped
from cloudburn.classify.methods.two_phase import seeds
from cloudburn.commands.demo.synthetic import texture
from tests.support.cases import case_job
from tests.support.scenes import (
    GRID,
    POST,
    PRE,
    SCAR,
    as_dataset,
    dice,
    disc,
    ground,
    layer,
    pixel_box,
    write_geojson,
    write_raster,
)


def plane(values, chunk=None):
    data = xr.DataArray(values, dims=("y", "x"))
    return data.chunk(chunk) if chunk else data


def inertia(values, labels):
    return sum(values[labels == k].var() * np.sum(labels == k) for k in np.unique(labels))


@pytest.mark.parametrize("seed", range(3))
def test_the_histogram_optimum_is_never_worse_than_dask_ml(seed):
    values = np.random.default_rng(seed).gamma(1 + seed, 1, (80, 90)).astype("f4")
    ours, theirs = (
        inertia(
            values,
            cb.classify.kmeans(
                plane(values, 40), 4 + seed, damage_sign=1, backend=b
            ).classes.values,
        )
        for b in ("histogram", "dask-ml")
    )
    assert theirs * (1 - 1e-3) <= ours <= theirs * (1 + 1e-6)


def test_kmeans_is_fitted_by_dask_ml_and_keeps_a_class_that_the_sample_misses(monkeypatch):
    from dask_ml.cluster import KMeans

    fitted, fit = [], KMeans.fit
    monkeypatch.setattr(KMeans, "fit", lambda model, x: fitted.append(x) or fit(model, x))
    monkeypatch.setattr("cloudburn.classify.methods.kmeans.clustering._SAMPLE", 50)
    values = np.random.default_rng(0).random((80, 90), "f4")
    values[7, 7] = 1000
    found = cb.classify.kmeans(plane(values, 40), 2, damage_sign=1)
    assert [(x.shape, hasattr(x, "dask")) for x in fitted] == [((52, 1), True)]
    assert np.argwhere(found.affected.values == 1).tolist() == [[7, 7]]


@given(st.lists(st.integers(1, 50), min_size=4, max_size=9))
def test_the_optimum_matches_brute_force(counts):
    bins = np.arange(len(counts))
    values = np.repeat(bins, counts)
    best = min(
        inertia(values, np.digitize(values, (a, b))) for a in bins[1:] for b in bins[a + 1 :]
    )
    starts = optimal_splits(np.array(counts), bins, 3)[-1]
    assert inertia(values, np.digitize(values, starts)) == pytest.approx(best)


@pytest.mark.parametrize("several", [False, True])
def test_kmeans_is_fitted_over_the_region_with_classes_in_order(several):
    bands = as_dataset(ground(burn=SCAR)).where(~GRID.wrap(disc(10, 10, 5)))
    features = xr.Dataset({"nbr": cb.indices.nbr(bands), "mirbi": cb.indices.mirbi(bands)})
    features = features if several else features.nbr
    whole, tiled = (cb.classify.kmeans(features.chunk(n), 3).compute() for n in (500, 31))
    assert whole.equals(tiled)
    np.testing.assert_array_equal(whole.affected, np.where(disc(10, 10, 5), 255, SCAR))
    assert np.all(np.diff(np.array(whole.attrs["centres"])[:, 0]) < 0)
    assert (cb.classify.kmeans(features, 3, 2).affected == 1).sum() > 2 * SCAR.sum()


@pytest.mark.parametrize("chunk", [3, 10])
def test_the_slides_example(shared, chunk):
    slides = (shared / "papers/bastarrika-two-phase-slides.txt").read_text(encoding="utf-8")
    rows = re.findall(r"^\d+(?:\t\d+){9}$", slides, re.M)[:10]
    percent = np.array([row.split() for row in rows], float)
    central = (percent == 100) & (np.arange(10) > 0)
    grown = cb.classify.grow(plane(percent / 100, chunk), plane(central), "fixed").values == 1
    rejected = ndimage.binary_dilation(grown, np.ones((3, 3))) & ~grown
    assert (central.sum(), grown.sum() - 7, rejected.sum()) == (7, 23, 32)


def test_the_published_rule_gives_the_known_seeds(cases):
    job = case_job("chrome2")
    found = cb.classify.find_seeds(cb.composite(cb.load(job["catalog"], dates=job["post"])))
    assert (found.attrs["rule"], int(found.sum())) == ("two-swir", 2014)


@pytest.mark.parametrize("rule", ["visible-nir", "one-swir"])
def test_the_bands_choose_the_seed_rule(rule):
    names = list(seeds.RULE_BANDS[rule])
    green, charred = np.array([0, 0, 0.04, 0.3, 0.2, 0]), np.array([0, 0, 0.075, 0.1, 0.17, 0])
    pre, post = (
        as_dataset(np.where(SCAR[..., None], c, green), bands=names) for c in (green, charred)
    )
    found = cb.classify.find_seeds(post, pre)
    assert found.attrs["rule"] == rule
    np.testing.assert_array_equal(found, SCAR)
    assert not cb.classify.find_seeds(post, post).any()


def test_one_seed_grows_along_a_scar_that_winds_through_many_chunks():
    scar = np.zeros((61, 64), bool)
    scar[::4], scar[np.arange(61) % 8 < 4, -1], scar[np.arange(61) % 8 >= 4, 0] = True, True, True
    seed, probability = np.zeros_like(scar), scar * 0.9
    seed[0, 0], probability[2, 10:20] = True, 0.9  # and an island that nothing reaches
    np.testing.assert_array_equal(
        cb.classify.grow(plane(probability, 7), plane(seed), "fixed"), scar
    )


@pytest.mark.parametrize("rule", cb.classify.GROWTH_RULES)
def test_each_growth_rule_finds_the_seeded_scar_at_any_chunking(rule):
    noise = 0.04 * texture(np.random.default_rng(0), SCAR.shape, 1)
    probability = (0.08 + 0.8 * (SCAR | disc(20, 130, 12)) + noise).clip(0, 1)
    whole, tiled = (
        cb.classify.grow(plane(probability, n), plane(disc(60, 70, 6)), rule).values
        for n in (500, 37)
    )
    np.testing.assert_array_equal(whole, tiled)
    assert dice(whole == 1, SCAR) > 0.97


def test_an_edge_stops_growth_into_a_doubtful_field():
    probability = np.maximum(SCAR, 0.55 * disc(60, 110, 25))
    for rule, crosses in (("fixed", 1), ("Fixed + edges", 0)):
        assert (
            cb.classify.grow(plane(probability), plane(disc(60, 70, 3)), rule)[60, 125] == crosses
        )


def test_the_stepwise_fit_drops_noise_and_matches_statsmodels():
    random = np.random.default_rng(3)
    values = random.normal(size=(6000, 3))
    burned = random.random(6000) < expit(2 * values[:, 0] - values[:, 2])
    model = cb.classify.fit_burn_model(values, burned, ["a", "noise", "b"])
    oracle = sm.Logit(burned[:3600], sm.add_constant(values[:3600, ::2])).fit(disp=0).params
    assert model.coefficients == pytest.approx((oracle[1], 0, oracle[2]), abs=0.05)


def test_jeffries_matusita_of_two_gaussians():
    sample = np.random.default_rng(0).normal(size=999)
    unit = (sample - sample.mean()) / sample.std(ddof=1)
    assert cb.classify.jeffries_matusita(unit, unit + 2) == pytest.approx(2 - 2 * np.exp(-4 / 8))


def test_the_parallelepipeds_rules_for_overlaps_and_outsiders():
    sample = Sample(np.array([1, 1, 2, 2]), None, None, None, np.array([[0.0], [4], [3], [7]]))
    pixels = np.array([[1], [3.2], [3.8], [9]])
    assert Parallelepiped.fit(sample, None, False).predict(pixels).tolist() == [1, 1, 2, 254]
    assert Parallelepiped.fit(sample, None, True).predict(pixels).tolist() == [1, 1, 2, 2]


@pytest.fixture
def training(tmp_path):
    corners = {
        "Burned": [(45, 62), (55, 55), (65, 72), (55, 75)],
        "Forest, mixed": [(5, 5), (100, 100), (60, 125), (10, 70)],
        "água": [(94, 16), (100, 16)],
    }
    shapes = [
        (pixel_box(row, row + 6, column, column + 8), {"class": name})
        for name, places in corners.items()
        for row, column in places
    ]
    return write_geojson(tmp_path / "training.geojson", *shapes)


@pytest.mark.parametrize("method", ["svm", "parallelepiped", "two-phase"])
@pytest.mark.slow
def test_training_polygons_are_held_out_whole_and_never_scored(fire, training, tmp_path, method):
    job = fire.job(tmp_path / "a", method=method, training=training, holdout=0.5, outside="nearest")
    report = cb.run(job).report
    assert report["method"]["training_pixels"] == report["accuracy"]["pixels"] == 5 * 48
    assert dice(layer(job.out) == 1, SCAR) > 0.93
    reference = write_raster(tmp_path / "truth.tif", SCAR.astype(np.uint8))
    scored = cb.run(job.replace(out=tmp_path / "b", reference=reference, chunks=64))
    assert scored.report["accuracy"]["pixels"] == np.sum(layer(job.out) < 255) - 5 * 48
    np.testing.assert_array_equal(layer(job.out), layer(scored.out))
    if method != "two-phase":
        assert list(report["classes"]) == ["Burned", "Forest, mixed", "água"]
        assert scored.dataset.classes.attrs["class_names"]["3"] == "água"


def test_the_svm_learns_many_classes_from_a_raster(cases, tmp_path):
    settings = {"training": cases / "strzegom/classes.tif", "affected_classes": 10, "holdout": 0.3}
    job = cb.Job(
        **case_job("strzegom"), **settings, method="svm", max_samples=60, steps=5, out=tmp_path
    )
    report = cb.run(job).report
    assert len(report["classes"]) == 9
    assert report["accuracy"]["kappa"] > 0.8


def test_the_classifiers_train_on_points_in_a_notebook(tmp_path):
    points = [
        (pixel_box(r, r + 1, c, c + 1).centroid, {"label": int(SCAR[r, c])})
        for r in range(5, 120, 10)
        for c in range(5, 150, 10)
    ]
    training = write_geojson(tmp_path / "points.json", *points)
    bands = as_dataset(ground(burn=SCAR)).chunk(64)
    np.testing.assert_array_equal(cb.classify.svm(bands, training), SCAR)
    boxed = cb.classify.parallelepiped(bands, training, deviations=6)
    assert dice(boxed.values == 1, SCAR) > 0.99


def roughness(values):
    """The usual step between neighbours, on even ground."""
    return np.abs(np.diff(values[5:30, 5:100])).mean()


METHODS = "auto", "kmeans", "two-phase", "svm", "parallelepiped"


@pytest.mark.parametrize(("number", "name"), list(enumerate(cb.filters.FILTERS)))
@pytest.mark.slow
def test_each_filter_precedes_a_classifier(cli, fire, training, tmp_path, number, name):
    method = METHODS[number % len(METHODS)]
    flags = ["--filter", name, "--method", method]
    flags += ["--training", training] if method in ("svm", "parallelepiped") else []
    flags += ["--index", "nbr,mirbi"] if method not in ("auto", "two-phase") else []
    flags += ["--method-option", "outside=nearest"]
    flags += ["--filter-option", "sharpen=true"] if name in ("kiani", "laplacian") else []
    assert cli("map", *fire.flags(tmp_path / "out"), *flags).status == 0
    assert dice(layer(tmp_path / "out") == 1, SCAR) > 0.9
    before, after = (layer(tmp_path / "out", name) for name in ("index", "filtered"))
    ratio = roughness(after) / roughness(before)
    if name == "none":
        assert ratio == 1
    else:
        assert ratio > 1.1 if name in ("kiani", "laplacian") else ratio < 0.97


def test_the_classifier_is_given_the_filtered_index(archive, tmp_path):
    """Single pixels of char are classed as damage, unless a median has removed them."""
    specks = (np.indices(SCAR.shape) % 9 == 4).all(axis=0) & ~disc(60, 70, 28)
    archive.add(PRE), archive.add(POST, burn=SCAR | specks)
    for name, share in (("none", 1), ("median", 0)):
        cb.run(archive.job(tmp_path / name, method="kmeans", classes=2, filter=name))
        assert (layer(tmp_path / name) == 1)[specks].mean() == share


def test_steps_auto_reports_its_curve_and_the_oif_picks_three_bands(fire, training, tmp_path):
    settings = {"method": "parallelepiped", "training": training, "oif": True, "steps": "auto"}
    method = cb.run(fire.job(tmp_path / "out", **settings)).report["method"]
    assert method["steps"] == np.argmin(method["correlation_curve"]) + 1
    assert len(method["signal"].split(", ")) == 3


def test_arithmetic_on_an_index_does_not_keep_its_sign_or_its_span():
    nbr = cb.indices.nbr(as_dataset(ground(burn=SCAR)))
    np.testing.assert_array_equal(
        cb.classify.kmeans(cb.filters.median(nbr.chunk(50), 1)).affected, SCAR
    )
    with pytest.raises(cb.InputError, match="damage_sign"):
        cb.classify.kmeans(-nbr)
    with pytest.raises(cb.InputError, match="give value_range"):
        cb.filters.cross_diffusion((nbr * 1000).assign_attrs(nbr.attrs).chunk(50)).compute()


def test_the_blank_ground_of_a_training_raster_is_no_class(fire, tmp_path):
    codes = disc(60, 70, 6) + 2 * (disc(20, 20, 8) | disc(100, 20, 6))
    training = write_raster(tmp_path / "plots.tif", codes.astype(np.uint8))
    result = cb.run(
        fire.job(
            tmp_path / "out", method="svm", training=training, affected_classes=1, growth="otsu"
        )
    )
    assert dice(layer(result.out) == 1, SCAR) > 0.93
    assert ["no label" in w or "'growth'" in w for w in result.warnings] == [True, True]
