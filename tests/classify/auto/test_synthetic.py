"""The default method: its physics on synthetic ground, and in whole runs."""

import numpy as np
import pytest
import shapely

import cloudburn as cb
from cloudburn.commands.demo.synthetic import CHAR, FOREST, GRASS, WATER, mix
from cloudburn.grid import Grid
from tests.support.cases import case_job, truth_of
from tests.support.scenes import (
    OLD_SCAR,
    POST,
    PRE,
    SCAR,
    SHRUB,
    as_dataset,
    dice,
    disc,
    fire_archive,
    ground,
    layer,
    numpy_kappa,
    pixel_box,
    write_geojson,
    write_raster,
)

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")

# Typical reflectance of covers that are not burns, from blue to 2.2 µm.
TOWN = np.array([0.09, 0.105, 0.115, 0.17, 0.18, 0.16])
ASPHALT = np.array([0.06, 0.065, 0.07, 0.085, 0.10, 0.095])
STUBBLE = np.array([0.08, 0.12, 0.17, 0.30, 0.40, 0.25])
MUD = np.array([0.05, 0.08, 0.13, 0.17, 0.14, 0.10])
HAZE = np.array([0.19, 0.19, 0.18, 0.33, 0.25, 0.19])
ROCK = np.array([0.17, 0.20, 0.22, 0.24, 0.28, 0.25])


def scene(base, *covers, seed=0):
    values = np.broadcast_to(base, (*SCAR.shape, 6))
    for cover, share in covers:
        values = mix(values, cover, share)
    return as_dataset(values + np.random.default_rng(seed).normal(0, 0.002, values.shape))


def found(post, pre=None, **settings):
    return cb.classify.auto(post, pre, **settings).values == 1


@pytest.mark.parametrize("name", ["hotpot", "williams", "corumba"])
@pytest.mark.slow
def test_a_fire_run_backwards_is_no_fire(cases, name):
    job = case_job(name)
    pre, post = (cb.composite(cb.load(job["catalog"], dates=job[key])) for key in ("pre", "post"))
    assert found(pre, post).mean() < 0.001


@pytest.mark.slow
def test_no_pixel_of_a_real_map_changes_with_the_chunks(cases, tmp_path):
    outs = [
        cb.run(cb.Job(**case_job("williams"), chunks=n, out=tmp_path / str(n))).out
        for n in (97, 2048)
    ]
    for name in ("affected", "filtered", "severity"):
        np.testing.assert_array_equal(layer(outs[0], name), layer(outs[1], name))


def test_the_outline_holds_in_a_region_64_times_larger():
    burn = np.clip(1.6 - np.hypot(*(np.indices((960, 1200)) - [[[470]], [[530]]])) / 22, 0, 1)
    post, pre = as_dataset(ground(burn.shape, burn=burn)), as_dataset(ground(burn.shape, seed=1))
    window = {"y": slice(405, 525), "x": slice(455, 605)}
    near, wide = found(post[window], pre[window]), found(post, pre)
    assert near.sum() > 2000
    assert dice(near, wide[window["y"], window["x"]]) >= 0.97
    assert wide.sum() == wide[window["y"], window["x"]].sum()


def test_a_weak_fire_and_a_severe_one_are_both_outlined():
    shape = 150, 400
    severe, weak = disc(75, 80, 45, shape), disc(75, 320, 25, shape)
    post = as_dataset(ground(shape, burn=severe + 0.35 * weak + 0.15 * disc(75, 320, 8, shape)))
    burned = found(post, as_dataset(ground(shape, seed=1)))
    assert dice(burned[:, :200], severe[:, :200]) > 0.95
    assert dice(burned[:, 200:], weak[:, 200:]) > 0.95


