"""Looks that a quality band misses."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn.change import likeness
from cloudburn.change.likeness import BRIGHT, UNSEEN, WET
from cloudburn.change.scan import hide_dips
from tests.support.scenes import BANDS, SCAR, as_dataset, ground
from tests.support.series import CHAR, GREEN, LEAFLESS, cube_of, plain_baseline


@given(st.integers(0, 999))
def test_haze_is_a_look_that_is_bluer_than_one_on_either_side(seed):
    random = np.random.default_rng(seed)
    days = np.cumsum(random.choice([5, 16, 40, 120], 9))
    blue = random.choice([0.031, 0.051, 0.081, 0.121, np.nan], (9, 4100)).astype("f4")
    found = np.where(np.isnan(blue), UNSEEN, GREEN).astype(np.uint8)
    likeness.hide_haze(found, likeness.blue_levels(blue), days)

    def has_clearer(look, others):
        """`others` are in order of their distance."""
        excess = blue[look] - blue[others]
        near = abs(days[others] - days[look])[:, None] <= 64
        nearest_two = np.cumsum(~np.isnan(excess), axis=0) <= 2
        return ((near & (excess > 0.0405)) | (nearest_two & (excess > 0.0605))).any(axis=0)

    for look in range(9):
        earlier, later = np.arange(look)[::-1], np.arange(look + 1, 9)
        veiled = has_clearer(look, earlier) & has_clearer(look, later)
        np.testing.assert_array_equal(found[look] == BRIGHT, veiled)


@given(st.integers(0, 999))
def test_a_dip_is_a_look_below_the_level_that_the_ground_comes_back_to(seed):
    random = np.random.default_rng(seed)
    days = np.cumsum(random.choice([5, 16, 90], 12))
    levels = random.choice([GREEN, 52, 80, LEAFLESS, CHAR, UNSEEN], (12, 40)).astype(np.uint8)
    found = levels.copy()
    hide_dips(found, days)
    for given_levels, result in zip(levels.T.tolist(), found.T, strict=True):
        looks = [(d, v) for d, v in zip(days, given_levels, strict=True) if v < WET]
        kept = looks[:1]
        for n, (day, level) in enumerate(looks[1:], 1):
            then, usual = kept[plain_baseline(kept)[1]]
            back = [d for d, v in looks[n + 1 : n + 4] if abs(v - usual) < (usual - level) / 2]
            if not (usual - level > 10 and back and (level > 90 or back[0] - then <= 64)):
                kept.append((day, level))
        assert [(d, v) for d, v in zip(days, result, strict=True) if v < WET] == kept


def under_snow(cube, looks, bands):
    snow = xr.Dataset(dict(zip(BANDS, (0.85, 0.83, 0.82, 0.75, 0.08, 0.06), strict=True)))
    cover = xr.DataArray(0.2 * np.isin(range(cube.sizes["time"]), looks), dims="time")
    cube += cover * (snow - cube)
    return cube[list(bands)]


@pytest.mark.parametrize("bands", [BANDS, ("nir", "swir22")])
@pytest.mark.parametrize("snowy", [(2,), (3,), (3, 4)])
def test_snow_that_leaves_last_years_scar_is_no_new_fire(snowy, bands):
    cube = under_snow(cube_of([SCAR] * 7), snowy, bands)
    cube["time"] = cube.time - np.timedelta64(150, "D") * (np.arange(7) < 3)
    before, after = cb.before_and_after(cube, "2022-06/2022-08")
    assert not ((before.nir - after.nir).values[SCAR] > 0.04).any()


@pytest.mark.parametrize("snowy", [(2,), (1, 2)])
def test_with_no_blue_the_ground_around_a_fire_is_not_compared_under_snow(snowy):
    cube = under_snow(cube_of([SCAR * (look > 2) for look in range(7)]), snowy, ("nir", "swir22"))
    before, after = cb.before_and_after(cube, "2022-06/2022-07")
    darkening = (before.nir - after.nir).values
    assert abs(np.nanmean(darkening[~SCAR])) < 0.02 < np.nanmean(darkening[SCAR])


def test_a_quarry_as_bright_as_cloud_is_not_screened_out():
    cube = cube_of([SCAR * 0] * 6)
    for band in BANDS:
        cube[band].values[3:, SCAR] = 0.5
    before, after = cb.before_and_after(cube, "2022-06/2022-07", target="mine")
    assert (after.red.values[SCAR] == 0.5).all()
    assert (before.red.values[SCAR] < 0.2).all()


@pytest.mark.parametrize("veiled", [(1, 2), (3,), (3, 4), (4, 5)])
def test_a_pair_has_no_look_under_a_veil(veiled):
    cube = cube_of([0.5 * SCAR * (look > 2) for look in range(7)])
    veil = xr.DataArray(0.15 * np.isin(range(7), veiled), dims="time")
    cube += veil * (as_dataset(ground(cloud=1)) - cube)
    for side in cb.before_and_after(cube, "2022-06/2022-07"):
        assert not np.isin(side.date, cube.time[list(veiled)]).any()
    assert (side.nir.values[SCAR] < 0.22).all()
