"""Files of STAC items: one JSON document, a list, one item to a line, or stac-geoparquet."""

import io
import json
import re
from datetime import date
from typing import Any

import shapely

from cloudburn.catalog.item_assets import Item
from cloudburn.errors import InputError
from cloudburn.inputs.text import check_nesting, decode

SUFFIXES = ("json", "jsonl", "geojsons", "geojsonseq", "parquet")
_TOP_LEVEL = ("type", "stac_version", "stac_extensions", "id", "collection", "assets", "links")
_GAP = re.compile(r"[\s\x1e\ufeff]*")  # RFC 8142's separator; the marks of files joined by cat


def _json_values(text: str, name: str) -> list[Any]:
    check_nesting(text, name)
    decoder = json.JSONDecoder()
    values = []
    position = 0
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, gap.end())
        except ValueError as error:
            raise InputError(f"The catalog {name} is not JSON: {error}.") from None
        values.append(value)
    return values


def _as_json(value: Any) -> Any:
    """Arrow gives every item the fields of all, so those that are null are dropped."""
    if isinstance(value, dict):
        return {key: _as_json(v) for key, v in value.items() if not isinstance(v, bytes | None)}
    if isinstance(value, list):
        return [_as_json(entry) for entry in value]
    return value.isoformat() if isinstance(value, date) else value


def _item_of_row(row: dict[str, Any], name: str) -> Item:
    shape = row.pop("geometry", None)
    row = _as_json(row)
    for key in ("assets", "links", "properties"):  # some writers keep these as JSON text
        if isinstance(row.get(key), str):
            (row[key],) = _json_values(row[key], name)
    box = row.pop("bbox", None)
    if isinstance(box, dict):
        box = [box[key] for key in ("xmin", "ymin", "xmax", "ymax")]
    item = {key: row.pop(key) for key in _TOP_LEVEL if key in row}
    geometry = json.loads(shapely.to_geojson(shapely.from_wkb(shape))) if shape else None
    properties = row.pop("properties", {}) | row
    return item | {"type": "Feature", "bbox": box, "geometry": geometry, "properties": properties}


def _parquet_items(content: bytes, name: str) -> list[Item]:
    import pyarrow
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.read_table(io.BytesIO(content))
        if not {"id", "assets"} <= set(table.column_names):
            raise ValueError("it has no id and assets columns")
        return [_item_of_row(row, name) for row in table.to_pylist(maps_as_pydicts="lossy")]
    except (pyarrow.ArrowException, shapely.GEOSException, OSError, ValueError, TypeError) as error:
        raise InputError(f"{name} is not stac-geoparquet: {str(error).rstrip('.')}.") from None


def _is_document(value: Any) -> bool:
    if not isinstance(value, dict) or not {"type", "links"} & set(value):
        return False
    lists = (value.get(key) or [] for key in ("links", "features"))
    return all(isinstance(v, list) and all(isinstance(e, dict) for e in v) for v in lists)


def parse_document(content: bytes, name: str) -> dict[str, Any]:
    """A STAC document. Several items, however they were stored, become an ItemCollection."""
    if content.startswith(b"PAR1"):
        return {"type": "FeatureCollection", "features": _parquet_items(content, name)}
    values = _json_values(decode(content, name), name)
    if not values:
        raise InputError(f"The catalog {name} is empty.")
    if len(values) == 1 and _is_document(values[0]):
        return values[0]
    listed = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    items: list[Item] = []
    for number, value in enumerate(listed, 1):
        if not _is_document(value) or value.get("type") not in ("Feature", "FeatureCollection"):
            which = f"Entry {number} of {name}" if len(listed) > 1 else name
            raise InputError(f"{which} is not a STAC catalog, item or ItemCollection.")
        items += [value] if value["type"] == "Feature" else value.get("features") or []
    return {"type": "FeatureCollection", "features": items}
