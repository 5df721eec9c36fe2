"""`--hotspots`: the agencies' files, and what their points do to a map."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely

import cloudburn as cb
from cloudburn.commands.demo.synthetic import FOREST
from cloudburn.errors import collecting_warnings
from cloudburn.inputs.hotspots import read_hotspots
from tests.support.drawn import page_of
from tests.support.provider import CONTAINER, Provider
from tests.support.scenes import (
    POST,
    PRE,
    SCAR,
    Archive,
    dice,
    disc,
    ground,
    layer,
    lonlat_of,
    write_geojson,
)

VIIRS = "latitude,longitude,bright_ti4,scan,track,acq_date,acq_time,satellite,confidence,type"
JULY_5 = np.datetime64("2022-07-05").astype(int)


def firms(*detections):
    """Each is a pixel, and perhaps a day, a confidence and a type."""
    rows = []
    for pixel, *given in detections:
        day, confidence, kind = *given, *("2022-07-05", "n", 0)[len(given) :]
        lon, lat = lonlat_of(*pixel)
        rows.append(f"{lat},{lon},330.1,0.39,0.36,{day},215,N,{confidence},{kind}")
    return "\n".join([VIIRS, *rows]) + "\n"


def saved(folder, text, name="points.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("latitude,longitude,scan,track,acq_date,satellite\n41.9,-6.2,4,1.9,2022-07-05,Aqua", 2314),
        ("LATITUDE,LONGITUDE,BRIGHTNESS,ACQ_DATE\n41.9,-6.2,330,2022/07/05", 1090),
        (
            "latitude,longitude,path,scan,track,acq_date,satellite\n41.9,-6.2,10,2,3,2022-07-05,L9",
            121,
        ),
        (
            "Lon, Lat, YearDay, Time, Satellite, Method\n"
            " -6.2, 41.9, 2022186, 0533, GOES-EAST, FDC",
            2221,
        ),
        ("id,lat,lon,data_hora_gmt,satelite\n1,41.9,-6.2,2022-07-05 04:10:53,NPP-375", 454),
        (
            'sensor,latitude,longitude,datetime\nVIIRS,41.9,-6.2,"2022/07/05 04:01:33+00"',
            454,
        ),
        ("latitude;longitude;frp;acq_date\n41,9;-6,2;3,5;5 July 2022", 1090),
    ],
    ids=["modis", "bare", "landsat", "hms", "inpe", "dea", "spreadsheet"],
)
def test_a_detection_has_its_place_its_day_and_its_footprint(tmp_path, text, metres):
    (point,) = read_hotspots(saved(tmp_path, text)).to_dict("records")
    expected = {"lon": -6.2, "lat": 41.9, "day": JULY_5, "detected": True, "trusted": True}
    assert point == expected | {"metres": pytest.approx(metres, abs=1)}


def test_each_agencys_real_file_is_read(cases):
    files = sorted((cases / "hotspots/formats").iterdir())
    assert len(files) >= 10
    for file in files:
        points = read_hotspots(str(file))
        assert len(points) == 20, file.name
        assert points.detected.all() & points.day.between(11_000, 21_000).all(), file.name
        assert points.metres.between(120, 2800).all(), file.name


def test_both_files_of_a_download_are_read_and_a_repeated_header_is_not(tmp_path):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("fire_archive.csv", firms([(1, 1)]) + firms([(2, 2)]))
        archive.writestr("fire_nrt.csv", firms([(3, 3)]))
        archive.writestr("Readme.txt", "About these files")
    (tmp_path / "download.zip").write_bytes(content.getvalue())
    assert len(read_hotspots(str(tmp_path / "download.zip"))) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Invalid MAP_KEY.", "It says: Invalid MAP_KEY"),
        ("a,b\n1,2\n3,4", "no header row with lon and lat"),
        (f"{VIIRS}\n-121.5,39.8,330,0.4,0.4,2022-07-05,215,N,n,0", "swapped"),
        (f"{VIIRS}\n41.9", "cut short"),
        ("latitude,longitude,frp\n41.9,-6.2,3", "no dates"),
        ("latitude,longitude,frp,acq_date\n41.9,-6.2,3,05/07/2022", "day-first or month-first"),
        (json.dumps(shapely.geometry.mapping(shapely.box(0, 0, 1, 1))), "hotspots are points"),
    ],
)
def test_a_bad_file_is_refused_before_any_imagery_is_sought(tmp_path, text, cause):
    job = cb.Job(
        catalog=tmp_path / "none", post=POST, hotspots=saved(tmp_path, text), out=tmp_path / "o"
    )
    with pytest.raises(cb.InputError, match=cause):
        cb.run(job)


def test_a_list_of_detections_with_few_columns_is_no_analysts_word(tmp_path):
    text = "id_bdq,lat,lon,data_pas,pais\n1,-9.5,-50.1,2022-07-05 04:10:53,Brasil\n,,,,\n"
    assert read_hotspots(saved(tmp_path, text)).detected.tolist() == [True]


def test_a_detection_with_no_date_is_announced(tmp_path):
    with collecting_warnings() as warnings:
        read_hotspots(saved(tmp_path, firms([(1, 1)], [(2, 2), ""])))
    assert "1 detection(s)" in warnings[0]


def test_a_url_is_read_and_the_key_in_its_path_is_kept_out_of_the_outputs(fire, tmp_path):
    path = "api/area/csv/SECRET0123/VIIRS_SNPP_NRT/world"
    (tmp_path / path).mkdir(parents=True)
    saved(tmp_path / path, firms([(60, 70)]), "1")
    with Provider(tmp_path) as server:
        url = f"{server.url}{CONTAINER}{path}"
        result = cb.run(fire.job(tmp_path / "out", hotspots=f"{url}/1"))
        with pytest.raises(cb.InputError) as error:
            cb.run(fire.job(tmp_path / "other", hotspots=f"{url}/2"))
    assert result.perimeters.hotspots.tolist() == [1]
    assert "SECRET" not in str(error.value)
    assert not [
        f for f in (tmp_path / "out").rglob("*") if f.is_file() and b"SECRET" in f.read_bytes()
    ]


SURE = disc(20, 20, 10)


def with_a_doubtful_scar(archive, days=(PRE, POST)):
    """`SCAR` has no earlier look, so by itself it is turned down. `SURE` has one."""
    shaded = np.where(disc(60, 70, 32)[..., None], 0.2 * FOREST, ground(seed=1))
    archive.add(days[0], values=shaded)
    for day in days[1:]:
        archive.add(day, burn=SCAR | SURE)
    return archive


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    return with_a_doubtful_scar(Archive(tmp_path_factory.mktemp("doubtful")))


@pytest.mark.parametrize(
    ("detection", "counts"),
    [
        ([(60, 70)], True),
        ([(60, 104)], True),
        ([(60, 120)], False),
        ([(60, 70), "2022-06-01"], False),
        ([(60, 70), "2022-08-01"], False),
        ([(60, 70), "2022-07-05", "l"], False),
        ([(60, 70), "2022-07-05", "h", 2], False),
    ],
    ids=["inside", "footprint", "beyond", "before", "after", "low", "static"],
)
@pytest.mark.slow
def test_a_detection_speaks_for_a_scar_in_its_footprint_and_dates(
    doubtful, tmp_path, detection, counts
):
    result = cb.run(doubtful.job(tmp_path / "out", hotspots=saved(tmp_path, firms(detection))))
    assert dice(layer(result.out) == 1, SURE | SCAR & counts) > 0.95
    assert result.report["may_overstate"] == counts  # it may still be an older scar


def test_a_detection_that_a_sure_scar_explains_speaks_for_no_other(doubtful, tmp_path):
    lon, lat = lonlat_of(35, 40)  # a footprint of MODIS, which reaches both scars
    file = saved(tmp_path, f"latitude,longitude,brightness,acq_date\n{lat},{lon},330,2022-07-05")
    assert dice(layer(cb.run(doubtful.job(tmp_path / "out", hotspots=file)).out) == 1, SURE) > 0.95


def test_detections_are_counted_and_those_at_no_scar_make_none_and_are_drawn(fire, tmp_path):
    points = [(60, 70)], [(50, 60)], [(105, 130)], [(60, 70), "2021-07-05"], [(5000, 70)]
    result = cb.run(fire.job(tmp_path / "out", hotspots=saved(tmp_path, firms(*points))))
    assert result.report["hotspots"] == {"read": 5, "used": 3, "unmatched": 1}
    assert result.perimeters.hotspots.tolist() == [2]
    assert dice(layer(result.out) == 1, SCAR) > 0.99
    assert 'class="dot" style="left: 87.0%; top: 87.9%' in page_of(result)


def test_an_empty_file_changes_nothing(fire, mapped, tmp_path):
    result = cb.run(fire.job(tmp_path / "out", hotspots=saved(tmp_path, firms())))
    assert result.report["hotspots"] == {"read": 0, "used": 0, "unmatched": 0}
    np.testing.assert_array_equal(layer(result.out), layer(mapped.out))


def test_an_analysts_own_points_add_their_scars_and_leave_the_others(doubtful, tmp_path):
    clicks = [(shapely.Point(lonlat_of(*pixel)), {"id": 1}) for pixel in ((60, 70), (110, 140))]
    result = cb.run(
        doubtful.job(tmp_path / "out", hotspots=write_geojson(tmp_path / "p.json", *clicks))
    )
    assert dice(layer(result.out) == 1, SURE | SCAR) > 0.95
    assert any("1 of your own point" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_season_counts_each_fires_own_days(archive, tmp_path):
    for number, day in enumerate(pd.date_range("2022-05-03", periods=7, freq="16D")):
        archive.add(str(day.date()), burn=SCAR * (number >= 2) + SURE * (number >= 5))
    points = [(60, 70), "2022-05-30"], [(60, 70), "2022-07-15"], [(20, 20), "2022-07-15"]
    settings = {"pre": None, "post": None, "during": "2022-05-20/2022-07"}
    result = cb.run(
        archive.job(tmp_path / "out", hotspots=saved(tmp_path, firms(*points)), **settings)
    )
    assert result.perimeters.hotspots.tolist() == [1, 1]
    assert result.report["hotspots"] == {"read": 3, "used": 3, "unmatched": 1}


@pytest.mark.slow
def test_a_watch_reads_the_file_at_each_pass_and_remembers_what_a_feed_drops(archive, tmp_path):
    for day, burn in (("2022-06-04", 0), (PRE, 0), ("2022-07-06", SCAR), (POST, SCAR)):
        archive.add(day, burn=burn)
    file = saved(tmp_path, firms())
    settings = {"since": "2022-06-25", "until": "2022-07-31", "hotspots": file, "min_seed_ha": 1000}
    job = cb.Job(catalog=archive.catalog, out=tmp_path / "out", **settings)
    assert cb.watch_once(job).affected_ha == 0
    for text in (firms([(60, 70)]), firms()):
        saved(tmp_path, text)
        assert cb.watch_once(job).affected_ha == pytest.approx(0.09 * SCAR.sum(), rel=0.02)
        assert cb.open_result(job.out).perimeters.hotspots.tolist() == [1]
    with pytest.raises(cb.InputError, match="takes no at"):
        cb.watch_once(job.replace(at=lonlat_of(60, 70)))
