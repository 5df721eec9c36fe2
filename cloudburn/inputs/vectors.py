"""Vector files as people save them, read into valid two-dimensional geometries with a CRS."""

import io
import json
import math
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely
from shapely.geometry.base import BaseGeometry

from cloudburn import antimeridian, storage
from cloudburn.errors import InputError, choose, note, warn
from cloudburn.grid import LONLAT, in_degrees
from cloudburn.inputs import esri
from cloudburn.inputs.points import read_points
from cloudburn.inputs.record import LeftOut
from cloudburn.inputs.text import decode, parse_json, read_file
from cloudburn.redaction import redact

_JSON = (".geojson", ".json", ".esrijson")
_ARCHIVED = (".shp", ".gpkg", ".kml", *_JSON)
_KML_PICTURE = re.compile(
    rb"<((?:\w+:)?(?:Ground|Photo|Screen)Overlay)\b[^>]*(?<!/)>.*?</\1\s*>", re.S
)
_GEOMETRY_TYPES = re.compile("(Multi)?(Point|LineString|Polygon)|GeometryCollection", re.I)
_SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg")}


def split_layer(source: str) -> tuple[str, str | None]:
    """The file and the layer of `FILE#LAYER`."""
    path, mark, layer = source.rpartition("#")
    if mark and "." in path and "/" not in layer and not os.path.exists(source):
        return path, layer
    return source, None


def _only(names: list[str], wanted: str | None, name: str) -> str:
    if wanted is not None:
        return choose(f"layer of {name}", wanted, names)
    if len(names) > 1:
        raise InputError(
            f"{name} has several layers: {', '.join(names)}. Choose one, as in {name}#{names[0]}."
        )
    if not names:
        raise InputError(f"{name} is empty: it has no layer of shapes.")
    return names[0]


def _is_empty(source: str | bytes, layer: int) -> bool:
    return pyogrio.read_info(source, layer=layer)["features"] == 0


def _read_layer(source: str | bytes, layer: str | None, name: str) -> gpd.GeoDataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on ring order and measures
            listed = enumerate(pyogrio.list_layers(source))
            numbers = {str(title): number for number, (title, kind) in listed if kind is not None}
            if layer is None and len(numbers) > 1:
                numbers = {title: n for title, n in numbers.items() if not _is_empty(source, n)}
            chosen = numbers[_only(list(numbers), layer, name)]
            return pyogrio.read_dataframe(source, layer=chosen, force_2d=True, on_invalid="fix")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        reason = re.sub(r"/vsimem/[^\s']*", name, str(error)).split(";")[0]
        raise InputError(f"Cannot read {name} as a vector file: {reason}") from None


def _is_sound(part: object) -> bool:
    """Whether a GeoJSON geometry, or a list within it, has known types and finite numbers."""
    if isinstance(part, dict):
        inner = part.get("geometries", part.get("coordinates"))
        known = _GEOMETRY_TYPES.fullmatch(str(part.get("type")))
        return bool(known) and isinstance(inner, list) and _is_sound(inner)
    if not isinstance(part, list):
        return part is None
    if all(isinstance(entry, list | dict) for entry in part):
        return all(map(_is_sound, part))
    return len(part) > 1 and all(isinstance(v, int | float) and math.isfinite(v) for v in part[:2])


def _as_feature(entry: object, where: str) -> dict[str, Any]:
    """A sound GeoJSON feature. GDAL would drop any other, or part of it, without a word."""
    if isinstance(entry, dict) and _GEOMETRY_TYPES.fullmatch(str(entry.get("type"))):
        entry = {"geometry": entry}
    if not isinstance(entry, dict) or str(entry.get("type", "feature")).lower() != "feature":
        raise InputError(f"{where}: it is neither a Feature nor a geometry of a known type.")
    members = {key.lower(): value for key, value in entry.items()}
    if not _is_sound(members.get("geometry")):
        raise InputError(
            f"{where}: its geometry has an unknown type, or a coordinate that is not a number."
        )
    return {"properties": {}} | members | {"type": "Feature"}


