"""The default method's floors and ceilings on the real cases."""

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.classify.needs import DAY
from cloudburn.grid import Grid
from tests.support.cases import SERIES, WATERSHEDS, case_job, load_case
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
from tests.support.scenes import disc

pytestmark = [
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


def test_one_date_stays_off_a_bare_ridge():
    affected, _ = mapped_and_seen("devil:1")
    assert affected[:, 150:].sum() > 200
    assert not affected[:, :145].any()


def test_a_fire_does_not_flood_the_leafless_wood_around_it():
    scene, (_, donor, truth) = f"{SERIES}:3:5", load_case("coldsprings")
    scar = disc(200, 200, 44, case_of(scene).grid.shape)
    burned = np.flatnonzero((truth == 1) & (donor[1]["nir"] < 0.11) & (donor[0]["nir"] > 0.15))
    drawn = np.random.default_rng(0).choice(burned, scar.shape)
    looks = [
        {band: np.where(scar, own[band].take(drawn), look[band]) for band in look}
        | {DAY: look[DAY]}
        for look, own in zip(looks_of(scene), donor, strict=True)
    ]
    affected, _ = mapped_and_seen(scene, looks)
    assert affected[scar].mean() > 0.9
    assert affected[~scar].sum() < 0.3 * scar.sum()


def test_an_old_scar_is_found_in_imagery_that_is_cut_to_it():
    grid, looks, truth = load_case("vilomara-later")
    cut = [
        {band: np.where(truth == 1, v, np.float32("nan")) for band, v in look.items()}
        for look in looks
    ]
    mapped = map_looks(cut, grid)
    assert (mapped.affected.compute()[truth == 1] == 1).mean() > 0.8
    assert mapped.may_overstate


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
    assert (cb.classify.auto(post, pre, gap_days=180) == 1).mean() < 0.1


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
