"""`--at`: the forms of a point, the fire that it picks, and the widening around it."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest
import shapely

import cloudburn as cb
from cloudburn.chunked.workspace import quiet
from cloudburn.errors import collecting_warnings, warn
from cloudburn.imagery import reflectance, stackstac_hook
from cloudburn.inputs import area
from cloudburn.inputs.location import parse_point
from cloudburn.pipeline import widening
from cloudburn.pipeline.draft import Draft
from cloudburn.pipeline.run import make_plan
from tests.support.provider import Provider
from tests.support.scenes import (
    POST,
    PRE,
    SCAR,
    Archive,
    dice,
    disc,
    fire_archive,
    layer,
    lonlat_of,
    pixel_box,
    utm_grid,
)


@pytest.mark.parametrize(
    "given",
    [
        *("-6.20,41.90", " −6.2, +41.9 ", "(-6.2 41.9)", "-6,2; 41,9", "-6,2 41,9", "[-6.2, 41.9]"),
        *(
            "41.90°N 6.20°W",
            "6.2W, 41.9N",
            "N 41.9° W 6.2°",
            "41,9º N, 6,2º W",
            "41.9 north 6.2 west",
        ),
        *(
            "41°54'00\"N 6°12'00\"W",
            "41°54\u203200\u2033N, 6°12\u203200\u2033W",
            "N41 54.0 W006 12.0",
        ),
        *("lat 41.9, lon -6.2", "Longitude: -6.2 Latitude: 41.9", '{"lat": 41.9, "lng": -6.2}'),
        *("POINT (-6.2 41.9)", "geo:41.9,-6.2", "https://maps.example/@41.9,-6.2,14z"),
        *((-6.2, 41.9), ["-6.2", "41.9"], np.array([-6.2, 41.9]), shapely.Point(-6.2, 41.9)),
    ],
    ids=str,
)
def test_a_point_is_read_as_people_paste_it(given):
    assert parse_point(given) == pytest.approx((-6.2, 41.9))


@pytest.mark.parametrize(
    "given",
    [
        "",
        "Zamora",
        "-6.2",
        "1,2,3",
        "41.9N 6.2N",
        "41.9N",
        "41°75'N 6°W",
        "-41.9N 6.2W",
        "6.2O 41.9N",
        "nan,1",
        5,
    ],
)
def test_what_is_no_point_is_refused(given):
    with pytest.raises(cb.InputError, match=r"not a point|out of range"):
        cb.Job(catalog="usgs", at=given)


@pytest.mark.parametrize(
    "link",
    [
        "https://firms.example/map/#d:24hrs;@-6.2,41.9,10.0z",
        "https://map.example/?mlat=41.9&mlon=-6.2#map=9/40.0/-5.0",
        "https://maps.example/place/41.9,-6.2/@40.0,-5.0,9z",
    ],
)
def test_a_link_gives_its_pin_and_a_views_corner_is_refused(link):
    assert parse_point(link) == (-6.2, 41.9)
    with pytest.raises(cb.InputError, match="not a point"):
        parse_point("https://view.example/?v=-7.1,41.2,-5.0,42.5")


def test_a_latitude_out_of_range_is_taken_for_a_swap():
    with pytest.raises(cb.InputError, match=r"longitude comes first: try -121\.5,39\.8"):
        parse_point("39.8,-121.5")


ISLAND, DETACHED, OTHER = disc(60, 70, 12), disc(60, 108, 6), disc(12, 12, 7)


@pytest.fixture(scope="module")
def three_scars(tmp_path_factory):
    archive = fire_archive(tmp_path_factory.mktemp("three"), burn=SCAR & ~ISLAND | DETACHED | OTHER)
    for day, burn in (("2022-06-04", 0), ("2022-08-07", SCAR & ~ISLAND | DETACHED | OTHER)):
        archive.add(day, burn=burn)
    return archive


@pytest.mark.parametrize("pixel", [(60, 50), (60, 70), (34, 70)], ids=["in", "island", "edge"])
@pytest.mark.parametrize("dates", [{}, {"pre": None, "post": None, "during": "2022-07"}], ids=str)
@pytest.mark.slow
def test_a_point_maps_its_fire_with_its_detached_part_and_no_other(
    three_scars, tmp_path, pixel, dates
):
    result = cb.run(three_scars.job(tmp_path, at=lonlat_of(*pixel), **dates))
    assert dice(layer(result.out) == 1, SCAR & ~ISLAND | DETACHED) > 0.99
    assert (layer(result.out)[OTHER] == 0).all()
    assert (layer(result.out, "severity")[OTHER] == 0).all()
    assert len(result.perimeters) == 2
    assert result.perimeters.area_ha.sum() == pytest.approx(result.affected_ha, rel=1e-3)
    assert any("Other scars of 13 ha" in warning for warning in result.warnings)


def test_a_point_on_unburned_ground_maps_nothing_and_names_the_nearest_scar(fire, tmp_path):
    result = cb.run(fire.job(tmp_path / "a", at=lonlat_of(112, 140)))
    assert result.affected_ha == 0
    (warning,) = (each for each in result.warnings if "--at" in each)
    assert all(cause in warning for cause in ("1.8 km away", "Cloud", "dates", "swapped"))
    advised = warning.split("away: --at ")[1].split(". ")[0]
    assert dice(layer(cb.run(fire.job(tmp_path / "b", at=advised)).out) == 1, SCAR) > 0.99


@pytest.mark.parametrize("dates", [{}, {"pre": None, "post": None, "during": "2022-07"}], ids=str)
@pytest.mark.slow
def test_a_point_makes_a_doubtful_scar_count_but_not_sure(three_scars, tmp_path, dates):
    job = three_scars.job(tmp_path, at=lonlat_of(12, 12), min_seed_ha=50, **dates)
    result = cb.run(job)
    assert dice(layer(result.out) == 1, OTHER) > 0.95
    assert (result.perimeters.confidence.item(), result.report["may_overstate"]) == (0.74, True)


def test_a_speck_does_not_hide_the_fire_and_cloud_does_not_cut_it(tmp_path):
    cloud = np.abs(np.indices(SCAR.shape)[1] - 70) < 11
    archive = fire_archive(tmp_path, burn=SCAR | disc(110, 50, 2.6), cloud=cloud)
    result = cb.run(archive.job(tmp_path / "out", at=lonlat_of(99, 50)))
    assert dice(layer(result.out) == 1, SCAR & ~cloud) > 0.97


@pytest.mark.slow
def test_a_point_in_a_scar_of_other_dates_maps_no_other_fire(archive, tmp_path):
    for number in range(8):
        burn = SCAR * (number >= 2) + disc(60, 112, 10) * (number >= 6)
        archive.add(str(date(2022, 4, 1) + timedelta(16 * number)), burn=burn)
    job = cb.Job(
        catalog=archive.catalog, at=lonlat_of(60, 85), during="2022-07", out=tmp_path / "o"
    )
    result = cb.run(job.replace(reach_days=90))
    assert result.affected_ha == 0
    assert any("between 2022-04-17 and 2022-05-03" in warning for warning in result.warnings)


def test_a_window_with_no_scene_at_the_point_is_named(archive, tmp_path):
    archive.add(PRE)
    archive.add(POST, grid=utm_grid(right=400))
    with pytest.raises(cb.InputError, match="No scene of the later dates covers the point"):
        cb.run(archive.job(tmp_path / "out", at=lonlat_of(60, 70)))


@pytest.mark.parametrize("dates", [{}, {"pre": None, "post": None, "during": "2022-07"}], ids=str)
def test_a_swapped_point_is_refused_with_the_right_order(three_scars, tmp_path, dates):
    lon, lat = lonlat_of(60, 70)
    with pytest.raises(cb.InputError, match=f"swapped, give --at {lon:g},{lat:g}"):
        cb.run(three_scars.job(tmp_path, at=(lat, lon), **dates))


def test_a_point_outside_the_area_is_refused(fire, tmp_path):
    with pytest.raises(cb.InputError, match="outside the area"):
        cb.run(fire.job(tmp_path, at=lonlat_of(60, 70), bbox=pixel_box(0, 20, 0, 20).bounds))


WIDE = utm_grid(300, 1100)
LONG_FIRE = np.hypot(*((np.indices(WIDE.shape).T - (150, 330)) / (25, 240)).T) <= 1
FAR_FIRE = disc(150, 1020, 30, WIDE.shape)


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    """A fire 14 km long, and another 13 km beyond its end."""
    archive = Archive(tmp_path_factory.mktemp("long"))
    for number in range(4):
        day = date(2022, 6, 4) + timedelta(16 * number)
        archive.add(str(day), grid=WIDE, burn=(LONG_FIRE | FAR_FIRE) * (number > 1))
    with Provider(archive.folder, archive.items) as server:
        yield server


def _job(provider, out, **settings):
    settings = {"collection": "landsat-c2-l2", "chunks": 256, "out": out} | settings
    return cb.Job(catalog=provider.url, at=lonlat_of(150, 110, WIDE), **settings)


@pytest.mark.parametrize(
    "dates", [{"pre": "2022-06", "post": "2022-07"}, {"during": "2022-07"}], ids=str
)
@pytest.mark.slow
def test_the_area_widens_until_the_fire_is_whole_and_reads_no_chunk_again(
    provider, tmp_path, monkeypatch, dates
):
    reads, read_band = Counter(), reflectance.read_band

    def counted(scene, band, grid, tile, *rest, **more):
        reads[scene.id, band, (grid.transform @ (tile.left, tile.top)), tile.shape] += 1
        return read_band(scene, band, grid, tile, *rest, **more)

    monkeypatch.setattr(stackstac_hook, "read_band", counted)
    monkeypatch.setattr(widening, "_STEP", 256)
    result = cb.run(_job(provider, tmp_path / "at", **dates))
    affected = layer(result.out)
    assert affected.shape == (300, 768)  # the first step past the fire's end and 3 km more
    assert dice(affected == 1, LONG_FIRE[:, :768]) > 0.99
    assert not result.report["lower_bound"]
    # A season scans three bands, and then reads the looks that it has chosen in those and others.
    scanned = {"blue", "nir", "swir22"} if "during" in dates else set()
    assert {count for (_, band, *_), count in reads.items() if band not in scanned} == {1}
    assert max(reads.values()) <= 2


@pytest.mark.parametrize(
    ("settings", "widths"),
    [
        ({}, [256, 512, 768]),
        ({"chunks": 100}, [256, 512, 768]),
        ({"chunks": 2048}, [256, 512, 768]),
        ({"margin_km": 6}, [512, 768, 1024]),
        ({"method": "kmeans"}, [256, 512, 768]),
    ],
    ids=str,
)
def test_each_round_holds_the_fire_so_far_and_its_margin(
    provider, tmp_path, monkeypatch, settings, widths
):
    monkeypatch.setattr(widening, "_STEP", 256)
    job, seen = _job(provider, tmp_path, pre="2022-06", post="2022-07", **settings), []

    def draft_map(plan, to, progress):
        seen.append(plan.area.grid.shape[1])
        warn(f"Round {len(seen)}.")
        fire = shapely.box(90, 125, min(seen[-1], 570), 175)
        return Draft(plan, None, None, (0, 0), (), None, np.array([fire]))

    with collecting_warnings() as warnings:
        draft = widening.whole_fire(make_plan(job), draft_map, None, quiet)
    assert (seen, draft.plan.area.grid.shape[1]) == (widths, widths[-1])
    assert [each for each in warnings if "Round" in each] == [f"Round {len(widths)}."]
    assert cb.dry_run(job)["grid"]["shape"][1] == widths[0]


@pytest.mark.slow
def test_the_widening_stops_at_its_limit_and_says_so(provider, tmp_path, monkeypatch):
    for module in (area, widening):
        monkeypatch.setattr(module, "WIDEST_FIRE_KM", 6)
    result = cb.run(_job(provider, tmp_path, pre="2022-06", post="2022-07"))
    assert result.report["lower_bound"]
    assert any("goes on to 6 km from --at" in warning for warning in result.warnings)
