"""Tables of points, as spreadsheets save them."""

import pytest
import shapely

import cloudburn as cb
from cloudburn.inputs.hotspots import read_hotspots
from cloudburn.inputs.vectors import read_features


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,class\n-6.25,41.5,río\n",
        "Parcelas 2022;;\r\n\r\nClass;Latitude;Longitude\r\nrío;41,5;-6,25\r\n;;\r\n",
        'LON,LAT,class\n"-6,25","41,5", río \n',
        "x\ty\tcrs\tclass\n-6.25\t41.5\tEPSG:4258\trío\n",
    ],
)
def test_points_as_csv(tmp_path, text):
    (tmp_path / "points.csv").write_bytes(text.encode("utf-8-sig"))
    points = read_features(tmp_path / "points.csv", "points").rename(columns=str.lower)
    assert (points.geometry.tolist(), points["class"].tolist()) == (
        [shapely.Point(-6.25, 41.5)],
        ["río"],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lon,lat,class\n-6,25,41,5,a\n", "line 2: more cells"),
        ("lon,lat,class\n-6,north,a\n", "line 2: the coordinate 'north'"),
        ("x,y,class\n500000,4600000,a\n", "not longitude and latitude"),
        ("a,b\n1,2\n", "no header row"),
    ],
)
def test_unclear_csv_names_the_cause(tmp_path, text, cause):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(cb.InputError, match=cause):
        read_features(tmp_path / "points.csv", "points")


def test_an_agencys_detections_may_have_a_typeset_minus(tmp_path):
    (path := tmp_path / "firms.csv").write_text(
        "latitude,longitude,acq_date\n41.9,−6.2,2022-07-05\n", encoding="utf-8"
    )
    assert read_hotspots(str(path))[["lon", "lat"]].values.tolist() == [[-6.2, 41.9]]
