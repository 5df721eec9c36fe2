"""Synthetic Landsat-like scenes: real COGs and STAC items, of ground that does not exist."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from scipy import ndimage

from cloudburn.catalog.scenes import Item
from cloudburn.grid import LONLAT, Grid, parse_crs

ASSETS = ("blue", "green", "red", "nir08", "swir16", "swir22")
# Typical surface reflectance, in the order of ASSETS.
FOREST = np.array([0.025, 0.045, 0.030, 0.30, 0.14, 0.06])
GRASS = np.array([0.050, 0.080, 0.085, 0.28, 0.27, 0.15])
CHAR = np.array([0.040, 0.050, 0.060, 0.09, 0.17, 0.18])
WATER = np.array([0.030, 0.035, 0.020, 0.012, 0.006, 0.004])
CLOUD = np.array([0.55, 0.56, 0.57, 0.60, 0.45, 0.33])
QA_CLEAR = 21824
QA_WATER = 21952
QA_CLOUD = 22280
QA_SHADOW = 23888
QA_FILL = 1
_SCALE = 2.75e-5
_OFFSET = -0.2


def write_band(path: Path, values: np.ndarray, grid: Grid, nodata: float | None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    rows, columns = grid.shape
    place = {"crs": grid.crs, "transform": grid.transform, "nodata": nodata}
    layout = {"compress": "deflate", "predictor": 2, "blocksize": 256, "overviews": "none"}
    with rasterio.open(
        path, "w", "COG", columns, rows, 1, dtype=values.dtype, **place, **layout
    ) as file:
        file.write(values, 1)


def scene_item(identifier: str, day: str, grid: Grid, hrefs: Mapping[str, str]) -> Item:
    outline = shapely.orient_polygons(grid.outline(LONLAT).simplify(1e-4))
    code = parse_crs(grid.crs).to_epsg()
    media = "image/tiff; application=geotiff; profile=cloud-optimized"
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "stac_extensions": ["https://stac-extensions.github.io/projection/v1.1.0/schema.json"],
        "id": identifier,
        "collection": "landsat-c2-l2",
        "geometry": shapely.geometry.mapping(outline),
        "bbox": list(outline.bounds),
        "properties": {
            "datetime": f"{day}T11:00:00Z",
            "description": "Synthetic",
            "platform": "landsat-8",
            "proj:epsg": code,
            **({} if code else {"proj:wkt2": parse_crs(grid.crs).to_wkt()}),
            "proj:shape": list(grid.shape),
            "proj:transform": list(grid.transform)[:6],
        },
        "assets": {key: {"href": href, "type": media} for key, href in hrefs.items()},
        "links": [],
    }


def write_scene(
    folder: Path,
    identifier: str,
    day: str,
    grid: Grid,
    reflectance: np.ndarray,
    quality: np.ndarray,
) -> Item:
    """Write (row, column, band) reflectance and QA_PIXEL as Level-2 COGs; return their item."""
    stored = np.clip(np.rint((reflectance - _OFFSET) / _SCALE), 1, 65535).astype(np.uint16)
    stored[quality == QA_FILL] = 0
    layers = dict(zip(ASSETS, np.moveaxis(stored, -1, 0), strict=True))
    for key, values in (layers | {"qa_pixel": quality.astype(np.uint16)}).items():
        write_band(
            folder / identifier / f"{key}.tif", values, grid, 0 if key in layers else QA_FILL
        )
    hrefs = {key: f"./{identifier}/{key}.tif" for key in (*ASSETS, "qa_pixel")}
    item = scene_item(identifier, day, grid, hrefs)
    item["properties"]["eo:cloud_cover"] = round(100 * float(np.mean(quality == QA_CLOUD)), 2)
    return item


def write_catalog(folder: Path, items: list[Item]) -> Path:
    path = folder / "items.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}), encoding="utf-8")
    return path


def texture(random: np.random.Generator, shape: tuple[int, int], grain: float) -> np.ndarray:
    """Smooth noise with a standard deviation of 1."""
    field = ndimage.gaussian_filter(random.standard_normal(shape), grain)
    return field / field.std()


def mix(ground: np.ndarray, cover: np.ndarray, share: Any) -> np.ndarray:
    """Ground with a share of each pixel under another cover."""
    return ground + (cover - ground) * np.asarray(share, float)[..., None]