@pytest.mark.parametrize(
    ("bands", "two_dates", "signal"),
    [
        (["blue", "green", "red", "nir", "swir16", "swir22"], False, "NBR2 on one date"),
        (["blue", "red", "nir", "swir22"], True, "dNBR"),
        (["red", "nir"], True, "fall in NDVI"),
        (["ndvi"], True, "fall in NDVI"),
    ],
)
def test_the_best_signal_of_the_bands_is_used_and_named(bands, two_dates, signal):
    burned, green = scene(GRASS, (CHAR * [1, 1, 1, 1, 0.9, 1.05], SCAR)), scene(GRASS, seed=1)
    post, pre = (date.assign(ndvi=cb.indices.ndvi(date))[bands] for date in (burned, green))
    affected = cb.classify.auto(post, pre if two_dates else None)
    assert signal in affected.attrs["signal"]
    assert dice(affected.values == 1, SCAR) > 0.93


@pytest.mark.parametrize(
    "cover",
    [STUBBLE, MUD, HAZE, WATER, 0.3 * FOREST],
    ids=["harvest", "mud", "haze", "flood", "shadow"],
)
def test_other_losses_of_green_are_not_fire(cover):
    assert not found(scene(FOREST, (cover, SCAR)), scene(FOREST, seed=1)).any()


def test_a_city_beside_dark_water_is_not_fire():
    """On one date, so much fresh asphalt would pass for char."""
    airport = ASPHALT, disc(40, 100, 30)
    city = scene(TOWN, airport, (WATER, disc(60, 20, 45)))
    greener_at_low_tide = scene(TOWN, (FOREST, 0.3), airport, (WATER, disc(60, 20, 40)), seed=1)
    assert not found(city, greener_at_low_tide).any()


def test_a_fire_that_enters_a_town_is_followed_and_stops():
    town = np.indices(SCAR.shape)[1] > 75
    pre = scene(FOREST, (TOWN, 0.85 * town), seed=1)
    post = scene(FOREST, (TOWN, 0.85 * town), (CHAR, SCAR * np.where(town, 0.6, 1)))
    burned = found(post, pre)
    assert burned[SCAR & town].mean() > 0.3  # its lighter part is a toss-up
    assert not burned[~SCAR & town].any()


def test_shrubland_is_found_a_year_after_its_fire():
    post, pre = scene(SHRUB, (OLD_SCAR, SCAR)), scene(SHRUB, seed=1)
    assert dice(found(post, pre, gap_days=365), SCAR) > 0.95


def test_an_older_scar_beside_a_new_one_is_left_out():
    old = disc(60, 105, 25) & ~SCAR
    burned = found(scene(GRASS, (CHAR, old | SCAR)), scene(GRASS, (CHAR, old), seed=1))
    assert dice(burned, SCAR) > 0.95


def test_a_mine_leaves_out_its_lake_and_two_dates_give_only_new_ground():
    lake, older = disc(60, 60, 8), disc(60, 62, 16)
    post = scene(GRASS, (ROCK, SCAR), (WATER, lake))
    pre = scene(GRASS, (ROCK, older), (WATER, lake), seed=1)
    mine = found(post, target="mine")
    assert dice(mine, SCAR & ~lake) > 0.95
    assert not mine[lake].any()
    assert dice(found(post, pre, target="mine"), SCAR & ~older) > 0.93


@pytest.mark.slow
def test_the_mapping_unit_and_the_largest_hole_are_in_hectares(tmp_path):
    hole, speck = disc(60, 70, 7), disc(15, 15, 5)  # 13.4 and 7.3 ha
    archive = fire_archive(tmp_path, burn=SCAR & ~hole | speck)
    for n, (least, most) in enumerate([(4, 16), (12, 8)]):
        burned = layer(
            cb.run(archive.job(tmp_path / str(n), min_area_ha=least, max_hole_ha=most)).out
        )
        assert burned[60, 70] == burned[15, 15] == (n == 0)


@pytest.mark.parametrize("method", ["auto", "kmeans", "two-phase"])
def test_excluded_ground_is_never_mapped(fire, tmp_path, method):
    crops = np.zeros(SCAR.shape, np.uint8)
    crops[:, 80:] = 1
    masks = (
        write_raster(tmp_path / "crops.tif", crops),
        write_geojson(tmp_path / "crops.json", (pixel_box(0, 120, 80, 150), {})),
    )
    for mask in masks:
        burned = (
            layer(cb.run(fire.job(tmp_path / mask.suffix, exclude=mask, method=method)).out) == 1
        )
        assert not burned[:, 80:].any()
        assert dice(burned, SCAR & (crops == 0)) > 0.93


