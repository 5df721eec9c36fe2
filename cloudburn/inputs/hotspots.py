"""Points where fire was detected or reported, from NASA FIRMS, NOAA's HMS, INPE, Digital Earth
Australia, or an analyst's own clicks."""

import io
import re
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import shapely

from cloudburn.errors import InputError, warn
from cloudburn.grid import LONLAT
from cloudburn.inputs.date_cells import dates_of_cell, possible_orders
from cloudburn.inputs.dates import day_number
from cloudburn.inputs.points import read_points
from cloudburn.inputs.text import decode, read_file
from cloudburn.inputs.vectors import opened_zip, read_archive, read_frame, read_json, split_layer
from cloudburn.redaction import redact

_WHAT = "hotspots file"
# Names in lower case, with only letters and digits.
_LONGITUDES = ("longitude", "lon", "longitud")
_LATITUDES = ("latitude", "lat", "latitud")
_DATES = (
    *("acqdate", "acqdatetime", "yearday", "datahora", "datahoragmt", "datapas", "datetime"),
    *("startdt", "date", "data", "fecha"),
)
_SENSORS = "instrument", "sensor", "methodofdetect", "method", "satellite", "satelite"
_MEASURES = "frp", "fireradpower", "power", "brightness", "brightti4", "brightt31", "tempkelvin"
_OF_A_SENSOR = {*_SENSORS, *_MEASURES, "scan", "acqdate", "acqdatetime", "yearday"} - {"method"}
_OF_A_SENSOR |= {"daynight", "datahora", "datahoragmt", "datapas", "focoid", "idbdq"}
_USED = {*_LONGITUDES, *_LATITUDES, *_DATES, *_SENSORS, *_OF_A_SENSOR}
_USED |= {"track", "path", "confidence", "type"}

_PIXEL_METRES = {
    r"goes|abi|ahi|himawari|msg|meteosat|seviri": 3000,
    r"viirs|npp|noaa.?2\d|^n2?\d?$": 500,  # 375 m below the satellite, and 800 m at the side
    r"landsat|oli|^l[89]$": 30,
}
_USUAL_PIXEL_METRES = 1400  # MODIS and AVHRR, over their swath
_POSITION_METRES = 100  # the error in where a pixel lies
_LARGEST_PIXEL_KM = 5
_LOW_CONFIDENCE = 30  # FIRMS's own limit; sun glint and metal roofs are mostly below it
_OTHER_FILES = {".shp", ".gpkg", ".kml", ".kmz", ".parquet", ".geoparquet", ".fgb", ".gml", ".gdb"}


