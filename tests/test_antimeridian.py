"""Areas, searches and scenes that cross 180 degrees."""

import json
from functools import partial

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn import antimeridian
from cloudburn.catalog.coverage import search_boxes
from cloudburn.grid import LONLAT, Grid, to_lonlat, transformer
from cloudburn.inputs.area import area_of, parse_bbox
from tests.support.products import SHAPES, SINUSOIDAL
from tests.support.provider import Provider
from tests.support.scenes import POST, ground, write_geojson

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")
EARTH = pyproj.Geod(ellps="WGS84")
LATITUDE = -16.8
slow = partial(pytest.param, marks=pytest.mark.slow)


def square_metres(shape):
    return abs(EARTH.geometry_area_perimeter(shapely.orient_polygons(shape))[0])


@given(st.floats(179.5, 180.5), st.floats(-70, 70))
def test_a_cut_keeps_the_area_and_the_hole(longitude, latitude):
    crs = f"+proj=laea +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
    ring = shapely.Point(0, 0).buffer(30_000) - shapely.Point(4000, 0).buffer(10_000)
    shape = to_lonlat(ring, crs)
    assert shape.is_valid
    assert square_metres(shape) == pytest.approx(ring.area, rel=1e-3)
    assert all(
        -180 <= p.bounds[0] < p.bounds[2] < min(p.bounds[0] + 2, 180.001)
        for p in shapely.get_parts(shape)
    )
    assert antimeridian.width(antimeridian.bounds(shape)) < 2


def test_every_way_of_writing_an_area_across_the_line(tmp_path):
    halves = shapely.box(179, -17, 180, -16) | shapely.box(-180, -17, -179.5, -16)
    for text in ("179,-17,-179.5,-16", "179,-17,180.5,-16", "-181,-17,-179.5,-16"):
        assert parse_bbox(text) == (179, -17, -179.5, -16)
        assert area_of(bbox=text).lonlat.equals(halves)
    for shape in (halves, shapely.box(179, -17, 180.5, -16), shapely.box(179, -17, -179.5, -16)):
        area = area_of(write_geojson(tmp_path / "fiji.geojson", (shape, {})))
        assert area.lonlat.equals(halves)
        assert area.box_square_metres == pytest.approx(square_metres(halves), rel=1e-3)
    assert area_of(bbox="-180,-90,180,90").lonlat.area == 360 * 180


def test_a_search_near_the_line_looks_on_both_sides():
    assert search_boxes(area_of(bbox="10,0,11,1"), 0) == [(10, 0, 11, 1)]
    assert search_boxes(area_of(bbox="179,0,-179,1"), 2) == [(177, -2, 180, 3), (-180, -2, -177, 3)]
    assert search_boxes(area_of(bbox="-179.9,0,-179,1"), 0)[1] == (179.99, 0, 180, 1)


def grid_at(crs, size, longitude=180, columns=(-50, 50), rows=100):
    x, y = transformer(LONLAT, crs).transform(longitude, LATITUDE)
    corner = Affine(size, 0, x + columns[0] * size, 0, -size, y + rows / 2 * size)
    return Grid(crs, corner, (rows, columns[1] - columns[0]))


def burned_items(folder, shape, grids, radius):
    items = []
    for number, grid in enumerate(grids):
        lon, lat = transformer(grid.crs, LONLAT).transform(*np.meshgrid(grid.x, grid.y))
        distance = EARTH.inv(lon, lat, np.full_like(lon, 180), np.full_like(lon, LATITUDE))[2]
        for day, burn in (("2022-06-10", 0), (POST, distance < radius)):
            assets = shape.write(
                folder, f"{number}{day}", grid, ground(grid.shape, burn=burn, seed=number)
            )
            item = shape.item(day, grid, assets)
            items.append(item | {"id": item["id"].replace("h17", f"h0{number}")})
    return items


@pytest.mark.parametrize(
    ("shape", "grids", "radius", "bbox"),
    [
        slow("pc-landsat", [grid_at("EPSG:32760", 30)], 700, None),
        ("pc-landsat", [grid_at("EPSG:32760", 30)], 700, "179.988,-16.812,-179.988,-16.788"),
        slow("pc-landsat", [grid_at(LONLAT, 0.0003)], 700, "179.988,-16.812,-179.988,-16.788"),
        slow(
            "pc-modis",
            [
                grid_at(SINUSOIDAL, 231.66, 180, (-110, 60)),
                grid_at(SINUSOIDAL, 231.66, -180, (-60, 110)),
            ],
            5000,
            "179.91,-16.89,-179.91,-16.71",
        ),
    ],
    ids=["a scene", "an area", "a grid in degrees", "two MODIS tiles"],
)
@pytest.mark.slow
def test_a_fire_on_the_line_is_one_scar_in_two_parts(tmp_path, shape, grids, radius, bbox):
    items = burned_items(tmp_path, SHAPES[shape], grids, radius)
    (tmp_path / "items.json").write_text(json.dumps(items))
    circle = to_lonlat(
        shapely.Point(0, 0).buffer(radius), f"+proj=laea +lon_0=180 +lat_0={LATITUDE}"
    )
    truth = write_geojson(tmp_path / "truth.geojson", (circle, {}))
    with Provider(tmp_path, items) as server:
        job = cb.Job(
            catalog=server.url if bbox else tmp_path,
            collection=SHAPES[shape].collection,
            bbox=bbox,
            pre="2022-06-10",
            post=POST,
            perimeters="geojson",
            reference=truth,
            chunks=64,
            out=tmp_path / "out",
        )
        result = cb.run(job)
        with pytest.raises(cb.InputError, match="Leave out --crs"):
            cb.dry_run(job.replace(crs=LONLAT))
    assert result.affected_ha == pytest.approx(np.pi * radius**2 / 1e4, rel=0.05)
    assert result.report["accuracy"]["kappa"] > 0.93
    (scar,) = gpd.read_file(tmp_path / "out/perimeters.geojson").geometry
    assert (scar.is_valid, scar.geom_type) == (True, "MultiPolygon")
    assert square_metres(scar) == pytest.approx(result.affected_ha * 1e4, rel=0.01)
    assert all(search["bbox"][0] < search["bbox"][2] for _, search in server.requests["search"])
