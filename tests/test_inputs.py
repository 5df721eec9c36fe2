"""Dates, boxes, job files and vector files, as people type and save them."""

import json
import zipfile
from datetime import date, datetime

import geopandas as gpd
import numpy as np
import pytest
import shapely

import cloudburn as cb
from cloudburn.inputs.area import area_of, parse_bbox
from cloudburn.inputs.dates import parse_dates
from cloudburn.inputs.hotspots import read_hotspots
from cloudburn.inputs.vectors import read_features
from tests.support.scenes import write_geojson

SHAPE = shapely.Polygon([(-6.3, 41.5), (-6.1, 41.52), (-6.0, 41.7), (-6.25, 41.65)])
GEOMETRY = shapely.geometry.mapping(SHAPE)
FEATURE = {"type": "Feature", "properties": {"name": "Fonfría"}, "geometry": GEOMETRY}
KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><name>Fonfría</name><Polygon>
<outerBoundaryIs><LinearRing><coordinates>{}</coordinates></LinearRing></outerBoundaryIs>
</Polygon></Placemark></Document></kml>""".format(
    " ".join(f"{x},{y},812" for x, y in SHAPE.exterior.coords)
)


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


JOB = """catalog = "données/items.json"
post = 2022-07-22
BBOX = [-6.3, 41.5, -6.0, 41.7]
method = "K-Means"
[filter]
name = "fractional"
alpha = 1.2
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_job_file_in_any_encoding_with_crlf(tmp_path, encoding):
    (tmp_path / "job.toml").write_text(JOB, encoding=encoding, newline="\r\n")
    assert cb.Job.from_file(tmp_path / "job.toml", steps=7) == cb.Job(
        catalog=tmp_path / "données/items.json",
        post="2022-07-22",
        bbox="-6.3,41.5,-6,41.7",
        method="kmeans",
        filter="fractional",
        filter_options={"alpha": 1.2},
        steps=7,
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('refrence = "a.shp"', "Did you mean 'reference'"),
        ("[method]\nclases = 4", "Did you mean 'classes'"),
        ("resolution = -1", "resolution = -1"),
        ("pre = 2023-01-01", "must end before post"),
        ('aoi = "C:\\Users\\a.shp"', "single quotes"),
    ],
)
def test_a_bad_job_file_names_the_cause(tmp_path, line, cause):
    (tmp_path / "job.toml").write_text(f'catalog = "usgs"\npost = 2022-07-22\n{line}')
    with pytest.raises(cb.InputError, match=cause):
        cb.Job.from_file(tmp_path / "job.toml")


def frame(shape=SHAPE, crs=4326):
    return gpd.GeoDataFrame({"name": ["Fonfría"]}, geometry=[shape], crs=4326).to_crs(crs)


def assert_is_the_shape(source):
    assert (area_of(source).lonlat ^ SHAPE).area < 2e-3 * SHAPE.area


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "document",
    [
        GEOMETRY,
        FEATURE,
        {"geometry": GEOMETRY},
        [FEATURE],
        {"type": "FeatureCollection", "features": [FEATURE]},
    ],
)
def test_geojson(tmp_path, document, encoding):
    path = tmp_path / "Área quemada.GeoJSON"
    path.write_text(json.dumps(document, ensure_ascii=False), encoding=encoding)
    assert_is_the_shape(path)


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson"])
def test_any_crs_and_z_values(tmp_path, suffix):
    frame(shapely.force_3d(SHAPE, 812), 25829).to_file(tmp_path / f"Área 1{suffix}")
    assert_is_the_shape(tmp_path / f"Área 1{suffix}")


def test_shapefiles_in_upper_case_and_zipped(tmp_path):
    frame(crs=3857).to_file(tmp_path / "a.shp")
    parts = [path.rename(tmp_path / path.name.upper()) for path in list(tmp_path.iterdir())]
    with zipfile.ZipFile(tmp_path / "Área.ZIP", "w") as archive:
        archive.writestr("__MACOSX/carpeta/._A.SHP", "")
        for part in parts:
            archive.write(part, f"carpeta ñ/{part.name}")
    assert_is_the_shape(tmp_path / "A.SHP")
    assert_is_the_shape(tmp_path / "Área.ZIP")


def test_kml_and_kmz(tmp_path):
    (tmp_path / "a.kml").write_text(KML, encoding="utf-8-sig")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    assert_is_the_shape(tmp_path / "a.kml")
    assert_is_the_shape(tmp_path / "a.kmz")
    (tmp_path / "b.kml").write_text(KML.replace("UTF-8", "windows-1252"), encoding="cp1252")
    assert read_features(tmp_path / "b.kml", "area")["Name"][0] == "Fonfría"


@pytest.mark.parametrize("wrapped", ["{}", "<Folder><name>Images</name>{}</Folder>"])
def test_the_frame_of_a_kml_picture_is_not_a_shape(tmp_path, wrapped):
    frame = "<north>42</north><south>41</south><east>-5</east><west>-7</west>"
    picture = f"<GroundOverlay><Icon><href>a.png</href></Icon><LatLonBox>{frame}</LatLonBox>"
    picture = wrapped.format(f"{picture}</GroundOverlay>")
    (tmp_path / "a.kml").write_text(KML.replace("<Placemark>", picture + "<Placemark>"), "utf-8")
    assert_is_the_shape(tmp_path / "a.kml")


