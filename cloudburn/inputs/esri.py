"""Esri JSON, as ArcGIS's services and tools write it."""

from contextlib import suppress
from typing import Any

import pandas as pd

from cloudburn.errors import InputError

Document = dict[str, Any]
ROW = "row"
_KINDS = {"rings": "Polygon", "paths": "Polyline", "points": "Multipoint", "x": "Point"}
_BOUNDS = "xmin", "ymin", "xmax", "ymax"
_GEOMETRY_KEYS = {*_KINDS, *_BOUNDS, "y", "z", "m", "hasZ", "hasM", "spatialReference"}
# Where a service's replies and ArcGIS's tools put the features.
_WRAPPERS = ("features", "feature", "featureSet", "results", "geometries", "layers")
_LEAST_MILLISECONDS = 10**10  # a smaller number counts seconds


def _as_feature(entry: Any) -> Any:
    """A bare geometry as a feature. Any other keys that it has are its attributes."""
    if not isinstance(entry, dict) or "geometry" in entry:
        return entry
    if entry.keys() >= set(_BOUNDS):
        west, south, east, north = (entry[key] for key in _BOUNDS)
        ring = [[west, south], [west, north], [east, north], [east, south], [west, south]]
        entry = entry | {"rings": [ring]}
    if not _KINDS.keys() & entry.keys():
        return entry
    attributes = {key: cell for key, cell in entry.items() if key not in _GEOMETRY_KEYS}
    return {"geometry": entry, "attributes": attributes}


def _only_result(entries: list[Any]) -> Any:
    """The feature set of a reply whose one entry is a tool's result, or a web map's layer."""
    if len(entries) == 1 and isinstance(entries[0], dict):
        for key in ("featureSet", "value"):
            if isinstance(entries[0].get(key), dict):
                return entries[0][key]
    return None


def as_feature_set(document: Any) -> Document | None:
    """The document as a set of features, if it is Esri's. It may be a lone feature or geometry."""
    if isinstance(document, list):
        document = {"features": document}
    if not isinstance(document, dict):
        return None
    entries = next((document[key] for key in _WRAPPERS if key in document), [document])
    if isinstance(entries, dict) and "features" in entries:
        return as_feature_set(entries)
    if not isinstance(entries, list):
        entries = [entries] if entries else []
    if (result := _only_result(entries)) is not None:
        return as_feature_set(result)
    found = document | {"features": [_as_feature(entry) for entry in entries]}
    if _kind(found):
        return found
    if "type" in document or "error" in document:
        return None
    has_header = "geometryType" in document or "spatialReference" in document
    return found if has_header or all(map(_has_only_attributes, entries)) else None


def _has_only_attributes(entry: Any) -> bool:
    """As a service replies if it is not asked for the geometry."""
    return isinstance(entry, dict) and "attributes" in entry and not entry.get("geometry")


def _geometries(document: Document) -> list[Document]:
    features = (feature for feature in document["features"] if isinstance(feature, dict))
    found = (feature.get("geometry") for feature in features)
    return [geometry for geometry in found if isinstance(geometry, dict)]


def _kind(document: Document) -> str | None:
    return next((_KINDS[k] for each in _geometries(document) for k in _KINDS if k in each), None)


def crs_of(document: Document, name: str) -> Document:
    """The spatialReference of the set, or else of its shapes. It is empty if none is stated."""
    stated = (geometry.get("spatialReference") for geometry in _geometries(document))
    of_shapes = [crs for crs in stated if isinstance(crs, dict)]
    codes = [crs.get("latestWkid") or crs.get("wkid") or crs for crs in of_shapes]
    if any(code != codes[0] for code in codes):
        raise InputError(f"The features of {name} are in different CRSs. Export them in one.")
    return document.get("spatialReference") or next(iter(of_shapes), {})


def shapes_of(document: Document, crs: Document) -> Document:
    """The shapes alone, each with its `ROW`. GDAL needs the other keys before the features."""
    return {
        "geometryType": f"esriGeometry{_kind(document) or 'Polygon'}",
        "spatialReference": crs,
        "fields": [{"name": ROW, "type": "esriFieldTypeInteger"}],
        "features": [
            {"attributes": {ROW: row}, "geometry": feature.get("geometry")}
            for row, feature in enumerate(document["features"])
        ],
    }


def _as_time(value: object) -> object:
    if isinstance(value, int | float) and abs(value) >= _LEAST_MILLISECONDS:
        with suppress(ValueError, OverflowError):
            return pd.Timestamp(value, unit="ms").isoformat()
    return value


def attributes_of(document: Document) -> pd.DataFrame:
    """The cells as written. GDAL would drop or garble those that `fields` describes wrongly."""
    fields = [field for field in document.get("fields") or () if isinstance(field, dict)]
    dated = {str(f.get("name")).lower() for f in fields if f.get("type") == "esriFieldTypeDate"}
    rows = []
    for feature in document["features"]:
        cells = feature.get("attributes", feature.get("properties"))
        cells = cells if isinstance(cells, dict) else {}
        times = {name: _as_time(cell) for name, cell in cells.items() if name.lower() in dated}
        rows.append(cells | times)
    return pd.DataFrame(rows)