def _read_esri_json(document: dict[str, Any], name: str) -> gpd.GeoDataFrame:
    for number, feature in enumerate(document["features"], 1):
        geometry = (feature.get("geometry") or {}) if isinstance(feature, dict) else None
        if not isinstance(geometry, dict) or not _is_sound(geometry.get("rings")):
            raise InputError(f"{name}, feature {number}: it has a coordinate that is not a number.")
    if not document["features"]:
        return gpd.GeoDataFrame(geometry=[], crs=LONLAT)  # a service may have no hotspot today
    if not any(feature.get("geometry") for feature in document["features"]):
        raise InputError(f"{name} has no shapes. Ask the service for returnGeometry=true.")
    crs = esri.crs_of(document, name)
    shapes = _read_layer(json.dumps(esri.shapes_of(document, crs)).encode(), None, name)
    if not crs:  # as a service gives a single feature
        if not (abs(shapes.total_bounds) <= (180, 90, 180, 90)).all():
            raise InputError(
                f'{name} has no CRS. Add its "spatialReference", or ask the service for f=geojson.'
            )
        warn(f"{name} states no spatialReference, and was read as longitude and latitude.")
        shapes = shapes.set_crs(LONLAT, allow_override=True)
    cells = esri.attributes_of(document).iloc[shapes[esri.ROW]].reset_index(drop=True)
    return gpd.GeoDataFrame(cells, geometry=shapes.geometry)


def _read_geojson(document: Any, name: str) -> gpd.GeoDataFrame:
    if isinstance(document, list):
        document = {"features": document}
    if not isinstance(document, dict) or not {"type", "features", "geometry"} & set(document):
        said = document.get("error") if isinstance(document, dict) else None
        cause = f"it is a server's error, {said!s:.200}" if said else "it has no 'type'"
        raise InputError(f"{name} is not GeoJSON or Esri JSON: {cause}.")
    is_collection = (
        "features" in document or str(document.get("type")).lower() == "featurecollection"
    )
    entries = (document.get("features") or ()) if is_collection else [document]
    features = [_as_feature(each, f"{name}, feature {n}") for n, each in enumerate(entries, 1)]
    crs = {"crs": document["crs"]} if "crs" in document else {}
    collection = {"type": "FeatureCollection", **crs, "features": features}
    return _read_layer(json.dumps(collection).encode(), None, name)


def read_json(text: str, name: str) -> gpd.GeoDataFrame:
    """GeoJSON or Esri JSON: a collection, a list of features, one feature or a bare geometry."""
    document = parse_json(text, name, "GeoJSON")
    headers = (document, document.get("properties")) if isinstance(document, dict) else ()
    if any(isinstance(each, dict) and each.pop("exceededTransferLimit", 0) for each in headers):
        warn(f"{name} is only the first page of its service's reply. Ask for fewer features.")
    if feature_set := esri.as_feature_set(document):
        return _read_esri_json(feature_set, name)
    return _read_geojson(document, name)


def _as_utf8(xml: bytes, name: str) -> bytes:
    """GDAL's KML reader knows few encodings."""
    declared = re.match(rb"<\?xml[^>]*encoding=.((?:iso|windows|cp)[\w-]+)", xml, re.I)
    try:
        text = xml.decode(declared[1].decode()) if declared else decode(xml, name)
    except (LookupError, UnicodeDecodeError):
        text = decode(xml, name)
    return re.sub(r"^\s*<\?xml[^>]*>", "", text).strip().encode()


def _read_kml(content: bytes, layer: str | None, name: str) -> gpd.GeoDataFrame:
    """GDAL would give the frame of each draped picture as a polygon."""
    shapes, pictures = _KML_PICTURE.subn(b"", _as_utf8(content, name))
    if pictures:
        note(LeftOut(name=f"{pictures} picture(s) in {Path(name).name}", reason="not ground"))
    return _read_layer(shapes, layer, name)


def _read_geodatabase(
    archive: zipfile.ZipFile, layer: str | None, name: str, to: str
) -> gpd.GeoDataFrame | None:
    """A file geodatabase is a folder of tables, which some people zip without the folder."""
    members = [Path(member) for member in archive.namelist() if not member.endswith("/")]
    folders = {m.parent for m in members if m.suffix.lower() == ".gdbtable" and m.name[0] != "."}
    if not folders:
        return None
    if len(folders) > 1:
        raise InputError(f"{name} holds several geodatabases. Unzip it, and give one of them.")
    unpacked = Path(to, "layers.gdb")
    unpacked.mkdir()
    for member in archive.infolist():
        if not member.is_dir() and Path(member.filename).parent in folders:
            (unpacked / Path(member.filename).name).write_bytes(archive.read(member))
    return _read_layer(str(unpacked), layer, name)


