"""Vector files, as people and services save them."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely

import cloudburn as cb
from cloudburn.inputs.area import area_of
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


def test_zipped_files_of_one_name_are_read_only_if_they_are_copies(tmp_path):
    other = shapely.geometry.mapping(shapely.box(0, 0, 1, 1))
    for name, second in (("copies.zip", GEOMETRY), ("years.zip", other)):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("2021/fire.geojson", json.dumps(GEOMETRY))
            archive.writestr("2022/fire.geojson", json.dumps(second))
    assert_is_the_shape(tmp_path / "copies.zip")
    with pytest.raises(cb.InputError, match=r"both 2021/fire\.geojson and 2022/fire"):
        area_of(tmp_path / "years.zip")


def test_zipped_namesakes_differ_by_their_tables_too_and_another_format_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "years.zip", "w") as archive:
        for year in (2021, 2022):
            frame().assign(year=year).to_file(tmp_path / "fire.shp")
            for part in tmp_path.glob("fire.*"):
                archive.write(part, f"{year}/{part.name}")
    with pytest.raises(cb.InputError, match=r"both 2021/fire\.shp and 2022/fire"):
        area_of(tmp_path / "years.zip")
    with zipfile.ZipFile(tmp_path / "formats.zip", "w") as archive:
        archive.writestr("kml/fire.kml", KML)
        archive.writestr("json/fire.geojson", json.dumps(GEOMETRY))
    with pytest.warns(cb.CloudburnWarning, match="only the second was read"):
        assert_is_the_shape(tmp_path / "formats.zip")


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
        {"layers": [{"featureSet": {"features": [ESRI_FEATURE]}}]},
        {"results": [{"paramName": "out", "value": {"features": [ESRI_FEATURE]}}]},
        {"geometries": [RINGS], "spatialReference": {"wkid": 4326}},
    ],
    ids=lambda document: str(document)[:14],
)
def test_esri_json_that_is_no_reply_to_a_query(tmp_path, document):
    (path := tmp_path / "fire.json").write_text(json.dumps(document))
    assert_is_the_shape(path)
    assert ("name" in read_features(path, "zones")) == ("attributes" in str(document))


@pytest.mark.parametrize(
    "document",
    [
        {"results": []},
        {"featureSet": {"features": []}},
        {"results": [{"paramName": "out", "value": {"features": []}}]},
        {"features": [], "spatialReference": {"wkid": 3857}},
        {"type": "FeatureCollection", "features": []},
    ],
    ids=lambda document: str(document)[:14],
)
def test_an_empty_reply_is_no_area_but_may_be_a_day_without_hotspots(tmp_path, document):
    (path := tmp_path / "reply.json").write_text(json.dumps(document))
    with pytest.raises(cb.InputError, match="is empty"):
        area_of(path)
    assert read_hotspots(str(path)).empty


def test_an_esri_reply_without_its_shapes_says_how_to_ask_for_them(tmp_path):
    (path := tmp_path / "reply.json").write_text('{"results": [{"attributes": {"name": "a"}}]}')
    with pytest.raises(cb.InputError, match="returnGeometry"):
        area_of(path)


def test_bare_esri_points_keep_their_other_keys_and_an_envelope_is_its_box(tmp_path):
    crs = {"spatialReference": {"wkid": 4326}}
    (path := tmp_path / "1.json").write_text(json.dumps([{"x": 1, "y": 2, "day": "2019"} | crs]))
    assert read_features(path, "points").drop(columns="geometry").to_dict("list") == {
        "day": ["2019"]
    }
    path.write_text(json.dumps({"xmin": 1, "ymin": 2, "xmax": 3, "ymax": 5} | crs))
    assert read_features(path, "zones").geometry[0].equals(shapely.box(1, 2, 3, 5))


def test_esri_features_in_different_crss_are_refused(tmp_path):
    features = [ESRI_GEOMETRY, RINGS | {"spatialReference": {"wkid": 3857}}]
    (path := tmp_path / "1.json").write_text(json.dumps(features))
    with pytest.raises(cb.InputError, match="different CRSs"):
        read_features(path, "zones")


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
