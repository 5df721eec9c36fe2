"""STAC items that describe results."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from cloudburn import antimeridian
from cloudburn.grid import LONLAT, Grid, parse_crs
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data.store import FORMAT_VERSION

_MEDIA_TYPES = {
    ".zarr": "application/vnd.zarr; version=2",
    ".tif": "image/tiff; application=geotiff; profile=cloud-optimized",
    ".gpkg": "application/geopackage+sqlite3",
    ".geojson": "application/geo+json",
    ".json": "application/json",
    ".html": "text/html",
    ".csv": "text/csv",
}


def _asset(name: str) -> tuple[str, dict[str, Any]]:
    path = PurePosixPath(name)
    role = "metadata" if path.stem == "report" else "data"
    key = f"report-{path.suffix[1:]}" if role == "metadata" else path.stem
    return key, {"href": f"./{name}", "type": _MEDIA_TYPES[path.suffix], "roles": [role]}


def stac_item(
    identifier: str,
    grid: Grid,
    dates: Dates,
    files: Sequence[str],
    scenes: Sequence[Mapping[str, Any]],
    properties: Mapping[str, Any],
    outline: BaseGeometry | None = None,
) -> dict[str, Any]:
    """An item for `files` beside it, linked to the scenes that they were made from."""
    outline = shapely.orient_polygons(outline or grid.outline(LONLAT).simplify(1e-4))
    crs = parse_crs(grid.crs)
    figures = {"format_version": FORMAT_VERSION, "scenes": [s["id"] for s in scenes], **properties}
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": ["https://stac-extensions.github.io/projection/v2.0.0/schema.json"],
        "id": identifier,
        "geometry": shapely.geometry.mapping(outline),
        "bbox": list(antimeridian.bounds(outline)),
        "properties": {
            "datetime": f"{dates.end}T00:00:00Z",
            "start_datetime": f"{dates.start}T00:00:00Z",
            "end_datetime": f"{dates.end}T23:59:59Z",
            "proj:code": f"EPSG:{code}" if (code := crs.to_epsg(100)) else None,
            "proj:wkt2": crs.to_wkt(),
            "proj:shape": list(grid.shape),
            "proj:transform": list(grid.transform)[:6],
            **{f"cloudburn:{key}": value for key, value in figures.items()},
        },
        "assets": dict(_asset(name) for name in files),
        "links": [
            {"rel": "derived_from", "href": scene["href"], "title": scene["id"]}
            for scene in scenes
            if scene["href"]
        ],
    }
