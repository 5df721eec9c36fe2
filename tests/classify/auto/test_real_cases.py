"""The default method's floors and ceilings on the real cases."""

import numpy as np
import pytest

import cloudburn as cb
from benchmarks.auto_model import fit, sources
from cloudburn.classify.methods.auto import method
from cloudburn.classify.needs import DAY
from cloudburn.grid import Grid
from tests.support.cases import SERIES, WATERSHEDS, case_job, load_case
from tests.support.corpus import Score, corpus_case
from tests.support.in_memory import (
    FIRE_FREE,
    FIRES,
    MINES,
    accuracy,
    case_of,
    flagged,
    looks_of,
    map_looks,
    mapped_and_seen,
    miscalibrated,
    recall_and_outside,
    without,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning"),
    pytest.mark.usefixtures("cases"),
    pytest.mark.xdist_group("real-cases"),  # so that each is loaded once
]


@pytest.fixture(scope="module", autouse=True)
def forget_the_cases():
    yield
    load_case.cache_clear()


@pytest.mark.parametrize(("scene", "floor"), FIRES.items())
def test_fires_are_found(scene, floor):
    assert accuracy(scene) >= floor


@pytest.mark.parametrize(
    ("name", "floor"),
    {"oregon-a": 0.7, "ca-grove-2": 0.85, "ca-dove": 0.8, "hr-239131": 0.6}.items(),
)
def test_an_old_forest_fire_desert_ash_and_a_light_burn_are_found(name, floor):
    case = corpus_case(name)
    assert Score.of(case, map_looks(case.looks, case.grid).affected.compute() == 1).value >= floor


def test_the_fit_runs_and_learns_from_a_few_cases(monkeypatch):
    for name in ("_SPECTRUM", "_OUTLINE", "_JUDGE"):
        monkeypatch.setattr(fit, name, getattr(fit, name)._replace(steps=200))
    names = "ca-clear", "ca-lidia", "hr-235215", "hr-237490", "idaho", "cassino", "bursa", "limburg"
    model = fit.fit_model(list(sources.corpus_scenes(map(corpus_case, names))), "nbr")
    monkeypatch.setattr(method, "shipped_model", lambda signal: model)
    assert accuracy("vilomara") > 0.7


def test_small_areas_that_are_mostly_burned_are_found():
    recall, outside = recall_and_outside(WATERSHEDS)
    assert recall >= 0.86
    assert outside <= 0.2


@pytest.mark.parametrize(("scene", "ceiling"), FIRE_FREE.items())
def test_fire_free_scenes_stay_clear_with_errors_of_calibration_too(scene, ceiling):
    assert flagged(scene) <= ceiling
    assert flagged(scene, miscalibrated(looks_of(scene), seed=0)) <= ceiling


@pytest.mark.parametrize(("scene", "floor"), MINES.items())
def test_mines_are_found(scene, floor):
    assert accuracy(scene, target="mine") >= floor


def test_a_desert_city_is_no_mine_and_red_spoil_in_forest_is():
    assert flagged("dubai:1", target="mine") < 0.05
    affected, _ = mapped_and_seen("brumadinho:0", target="mine")
    assert affected[80:110, 305:317].mean() > 0.3


def test_leaf_fall_is_no_fire_in_red_and_near_infrared():
    scene = f"{SERIES}:3:5"
    assert flagged(scene, without(looks_of(scene), "swir16", "swir22")) < 0.005


def test_a_fire_at_six_tenths_of_its_strength_is_found():
    pre, post = looks_of("hotpot")
    faded = {band: 0.4 * pre[band] + 0.6 * post[band] for band in post} | {DAY: post[DAY]}
    assert accuracy("hotpot", [pre, faded]) > 0.88


def test_two_dates_stay_off_a_bare_ridge_and_one_date_doubts_it():
    (affected, _), ridge = mapped_and_seen("devil"), np.s_[:130, :135]
    assert affected[:, 150:].sum() > 200
    assert not affected[ridge].any()
    one_date = map_looks(looks_of("devil:1"), case_of("devil").grid).verdicts.confidence[ridge]
    assert np.isin(one_date, [*range(75), 255]).all()


