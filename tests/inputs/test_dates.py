"""Dates as people type them, and as files are named."""

from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn.inputs.dated_names import dates_in
from cloudburn.inputs.dates import day_number, day_numbers, day_of, parse_dates

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *(
            (day, "2022-07-15")
            for day in (
                *("2022-07-15", "2022/7/15", "20220715", "15/07/2022", "7/15/2022", "15.07.2022"),
                *("15 July 2022", "Jul 15th, 2022", " 2022-07-15T10:30:00Z "),
                *(date(2022, 7, 15), datetime(2022, 7, 15, 9), np.datetime64("2022-07-15")),
            )
        ),
        ("2024-02", "2024-02-01/2024-02-29"),
        ("JULY 2022", "2022-07-01/2022-07-31"),
        ("2022-06/2022-07-15", "2022-06-01/2022-07-15"),
        ("2022/06/01 to 2022/07/15", "2022-06-01/2022-07-15"),
        (["2022-06", "2022-07"], "2022-06-01/2022-07-31"),
    ],
)
def test_dates(typed, meant):
    assert str(parse_dates(typed)) == meant


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("03/04/2022", "ambiguous"),
        ("2022-02-30", "does not exist"),
        ("2022-08/2022-07", "ends before"),
        ("15/07/22", "Cannot read"),
    ],
)
def test_bad_dates(typed, cause):
    with pytest.raises(cb.InputError, match=cause):
        parse_dates(typed)


@given(
    st.dates(parse_dates("1984").start, parse_dates("2049").end),
    st.sampled_from(
        [
            "LC08_L2SP_201012_%Y%m%d_20500101_02_T1_SR_B5",
            "LC8201012%Y%jLGN00_B5",
            "MOD13Q1.A%Y%j.h20v10.061.2050042031512",
            "MOD13Q1.061__250m_16_days_NDVI_doy%Y%j_aid0001",
            "MOD13Q1.061__250m_16_days_NDVI_doy%Y%j000000_aid0001",
            "HLSL30.020_B05_doy%Y%j183021_aid0001_11N",
            "scene_%Y%m%d183021",
            "HLS.S30.T20LMR.%Y%jT143731.v2.0.B12",
            "plot 2001_001 on %Y-%m-%d",
            "ndvi_%Y_%j",
        ]
    ),
)
def test_the_date_in_a_name(day, form):
    assert dates_in(day.strftime(form)) == parse_dates(day)


@pytest.mark.parametrize("name", ["ndvi_2022_250m", "L8_2022_204_031", "2021366", "2022-13-01"])
def test_numbers_that_are_no_date(name):
    assert dates_in(name) is None


@pytest.mark.parametrize(
    ("day", "number"), [("1969-12-31", -1), ("1970-01-01", 0), ("2022-07-15", 19188)]
)
def test_days_count_from_1970(day, number):
    assert day_number(date.fromisoformat(day)) == number
    assert day_numbers([np.datetime64(f"{day}T23:59", "ns")]).tolist() == [number]
    assert day_of(np.int32(number)) == date.fromisoformat(day)
