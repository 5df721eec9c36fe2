"""Labelled points from CSV files, as spreadsheets save them."""

import csv
import io
import re

import geopandas as gpd
import pandas as pd

from cloudburn.errors import InputError
from cloudburn.grid import LONLAT, parse_crs

_IN_DEGREES = {"lon", "long", "lng", "longitude", "longitud"}, {"lat", "latitude", "latitud"}
_IN_ANY_CRS = {"x", "easting"}, {"y", "northing"}
_HEADER_WITHIN = 50  # rows


def _column_key(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name.strip().lower())


def _position_of(names: set[str], header: list[str]) -> int | None:
    return next((i for i, cell in enumerate(header) if _column_key(cell) in names), None)


def _find_table(text: str, name: str) -> tuple[list[str], list[tuple[int, list[str]]], int, int]:
    """The header, the numbered rows below it, and the positions of the x and y columns."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{name}, line {reader.line_num}: {error}.") from None
        for position, (_, header) in enumerate(rows[:_HEADER_WITHIN]):
            for x_names, y_names in (_IN_DEGREES, _IN_ANY_CRS):
                x, y = _position_of(x_names, header), _position_of(y_names, header)
                if x is not None and y is not None:
                    below = [(n, r) for n, r in rows[position + 1 :] if any(r) and r != header]
                    return header, below, x, y
    raise InputError(f"{name} has no header row with lon and lat, or x, y and crs, columns.")


def _number(cell: str, line: int, name: str) -> float:
    text = re.sub(r"[\s°']", "", cell).replace("−", "-")
    if "," in text and "." in text:
        thousands_mark = min(",.", key=text.index)
        text = text.replace(thousands_mark, "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = float("nan")
    if not abs(value) < 1e9:
        raise InputError(f"{name}, line {line}: the coordinate {cell!r} is not a number.")
    return value


def read_points(text: str, name: str) -> gpd.GeoDataFrame:
    """Points from lon and lat columns, or from x and y in the CRS of a `crs` column."""
    header, rows, x, y = _find_table(text, name)
    while not header[-1]:
        header = header[:-1]
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"{name}, line {line}: more cells than the header's {len(header)}. With decimal "
                "commas, separate the cells with semicolons."
            )
    cells = [(row + [""] * len(header))[: len(header)] for _, row in rows]
    xs, ys = (
        [_number(row[column], line, name) for (line, _), row in zip(rows, cells, strict=True)]
        for column in (x, y)
    )
    table = pd.DataFrame(cells, columns=header, dtype=object)
    stated = {
        v for column in header if _column_key(column) in ("crs", "epsg") for v in table[column]
    }
    if len(stated) > 1:
        raise InputError(f"{name} mixes several CRSs: {', '.join(sorted(stated))}.")
    in_degrees = _column_key(header[x]) in _IN_DEGREES[0]
    crs = LONLAT if in_degrees or not stated else stated.pop()
    others = [c for i, c in enumerate(header) if c and i not in (x, y) and _column_key(c) != "crs"]
    return gpd.GeoDataFrame(table[others], geometry=gpd.points_from_xy(xs, ys), crs=parse_crs(crs))
