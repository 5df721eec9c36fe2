"""`--during`: fires that are followed through many looks."""

import json
import logging
from datetime import date, timedelta

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.change.pairs import _dates_within
from cloudburn.commands.demo import landscape
from cloudburn.errors import LostChunkError, ReadError
from tests.support import processes
from tests.support.scenes import (
    SCAR,
    Archive,
    dice,
    disc,
    ground,
    layer,
    modis_series,
    pixel_box,
    utm_grid,
    write_geojson,
)

WEST = np.indices(SCAR.shape)[1] < 70
NORTH = np.indices(SCAR.shape)[0] < 60


def series(archive, burns, start="2022-05-03", step=16, clouds=None):
    """A look every `step` days, each with its share of char. Returns the days."""
    days = [str(date.fromisoformat(start) + timedelta(step * n)) for n in range(len(burns))]
    for number, (day, burn) in enumerate(zip(days, burns, strict=True)):
        archive.add(day, burn=burn, cloud=(clouds or {}).get(number, 0))
    return days


def during(archive, out, dates, **settings):
    return cb.run(cb.Job(catalog=archive.catalog, during=dates, out=out, **settings))


def day_at(result, name, pixel):
    return str(result.dataset[name].values[pixel])[:10]


@pytest.fixture(scope="module")
def spreading(tmp_path_factory):
    """A fire whose west shows on 4 June and its east on 20 June, and which then fades."""
    archive = Archive(tmp_path_factory.mktemp("spreading"))
    series(archive, [0, 0, SCAR & WEST, SCAR, 0.8 * SCAR, 0.4 * SCAR, 0.1 * SCAR])
    return archive


@pytest.fixture(scope="module")
def whole(spreading, tmp_path_factory):
    return during(spreading, tmp_path_factory.mktemp("whole"), "2022-05-10/2022-07-31")


def test_a_fire_that_fades_is_one_dated_perimeter(whole):
    assert dice(layer(whole.out) == 1, SCAR) > 0.98
    assert [day_at(whole, n, (60, 55)) for n in ("last_clear_date", "burn_date")] == [
        "2022-05-19",
        "2022-06-04",
    ]
    assert [day_at(whole, n, (60, 85)) for n in ("last_clear_date", "burn_date")] == [
        "2022-06-04",
        "2022-06-20",
    ]
    (fire,) = whole.perimeters.to_dict("records")
    dates = fire["last_clear_date"], fire["burn_date"], fire["last_burn_date"], fire["status"]
    assert dates == ("2022-05-19", "2022-06-04", "2022-06-20", "confirmed")
    assert fire["area_ha"] == pytest.approx(whole.affected_ha)
    assert whole.report["months"] == {"2022-06": pytest.approx(whole.affected_ha)}
    np.testing.assert_array_equal(layer(whole.out, "burn_count"), layer(whole.out))


def test_severity_is_that_of_the_looks_around_the_fire(whole, spreading, tmp_path):
    pair = cb.run(spreading.job(tmp_path, pre="2022-05-19", post="2022-06-20"))
    same = layer(whole.out, "severity") == layer(pair.out, "severity")
    assert same[SCAR].mean() > 0.95


@pytest.mark.parametrize("day", ["2022-05-19", "2022-06-15"])
def test_one_day_of_a_fire_maps_all_of_it(spreading, whole, tmp_path, day):
    np.testing.assert_array_equal(layer(during(spreading, tmp_path, day).out), layer(whole.out))


@pytest.mark.parametrize("dates", ["2022-05-04/2022-05-18", "2022-06-21/2022-07-10"])
@pytest.mark.slow
def test_fires_before_and_after_the_period_are_left_out(spreading, tmp_path, dates):
    result = during(spreading, tmp_path, dates)
    assert (result.affected_ha, len(result.perimeters), result.report["months"]) == (0, 0, {})
    assert "burned shortly before or after" in str(result.warnings)


def test_a_fringe_that_browns_later_does_not_bring_an_earlier_fire_in(archive, tmp_path):
    series(archive, [0, SCAR & (np.indices(SCAR.shape)[1] < 90), SCAR, SCAR])
    assert during(archive, tmp_path / "out", "2022-05-25").affected_ha == 0


@pytest.mark.slow
def test_the_area_changes_no_pixel_inside_it(spreading, whole, tmp_path):
    parcel = write_geojson(tmp_path / "parcel.json", (pixel_box(50, 70, 60, 100), {}))
    result = during(spreading, tmp_path / "out", "2022-06", aoi=parcel, chunks=64)
    inside = result.dataset.sel(y=whole.dataset.y[50:70], x=whole.dataset.x[60:100])
    for name in ("affected", "burn_date", "severity"):
        np.testing.assert_array_equal(inside[name], whole.dataset[name][50:70, 60:100])
    assert result.perimeters["area_ha"].tolist() == [pytest.approx(result.affected_ha)]
    assert result.perimeters["touches_edge"].all()


