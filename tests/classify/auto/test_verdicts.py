"""How the default method judges scars, and what a run says of those that it turns down."""

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.classify.methods.auto.model import shipped_model
from cloudburn.classify.methods.auto.spectra import GAP_DAYS, LAYER, RECORD, BurnEvidence
from cloudburn.classify.needs import DAY
from cloudburn.cli import printing
from cloudburn.commands.demo.synthetic import FOREST
from tests.support.drawn import page_of
from tests.support.in_memory import map_looks
from tests.support.scenes import (
    BANDS,
    GRID,
    OLD_SCAR,
    POST,
    PRE,
    SCAR,
    SHRUB,
    dice,
    disc,
    fire_archive,
    ground,
    layer,
    utm_grid,
)

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")

ROWS, COLUMNS = np.indices(SCAR.shape)


def look(values, day):
    planes = {band: values[..., n].astype("f4") for n, band in enumerate(BANDS)}
    return planes | {DAY: np.broadcast_to(np.float32(day), values.shape[:2])}


def burning(scar, **covers):
    return [look(ground(seed=1, **covers), 0), look(ground(burn=scar), 16)]


def found(looks, **settings):
    return map_looks(looks, GRID, **settings).affected.compute() == 1


def test_a_fire_of_two_hectares_is_found_at_its_own_size():
    scar = disc(60, 70, 2.6)
    assert scar.sum() * GRID.central_hectares < 2
    np.testing.assert_array_equal(found(burning(scar)), scar)


@pytest.mark.parametrize("cover", [np.nan, 0.5 * np.array([1, 1, 1, 1, 0.8, 0.6]), 0.2 * FOREST])
def test_char_joins_a_scar_where_the_earlier_date_is_hidden_and_alone_is_listed(cover):
    apart, before = disc(20, 125, 8), np.where(COLUMNS[..., None] > 80, cover, ground(seed=1))
    mapped = map_looks([look(before, 0), look(ground(burn=SCAR | apart), 16)], GRID)
    assert dice(mapped.affected.compute() == 1, SCAR) > 0.95
    (code,) = np.unique(mapped.verdicts.rejected.compute()[apart])
    assert "between the two dates" in mapped.verdicts.reasons[code]


def test_the_strips_between_landsat_7s_gaps_are_one_scar_and_the_gaps_stay_unobserved():
    gaps = (ROWS + COLUMNS // 7) % 22 < 8
    severity = SCAR * np.where(ROWS < 62, 1, 0.5)
    after = np.where(gaps[..., None], np.nan, ground(burn=severity))
    mapped = map_looks([look(ground(seed=1), 0), look(after, 16)], GRID)
    affected = mapped.affected.compute()
    assert (affected[gaps] == 255).all()
    assert dice(affected == 1, SCAR & ~gaps) > 0.9
    assert mapped.details["patches"] == 1


def test_each_pixel_has_its_own_gap():
    before, after = (np.broadcast_to(cover, (1, 5, 6)) for cover in (SHRUB, OLD_SCAR))
    looks = look(after, [365, 200, 1100, 16, np.nan]), look(before, 0)
    records = BurnEvidence(shipped_model("nbr").spectrum)(*looks)[LAYER].view(RECORD)[0]
    assert (records["gap"].astype(int) * GAP_DAYS).tolist() == [368, 200, 372, 16, 32]
    a_year, half_a_year, three_years = records["planes"][:3, 0]
    assert a_year == three_years > half_a_year


def test_a_wholly_clouded_scene_does_not_change_the_method(archive, tmp_path):
    archive.add("2021-07-20", cloud=1)
    archive.add(PRE)
    archive.add(POST, burn=SCAR)
    result = cb.run(archive.job(tmp_path / "out", pre=f"2021-07-01/{PRE}"))
    assert not [warning for warning in result.warnings if "apart" in warning]
    assert result.perimeters.confidence.min() > 0.9


def test_imagery_with_no_unburned_ground_is_mapped():
    severity = np.broadcast_to(np.linspace(0.6, 1, 150), SCAR.shape)
    assert found(burning(severity)).mean() > 0.95


def test_a_large_square_of_plain_char_is_no_field():
    square = np.pad(np.ones((60, 90), bool), 30)
    np.testing.assert_array_equal(found(burning(square)), square)


def test_too_few_seeds_turn_a_scar_down():
    looks = burning(SCAR | disc(15, 15, 5))  # 177 and 7 ha
    mapped = map_looks(looks, GRID, min_seed_ha=20)
    assert dice(mapped.affected.compute() == 1, SCAR) > 0.99
    assert mapped.verdicts.rejected[15, 15]


def test_a_likely_scar_below_a_higher_line_is_turned_down_for_that_alone():
    mapped = map_looks(burning(disc(60, 70, 5)), GRID, min_confidence=1)
    assert "asked for" in mapped.verdicts.reasons[int(mapped.verdicts.rejected[60, 70])]


def test_a_named_index_outlines_the_same_fire():
    mapped = map_looks(burning(SCAR), GRID, index="ndvi")
    assert (mapped.details["index"], mapped.details["patches"]) == ("dndvi", 1)
    assert 0.05 < mapped.details["thresholds"][0] < 0.3
    assert dice(mapped.affected.compute() == 1, SCAR) > 0.95


def test_a_named_index_keeps_a_scar_that_has_no_seeds():
    looks = [look(0.2 * FOREST * np.ones((*SCAR.shape, 1)), 0), look(ground(burn=SCAR), 16)]
    assert dice(found(looks, index="ndvi", min_confidence=0.3), SCAR) > 0.9


@pytest.mark.parametrize("wrong", [-0.1, 80, "high"])
def test_a_confidence_is_from_0_to_1(wrong):
    with pytest.raises(cb.InputError, match="min_confidence"):
        cb.Job(catalog="usgs", min_confidence=wrong)


@pytest.mark.slow
def test_a_large_scar_below_the_line_is_announced_with_the_flag_that_maps_it(tmp_path, capsys):
    """The small scar has an earlier look. The large one has none, so it may be older."""
    shape = 200, 420
    small, large = disc(100, 40, 6, shape), disc(100, 330, 50, shape)
    archive, grid = fire_archive(tmp_path), utm_grid(*shape)
    shade = np.where(np.indices(shape)[1][..., None] > 250, 0.2 * FOREST, ground(shape, seed=1))
    archive.items.clear()
    archive.add(PRE, grid=grid, values=shade)
    archive.add(POST, grid=grid, burn=small | large)
    result = cb.run(archive.job(tmp_path / "a"))
    advice = result.report["rejected"]["to_include"]
    assert advice["adds_ha"] == pytest.approx(0.09 * large.sum(), rel=0.1)
    assert result.rejected.confidence.tolist() == [advice["min_confidence"]]
    flag, page = f"--min-confidence {advice['min_confidence']}", page_of(result)
    printing.result(result)
    said = capsys.readouterr()
    assert all(flag in text for text in (said.out, said.err, page))
    assert "ha turned down</h1>" in page
    assert 'id="outline-rejected" d="M' in page  # so it lies within the main picture

    again = cb.run(archive.job(tmp_path / "b", min_confidence=advice["min_confidence"]))
    assert again.affected_ha == pytest.approx(result.affected_ha + advice["adds_ha"], rel=0.01)
    assert again.report["may_overstate"]
    assert again.report["rejected"]["to_include"] is None
    assert dice(layer(again.out) == 1, small | large) > 0.95
