"""Synthetic scenes in the shapes that each provider gives its items.

The keys, values and quirks are written out here, and not read from cloudburn's profiles.
"""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import shapely

from cloudburn.grid import LONLAT, parse_crs
from tests.support.scenes import BANDS, write_raster

SINUSOIDAL = "+proj=sinu +R=6371007.181 +units=m"
MODIS = "250m_16_days_"


@dataclass(frozen=True)
class Shape:
    """`keys` follow BANDS, with "-" for a band that is lacking. `mask` is a key, clear, cloudy."""

    collection: str
    id: str
    keys: str
    mask: tuple[str, int, int]
    scale: float = 1e-4
    offset: float = 0.0
    fill: int = 0
    properties: dict = field(default_factory=dict)
    asset: dict = field(default_factory=dict)
    decoys: tuple[str, ...] = ()
    days: int = 1

    def stored(self, reflectance):
        numbers = np.rint((reflectance - self.offset) / self.scale)
        return numbers.clip(1).astype(np.int16 if self.fill else np.uint16)

    def write(self, folder, name, grid, values, cloudy=False):
        """The assets of (row, column, band) reflectance, in which NaN is fill."""
        planes = {}
        for key, plane in zip(self.keys.split(), np.moveaxis(values, -1, 0), strict=True):
            planes[key] = self.stored(np.nan_to_num(plane))
            planes[key][np.isnan(plane)] = self.fill
        planes.pop("-", None)
        key, clear, cloud = self.mask
        stated = dict.fromkeys(planes, self.asset)
        planes[key] = np.where(np.broadcast_to(cloudy, grid.shape), cloud, clear).astype(np.uint16)
        (folder / name).mkdir(parents=True, exist_ok=True)
        for key, plane in planes.items():
            write_raster(folder / name / f"{key}.tif", plane, grid)
        assets = {key: {"href": f"./{name}/{key}.tif", **stated.get(key, {})} for key in planes}
        return {key: {"href": "./absent.tif"} for key in self.decoys} | assets

    def item(self, day, grid, assets):
        day, code = date.fromisoformat(str(day)), parse_crs(grid.crs).to_epsg()
        times = {"datetime": f"{day}T11:00:00Z"}
        if self.days > 1:
            last = day + timedelta(self.days - 1)
            times = {
                "datetime": None,
                "start_datetime": f"{day}T00:00:00Z",
                "end_datetime": f"{last}T23:59:59Z",
            }
        place = {
            "proj:epsg": code,
            "proj:wkt2": None if code else parse_crs(grid.crs).to_wkt(),
            "proj:shape": list(grid.shape),
            "proj:transform": list(grid.transform)[:6],
        }
        return {
            "type": "Feature",
            "stac_version": "1.0.0",
            "id": day.strftime(self.id),
            "collection": self.collection,
            "geometry": shapely.geometry.mapping(grid.outline(LONLAT).simplify(1e-5)),
            "properties": times | place | self.properties,
            "assets": assets,
            "links": [],
        }

    @property
    def bands(self):
        return [band for band, key in zip(BANDS, self.keys.split(), strict=True) if key != "-"]


def _stated(scale, offset):
    return {"raster:bands": [{"scale": scale, "offset": offset, "nodata": 0}]}


_COMMON = "blue green red nir08 swir16 swir22"
_NUMBERED = "B02 B03 B04 B8A B11 B12"
_LANDSAT = _COMMON, ("qa_pixel", 21824, 22280), 2.75e-5, -0.2
_BASELINE = {"s2:processing_baseline": "05.00"}
_FMASK, _DEA_MASK = ("Fmask", 64, 66), ("oa_fmask", 1, 2)
SHAPES = {
    "pc-landsat": Shape(
        "landsat-c2-l2", "LC08_L2SP_204031_%Y%m%d_02_T1", *_LANDSAT,
        properties={"platform": "landsat-8"}, asset=_stated(2.75e-5, -0.2), decoys=("qa",),
    ),
    "usgs-landsat": Shape(
        "landsat-c2l2-sr", "LC09_L2SP_204031_%Y%m%d_20230101_02_T1_SR", *_LANDSAT,
        properties={"platform": "LANDSAT_9"},
    ),
    "pc-sentinel-2": Shape(
        "sentinel-2-l2a", "S2B_MSIL2A_%Y%m%dT110619_R137_T29TQG_20230101T000000", _NUMBERED,
        ("SCL", 4, 9), offset=-0.1, properties=_BASELINE, decoys=("B08",),
    ),
    "pc-sentinel-2-before-2022": Shape(
        "sentinel-2-l2a", "S2B_MSIL2A_%Y%m%dT110619_R137_T29TQG_20200101T000000", _NUMBERED,
        ("SCL", 4, 3), properties={"s2:processing_baseline": "02.12"},
    ),
    # It states an offset that it has already removed.
    "earth-search-sentinel-2": Shape(
        "sentinel-2-l2a", "S2B_29TQG_%Y%m%d_0_L2A", _COMMON, ("scl", 4, 9),
        properties=_BASELINE | {"earthsearch:boa_offset_applied": True},
        asset=_stated(1e-4, -0.1), decoys=("nir", "scl-jp2"),
    ),
    "earth-search-sentinel-2-c1": Shape(
        "sentinel-2-c1-l2a", "S2B_T29TQG_%Y%m%dT110619_L2A", _COMMON, ("scl", 4, 9), offset=-0.1,
        properties=_BASELINE, asset=_stated(1e-4, -0.1),
    ),
    "copernicus": Shape(
        "sentinel-2-l2a", "S2A_MSIL2A_%Y%m%dT110619_N0510_R137_T29TQG_20240516T022440",
        _NUMBERED.replace(" ", "_20m ") + "_20m", ("SCL_20m", 4, 9), offset=-0.1,
        properties={"processing:version": "05.10"},
        asset={"raster:scale": 1e-4, "raster:offset": -0.1, "nodata": 0},
        decoys=("B02_10m", "B08_10m", "B12_60m", "SCL_60m"),
    ),
    "hls-l30": Shape(
        "hls2-l30", "HLS.L30.T29TQG.%Y%jT110619.v2.0", "B02 B03 B04 B05 B06 B07", _FMASK,
        fill=-9999, decoys=("B11",),
    ),
    "hls-s30": Shape(
        "hls2-s30", "HLS.S30.T29TQG.%Y%jT110619.v2.0", _NUMBERED, _FMASK,
        fill=-9999, decoys=("B05", "B07", "B08"),
    ),
    "dea-landsat": Shape(
        "ga_ls8c_ard_3", "2aa69fcf-%Y%j",
        "nbart_blue nbart_green nbart_red nbart_nir nbart_swir_1 nbart_swir_2", _DEA_MASK,
        fill=-999,
    ),
    "dea-sentinel-2": Shape(
        "ga_s2am_ard_3", "e2baf679-%Y%j",
        "nbart_blue nbart_green nbart_red nbart_nir_2 nbart_swir_2 nbart_swir_3", _DEA_MASK,
        fill=-999, decoys=("nbart_nir_1",),
    ),
    "pc-modis": Shape(
        "modis-13Q1-061", "MOD13Q1.A%Y%j.h17v04.061.2025070114834",
        f"{MODIS}blue_reflectance - {MODIS}red_reflectance "
        f"{MODIS}NIR_reflectance - {MODIS}MIR_reflectance",
        (f"{MODIS}pixel_reliability", 0, 3), fill=-1000, properties={"platform": ""}, days=16,
    ),
}  # fmt: skip