@pytest.mark.slow
def test_adjoining_fires_months_apart_are_two(archive, tmp_path):
    series(archive, [0, *[SCAR & WEST] * 3, SCAR, SCAR], step=30)
    result = during(archive, tmp_path / "out", "2022-05-10/2022-09")
    assert sorted(result.perimeters["burn_date"]) == ["2022-06-02", "2022-08-31"]
    assert list(result.report["months"]) == ["2022-06", "2022-08"]


def test_a_fire_that_runs_into_the_next_period_is_one_fire_counted_once(archive, tmp_path):
    """The first period ends on 2 May, half a year after the reach begins."""
    for day, burn in (
        ("01-01", 0),
        ("04-14", 0),
        ("04-30", SCAR & WEST),
        ("05-16", SCAR),
        ("06-01", SCAR),
    ):
        archive.add(f"2022-{day}", burn=burn)
    result = during(archive, tmp_path / "out", "2022-01-02/2022-05-31")
    assert dice(layer(result.out, "burn_count") == 1, SCAR) > 0.98
    (fire,) = result.perimeters.to_dict("records")
    assert (fire["burn_date"], fire["last_burn_date"]) == ("2022-04-30", "2022-05-16")
    assert fire["area_ha"] == pytest.approx(result.affected_ha)


@pytest.mark.slow
def test_ground_that_cloud_hid_for_weeks_does_not_join_two_fires(archive, tmp_path):
    puff = disc(60, 66, 5)
    series(archive, [0, *[SCAR & WEST] * 3, SCAR, SCAR], clouds={1: puff, 2: puff})
    result = during(archive, tmp_path / "out", "2022-06-25/2022-07-10")
    assert dice(layer(result.out) == 1, SCAR & ~WEST) > 0.97


@pytest.mark.slow
def test_a_fire_that_outlasts_the_reach_is_a_lower_bound(archive, tmp_path):
    columns = np.indices(SCAR.shape)[1]
    series(archive, [SCAR & (columns < 45 + 10 * look) for look in range(7)])
    short, long = (during(archive, tmp_path / f"{n}", "2022-06-25", reach_days=n) for n in (20, 90))
    assert short.affected_ha < 0.8 * long.affected_ha
    assert [each.report["lower_bound"] for each in (short, long)] == [True, False]
    assert "--reach-days" in str(short.warnings)


def test_of_older_looks_only_the_clearest_are_read(archive, tmp_path):
    for day, cloud in (("01-06", NORTH), ("01-07", 0), ("01-08", WEST), ("02-10", WEST)):
        archive.add(f"2022-{day}", cloud=cloud)
    series(archive, [0, 0, SCAR], step=2)
    read = [
        scene["date"][5:]
        for scene in during(archive, tmp_path / "o", "2022-05-06").report["scenes"]
    ]
    assert read == ["01-07", "02-10", "05-03", "05-05", "05-07"]


def test_ground_far_from_a_burn_is_read_in_few_bands(archive, tmp_path):
    far = utm_grid(right=450)
    for day, burn in (("2022-06-04", 0), ("2022-06-20", SCAR), ("2022-07-06", SCAR)):
        archive.add(day, burn=burn)
        unburned = archive.add(day, grid=far, name=f"far-{day}")
        for key in ("green", "swir16"):
            archive.file(unburned, key).write_text("never read")
    mapped = layer(during(archive, tmp_path / "out", "2022-06-10", chunks=150).out)
    assert dice(mapped[:, :150] == 1, SCAR) > 0.98
    assert (mapped[:, 450:] == 0).all()


def test_one_dark_look_is_no_fire(archive, tmp_path):
    series(archive, [0, SCAR, 0])
    assert during(archive, tmp_path / "out", "2022-05").affected_ha == 0


def test_a_burn_that_haze_hid_at_its_first_look_is_found_at_the_next(archive, tmp_path):
    archive.add("2022-06-04")
    archive.add("2022-06-20", values=ground(burn=SCAR, cloud=0.28))
    archive.add("2022-07-06", burn=SCAR)
    result = during(archive, tmp_path / "out", "2022-06-10")
    assert dice(layer(result.out) == 1, SCAR) > 0.95
    assert day_at(result, "last_clear_date", (60, 70)) == "2022-06-04"


