"""Looks that a quality band misses."""

from collections import namedtuple

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn.change import screens
from cloudburn.change.likeness import BRIGHT, UNSEEN, WET
from tests.support.scenes import BANDS, SCAR, as_dataset, ground
from tests.support.series import CHAR, GREEN, cube_of, plain_baseline


def plain_haze(looks):
    """Which of a pixel's (day, level, darkness, blue) are hidden."""

    def has_clearer(look, others):
        day, *_, blue = look
        recent = [blue - other[3] > 0.0405 for other in others if abs(other[0] - day) <= 64]
        return any(recent) or any(blue - other[3] > 0.0605 for other in others[:2])

    def sides(n):
        return looks[:n][::-1], looks[n + 1 :]

    veiled = [all(has_clearer(look, side) for side in sides(n)) for n, look in enumerate(looks)]
    clear = [look for look, hidden in zip(looks, veiled, strict=True) if not hidden]

    def is_ash(n):
        nearest = [next(other for other in side if other in clear) for side in sides(n)]
        rise, faded = (looks[n][1] - other[1] for other in nearest)
        darkest = all(looks[n][2] > other[2] for other in nearest)
        return darkest and rise > 10 and faded > max(10, rise / 2)

    return [hidden and not is_ash(n) for n, hidden in enumerate(veiled)]


@given(st.integers(0, 999))
def test_haze_is_a_look_that_is_bluer_than_one_on_either_side_and_is_no_ash(seed):
    random, shape = np.random.default_rng(seed), (9, 70)
    days = np.cumsum(random.choice([5, 16, 40, 120], 9))
    blue = random.choice([0.031, 0.051, 0.081, 0.121, np.nan], shape)
    nir = random.choice([0.1, 0.2, 0.35], shape)
    levels = np.where(np.isnan(blue), UNSEEN, random.choice([GREEN, 52, 120, CHAR], shape))
    found, dark = levels.astype(np.uint8), 200 * (0.3 - nir.clip(0.12, 0.3))
    screens.hide_haze(found, *screens.signs({"nir": nir, "blue": blue}), days)
    for pixel in range(shape[1]):
        seen = levels[:, pixel] < WET
        looks = [*zip(days[seen], *(v[seen, pixel] for v in (levels, dark, blue)), strict=True)]
        assert (found[seen, pixel] == BRIGHT).tolist() == plain_haze(looks)


Look = namedtuple("Look", "day level dark ratio")


def is_shade(look, kept, later):
    depth = look.dark - kept[-1].dark
    ends = [look.dark - o.dark > depth / 2 or o.ratio - look.ratio > 10 for o in later[:3]]
    return depth > 10 and look.ratio - kept[-1].ratio <= 2.5 and any(ends)


def is_dip(look, kept, later):
    usual = kept[plain_baseline(kept)[1]]
    depth = usual.level - look.level
    back = [other.day for other in later[:3] if abs(other.level - usual.level) < depth / 2]
    in_time = bool(back) and (look.level > 90 or back[0] - usual.day <= 64)
    return depth > 10 and usual.ratio - look.ratio > 5 and in_time


def is_peak(look, kept, later):
    height = look.level - kept[-1].level
    soon = [other.level - kept[-1].level for other in later if other.day - look.day <= 32]
    fallen = [left for left in soon if left < 0.75 * height]
    return height > 10 and bool(fallen) and abs(fallen[0]) < 0.25 * height