@pytest.mark.slow
def test_a_scar_that_touches_cloud_or_the_edge_is_a_lower_bound(mapped, tmp_path):
    assert not mapped.report["lower_bound"]
    archive = fire_archive(tmp_path, cloud=disc(60, 95, 10))
    result = cb.run(archive.job(tmp_path / "out", bbox=pixel_box(0, 70, 0, 150).bounds))
    assert result.report["lower_bound"]
    assert ["cloud" in w or "edge" in w for w in result.warnings] == [True, True]


def test_seasonal_browning_in_modis_is_not_grown_into(cases):
    catalog = cases / "yucatan/items.json"
    april, may = (cb.composite(cb.load(catalog, dates=day)) for day in ("2018-04-07", "2018-05-20"))
    assert max(found(may, april).mean(), found(april, may).mean()) < 0.002


@pytest.mark.parametrize(
    ("bands", "floor"), [(["blue", "red", "nir", "swir22"], 0.93), (["red", "nir"], 0.75)]
)
def test_fewer_bands_still_find_a_shrub_fire(cases, bands, floor):
    job = case_job("hotpot")
    pre, post = (
        cb.composite(cb.load(job["catalog"], dates=job[k]))[bands] for k in ("pre", "post")
    )
    assert numpy_kappa(found(post, pre), truth_of("hotpot", Grid.of(post)) == 1) > floor


def test_mud_is_left_out_with_no_green_band():
    bands = ["blue", "red", "nir", "swir22"]
    assert not found(
        scene(FOREST, (MUD * [1, 1, 1, 0.7, 1, 1], SCAR))[bands], scene(FOREST)[bands]
    ).any()


def test_a_scar_is_followed_under_smoke():
    smoke = np.multiply.outer(np.indices(SCAR.shape)[1] >= 70, [0.06, 0.045, 0.03, 0.015, 0.003, 0])
    post, pre = as_dataset(ground(burn=SCAR) + smoke), as_dataset(ground(seed=1))
    assert dice(found(post, pre), SCAR) > 0.97


def test_cloud_that_the_quality_band_missed_makes_a_lower_bound(archive, tmp_path):
    archive.add(PRE)
    archive.add(POST, values=ground(burn=SCAR, cloud=disc(60, 110, 35)))
    result = cb.run(archive.job(tmp_path / "out"))
    assert result.report["lower_bound"]
    assert any("as bright as cloud" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_window_that_starts_before_the_fire_gets_a_warning(archive, tmp_path):
    for day, burn in ((PRE, 0), ("2022-07-02", 0), ("2022-07-10", 0), ("2022-07-26", SCAR)):
        archive.add(day, burn=burn)
    (warning,) = cb.run(archive.job(tmp_path / "a", post="2022-07")).warnings
    assert "Start --post after the event" in warning
    assert not cb.run(archive.job(tmp_path / "b", post="2022-07-01/2022-07-15")).warnings


@pytest.mark.parametrize("wrong", [{"scale": 1e-4, "offset": 0}, {"offset": 0}])
def test_a_wrong_scale_is_an_error_and_not_zero_hectares(fire, tmp_path, wrong):
    with pytest.raises(cb.InputError, match="--scale"):
        cb.run(fire.job(tmp_path, **wrong))


def test_the_api_refuses_unscaled_bands_and_unknown_targets():
    bands = as_dataset(ground(burn=SCAR))
    with pytest.raises(cb.InputError, match="scale"):
        found(bands * 1e4)
    with pytest.raises(cb.InputError, match="Unknown target"):
        found(bands, target="quarry")
    assert "bare rock" in cb.classify.auto(bands, target="Mine").attrs["signal"]


def test_a_mask_as_wide_as_the_world_excludes_everything(fire, tmp_path):
    world = write_geojson(tmp_path / "world.json", (shapely.box(-179, -60, 179, 80), {}))
    assert cb.run(fire.job(tmp_path / "out", exclude=world)).affected_ha == 0