def test_a_scar_does_not_creep_into_ground_that_only_dried(archive, tmp_path):
    dried = ground(burn=SCAR & WEST)
    dried[SCAR & ~WEST] *= [1, 1, 1.3, 1, 1.1, 2]
    series(archive, [0, SCAR & WEST])
    for day in ("2022-06-04", "2022-06-20"):
        archive.add(day, values=dried)
    assert (
        dice(layer(during(archive, tmp_path / "out", "2022-05/2022-06-15").out) == 1, SCAR & WEST)
        > 0.97
    )


def test_ground_with_no_look_after_the_period_is_not_observed(archive, tmp_path):
    series(archive, [0, 0, SCAR, SCAR], clouds={2: NORTH, 3: NORTH})
    result = during(archive, tmp_path / "out", "2022-05-10/2022-05-31")
    assert (layer(result.out)[NORTH] == 255).all()
    assert dice(layer(result.out) == 1, SCAR & ~NORTH) > 0.97
    assert result.perimeters["touches_unobserved"].all()


@pytest.mark.slow
def test_an_older_look_serves_where_the_recent_ones_are_cloud(archive, tmp_path):
    for day in ("2021-11-01", "2022-01-10"):
        archive.add(day)
    series(archive, [0, 0, SCAR, SCAR], clouds={0: NORTH, 1: NORTH})
    result = during(archive, tmp_path / "out", "2022-05-25")
    assert dice(layer(result.out) == 1, SCAR) > 0.95
    assert day_at(result, "last_clear_date", (45, 70)) == "2022-01-10"


@pytest.mark.parametrize(("cloudy_looks", "is_long"), [((2, 3), False), ((2, 3, 4), True)])
@pytest.mark.slow
def test_a_fire_that_cloud_hid_for_two_months_is_a_lower_bound(
    archive, tmp_path, cloudy_looks, is_long
):
    series(archive, [0, 0, *[SCAR] * 5], clouds=dict.fromkeys(cloudy_looks, NORTH))
    result = during(archive, tmp_path / "out", "2022-05-25")
    hidden_ha = 0.09 * (SCAR & NORTH).sum()
    assert result.report["long_unseen_ha"] == pytest.approx(hidden_ha * is_long, rel=0.05)
    assert result.report["lower_bound"] == is_long
    assert any("no clear look. Light burns" in warning for warning in result.warnings) == is_long


def test_a_fire_on_last_years_scar_is_still_a_fire(archive, tmp_path):
    for year in (2021, 2022):
        series(archive, [0, SCAR, SCAR], start=f"{year}-06-04")
    result = during(archive, tmp_path / "out", "2022-06")
    assert "2021-06-20" in [scene["date"] for scene in result.report["scenes"]]
    assert dice(layer(result.out) == 1, SCAR) > 0.98


@pytest.mark.parametrize(
    ("dated", "days"), [(True, ["2022-06-12", "2022-06-28"]), (False, ["2022-06-10", "2022-07-11"])]
)
@pytest.mark.slow
def test_a_composites_burn_is_never_dated_before_its_fire(tmp_path, dated, days):
    catalog, sea = modis_series(tmp_path, dated)
    result = cb.run(cb.Job(catalog=catalog, during="2022-06", out=tmp_path / "out"))
    assert [day_at(result, n, (60, 70)) for n in ("last_clear_date", "burn_date")] == days
    assert (layer(result.out)[sea] == 255).all()
    assert not result.perimeters["touches_unobserved"].any()
    assert not any("More dates" in warning for warning in result.warnings)


def test_the_years_last_composite_runs_into_january():
    first = np.full(5, np.datetime64("2021-12-19").astype(int), np.float32)
    days = _dates_within(first, first + 12, np.array([353, 360, 2, 200, np.nan]))
    assert (days - first).tolist() == [0, 7, 14, 12, 12]


@pytest.mark.slow
def test_a_killed_season_resumes_without_reading_again(spreading, whole, tmp_path, caplog):
    flags = "--catalog", spreading.catalog, "--during", "2022-05-10/2022-07-31", "--out", tmp_path
    assert processes.killed("burns/.*/burn_date/[0-9]", 1, "map", *flags)
    with caplog.at_level(logging.INFO, "cloudburn"):
        result = during(spreading, tmp_path, "2022-05-10/2022-07-31")
    assert {f"Stage {name}: 0 of 1 chunks to do" for name in ("scan", "imagery")} < {
        *caplog.messages
    }
    assert result.dataset.equals(whole.dataset)


