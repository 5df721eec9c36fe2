"""Write polygons and points as a GeoPackage or as GeoJSON."""

import io
import sqlite3
from contextlib import closing

import geopandas as gpd
import numpy as np
import pyogrio
import shapely

from cloudburn import storage
from cloudburn.grid import LONLAT, to_lonlat

# The table in which QGIS looks for a layer's default style.
_STYLE_TABLE = """
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30), update_time DATETIME
);
INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
"""
_STYLE_ROW = """
INSERT INTO layer_styles (
    f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML,
    useAsDefault
) VALUES ('', '', :layer, 'geom', :layer, :style, 1)
"""


def _styled(geopackage: bytes, layer: str, style: str) -> bytes:
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(geopackage)
        with database:
            database.executescript(_STYLE_TABLE)
            database.execute(_STYLE_ROW, {"layer": layer, "style": style})
        return database.serialize()


def _in_degrees(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """As RFC 7946 asks: cut at 180 degrees, with the outer rings anticlockwise."""
    moved = frame.to_crs(LONLAT)
    shapes = np.array(moved.geometry.values)
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero((east - west > 180) | (west < -180) | (east > 180)):
        shapes[row] = to_lonlat(frame.geometry.iloc[row], frame.crs.to_wkt())
    return moved.set_geometry(shapely.orient_polygons(shapes), crs=LONLAT)


def write_vectors(frame: gpd.GeoDataFrame, url: str, layer: str, style: str | None = None) -> None:
    """A GeoPackage, with any QGIS `style`, or GeoJSON in degrees, by the ending of `url`."""
    buffer = io.BytesIO()
    if not url.lower().endswith(".gpkg"):
        pyogrio.write_dataframe(_in_degrees(frame), buffer, driver="GeoJSON", layer=layer)
        storage.write_bytes(url, buffer.getvalue())
        return
    points = len(frame) > 0 and frame.geom_type.iloc[0] == "Point"
    kind = {} if points else {"geometry_type": "MultiPolygon", "promote_to_multi": True}
    # Older releases of QGIS warn of the latest version of the format, which adds nothing here.
    pyogrio.write_dataframe(frame, buffer, driver="GPKG", layer=layer, VERSION="1.2", **kind)
    content = buffer.getvalue()
    storage.write_bytes(url, _styled(content, layer, style) if style else content)