@contextmanager
def opened_zip(content: bytes, name: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield archive
    except zipfile.BadZipFile as error:
        raise InputError(f"{name} is not a whole zip archive: {error}.") from None


def _check_no_namesake(archive: zipfile.ZipFile, member: str, name: str) -> None:
    """A layer goes by its file's name, which cannot tell 2021/fire.shp from 2022/fire.shp."""
    checksums = {entry.filename.lower(): entry.CRC for entry in archive.infolist()}

    def content(path: PurePosixPath) -> list[int | None]:
        suffixes = path.suffix, *_SIDECARS.get(path.suffix.lower(), ())
        return [checksums.get(str(path.with_suffix(suffix)).lower()) for suffix in suffixes]

    chosen = PurePosixPath(member)
    for other in map(PurePosixPath, archive.namelist()):
        elsewhere = other.stem == chosen.stem and other.parent != chosen.parent
        if not (elsewhere and other.suffix.lower() in _ARCHIVED):
            continue
        both = f"{name} holds both {other} and {member}"
        if other.suffix.lower() != chosen.suffix.lower():  # often one layer in two formats
            warn(f"{both}, and only the second was read.")
        elif content(other) != content(chosen):
            raise InputError(f"{both}. Unzip it, and give one of them.")


def read_archive(content: bytes, layer: str | None, name: str) -> gpd.GeoDataFrame:
    with opened_zip(content, name) as archive, tempfile.TemporaryDirectory() as to:
        if (frame := _read_geodatabase(archive, layer, name, to)) is not None:
            return frame
        members = {
            Path(member).stem: member
            for member in archive.namelist()
            if member.lower().endswith(_ARCHIVED) and not Path(member).name.startswith(".")
        }
        # Among several files, the layer names one of them. Otherwise it lies in the only one.
        stem, inner_layer = (layer, None) if len(members) > 1 else (None, layer)
        member = members[_only(list(members), stem, name)]
        _check_no_namesake(archive, member, name)
        for part in archive.namelist():
            if os.path.splitext(part)[0] == os.path.splitext(member)[0]:
                Path(to, "layer" + Path(part).suffix.lower()).write_bytes(archive.read(part))
        return _read_path(f"{to}/layer{Path(member).suffix.lower()}", inner_layer, name, "file")


def _read_parquet(content: bytes, name: str) -> gpd.GeoDataFrame:
    try:
        return gpd.read_parquet(io.BytesIO(content))
    except (ValueError, OSError) as error:
        raise InputError(f"Cannot read {name} as GeoParquet: {error}") from None


def _read_path(path: str, layer: str | None, name: str, what: str) -> gpd.GeoDataFrame:
    suffix = Path(path).suffix.lower()
    if suffix in _JSON:
        return read_json(decode(read_file(path, what), name), name)
    if suffix in (".csv", ".tsv", ".txt"):
        return read_points(decode(read_file(path, what), name), name)
    if suffix in (".zip", ".kmz"):
        return read_archive(read_file(path, what), layer, name)
    if suffix in (".parquet", ".geoparquet"):
        return _read_parquet(read_file(path, what), name)
    if suffix == ".kml":
        return _read_kml(read_file(path, what), layer, name)
    if not storage.is_remote(path):
        if not os.path.exists(path):
            raise InputError(f"The {what} {path} does not exist.")
        return _read_layer(path, layer, name)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, f"layer{suffix}").write_bytes(read_file(path, what))
        for part in _SIDECARS.get(suffix, ()):
            if storage.exists(path[:-4] + part):
                Path(folder, f"layer{part}").write_bytes(read_file(path[:-4] + part, what))
        return _read_layer(f"{folder}/layer{suffix}", layer, name)


def read_frame(source: Any, what: str) -> tuple[gpd.GeoDataFrame, str]:
    if isinstance(source, str | os.PathLike):
        path, layer = split_layer(os.fspath(source))
        name = redact(path)
        return _read_path(path, layer, name, what), name
    name = f"The {what}"
    if isinstance(source, gpd.GeoDataFrame):
        return source, name
    if isinstance(source, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=source), name
    source = getattr(source, "__geo_interface__", source)
    if not isinstance(source, dict):
        raise InputError(
            f"The {what} must be a file, GeoDataFrame or DataArray, not {type(source).__name__}."
        )
    return read_json(json.dumps(source), name), name


