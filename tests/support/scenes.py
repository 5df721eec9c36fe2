"""Small synthetic archives whose right answer is known."""

import json
from datetime import date, timedelta

import numpy as np
import rasterio
import shapely
import xarray as xr
from affine import Affine

import cloudburn as cb
from cloudburn.commands.demo import synthetic
from cloudburn.commands.demo.synthetic import CHAR, CLOUD, FOREST, GRASS, WATER, mix
from cloudburn.grid import LONLAT, Grid, reproject

PRE, POST = "2022-06-20", "2022-07-22"
BANDS = ("blue", "green", "red", "nir", "swir16", "swir22")
# Typical reflectance, from blue to 2.2 µm.
SHRUB = np.array([0.06, 0.085, 0.10, 0.22, 0.25, 0.17])
OLD_SCAR = np.array([0.08, 0.11, 0.14, 0.20, 0.29, 0.25])


def utm_grid(rows=120, columns=150, *, down=0, right=0):
    """Pixel edges on odd multiples of 15 m, as Landsat's are."""
    transform = Affine(30, 0, 500_015 + 30 * right, 0, -30, 4_645_215 - 30 * down)
    return Grid("EPSG:32629", transform, (rows, columns))


GRID = utm_grid()


def disc(row, column, radius, shape=GRID.shape):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column) <= radius


SCAR = disc(60, 70, 25)


def ground(shape=GRID.shape, *, burn=0, lake=0, cloud=0, seed=0):
    """(row, column, band) reflectance. Each cover is a share from 0 to 1."""
    open_share = 0.4 + 0.1 * synthetic.texture(np.random.default_rng(1), shape, 6)
    values = mix(mix(mix(mix(FOREST, GRASS, open_share), CHAR, burn), WATER, lake), CLOUD, cloud)
    return values + np.random.default_rng(seed).normal(0, 0.002, values.shape)


def as_dataset(values, grid=None, bands=BANDS):
    grid = grid or utm_grid(*values.shape[:2])
    return xr.Dataset({b: grid.wrap(values[..., BANDS.index(b)].astype("f4")) for b in bands})


class Archive:
    """A folder of scenes with a static catalog that lists `items`."""

    def __init__(self, folder):
        self.folder, self.items = folder, []
        self.catalog = folder / "items.json"

    def add(self, day, *, grid=GRID, name=None, values=None, **covers):
        compact = day.replace("-", "")
        name = name or f"LC08_L2SP_204031_{compact}_{compact}_02_T1"
        values = ground(grid.shape, seed=int(compact), **covers) if values is None else values
        cloudy = np.broadcast_to(covers.get("cloud", 0), grid.shape)
        quality = np.where(cloudy, synthetic.QA_CLOUD, synthetic.QA_CLEAR)
        self.items.append(synthetic.write_scene(self.folder, name, day, grid, values, quality))
        self.save()
        return self.items[-1]

    def save(self, items=None):
        return synthetic.write_catalog(self.folder, self.items if items is None else items)

    def file(self, item, key):
        return self.folder / item["assets"][key]["href"]

    def job(self, out, **settings):
        return cb.Job(**{"catalog": self.catalog, "pre": PRE, "post": POST, "out": out} | settings)

    def flags(self, out):
        return "--catalog", self.catalog, "--pre", PRE, "--post", POST, "--out", out


def fire_archive(folder, **covers):
    archive = Archive(folder)
    archive.add(PRE, lake=covers.get("lake", 0))
    archive.add(POST, **{"burn": SCAR} | covers)
    return archive


def lonlat_of(row, column, grid=GRID):
    """The centre of a pixel."""
    centre = shapely.Point(grid.transform @ (column + 0.5, row + 0.5))
    return reproject(centre, grid.crs, LONLAT).coords[0]


def pixel_box(top, bottom, left, right, crs=LONLAT, grid=GRID):
    window = grid.window(slice(top, bottom), slice(left, right))
    return reproject(shapely.box(*window.bounds), grid.crs, crs)


def write_geojson(path, *features):
    """`features` are (geometry in degrees, properties)."""
    listed = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": properties}
        for shape, properties in features
    ]
    document = {"type": "FeatureCollection", "features": listed}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    return path


def write_raster(path, values, grid=GRID, nodata=None):
    planes = values.reshape(-1, *grid.shape)
    place = {"crs": grid.crs, "transform": grid.transform, "nodata": nodata, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", *grid.shape[::-1], len(planes), **place) as file:
        file.write(planes)
    return path


def layer(out, name="affected"):
    """A stored layer, read without cloudburn."""
    return xr.open_zarr(f"{out}/map.zarr", decode_cf=False)[name].values


def dice(first, second):
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def numpy_kappa(mapped, truth):
    chance = mapped.mean() * truth.mean() + (1 - mapped.mean()) * (1 - truth.mean())
    return (np.mean(mapped == truth) - chance) / (1 - chance)


def snapshot(folder):
    """Every file's content, bar the lock."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def modis_series(folder, dated):
    """Composites of NIR and 2.2 µm with a sea in the west, whose scar was seen on 28 June."""
    grid = Grid("EPSG:32629", Affine(250, 0, 500_000, 0, -250, 4_645_000), SCAR.shape)
    sea, items = np.indices(SCAR.shape)[1] < 50, []
    for number, start in enumerate(date(2022, 5, 25) + timedelta(16 * n) for n in range(4)):
        name, values = (
            f"MOD13Q1.A{start:%Y%j}.h17v04.061",
            ground(burn=SCAR * (number >= 2), seed=number),
        )
        planes = {
            f"{key}_reflectance": np.where(sea, -1000, values[..., band] * 1e4)
            for key, band in (("blue", 0), ("red", 2), ("NIR", 3), ("MIR", 5))
        }
        planes["pixel_reliability"] = -1 * sea
        if dated:
            planes["composite_day_of_the_year"] = np.where(sea, -1, int(f"{start:%j}") + 2)
        hrefs = {f"250m_16_days_{key}": str(folder / name / f"{key}.tif") for key in planes}
        for href, plane in zip(hrefs.values(), planes.values(), strict=True):
            synthetic.write_band(folder / href, plane.astype(np.int16), grid, None)
        item = synthetic.scene_item(name, str(start), grid, hrefs) | {
            "collection": "modis-13Q1-061"
        }
        span = {
            "start_datetime": f"{start}T00:00:00Z",
            "end_datetime": f"{start + timedelta(15)}T23:59:59Z",
        }
        items.append(item | {"properties": item["properties"] | span | {"datetime": None}})
    return synthetic.write_catalog(folder, items), sea
