"""Noticing an offset that is missing, or is taken off twice."""

import re

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.imagery import offsets
from tests.support.scenes import BANDS, POST, PRE, SCAR, ground

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def offset_warnings(tallies):
    with cb.errors.collecting_warnings() as warnings:
        offsets.warn_of_offsets(list(tallies), [tallies])
    return " ".join(warnings)


GREEN = "brumadinho", "devil", "williams", "yucatan"
BARE = "dubai", "lasvegas", "pinehollow", "liverpool"


def advice_on(folder, error):
    """The offset that is advised for a real look with `error` added to it."""
    look = cb.load(folder, dates="1984/2025").isel(time=0).compute()
    counts = offsets.count_pixels({band: look[band].values + error for band in look})
    return re.findall(r"Give --offset (-0\.1|0)", offset_warnings({"look": counts}))


@pytest.mark.parametrize("case", GREEN + BARE)
def test_a_real_scene_passes(cases, case):
    assert advice_on(cases / case, 0) == []


@pytest.mark.parametrize(("error", "advice"), [(0.1, "-0.1"), (0.2, "-0.1"), (-0.1, "0")])
@pytest.mark.parametrize("case", GREEN)
def test_a_real_scene_with_plants_shows_a_wrong_offset(cases, case, error, advice):
    assert advice_on(cases / case, error) == [advice]


@pytest.mark.parametrize(("error", "advice"), [(0.1, "-0.1"), (-0.2, "0")])
@pytest.mark.parametrize("case", BARE)
def test_bare_ground_shows_a_small_offset_left_in_or_a_large_one_taken_twice(
    cases, case, error, advice
):
    assert advice_on(cases / case, error) == [advice]


@pytest.mark.parametrize(
    ("raised", "is_offset"),
    [([4], False), ([3, 11], False), ([10, 11], True), (range(0, 12, 2), True)],
)
def test_an_offset_lasts_and_haze_passes(raised, is_offset):
    bands = dict(zip(BANDS, np.moveaxis(ground(), -1, 0), strict=True))
    looks = ({band: v + 0.1 * (n in raised) for band, v in bands.items()} for n in range(12))
    said = offset_warnings({str(n): offsets.count_pixels(look) for n, look in enumerate(looks)})
    assert ("offset is missing" in said) == is_offset


@pytest.mark.parametrize("error", [0, 0.1])
def test_dry_ground_with_nothing_dark_is_judged_beside_its_later_look(error):
    rng = np.random.default_rng(0)
    dry = dict(zip(BANDS, (0.11, 0.11, 0.13, 0.25, 0.28, 0.19), strict=True))
    before = {band: value + rng.uniform(0, 0.01, (40, 40)) for band, value in dry.items()}
    after = {band: np.where(np.arange(40) < 20, 0.07, values) for band, values in before.items()}
    looks = {"before": {band: values + error for band, values in before.items()}, "after": after}
    said = offset_warnings({name: offsets.count_pixels(look) for name, look in looks.items()})
    assert ("offset is missing" in said) == bool(error)


@pytest.mark.parametrize(
    "spectrum",
    [(0.11, 0.11, 0.13, 0.25, 0.28, 0.19), (0.13, 0.14, 0.16, 0.29, 0.33, 0.22)],
    ids=["sagebrush", "dry grass"],
)
@pytest.mark.parametrize("error", [0, 0.1])
def test_a_lone_dry_scene_is_not_taken_to_lack_an_offset(spectrum, error):
    noise = np.random.default_rng(0).uniform(0, 0.01, (len(BANDS), 40, 40))
    look = dict(zip(BANDS, np.reshape(spectrum, (-1, 1, 1)) + noise + error, strict=True))
    said = offset_warnings({"alone": offsets.count_pixels(look)})
    assert ("offset is missing" in said) == bool(error)


def test_no_look_of_a_real_series_with_unmasked_cloud_seems_to_lack_an_offset(cases):
    cube = cb.load(cases / "series/beetle", dates="2017-06/2018-01").compute()
    for day in cube.time:
        look = {band: cube[band].sel(time=day).values for band in cube}
        assert not offset_warnings({"alone": offsets.count_pixels(look)})


@pytest.mark.parametrize(("errors", "advice"), [((0.1, 0.1), "-0.1"), ((0, -0.1), "--offset 0")])
def test_a_job_names_the_scenes_whose_offset_is_wrong(archive, tmp_path, errors, advice):
    for day, error in zip((PRE, POST), errors, strict=True):
        archive.add(day, values=ground(burn=SCAR * (day == POST)) + error)
    said = cb.run(archive.job(tmp_path / "out", method="kmeans", steps=0)).warnings
    assert [w for w in said if advice in w and archive.items[1]["id"] in w]
    assert any("brighter in --pre" in w for w in said) == (errors[0] != errors[1])
