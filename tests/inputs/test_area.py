"""Boxes as people type them."""

import pytest

import cloudburn as cb
from cloudburn.inputs.area import parse_bbox


@pytest.mark.parametrize(
    "typed",
    ["-6.3,41.5,-6,41.7", "[−6.3, 41.5, −6, 41.7]", "-6.3 41.5 -6 41.7", "-6,3;41,5;-6;41,7"],
)
def test_boxes(typed):
    assert parse_bbox(typed) == (-6.3, 41.5, -6, 41.7)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("1,2,3", "four numbers"),
        ("41,-120,42,-119", "out of range"),
        ("nan,1,2,3", "out of range"),
        ("1,5,2,4", "inverted"),
        ("-6,41,-7,42", "inverted"),
    ],
)
def test_bad_boxes(typed, cause):
    with pytest.raises(cb.InputError, match=cause):
        parse_bbox(typed)
