"""How the default method weighs pixels, and judges seeds and scars."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cloudburn as cb
from cloudburn.chunked.components import Runs
from cloudburn.chunked.tiles import Tile
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import EARLIER, FAINT_SEED, OPEN, SEED, has
from cloudburn.classify.methods.auto import marks, odds
from cloudburn.classify.methods.auto.char_model import BAND_SETS, char_model
from cloudburn.classify.methods.auto.scars import judge_scars
from cloudburn.classify.methods.auto.wholes import moments, sums_of
from cloudburn.classify.methods.registry import needs_of
from cloudburn.classify.needs import DAY
from cloudburn.commands.demo.synthetic import CHAR, FOREST
from tests.support.in_memory import map_looks
from tests.support.scenes import BANDS, GRID, POST, PRE, SCAR, dice, disc, ground

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")

SHRUB = np.array([0.06, 0.085, 0.10, 0.22, 0.25, 0.17])
OLD_SCAR = np.array([0.08, 0.11, 0.14, 0.20, 0.29, 0.25])


def look(values, day):
    planes = {band: values[..., n].astype("f4") for n, band in enumerate(BANDS)}
    return planes | {DAY: np.broadcast_to(np.float32(day), values.shape[:2])}


def burning(scar, **covers):
    return [look(ground(seed=1, **covers), 0), look(ground(burn=scar), 16)]


def found(looks, **settings):
    return map_looks(looks, GRID, **settings).affected.compute() == 1


@pytest.mark.parametrize("bands", BAND_SETS, ids=" ".join)
def test_each_model_is_its_formula_and_prefers_char(bands):
    model, random = char_model(bands, 2), np.random.default_rng(0)
    values = random.uniform(-0.02, 0.7, (2, 700, 1, 6))
    values[:, :2, 0] = [[CHAR, FOREST], [FOREST, FOREST]]
    values[0, 2] = np.nan
    dates = [look(date, 0) for date in values]
    inputs = np.log(np.hstack([d[band] for d in dates for band in bands]).clip(0, 0.6) + 0.02)
    units = np.array(model.units)
    hidden = np.maximum(inputs @ units[:, :-2].T + units[:, -2], 0)
    weighed = model.log_odds(np.arange(700), *dates)
    np.testing.assert_allclose(weighed, hidden @ units[:, -1] + model.intercept, atol=0.1)
    assert weighed[0] > max(weighed[1], 0)


def test_the_stored_odds_round_down_and_take_any_value():
    stored = odds.encode(np.array([np.nan, -99, -0.01, 0, 1.49, 99], "f4"))
    assert odds.DECODED[stored].tolist() == [-7.875, -7.875, -0.125, 0, 1.375, 7.875]
    assert odds.at_least(stored | odds.LONG_GAP, 0).tolist() == [False] * 3 + [True] * 3


def test_sums_over_groups_agree_with_scipy():
    random = np.random.default_rng(0)
    mask, layer = random.random((40, 50)) < 0.45, random.integers(0, 3, (40, 50), np.uint8)
    runs = Runs(mask)
    labels, numbers = runs.paint(np.arange(runs.count) + 1), np.arange(runs.count) + 1
    rows, columns = np.indices(mask.shape)
    planes = mask, rows + 100, columns + 200, layer, layer, layer**2
    expected = np.column_stack([ndimage.sum_labels(plane, labels, numbers) for plane in planes])
    value = np.arange(256)
    ours = [sums_of(runs, layer, value), sums_of(runs, layer, value, value**2)]
    np.testing.assert_array_equal(
        np.hstack([moments(runs, Tile(1, 1, 100, 140, 200, 250)), *ours]), expected
    )


@pytest.mark.parametrize("bands", [BANDS, ("blue", "red", "nir", "swir22"), ("red", "nir")])
def test_a_seed_has_moved_towards_damage(bands):
    random = np.random.default_rng(0)
    pre, post = (look(random.uniform(0, 0.35, (200, 200, 6)), day) for day in (0, 365))
    layers = needs_of(cb.Job(catalog="memory"), bands, True).evaluate(post, pre)
    seeds = has(layers["flags"], SEED | FAINT_SEED)
    assert seeds.any()
    assert layers["index"][seeds].min() >= 0.1


def test_a_fire_of_two_hectares_is_found():
    scar = disc(60, 70, 2.6)
    assert scar.sum() * GRID.central_hectares < 2
    assert found(burning(scar))[scar].all()


def test_char_joins_a_scar_where_the_earlier_date_is_hidden_but_starts_none():
    apart, hidden = disc(20, 125, 8), np.indices(SCAR.shape)[1] > 80
    for cover in (np.nan, 0.5, 0.2 * FOREST):  # masked, and cloud and shadow that were not
        before = np.where(hidden[..., None], cover, ground(seed=1))
        affected = found([look(before, 0), look(ground(burn=SCAR | apart), 16)])
        assert dice(affected, SCAR) > 0.95
        assert not affected[apart].any()


def test_each_pixel_has_its_own_gap():
    west, east = disc(60, 30, 20), disc(60, 120, 20)
    before = np.broadcast_to(SHRUB, (*SCAR.shape, 6))
    after = np.where((west | east)[..., None], OLD_SCAR, before)
    days = np.where(np.indices(SCAR.shape)[1] < 75, 365, 200)
    assert dice(found([look(before, 0), look(after, days)]), west) > 0.93


def test_a_wholly_clouded_scene_does_not_change_the_method(archive, tmp_path):
    archive.add("2021-07-20", cloud=1)
    archive.add(PRE)
    archive.add(POST, burn=SCAR)
    result = cb.run(archive.job(tmp_path / "out", pre=f"2021-07-01/{PRE}"))
    assert not [warning for warning in result.warnings if "apart" in warning]
    assert result.perimeters.confidence.min() > 0.9


def test_char_is_sure_and_an_old_scar_is_not():
    fresh = map_looks(burning(SCAR), GRID)
    before = np.broadcast_to(SHRUB, (*SCAR.shape, 6))
    with pytest.warns(cb.CloudburnWarning, match="may be false"):
        old = map_looks(
            [look(before, 0), look(np.where(SCAR[..., None], OLD_SCAR, before), 730)], GRID
        )
    assert (fresh.may_overstate, old.may_overstate) == (False, True)
    (sure,), (unsure,) = (np.unique(m.verdicts.confidence.compute()[SCAR]) for m in (fresh, old))
    assert 50 <= unsure < 75 < 90 < sure <= 100


def test_imagery_with_no_unburned_ground_is_mapped_by_fixed_limits():
    with pytest.warns(cb.CloudburnWarning, match="no unburned ground"):
        mapped = map_looks(burning(np.broadcast_to(np.linspace(0.3, 1, 150), SCAR.shape)), GRID)
    assert (mapped.affected == 1).all()
    assert mapped.may_overstate


def test_the_same_seeds_are_turned_down_among_ground_that_nearly_matches_them():
    seeds = disc(60, 70, 6)

    def with_odds_around(level):
        def edit(layers):
            layers[odds.LAYER][:] = odds.encode(np.where(seeds, 2.25, level))

        return map_looks(burning(seeds), GRID, edit)

    assert (with_odds_around(-7).affected.compute()[seeds] == 1).all()
    crowded = with_odds_around(0)
    assert not (crowded.affected == 1).any()
    np.testing.assert_array_equal(crowded.verdicts.rejected, seeds * marks.WIDESPREAD)


def test_growth_out_of_proportion_is_turned_down_and_its_seeds_stay():
    grown = np.zeros((20, 60), np.uint8)
    grown[:, :30] = grown[:4, 40:45] = grown[10:, 40:] = marks.GROWABLE
    grown[:3, :3] += 90
    grown[:4, 40:43] += 80
    verdicts, _ = judge_scars(da.from_array(grown, 7), Scratch())
    expected = np.zeros_like(grown)
    expected[:, :30], expected[:3, :3], expected[:4, 40:45] = marks.OVERGROWN, 90, 80
    np.testing.assert_array_equal(verdicts, expected)


def test_a_known_scar_lets_a_small_piece_through_and_a_veto_holds():
    piece, vetoed = np.zeros((2, *SCAR.shape), bool)
    piece[60, 96:98], vetoed[60, 98:100] = True, True

    def mark(known):
        def edit(layers):
            layers["flags"][SCAR] |= known
            layers["flags"][SCAR | vetoed] &= ~np.uint8(OPEN | SEED | FAINT_SEED)

        return found(burning(piece | vetoed), edit=edit, min_area_ha=0)

    assert not mark(0).any()
    beside_known = mark(EARLIER)
    assert beside_known[piece].all()
    assert not beside_known[SCAR | vetoed].any()


def test_a_known_scar_does_not_carry_growth_to_its_far_side():
    columns = np.indices(SCAR.shape)[1]
    rim = disc(60, 70, 30) & ~SCAR
    burning_on, drying = rim & (columns > 90), rim & (columns < 50)

    def edit(layers):
        layers["flags"][SCAR] = layers["flags"][SCAR] & ~np.uint8(OPEN) | EARLIER
        layers["flags"][drying] &= ~np.uint8(SEED)

    affected = found(burning(burning_on | drying), edit=edit)
    assert affected[burning_on].all()
    assert not affected[drying].any()