@pytest.mark.parametrize(
    ("bands", "rules"),
    [
        (("nir", "swir22", "blue"), [is_shade]),
        (("nir", "swir22"), [is_shade, is_dip]),
        (("nir", "red"), [is_shade, is_peak]),
    ],
)
@given(seed=st.integers(0, 999))
def test_passing_looks_are_those_of_a_plain_loop(bands, rules, seed):
    random, shape = np.random.default_rng(seed), (12, 40)
    days = np.cumsum(random.choice([5, 16, 90], 12))
    unequal = random.permuted(np.tile(np.arange(GREEN, CHAR, 4), (shape[1], 1)), axis=1)
    levels = np.where(random.random(shape) < 0.15, UNSEEN, unequal.T[: shape[0]])
    darks = random.choice([0, 9, 30], shape)
    ratios = levels - darks
    planes = np.stack([levels, darks, np.zeros(shape)]).astype(np.uint8)
    screens.screen(planes, bands, days)
    for result, *columns in zip(planes[0].T, levels.T, darks.T, ratios.T, strict=True):
        looks = [Look(*row) for row in zip(days, *columns, strict=True) if row[1] < WET]
        kept = looks[:1]
        for n, look in enumerate(looks[1:], 2):
            if not any(rule(look, kept, looks[n:]) for rule in rules):
                kept.append(look)
        assert days[result < WET].tolist() == [look.day for look in kept]


def looks_used(cube):
    """The positions of the looks before and after, on most of the scar."""
    sides = cb.before_and_after(cube, "2022-06/2022-07")
    medians = [np.sort(side.date.values[SCAR])[SCAR.sum() // 2] for side in sides]
    return tuple(np.searchsorted(cube.time.values, medians))


def on_looks(cube, looks):
    return xr.DataArray(np.isin(range(cube.sizes["time"]), looks), dims="time")


@pytest.mark.parametrize("bands", [BANDS, ("nir", "swir22"), ("blue", "red", "nir")])
@pytest.mark.parametrize(("shaded", "before"), [((3,), 2), ((2, 3), 1), ((1, 2), 3), ((0, 1), 3)])
def test_a_pair_has_no_look_in_shadow(shaded, before, bands):
    cube = cube_of([0.5 * SCAR * (look > 3) for look in range(8)])[list(bands)]
    cube *= 1 - 0.5 * on_looks(cube, shaded)
    assert looks_used(cube) == (before, 4)


def test_a_cube_with_several_looks_in_a_chunk_is_screened_too():
    cube = under_snow(cube_of([SCAR * (look > 3) for look in range(8)]), (2, 3), BANDS)
    assert looks_used(cube.chunk(time=3)) == (1, 4)


def test_pale_ash_that_is_gone_after_a_gap_is_no_haze():
    cube = cube_of([SCAR * (look in (3, 4)) for look in range(7)])
    cube["blue"].values[3:5, SCAR] += 0.09
    cube["time"] = cube.time + np.timedelta64(90, "D") * (np.arange(7) > 4)
    assert looks_used(cube) == (2, 3)


def test_smoke_on_a_fading_scar_is_no_ash():
    cube = cube_of([share * SCAR for share in (0, 0, 0, 1, 0.7, 0.5, 0.4)])
    cube["blue"].values[3] += 0.11
    assert looks_used(cube) == (2, 4)


def ndvi_of(cube):
    return xr.Dataset({"ndvi": (cube.nir - cube.red) / (cube.nir + cube.red)})


@pytest.mark.parametrize("cloudy", [(2,), (1, 2), (0, 2)])
def test_in_the_ndvi_alone_cloud_before_a_fire_does_not_take_its_place(cloudy):
    cube = cube_of([0.9 * SCAR * (look > 3) for look in range(8)])
    assert looks_used(ndvi_of(cube) * (1 - 0.7 * on_looks(cube, cloudy))) == (3, 4)


def test_in_the_ndvi_alone_a_burn_that_greens_up_in_a_month_is_no_cloud():
    cube = cube_of([share * SCAR for share in (0, 0, 0, 1, 0.7, 0.2, 0.1, 0)])
    assert looks_used(ndvi_of(cube)) == (2, 3)


def under_snow(cube, looks, bands):
    snow = xr.Dataset(dict(zip(BANDS, (0.85, 0.83, 0.82, 0.75, 0.08, 0.06), strict=True)))
    cover = 0.2 * on_looks(cube, looks)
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
    veil = 0.15 * on_looks(cube, veiled)
    cube += veil * (as_dataset(ground(cloud=1)) - cube)
    for side in cb.before_and_after(cube, "2022-06/2022-07"):
        assert not np.isin(side.date, cube.time[list(veiled)]).any()
    assert (side.nir.values[SCAR] < 0.22).all()
