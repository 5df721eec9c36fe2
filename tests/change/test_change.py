"""The pair around each pixel's likeliest burn: its kernels, and `before_and_after`."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn.change import likeness
from cloudburn.change.boxes import boxes_of, boxes_to_picture
from cloudburn.change.likeness import BRIGHT, UNSEEN, WET
from cloudburn.change.scan import PLANES, STRONG, WEAK, scan
from cloudburn.commands.demo import synthetic
from tests.support.scenes import BANDS, SCAR, disc
from tests.support.series import CHAR, GREEN, LEAFLESS, SCORCHED, cube_of, plain_baseline

DAY = 19_000


def plain_burn(looks, start, end):
    """The rules of the scan on (day, level) pairs, in floats and with no shortcut."""
    options = []
    for n, (day, level) in enumerate(looks):
        if n == 0 or day < start:
            continue
        (recent, usual), drift = plain_baseline(looks[:n]), 0.0
        median = looks[usual][1]
        if level - median < 10:
            continue
        if len(recent) == 3:
            gaps, steps = np.diff(np.array(looks[n - 3 : n], float), axis=0).T
            if steps.min() >= 5:
                usual, drift = (
                    n - 1,
                    min((steps / gaps).min() * (day - looks[n - 1][0]), sum(steps)),
                )
        base = looks[usual][1]
        rise = level - base
        later = [(d - day, v - base) for d, v in looks[n + 1 : n + 4] if d - day <= 64]
        kept = [max(v / (0.6 * math.exp(-gap / 64)), 0) for gap, v in later]
        lasting = min(rise, max(kept, default=rise))
        if lasting < rise / 2:
            continue
        burned = n - 1 if usual < n - 1 and looks[n - 1][1] - base > 2 * rise / 3 else n
        past = {d - (day - 365): v for d, v in looks[:n]}
        reach = 35 if any(0 <= offset <= 35 for offset in past) else 183
        then = max((v for offset, v in past.items() if -35 <= offset <= reach), default=0)
        lasting = min(lasting, rise - drift, level - (then if then < 150 else 0))
        if lasting >= 10 and start <= looks[burned][0] <= end:
            strength = STRONG if lasting >= 20 and level >= 100 else WEAK
            options.append((strength, lasting + level, -n, looks[burned][0]))
    strength, _, _, day = max(options, default=(0, 0, 0, 0))
    return day, strength


def scanned(levels, days=None, start=DAY, end=DAY + 999, fixed=False):
    days = DAY + 16 * np.arange(len(levels)) if days is None else DAY + np.array(days)
    found = scan(np.array(levels, np.uint8).reshape(-1, 1, 1), days, start, end, fixed)[:, 0, 0]
    named = dict(zip(PLANES, found.tolist(), strict=False))
    position = {day: n for n, day in enumerate(days.tolist())} | {0: None}
    looks = (position[named[name]] for name in ("before", "first_burned", "after"))
    return (*looks,) if named["strength"] == STRONG else None


@given(st.integers(0, 9999), st.integers(2, 40))
def test_the_scan_agrees_with_a_plain_loop(seed, count):
    random = np.random.default_rng(seed)
    days = DAY + np.cumsum(random.choice([5, 8, 16, 16, 40, 90], count))
    steps = random.normal(0, 7, (count, 4, 30)) + 60 * (random.random((count, 4, 30)) < 0.05)
    levels = np.clip(50 + np.cumsum(steps, 0) % 140, 0, 250).astype(np.uint8)
    gaps = random.random(levels.shape) < 0.25
    levels[gaps] = random.choice([BRIGHT, UNSEEN], gaps.sum())
    start, end = days[count // 4], days[-1] - 20
    found = dict(zip(PLANES, scan(levels, days, start, end, False), strict=False))
    for i, j in np.ndindex(levels.shape[1:]):
        looks = [(int(d), int(v)) for d, v in zip(days, levels[:, i, j], strict=True) if v < WET]
        assert (found["first_burned"][i, j], found["strength"][i, j]) == plain_burn(
            looks, start, end
        )
        if looks:
            assert (found["first_seen"][i, j], found["last_seen"][i, j]) == (
                looks[0][0],
                looks[-1][0],
            )


@pytest.mark.parametrize(
    ("levels", "looks"),
    [
        ([GREEN, GREEN, CHAR, CHAR, CHAR], (1, 2, 2)),
        ([GREEN, GREEN, CHAR], (1, 2, 2)),
        ([GREEN, GREEN, CHAR, 110, 70], (1, 2, 2)),  # it fades
        ([GREEN, GREEN, UNSEEN, BRIGHT, CHAR, CHAR], (1, 4, 4)),
        ([GREEN, GREEN, SCORCHED, SCORCHED, CHAR, CHAR], (1, 2, 4)),  # smoke
        ([GREEN, GREEN, CHAR, 20, CHAR], (1, 2, 2)),  # thin snow
        ([GREEN, GREEN, CHAR, GREEN, GREEN, CHAR], (1, 2, 2)),
        ([GREEN, GREEN, SCORCHED, CHAR, SCORCHED, SCORCHED], (1, 2, 2)),  # a shadow after
        ([GREEN, 80, CHAR, CHAR], (0, 2, 2)),  # a shadow before
        ([WET, WET, CHAR, CHAR], (0, 2, 2)),  # deep shade before
        ([GREEN, GREEN, CHAR, GREEN, GREEN], None),
        ([GREEN, GREEN, WET, WET], None),
        ([CHAR, CHAR, CHAR, 20, CHAR], None),  # snow on an old scar
        ([GREEN, 60, 75, 90, 105, 120, 135], None),  # it only dries
    ],
)
def test_the_looks_around_a_burn_pass_over_spoiled_ones(levels, looks):
    assert scanned(levels) == looks


@pytest.mark.parametrize(
    ("then", "now", "found"),
    [
        (LEAFLESS, LEAFLESS, False),
        (LEAFLESS, CHAR, True),
        (CHAR, CHAR, True),
        (GREEN, LEAFLESS, True),
    ],
)
def test_what_happened_a_year_earlier_is_seasonal_unless_it_was_a_fire(then, now, found):
    levels, days = [GREEN, then, GREEN, GREEN, now, now], [0, 30, 330, 370, 386, 402]
    assert bool(scanned(levels, days, start=DAY + 300)) == found


def test_a_fixed_baseline_finds_a_slow_change_at_its_first_look():
    assert scanned([GREEN, 60, 75, 90, 105, 120, 135], fixed=True) == (0, 4, 4)


def test_the_likeness_is_its_formula_and_knows_water_and_cloud():
    covers = np.array([synthetic.FOREST, synthetic.GRASS, synthetic.CHAR])
    nir, swir = covers[:, 3], covers[:, 5]
    expected = (swir - nir) / (swir + nir) + 2 * (0.3 - nir.clip(0.12, 0.3))
    found = likeness.levels({"nir": nir, "swir22": swir}, burning=True)
    np.testing.assert_allclose((found - 110.0) / 100, expected, atol=0.0051)
    others = np.array([synthetic.WATER, synthetic.CLOUD, np.full(6, np.nan)])
    for name, column in (("swir22", 5), ("red", 2)):
        found = likeness.levels({"nir": others[:, 3], name: others[:, column]}, burning=True)
        assert found.tolist() == [WET, BRIGHT, UNSEEN]


@pytest.mark.parametrize("seed", range(5))
def test_a_days_boxes_hold_all_its_pixels_and_leave_out_the_ground_between(seed):
    random, days = np.random.default_rng(seed), np.array([19000, 19008, 19016])
    plane = np.zeros((1500, 2000), np.uint16)
    for day, count in zip(days, (2, 400, 0), strict=True):
        plane[random.integers(0, 1500, count), random.integers(0, 2000, count)] = day
    plane[:30, :30] = plane[-30:, -30:] = days[0]
    covered = np.zeros((3, *plane.shape), bool)
    rows = boxes_of(days, plane)
    for day, top, bottom, left, right in rows:
        covered[days == day, top:bottom, left:right] = True
    assert not (~covered & (plane == days[:, None, None])).any()
    assert covered[0].mean() < 0.02
    assert [sum(row[0] == day for row in rows) for day in days[1:]] == [1, 0]


def test_a_picture_reads_all_of_a_clouds_gap_and_nothing_for_specks():
    days, plane = np.array([19000, 19008, 19016]), np.full((2000, 2000), 19000, np.uint16)
    plane[::50, ::50] = 19008
    plane[3::50, 3::50] = plane[:, 7::40] = 19016
    plane[250:645, 1020:1290] = 19008
    plane[1500:1600, 300:400] = 19016
    rows = boxes_to_picture(days, plane)
    assert rows == [(19000, 0, 2000, 0, 2000), (19008, 192, 704, 960, 1344)]


def day_at(side, pixel):
    return str(side.date.values[pixel])[:10]


def test_ground_near_a_burn_takes_its_dates_and_far_ground_those_of_the_period():
    shape = 120, 300
    scar, puff = disc(60, 70, 25, shape), disc(60, 110, 8, shape)
    cube = cube_of([0, 0, 0, scar, scar, scar], {3: puff}, shape)
    before, after = cb.before_and_after(cube, "2022-05-10/2022-07-20")
    for pixel, days in {
        (60, 70): ["2022-06-04", "2022-06-20"],
        (10, 70): ["2022-06-04", "2022-06-20"],
        (60, 110): ["2022-06-04", "2022-07-06"],
        (60, 290): ["2022-05-03", "2022-07-22"],
    }.items():
        assert [day_at(side, pixel) for side in (before, after)] == days
    for side in (before, after):
        own = cube.sel(time=side.date.compute())
        for band in BANDS:
            np.testing.assert_array_equal(side[band], own[band])


def test_long_cloud_leaves_out_unchanged_ground_but_not_a_burn():
    scar, over_scar, beside = disc(60, 70, 25), disc(60, 47, 3) | disc(60, 42, 3), disc(60, 15, 8)
    briefly = disc(20, 30, 8)
    clouds = {
        3: over_scar | beside | briefly,
        4: over_scar | beside | briefly,
        5: over_scar | beside,
    }
    cube = cube_of([0, 0, 0, *[scar] * 5], clouds)
    _, after = cb.before_and_after(cube, "2022-05-10/2022-08-20")
    for pixel, day in {
        (60, 70): "2022-06-20",
        (20, 30): "2022-07-22",
        (60, 15): "NaT",
        (60, 47): "2022-08-07",
        (60, 42): "2022-08-07",  # unchanged, but on the scar's rim
    }.items():
        assert day_at(after, pixel) == day


@pytest.mark.parametrize("seed", range(3))
def test_neither_chunks_nor_extent_change_the_pair(seed):
    random = np.random.default_rng(seed)
    places = [disc(*random.integers(40, 90, 2), random.integers(4, 20)) for _ in range(8)]
    burns = [np.any([0 * SCAR, *places[: max(n - 1, 0)]], axis=0) for n in range(6)]
    cube = cube_of(burns, dict(enumerate(places[4:], 1)))
    whole = cb.before_and_after(cube, "2022-05-10/2022-07")
    assert len(np.unique(whole[1].date)) > 2
    part = cube.isel(y=slice(3, None), x=slice(13, None)).chunk(time=2, y=37, x=50)
    for ours, theirs in zip(cb.before_and_after(part, "2022-05-10/2022-07"), whole, strict=True):
        assert ours.equals(theirs.isel(y=slice(3, None), x=slice(13, None)))


@pytest.mark.parametrize(
    ("spoil", "during", "message"),
    [
        (lambda cube: cube, "2021", "runs from 2022-05-03"),
        (lambda cube: cube.isel(time=[0]), "2022", "two days"),
        (lambda cube: cube[["blue"]], "2022", "needs nir"),
        (lambda cube: cube * 1e4, "2022", "reflectance"),
        (lambda cube: cube.drop_vars("spatial_ref"), "2022", "CRS"),
    ],
)
def test_a_cube_that_gives_no_pair_says_why(spoil, during, message):
    with pytest.raises(cb.InputError, match=message):
        cb.before_and_after(spoil(cube_of([0, SCAR])), during)