def _repaired(geometry: BaseGeometry) -> BaseGeometry:
    """A valid geometry of the highest dimension that the original has."""
    flat = shapely.force_2d(geometry)
    if flat.geom_type == "GeometryCollection":
        parts = shapely.get_parts(flat)
        highest = parts[shapely.get_dimensions(parts) == shapely.get_dimensions(flat)]
        return shapely.union_all([_repaired(part) for part in highest])
    if flat.is_valid:
        return flat
    return shapely.make_valid(flat, method="structure", keep_collapsed=False)


def _with_plain_crs(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    if frame.crs is None or frame.crs.is_engineering or frame.crs.name.startswith("Undefined"):
        raise InputError(f"{name} has no CRS. Add its .prj file, or save it again with a CRS.")
    west, south, east, north = frame.total_bounds
    if frame.crs.is_geographic and (max(-west, east) > 360 or max(-south, north) > 90):
        raise InputError(
            f"{name} has coordinates such as ({east:.1f}, {north:.1f}) that are not longitude and "
            f"latitude, though it states no other CRS. Save it in {LONLAT} or with its CRS."
        )
    return frame.set_crs(frame.crs.to_2d(), allow_override=True)


def read_features(source: Any, what: str) -> gpd.GeoDataFrame:
    """The features of a file, a GeoDataFrame or a geometry in degrees. `what` names the role."""
    frame, name = read_frame(source, what)
    listed = len(frame)
    frame = frame[~(frame.geometry.isna() | frame.geometry.is_empty)]
    if len(frame):
        frame = _with_plain_crs(frame, name)
        # The cut comes first: a ring that leaps from 179 to -179 would be "repaired" wrongly.
        if in_degrees(frame.crs.to_wkt()):
            frame = frame.set_geometry(frame.geometry.apply(antimeridian.cut))
        frame = frame.set_geometry(frame.geometry.apply(_repaired))
    frame = frame[~frame.geometry.is_empty].reset_index(drop=True)
    if frame.empty:
        raise InputError(f"{name} is empty: it has no shapes.")
    if len(frame) < listed:
        warn(f"{name} has {listed - len(frame)} feature(s) with no shape, which were left out.")
    return frame


def read_polygons(source: Any, what: str) -> gpd.GeoDataFrame:
    """The polygons of a source; pins and paths beside them are left out."""
    frame = read_features(source, what)
    polygons = frame[shapely.get_dimensions(frame.geometry.values) == 2]
    if polygons.empty:
        kinds = ", ".join(sorted(set(frame.geom_type)))
        raise InputError(f"The {what} needs polygons, but holds only {kinds}.")
    if others := len(frame) - len(polygons):
        note(LeftOut(name=f"{others} feature(s) of the {what}", reason="not polygons"))
    return polygons.reset_index(drop=True)


def columns_of(frame: gpd.GeoDataFrame) -> list[str]:
    return [str(name) for name in frame.columns if name != frame.geometry.name]


def find_column(frame: gpd.GeoDataFrame, wanted: str | None, usual: Sequence[str]) -> str | None:
    """The frame's spelling of the `wanted` column, or else of the first `usual` one that it has."""
    columns = columns_of(frame)
    if wanted is not None:
        return choose("column", wanted, columns)
    return next((c for name in usual for c in columns if c.strip().lower() == name), None)


def _as_text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def cells_of(frame: gpd.GeoDataFrame, column: str) -> list[str]:
    return [_as_text(cell) for cell in frame[column]]


def text_column(
    frame: gpd.GeoDataFrame, wanted: str | None, usual: Sequence[str]
) -> list[str] | None:
    """The cells of the column that `find_column` gives, if there is one."""
    column = find_column(frame, wanted, usual)
    return None if column is None else cells_of(frame, column)


def plain_label(cell: str) -> str:
    """With a whole number plain: pandas and spreadsheets save 1 as 1.0 or 1,0."""
    return re.sub(r"^\+?(-?\d+)([.,]0*)?$", r"\1", cell)


def labels_of(frame: gpd.GeoDataFrame, column: str) -> list[str]:
    return [plain_label(cell) for cell in cells_of(frame, column)]