@pytest.mark.parametrize(
    "written",
    [
        FEATURE | {"type": "feature"},
        {"geometry": FEATURE["geometry"]},
        {"type": "FEATURE", "Geometry": FEATURE["geometry"] | {"type": "polygon"}},
        FEATURE["geometry"],
    ],
)
def test_a_feature_written_by_hand_is_read(tmp_path, written):
    document = {"type": "featurecollection", "features": [written, FEATURE]}
    (tmp_path / "a.geojson").write_text(json.dumps(document))
    first, second = read_features(tmp_path / "a.geojson", "zones").geometry
    assert first.equals(second)


@pytest.mark.parametrize(("code", "wkid"), [(4326, 4326), (3857, 102100)])
def test_esri_json(tmp_path, code, wkid):
    shape = gpd.GeoSeries([shapely.geometry.shape(FEATURE["geometry"])], crs=4326).to_crs(code)[0]
    rings = [list(shapely.geometry.polygon.orient(shape, -1).exterior.coords)]
    document = {
        "features": [{"attributes": {"Ignition": 1656720000000}, "geometry": {"rings": rings}}],
        "fields": [{"name": "Ignition", "type": "esriFieldTypeDate"}],
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": wkid},
    }
    (path := tmp_path / "query.json").write_text(json.dumps(document))
    assert_is_the_shape(path)
    path.write_text(json.dumps(document | {"exceededTransferLimit": True}))
    with pytest.warns(cb.CloudburnWarning, match="only the first page"):
        assert_is_the_shape(path)
    rings[0][1] = None, 41.5
    path.write_text(json.dumps(document))
    with pytest.raises(cb.InputError, match="feature 1"):
        area_of(path)
    path.write_text('{"error": {"code": 400, "message": "Invalid query"}}')
    with pytest.raises(cb.InputError, match="Invalid query"):
        area_of(path)


RINGS = {"rings": [list(SHAPE.exterior.coords)[::-1]]}
ESRI_GEOMETRY = RINGS | {"spatialReference": {"wkid": 4326}}
ESRI_FEATURE = {"attributes": {"name": "Fonfría"}, "geometry": ESRI_GEOMETRY}


@pytest.mark.parametrize(
    "document",
    [
        ESRI_GEOMETRY,
        ESRI_FEATURE,
        [ESRI_FEATURE],
        {"feature": ESRI_FEATURE},
        {"results": [ESRI_FEATURE]},
        {"featureSet": {"features": [ESRI_FEATURE]}},
        {"geometries": [RINGS], "spatialReference": {"wkid": 4326}},
    ],
    ids=lambda document: str(document)[:14],
)
def test_esri_json_that_is_no_reply_to_a_query(tmp_path, document):
    (path := tmp_path / "fire.json").write_text(json.dumps(document))
    assert_is_the_shape(path)
    assert ("name" in read_features(path, "zones")) == ("attributes" in str(document))


def test_an_esri_feature_with_no_crs_is_read_only_if_it_can_be_in_degrees(tmp_path):
    (path := tmp_path / "1.json").write_text(json.dumps({"feature": {"geometry": RINGS}}))
    with pytest.warns(cb.CloudburnWarning, match="read as longitude and latitude"):
        assert_is_the_shape(path)
    path.write_text(json.dumps({"rings": (np.array(RINGS["rings"]) * 1e5).tolist()}))
    with pytest.raises(cb.InputError, match="spatialReference"):
        area_of(path)


@pytest.mark.parametrize(
    ("good", "bad"),
    [("Feature", "Featur"), ("41.52", '"41,52"'), ("41.52", "null"), ("Polygon", "Polygone")],
)
def test_one_broken_feature_is_not_silently_dropped(tmp_path, good, bad):
    feature = json.dumps(FEATURE)
    features = f"{feature}, {feature.replace(good, bad)}"
    (tmp_path / "a.json").write_text(f'{{"type": "FeatureCollection", "features": [{features}]}}')
    with pytest.raises(cb.InputError, match="feature 2"):
        area_of(tmp_path / "a.json")


def test_a_bow_tie_keeps_both_halves_and_parts_are_joined(tmp_path):
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    parts = shapely.MultiPolygon([shapely.box(5, 0, 6, 1), shapely.box(5.5, 0, 7, 1)])
    path = write_geojson(tmp_path / "a.json", (bow_tie, {}), (parts, {}))
    assert area_of(path).geometry.area == pytest.approx(2 + 2)


def test_unclear_vector_files_name_the_cause(tmp_path):
    frame().to_file(tmp_path / "bare.shp")
    (tmp_path / "bare.prj").unlink()
    for name in ("fire", "roads"):
        frame().to_file(tmp_path / "two.gpkg", layer=name)
    frame().iloc[:0].to_file(tmp_path / "empty.gpkg")
    write_geojson(tmp_path / "metres.geojson", (frame(crs=25829).geometry[0], {}))
    write_geojson(tmp_path / "pin.geojson", (SHAPE.centroid, {}))
    (tmp_path / "cut.zip").write_bytes(b"PK\3\4")
    for name, cause in {
        "bare.shp": "no CRS",
        "two.gpkg": "several layers: fire, roads",
        "empty.gpkg": "is empty",
        "metres.geojson": "not longitude and latitude",
        "pin.geojson": "needs polygons",
        "cut.zip": "not a whole zip",
        "absent.shp": "does not exist",
    }.items():
        with pytest.raises(cb.InputError, match=cause):
            area_of(tmp_path / name)
    assert_is_the_shape(f"{tmp_path}/two.gpkg#Fire")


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