@pytest.mark.parametrize(
    ("stage", "name"), [("days", "strength"), ("imagery", "chosen-after"), ("fires", "burn_date")]
)
@pytest.mark.slow
def test_a_lost_chunk_is_an_error_and_is_then_redone(spreading, whole, tmp_path, stage, name):
    def lose(now, _):
        for path in tmp_path.rglob(f"layers/{name}/0.0") if now == stage else ():
            path.unlink()

    job = cb.Job(catalog=spreading.catalog, during="2022-05-10/2022-07-31", out=tmp_path)
    with pytest.raises(LostChunkError, match=name):
        cb.run(job, progress=lose)
    assert cb.run(job).dataset.equals(whole.dataset)


def test_a_dead_scene_is_an_error_unless_it_may_be_skipped(archive, tmp_path):
    series(archive, [0, SCAR, SCAR, SCAR])
    archive.file(archive.items[2], "swir22").unlink()
    with pytest.raises(ReadError, match="--skip-unreadable"):
        during(archive, tmp_path / "out", "2022-05")
    result = during(archive, tmp_path / "out", "2022-05", skip_unreadable=True)
    assert [scene["id"] for scene in result.report["failed"]] == [archive.items[2]["id"]]
    assert archive.items[2]["id"] in str(result.warnings)
    assert dice(layer(result.out) == 1, SCAR) > 0.98


def test_dates_that_the_imagery_does_not_cover(cli, spreading, archive, tmp_path):
    flags = "map", "--out", tmp_path / "out", "--catalog"
    assert "The nearest are of" in cli(*flags, spreading.catalog, "--during", "2021-06").err
    assert "not both" in cli(*flags, spreading.catalog, "--during", "2022", "--post", "2022").err
    archive.add("2022-06-04")
    assert "give --post 2022-06-04" in cli(*flags, archive.catalog, "--during", "2022-06").err
    archive.add("2022-06-20")
    report = json.loads(cli(*flags, archive.catalog, "--during", "2022", "--json").out)
    assert report["observed_ha"] == 0
    assert "--during 2022-01-01/2022-06-20" in str(report["warnings"])


@pytest.mark.slow
def test_the_demo_finds_both_fires_and_not_the_ploughed_field(demo):
    assert demo.report["accuracy"]["kappa"] > 0.97
    assert demo.perimeters["burn_date"].tolist()[:2] == ["2022-07-22", "2022-08-07"]
    assert (layer(demo.out)[landscape.FIELD] == 0).all()


@pytest.mark.parametrize(
    ("name", "dates", "least", "most"),
    [
        ("indiomaiz", "2018-03/2018-04", 4000, 7500),  # reported as 5,484 ha, and as over 6,000
        ("matogrosso", "2009-09/2010-08", 0, 265),  # a twentieth of this cropland
    ],
)
@pytest.mark.slow
def test_real_modis_series(cases, tmp_path, name, dates, least, most):
    fires = cb.run(cb.Job(catalog=cases / name, during=dates, out=tmp_path)).perimeters
    # A forest in Mato Grosso did burn in July 2009, and its edge went on browning into the period.
    assert least <= fires.area_ha[fires.burn_date >= dates[:7]].sum() <= most


def test_ground_that_was_hidden_before_or_after_the_fire_is_not_observed(archive, tmp_path):
    archive.add("2022-06-20", cloud=NORTH)
    for day in ("2022-07-22", "2022-08-07"):  # the quality band misses this cloud
        archive.add(day, values=ground(burn=SCAR, cloud=~NORTH & WEST))
    mapped = layer(during(archive, tmp_path / "out", "2022-07").out)
    np.testing.assert_array_equal(mapped == 255, NORTH | WEST)


@pytest.mark.parametrize("method", ["two-phase", "svm"])
@pytest.mark.slow
def test_other_methods_follow_a_season_too(archive, tmp_path, method):
    series(archive, [0, 0, SCAR, SCAR])
    plots = (
        (pixel_box(55, 65, 65, 75), {"class": "burned"}),
        (pixel_box(5, 15, 5, 15), {"class": "green"}),
    )
    training = write_geojson(tmp_path / "plots.json", *plots) if method == "svm" else None
    result = during(
        archive, tmp_path / "out", "2022-05-10/2022-06-10", method=method, training=training
    )
    assert dice(layer(result.out) == 1, SCAR) > 0.95


def test_a_small_cloud_does_not_bring_a_later_fire_in(archive, tmp_path):
    puff = disc(60, 70, 5)
    series(archive, [0, 0, SCAR, SCAR], clouds={1: puff, 2: puff})
    assert during(archive, tmp_path / "out", "2022-05-05/2022-05-15").affected_ha == 0