def _key(name: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def _with_keys(table: pd.DataFrame) -> pd.DataFrame:
    """With each column under its `_key`. Of two that share one, the first stays."""
    table = table.rename(columns=_key)
    return table.loc[:, ~table.columns.duplicated()]


def _first(table: pd.DataFrame, names: tuple[str, ...]) -> pd.Series | None:
    return next((table[name] for name in names if name in table), None)


def _numbers(column: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype(str).str.replace(",", ".").str.replace("−", "-")
    return pd.to_numeric(column, errors="coerce")


def _placed(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table of the features, with `lon` and `lat` in place of the shapes."""
    frame = frame[~(frame.geometry.isna() | frame.geometry.is_empty)].explode(ignore_index=True)
    if len(frame) and frame.crs is None:
        raise InputError(f"{name} has no CRS. Add its .prj file, or save it again with a CRS.")
    table = _with_keys(pd.DataFrame(frame.drop(columns=frame.geometry.name)))
    if set(frame.geom_type) - {"Point"} and not _OF_A_SENSOR & set(table):
        raise InputError(f"{name} holds lines or polygons, but hotspots are points.")
    described = table.get("description", pd.Series()).astype(str)
    if described.str.contains(r"(?i)\b(?:satellite|sensor|yearday|frp)\b").any():
        raise InputError(
            f"{name} has its detections' dates only as text for a map. Download them as CSV or as "
            "a shapefile."
        )
    points = shapely.centroid(frame.to_crs(LONLAT).geometry.values) if len(frame) else []
    table = table.drop(columns=[*_LONGITUDES, *_LATITUDES], errors="ignore")
    return table.assign(lon=shapely.get_x(points), lat=shapely.get_y(points))


def _read_table(text: str, name: str) -> pd.DataFrame:
    """An agency's own CSV may have millions of rows. Any other goes the slow, lenient way."""
    header = [cell for cell in text.partition("\n")[0].split(",") if cell.strip()]
    keys = set(map(_key, header))
    if any(keys.isdisjoint(names) for names in (_OF_A_SENSOR, _LONGITUDES, _LATITUDES)):
        if text.count("\n") <= 1 and not re.search(r"(?i)\b(lat|y\b|northing)", text):
            raise InputError(f"{name} is no table of points. It says: {redact(text.strip()):.200}")
        return _placed(read_points(text, name), name)
    try:
        table = pd.read_csv(
            io.StringIO(text),
            skipinitialspace=True,
            index_col=False,
            low_memory=False,
            usecols=lambda cell: _key(cell) in _USED,
        )
    except ValueError as error:
        raise InputError(f"Cannot read {name} as CSV: {error}") from None
    table = _with_keys(table).dropna(how="all")  # spreadsheets leave blank rows at the end
    table = table.assign(lon=_first(table, _LONGITUDES), lat=_first(table, _LATITUDES))
    table = table[~table["lat"].isin(header)]  # files that were pasted together repeat it
    return table.assign(lon=_numbers(table["lon"]), lat=_numbers(table["lat"]))


def _read_content(content: bytes, layer: str | None, name: str) -> list[pd.DataFrame]:
    """By what it holds, since the address of a service has no suffix."""
    if not content.startswith(b"PK"):
        text = decode(content, name)
        if text.lstrip().startswith(("{", "[")):
            return [_placed(read_json(text, name), name)]
        return [_read_table(text, name)]
    with opened_zip(content, name) as archive:
        members = [PurePosixPath(m) for m in archive.namelist() if "/." not in f"/{m}"]
        # One download from FIRMS holds its archive and its latest weeks in two files.
        texts = [m for m in members if m.suffix.lower() in (".csv", ".json", ".geojson")]
        shapes = [m.stem for m in members if m.suffix.lower() == ".shp"]
        if texts and not (shapes or layer):
            return [t for m in texts for t in _read_content(archive.read(str(m)), None, name)]
    layers = shapes if len(shapes) > 1 and not layer else [layer]
    return [_placed(read_archive(content, own, name), name) for own in layers]


def _days(table: pd.DataFrame, name: str) -> pd.Series:
    """Days since 1970, in UTC. NaN where there is none."""
    if (column := _first(table, _DATES)) is None:
        return pd.Series(np.nan, table.index)
    if column.name == "yearday":
        dates = pd.to_datetime(
            _numbers(column).astype("Int64").astype(str), format="%Y%j", errors="coerce"
        )
        return (dates - pd.Timestamp(0)).dt.days
    # Without their times, a year's cells are few enough to parse with care.
    cells = column.astype("string").str.replace(r"[T ]\d+:.*", "", regex=True).fillna("")
    spellings = cells.unique().tolist()
    readings = [
        {cell: dates_of_cell(cell, order, ("en", "pt", "es")) for cell in spellings}
        for order in possible_orders(spellings) or ["day-first"]
    ]
    if any(other != readings[0] for other in readings):
        raise InputError(
            f"The dates of {name}, such as {spellings[0]}, could be day-first or month-first. "
            "Write them as 2022-07-15."
        )
    numbers = {
        cell: day_number(dates.start)
        for cell, dates in readings[0].items()
        if dates and dates.start == dates.end
    }
    return cells.map(numbers).astype(float)


def _reach_metres(table: pd.DataFrame) -> np.ndarray:
    """From a detection to its pixel's corners. The fire may be anywhere in it."""
    side = np.full(len(table), float(_USUAL_PIXEL_METRES))
    for column in reversed([table[name] for name in _SENSORS if name in table]):
        for pattern, metres in _PIXEL_METRES.items():
            names = [n for n in column.unique() if re.search(pattern, str(n).strip().lower())]
            side[column.isin(names)] = metres
    diagonal = side * np.sqrt(2)
    if {"scan", "track"} <= set(table) and "path" not in table:  # Landsat's are a row and a column
        scan, track = _numbers(table["scan"]), _numbers(table["track"])
        stated = scan.between(0.1, _LARGEST_PIXEL_KM) & track.between(0.1, _LARGEST_PIXEL_KM)
        diagonal = np.where(stated, 1000 * np.hypot(scan, track), diagonal)
    return diagonal / 2 + _POSITION_METRES


def _trusted(table: pd.DataFrame) -> pd.Series:
    """Not of low confidence, and not a volcano, a furnace or a flare."""
    trusted = pd.Series(True, table.index)
    if "confidence" in table:
        confidence = table["confidence"]
        low = [word for word in confidence.unique() if str(word).strip().lower() in ("l", "low")]
        trusted &= ~(confidence.isin(low) | (_numbers(confidence) < _LOW_CONFIDENCE))
    if "type" in table:
        trusted &= ~(_numbers(table["type"]) > 0)
    return trusted


def _understood(table: pd.DataFrame, name: str) -> pd.DataFrame:
    misplaced = ~(table["lon"].abs().le(180) & table["lat"].abs().le(90))
    if misplaced.any():
        row = int(misplaced.argmax())
        raise InputError(
            f"{name}, point {row + 1}: ({table['lon'].iloc[row]}, {table['lat'].iloc[row]}) is not "
            "a longitude and a latitude. Are they swapped, or is the file cut short?"
        )
    detected = bool(_OF_A_SENSOR & set(table))
    days = _days(table, name)
    if detected and (undated := int(days.isna().sum())):
        if undated == len(table):
            raise InputError(
                f"{name} has a sensor's columns, but no dates in one such as acq_date or datetime."
            )
        warn(f"{undated} detection(s) of {name} have no date that can be read, and were not used.")
    if not detected and (written := _first(table, _DATES)) is not None:
        vague = days.isna() & written.notna() & (written.astype(str) != "")
        if vague.any():
            warn(f"{vague.sum()} point(s) of {name} have no single day as a date, and fit any.")
    found = table[["lon", "lat"]].assign(day=days, detected=detected)
    if not detected:
        return found.assign(metres=0.0, trusted=True)
    return found.assign(metres=_reach_metres(table), trusted=_trusted(table))


def read_hotspots(source: str) -> pd.DataFrame:
    """A row for each point: `lon`, `lat`, its `day` or NaN, and whether a sensor `detected` it.

    A detection reaches `metres` around, and is `trusted` unless it may well be no wildfire.
    """
    path, layer = split_layer(source)
    name = redact(path)
    if PurePosixPath(name).suffix.lower() in _OTHER_FILES:
        tables = [_placed(read_frame(source, _WHAT)[0], name)]
    else:
        tables = _read_content(read_file(path, _WHAT), layer, name)
    return pd.concat([_understood(table, name) for table in tables], ignore_index=True)