def test_a_fire_does_not_flood_the_leafless_wood_around_it():
    scene, (_, donor, truth) = f"{SERIES}:3:5", load_case("coldsprings")

    def moved(plane):
        """A part of the fire, from pixels of 30 m to those of 10 m, in the middle of the wood."""
        return np.pad(
            np.kron(plane[72:107, 70:110], np.ones((3, 3), "f4")), [(150, 146), (130, 151)]
        )

    scar = moved(truth == 1) > 0
    looks = [
        {band: np.where(scar, moved(own[band]), look[band]) for band in look} | {DAY: look[DAY]}
        for look, own in zip(looks_of(scene), donor, strict=True)
    ]
    affected, _ = mapped_and_seen(scene, looks)
    assert affected[scar].mean() > 0.7  # the perimeter takes in unburned ground
    assert affected[~scar].sum() < 0.3 * scar.sum()


def test_a_fire_does_not_grow_into_the_bared_fields_around_it():
    (_, donor, truth), (rows, columns) = load_case("coldsprings"), case_of("farmland").grid.shape

    def moved(plane):
        return np.pad(plane[60:120, 60:180], [(100, rows - 160), (80, columns - 200)])

    scar = moved(truth == 1)
    looks = [
        {band: np.where(scar, moved(own[band]), look[band]) for band in look} | {DAY: look[DAY]}
        for look, own in zip(looks_of("farmland"), donor, strict=True)
    ]
    affected, _ = mapped_and_seen("farmland", looks)
    assert affected[scar].mean() > 0.6
    assert affected[~scar].sum() < 0.4 * scar.sum()


def test_an_index_that_runs_into_dry_grass_leaves_the_outline_as_it_is():
    case = corpus_case("ca-clear")
    with pytest.warns(cb.CloudburnWarning, match="dndvi does not part"):
        affected = map_looks(case.looks, case.grid, index="ndvi").affected.compute() == 1
    assert Score.of(case, affected).value > 0.85


def test_the_extent_changes_no_pixel_of_a_fire_that_it_cuts():
    (grid, looks, _), rows, margin = load_case("hotpot"), 200, 50
    window = slice(0, rows + margin), slice(0, grid.shape[1])
    cut = [{band: plane[window] for band, plane in look.items()} for look in looks]
    part = map_looks(cut, grid.window(*window)).affected[:rows]
    assert (part == 1).sum() > 10_000
    np.testing.assert_array_equal(part, map_looks(looks, grid).affected[:rows])


def test_an_old_scar_is_found_in_imagery_that_is_cut_to_it():
    grid, looks, truth = load_case("vilomara-later")
    cut = [
        {band: np.where(truth == 1, v, np.float32("nan")) for band, v in look.items()}
        for look in looks
    ]
    mapped = map_looks(cut, grid)
    assert (mapped.affected.compute()[truth == 1] == 1).mean() > 0.8


@pytest.mark.parametrize("scene", ["coldsprings", "devil:1", "pinehollow"])
def test_chunks_change_no_pixel_and_no_verdict(scene):
    whole, cut = (map_looks(looks_of(scene), case_of(scene).grid, chunks=n) for n in (-1, 83))
    np.testing.assert_array_equal(whole.affected, cut.affected)
    np.testing.assert_array_equal(whole.verdicts.confidence, cut.verdicts.confidence)
    np.testing.assert_array_equal(whole.verdicts.rejected, cut.verdicts.rejected)
    assert (whole.details, whole.may_overstate) == (cut.details, cut.may_overstate)


def test_composites_remember_the_year_between_them(tmp_path):
    job = case_job("pinehollow")
    pre, post = (cb.composite(cb.load(job["catalog"], dates=job[key])) for key in ("pre", "post"))
    affected = cb.run(cb.Job(**job, out=tmp_path)).dataset.affected
    assert (affected == 1).mean() > 0.1
    np.testing.assert_array_equal(cb.classify.auto(post, pre) == 1, affected == 1)
    assert (cb.classify.auto(post, pre, gap_days=180) != affected).any()


def test_a_parcel_inside_a_large_scar_is_mapped_as_in_the_whole(tmp_path):
    whole, _ = mapped_and_seen("hotpot")
    window = slice(380, 400), slice(200, 220)
    grid = load_case("hotpot").grid
    parcel = grid.window(*window).outline("EPSG:4326")
    affected = cb.run(
        cb.Job(**case_job("hotpot"), bbox=parcel.bounds, out=tmp_path)
    ).dataset.affected
    assert max(Grid.of(affected).shape) < 40
    share = float((affected == 1).sum() / (affected != 255).sum())
    assert share == pytest.approx(whole[window].mean(), abs=0.03)
    assert share > 0.9
