"""References as agencies publish them: of many years, with codes, and in their own formats."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import cloudburn as cb
from cloudburn.accuracy.references import read_reference
from cloudburn.accuracy.references.date_columns import DateChoice
from cloudburn.accuracy.references.feature_codes import Codes
from cloudburn.errors import collecting_warnings
from cloudburn.inputs.dates import parse_dates
from cloudburn.inputs.vectors import read_features
from tests.support.scenes import GRID, POST, PRE, SCAR, pixel_box, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")
WINDOW = parse_dates((PRE, POST))
BOXES = [
    pixel_box(40, 80, 50, 90, GRID.crs),
    pixel_box(0, 20, 0, 30, GRID.crs),
    pixel_box(90, 110, 0, 10, GRID.crs),
]
PROBES = [60, 10, 100, 115], [70, 10, 5, 140]  # in each box, and outside them all


def layer_of(shapes=BOXES, **columns):
    count = len(next(iter(columns.values())))
    return gpd.GeoDataFrame(columns, geometry=shapes[:count], crs=GRID.crs)


def answers(source, dates=WINDOW, positive=None, unobserved=(), column=None, **date_choice):
    chunks = tuple((size,) for size in GRID.shape)
    codes, choice = Codes(positive, unobserved, column=column), DateChoice(**date_choice)
    return read_reference(source, GRID, chunks, codes, dates, choice).compute()[PROBES].tolist()


@pytest.mark.parametrize(
    "columns",
    [
        {"Ig_Date": pd.to_datetime(["2022-07-02", "2001-08-12", "2022-09-01"])},
        {"YEAR_": ["2022", "2021", "1987"], "ALARM_DATE": [None, None, "1987/07/01"]},
        {"FIREDATE": ["2022-07-02 13:05:00", "2017-10-15 01:00:00", "2022-03-01 00:00:00"]},
        {"DATA_INCEN": ["17/07/22", "04/07/94", "18/07/05"]},
        {"Año": [2022.0, 2012.0, 2023.0], "last_edited_date": ["2024-01-01"] * 3},
        {"attr_FireDiscoveryDateTime": [1656720000000, 997574400000, 1500000000000]},
        {"StartDate": [2022100, 2021100, 2022100], "EndDate": [2022190, 2021190, 2022150]},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_only_the_fires_of_the_mapped_dates_count(columns):
    with pytest.warns(cb.CloudburnWarning, match="2 of the reference's 3 features"):
        assert answers(layer_of(**columns)) == [1, 0, 0, 0]


JULY_THEN_NOVEMBER = {
    "day first": {"DATA_INCEN": ["30/06/22", "02/11/22"]},
    "month first": {"ALARM": ["6/30/2022 12:00:00 AM", "11/7/2022 12:00:00 AM"]},
    "an end that settles the order": {
        "start": ["01.07.2022", "07.11.2022"],
        "end": ["15.07.2022", "07.11.2022"],
    },
    "digits alone": {"FECHA": ["30062022", "07112022"]},
    "English": {"Date": ["July 2, 2022", "Mon, 7 Nov 2022 14:30:00 GMT"]},
    "short English": {"IG_DATE": ["02-Jul-22", "07NOV2022:00:00:00"]},
    "Spanish": {"Fecha": ["2 de julio de 2022", "7 de noviembre de 2022"]},
    "Portuguese under any name": {"quando": ["2 jul 2022", "20 set 2022"]},
    "French": {"Date du feu": ["1er juillet 2022", "7 novembre 2022"]},
    "a year and a start": {
        "Ano": [2022, 2022],
        "DH_Inicio": pd.to_datetime(["2022-07-02 14:30", "2022-11-07 10:00"]),
    },
    "a year and any date": {"YEAR": [2022, 2022], "when": ["2022-07-02", "2022-11-07"]},
    "a time of day": {"StartTime": [2015, 1930], "date": ["2022-07-02", "2022-11-07"]},
    "split": {"YEAR": [2022, 2022], "MONTH": [7, 7], "DAY": [0, 30]},
    "split in words": {"Año": [2022, 2022], "Mes": ["Julio", "Noviembre"]},
    "split twice": {
        "END_YEAR": [2022, 2022],
        "END_MONTH": [12, 12],
        "START_YEAR": [2022, 2022],
        "START_MONTH": [7, 11],
    },
    "a day of the year": {"FIRE_YEAR": [2022, 2022], "DISCOVERY_DOY": [183, 311]},
    "a year and a day": {"Year": [2022, 2022], "Date": ["2-Jul", "7-Nov"]},
    "a year and a number": {"Year": [2022, 2022], "BurnDate": [183, 311]},
    "a year that settles the order": {"YEAR": [2022, 2022], "date": ["22/07/02", "22/11/07"]},
    "a month that does": {"YEAR": [2022] * 2, "MONTH": [7, 2], "date": ["02/07/22", "07/02/22"]},
    "a day beside a month": {"YEAR": [2022] * 2, "MONTH": [7, 7], "date": [20220702, 20220730]},
    "spreadsheet days": {"FireDate": [44744, 44872]},
    "seconds": {"ig_date": [1656720000, 1667779200]},
    "image dates": {
        "FIRE_YEAR": [2022, 2023],
        "PRE_FIRE_IMAGE_DATE": ["2021-08-01", "2022-07-01"],
        "POST_FIRE_IMAGE_DATE": ["2023-08-01", "2024-08-01"],
    },
    "image dates alone": {"PreDate": [20220620, 20221001], "PostDate": [20220722, 20221201]},
    "a record's date": {"YEAR": [2022, 2015], "DATE_": ["2025-03-01", "2025-03-01"]},
    "short years": {"YR": [22, 98]},
    "short years, split": {"YY": [22, 22], "MM": [7, 11], "DD": [2, 7]},
    "initials": {"Y": [2022, 2022], "M": [7, 11], "D": [2, 7]},
    "initials, with months in words": {"Y": [2022, 2022], "M": ["Jul", "Nov"], "D": [2, 7]},
    "initials, with an unknown day": {"Y": [2022, 2022], "M": [7, 11], "D": [99, 7]},
    "initials, with short years": {"y": [22, 22], "m": [7, 7], "d": [2, 30]},
    "initials after a word": {"FIRE_Y": [2022, 2022], "FIRE_M": [7, 7], "FIRE_D": [2, 30]},
    "French initials": {"A": [2022, 2022], "M": [7, 7], "J": [2, 30]},
    "German initials": {"J": [2022, 2022], "M": [7, 7], "T": [2, 30]},
    "initials beside a year and a place": {"Year": [2022] * 2, "M": [7, 11], "Y": [41, 42]},
    "an initial beside a month": {"Y": [2022, 2022], "Month": ["July", "November"]},
    "years with a thousands mark": {"YEAR": ["2,022", "2,000"]},
    "years with a point": {"Año": ["2.022", "2.015"]},
    "years with a point, read as decimals": {"Año": [2.022, 2.015]},
    "years with a space": {"Année": ["2\u202f022,00", "2 015,00"]},
    "days with thousands marks": {"FireDate": ["20,220,702", "20,221,107"]},
    "years under a longer name": {"yr_occur": [2022, 2015]},
    "a weekday": {"Date": ["Thu 30/06/2022", "Mon 07/11/2022"]},
    "a time first": {"Date": ["14:30 30/06/2022", "09:00 07/11/2022"]},
    "a time with points": {"Date": ["10.11.15 30/06/2022", "09.07.22 07/11/2022"]},
    "a year and two numbers": {"Year": [2022, 2022], "Date": ["30-06", "07-11"]},
    "ranges": {"Date": ["30/06/2022 - 05/07/2022", "07/11/2022 - 09/11/2022"]},
    "ranges in words": {"Date": ["July 2-5, 2022", "7-9 November 2022"]},
    "a lost zero": {"Date": [2072022, 13112022]},
    "milliseconds under any name": {"when": [1656720000000, 1667779200000]},
    "the day of entry": {"YEAR": [2022, 2021], "DATE_ADDED": ["2022-12-22", "2022-07-10"]},
    "seasons": {"FireSeason": ["2021-22", "2018-19"]},
}


@pytest.mark.parametrize("kind", JULY_THEN_NOVEMBER)
def test_a_column_of_dates_is_judged_as_a_whole(kind):
    assert answers(layer_of(**JULY_THEN_NOVEMBER[kind])) == [1, 0, 0, 0]


def test_the_letters_of_a_place_and_a_measure_are_no_date():
    assert answers(layer_of(X=[6, 7], Y=[41, 42], M=[7, 11])) == [1, 1, 0, 0]
    assert answers(layer_of(Y=[2022, 2022], M=[7, 350], D=[2, 30])) == [1, 1, 0, 0]


def test_a_fire_far_away_can_settle_the_order():
    far = pixel_box(5000, 5010, 0, 10, GRID.crs)
    dates = ["02/07/22", "07/11/22", "25/12/22"]
    assert answers(layer_of([*BOXES[:2], far], date=dates)) == [1, 0, 0, 0]


def test_two_readings_that_choose_different_fires_are_asked_about():
    either_order = layer_of(date=["02/07/22", "07/02/22"])
    with pytest.raises(cb.InputError, match="--reference-date-order"):
        answers(either_order)
    assert answers(either_order, order="day-first") == [1, 0, 0, 0]
    assert answers(either_order, order="month-first") == [0, 1, 0, 0]
    assert answers(layer_of(date=["07/07/22", "01/02/19"])) == [1, 0, 0, 0]  # alike in both

    two_columns = layer_of(date_a=["2022-07-02", "2022-11-07"], date_b=["2022-12-01", "2022-07-09"])
    with pytest.raises(cb.InputError, match=r"date_a or from date_b.*--reference-date-field"):
        answers(two_columns)
    assert answers(two_columns, columns=["DATE_B"]) == [0, 1, 0, 0]
    assert answers(two_columns, columns=["none"]) == [1, 1, 0, 0]


def test_numbers_that_may_be_years_are_asked_about_where_they_matter():
    layer = layer_of(vuosi=[2022, 2015])
    with pytest.raises(cb.InputError, match=r"vuosi.*--reference-date-field"):
        answers(layer)
    assert answers(layer, columns=["vuosi"]) == [1, 0, 0, 0]
    assert answers(layer_of(hectares=[2015])) == [1, 0, 0, 0]
    assert answers(layer_of(km2=[2.022, 2.015])) == [1, 1, 0, 0]
    assert answers(layer_of(Year=[1, 2])) == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ([1656720000000, 1667779200000], "Date"),
        ([1656720000000, 1667779200000], "Integer"),
        ([1656720000000, 1667779200000], None),
        ([1656720000, 1667779200], "Date"),
        (["30/06/2022", "07/11/2022"], "Date"),
    ],
)
def test_the_dates_of_esri_json_outlast_a_wrong_list_of_fields(tmp_path, cells, kind):
    place = {"spatialReference": {"wkid": 4326}}
    rings = [[list(box.exterior.coords)] for box in layer_of(a=cells).to_crs(4326).geometry]
    features = [
        {"attributes": {"FireDate": cell}, "geometry": {"rings": ring} | place}
        for cell, ring in zip(cells, rings, strict=True)
    ]
    fields = [{"name": "FireDate", "type": f"esriFieldType{kind}"}] if kind else []
    (path := tmp_path / "query.json").write_text(
        json.dumps({"fields": fields, "features": features})
    )
    assert answers(path) == [1, 0, 0, 0]


@pytest.mark.parametrize("name", ["FireDate", "Year"])
def test_a_column_that_holds_no_dates_is_named(name):
    layer = layer_of(**{name: ["midsummer", "long ago"]})
    with pytest.warns(cb.CloudburnWarning, match=f"{name} was not used.*'midsummer'"):
        answers(layer)
    with pytest.raises(cb.InputError, match="holds no dates"):
        answers(layer, columns=[name])


def test_the_columns_are_reported_and_can_be_chosen(fire, mapped, cli, tmp_path):
    columns = {"DATA": ["02/07/22", "07/02/22"], "Class": ["burned"] * 2, "check": ["no", "yes"]}
    layer_of(**columns).to_file(path := tmp_path / "fires.gpkg")
    flags = "--reference", path, "--reference-date-order", "day-first"
    row = "1 of 2 features affected; date columns: DATA (day-first); class column: Class = burned"
    assert row in cli("map", *fire.flags(tmp_path / "out"), *flags, "--dry-run").out
    assert row in cli("assess", mapped.out, *flags).out
    job = fire.job(tmp_path / "out", reference=path, reference_date_field="none")
    read = cb.run(job.replace(reference_class_field="check")).report["inputs"]["reference"]
    assert (read["date_columns"], read["class_column"], read["affected"]) == ([], "check", ["yes"])


def test_a_fire_that_may_be_of_the_mapped_dates_is_not_scored():
    assert answers(layer_of(date=["2022-07-02", "2022-06-01", None])) == [1, 255, 255, 0]
    assert answers(layer_of(date=["2022-06-01", "2001-08-12"])) == [1, 0, 0, 0]


def test_one_fire_of_other_dates_is_scored_with_a_warning_and_many_are_refused():
    with pytest.warns(cb.CloudburnWarning, match="Is it of this fire"):
        assert answers(layer_of(date=["2024-01-05"])) == [1, 0, 0, 0]
    with pytest.raises(cb.InputError, match="only of 2001, 2010"):
        answers(layer_of(year=[2001, 2010]))


def test_without_dates_one_season_is_scored_and_two_are_asked_about():
    assert answers(layer_of(date=["2019-11-20", "2020-02-03"]), None) == [1, 1, 0, 0]
    with pytest.raises(cb.InputError, match="--during"):
        answers(layer_of(date=["2021-08-20", "2022-07-03"]), None)


def test_assess_takes_the_dates_from_a_result_and_asks_for_those_of_another_map(
    mapped, cli, tmp_path
):
    layer_of(year=[2022, 2001]).to_file(path := tmp_path / "fires.gpkg")
    right = cb.assess(mapped.out, layer_of(name=["ours"]))["accuracy"]
    assert cb.assess(mapped.out, path)["accuracy"] == right
    theirs = shutil.copy(f"{mapped.out}/affected.tif", tmp_path)
    status, _, error = cli("assess", theirs, "--reference", path)
    assert (status, "2001, 2022" in error, "--during" in error) == (2, True, True)
    assert (
        f"{right['kappa']:.3f}" in cli("assess", theirs, "--reference", path, "--during", 2022).out
    )


WHOLE = [*BOXES[:2], GRID.outline() - BOXES[0] - BOXES[1]]


@pytest.mark.parametrize(
    ("frame", "codes", "expected"),
    [
        (layer_of(WHOLE, Category=[1, 2, 3]), {}, [1, 255, 0, 0]),
        (layer_of(WHOLE, Category=[1, 2, 3]), {"positive": [1]}, [1, 255, 0, 0]),
        (
            layer_of(WHOLE, code=[30, 20, 10]),
            {"positive": [30], "unobserved": [20]},
            [1, 255, 0, 0],
        ),
        (layer_of(WHOLE, gridcode=[1, -1, 0]), {}, [1, 255, 0, 0]),
        (layer_of(WHOLE, BA=[1.0, -1.0, 0.0]), {}, [1, 255, 0, 0]),
        (layer_of(WHOLE, status=["Burnt", "No data", "Unburnt"]), {}, [1, 255, 0, 0]),
        (
            layer_of([*BOXES[:2], GRID.outline()], label=["burned", "cloud", "unburned"]),
            {},
            [1, 255, 0, 0],
        ),
        (layer_of(label=["Wildfire", "not observed"]), {}, [1, 255, 0, 0]),
        (layer_of(label=["1.0", "0.0"]), {}, [1, 0, 255, 255]),
        (layer_of(CAUSE=[9, 2], OBJECTIVE=[1, 1]), {}, [1, 1, 0, 0]),
    ],
)
def test_coded_polygons(frame, codes, expected):
    assert answers(frame, **codes) == expected


def test_polygons_that_all_say_unburned_are_not_scored_as_burned():
    with pytest.raises(cb.InputError, match="marks no polygon as affected"):
        answers(layer_of(label=["unburned", "unburned"]))


@pytest.mark.parametrize("label", [0, "cloud"])
def test_a_column_that_marks_nothing_is_ignored_with_a_warning(label):
    with pytest.warns(cb.CloudburnWarning, match="marks no polygon as affected"):
        assert answers(layer_of(label=[label, label])) == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "frame",
    [
        layer_of(WHOLE, gridcode=[1, 2, 3]),
        layer_of(WHOLE, code=[1, 2, 3]),
        layer_of(Category=[1, 2]),
    ],
)
def test_codes_that_could_mean_anything_are_asked_about(frame):
    with pytest.raises(cb.InputError, match=r"codes 1, 2.*--reference-values"):
        answers(frame)
    assert answers(frame, positive=[1])[:2] == [1, 0]
    with pytest.raises(cb.InputError, match="none of --reference-values"):
        answers(frame, positive=[7])


def raster_of(path, *codes):
    values = np.full(GRID.shape, codes[-1], np.int16)
    values[PROBES] = codes
    return write_raster(path, values)


@pytest.mark.parametrize(
    ("name", "stored", "codes", "expected", "warning"),
    [
        ("a.tif", (1, -1, -2, 0), {}, [1, 255, 255, 0], "negative values (-2, -1)"),
        ("a.tif", (-5, -1, 3, 3), {"positive": [-5], "unobserved": [-1]}, [1, 255, 0, 0], ""),
        ("a.tif", (1, 2, 3, 3), {"positive": [1], "unobserved": [2]}, [1, 255, 0, 0], ""),
        ("a.tif", (2022, 2001, 0, 0), {}, [1, 0, 0, 0], "years 2001"),
        ("MCD64A1_Burn_Date.tif", (185, 255, -1, 0), {}, [1, 0, 255, 0], "days of the year 255"),
        ("MCD64A1_Burn_Date.tif", (185, 255, 0, 0), {"dates": None}, [1, 1, 0, 0], ""),
    ],
)
def test_coded_rasters(tmp_path, name, stored, codes, expected, warning):
    with collecting_warnings() as warnings:
        assert answers(raster_of(tmp_path / name, *stored), **codes) == expected
    assert warning in warnings[0] if warning else not warnings


def test_a_raster_of_classes_with_no_zero_is_asked_about(tmp_path):
    with pytest.raises(cb.InputError, match="--reference-values"):
        answers(raster_of(tmp_path / "a.tif", 1, 2, 3, 3))


def test_a_job_passes_its_dates_and_codes(fire, mapped, tmp_path):
    years = np.where(SCAR, 2022, 0).astype(np.int16)
    years[:20, :30], years[-5:] = 2001, 9
    job = fire.job(tmp_path / "out", reference=write_raster(tmp_path / "years.tif", years))
    scores = cb.run(job.replace(reference_unobserved=9)).report["accuracy"]
    assert scores["kappa"] > 0.95
    assert scores["pixels"] + sum(scores["unobserved_pixels"]) == years[:-5].size


@pytest.mark.parametrize("inside", [".", "fires.gdb"])
def test_a_zipped_file_geodatabase(tmp_path, inside):
    folder = tmp_path / "data"
    folder.mkdir()
    for name, count in (("firep", 1), ("rxburn", 2)):
        layer_of(name=["a"] * count).to_crs(2230).to_file(
            folder / "fires.gdb", driver="OpenFileGDB", layer=name
        )
    archive = shutil.make_archive(tmp_path / "fires.gdb", "zip", folder / inside)
    with pytest.raises(cb.InputError, match=r"fires\.gdb\.zip#firep"):
        answers(archive)
    assert answers(f"{archive}#firep") == [1, 0, 0, 0]


@pytest.mark.parametrize(
    "labels", [("1.0", "0.0", ""), ("1,00", "0,00", "-1"), ("TRUE", "no", "cloud")]
)
def test_labels_as_spreadsheets_save_them(tmp_path, labels):
    points = zip(GRID.x[PROBES[1]], GRID.y[PROBES[0]], labels, strict=False)
    rows = (f"{x};{y};{GRID.crs};{label}\n" for x, y, label in points)
    (tmp_path / "points.csv").write_text("x;y;crs;label\n" + "".join(rows))
    assert answers(tmp_path / "points.csv") == [1, 0, 255, 255]


def test_points_that_nobody_has_labelled_yet_are_refused():
    points = layer_of([box.centroid for box in BOXES], label=["", None])
    with pytest.raises(cb.InputError, match="nothing in their label column"):
        answers(points)


def test_deep_geojson_is_refused(tmp_path):
    (tmp_path / "deep.geojson").write_text(
        '{"type": "Polygon", "coordinates": ' + "[" * 900 + "]" * 900 + "}"
    )
    with pytest.raises(cb.InputError, match="nested more than"):
        read_features(tmp_path / "deep.geojson", "area")
