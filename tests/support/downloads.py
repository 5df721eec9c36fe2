"""Files as providers and export tools name them, and what they must read as."""

import numpy as np
import rasterio
import rasterio.shutil

import cloudburn as cb
from cloudburn.catalog.search import Source
from cloudburn.inputs.dates import parse_dates
from tests.support.scenes import BANDS, ground, utm_grid, write_raster

GRID, DAY = utm_grid(20, 24), "2022-07-15"
TRUE = dict(zip(BANDS, np.moveaxis(ground(GRID.shape), -1, 0), strict=True))
CLOUDY = np.indices(GRID.shape)[0] < 3
OLI, TM = "SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7", "SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B7"
S2, L30, COMMON = "B02 B03 B04 B8A B11 B12", "B02 B03 B04 B05 B06 B07", " ".join(BANDS)
LANDSAT, RAISED, PLAIN = (2.75e-5, -0.2, "u2"), (1e-4, -0.1, "u2"), (1e-4, 0, "i2")
MASKS = {"QA_PIXEL": (21824, 22280), "SCL": (4, 9), "Fmask": (64, 66), "SummaryQA": (0, 3)}
MASKS["250m_16_days_pixel_reliability"] = 0, 3
MASKS |= {"QA60": (0, 1024), "pixel_qa": (322, 480), "state_1km_1": (72, 1033), "StateQA": (8, 9)}
MOD09 = " ".join(f"sur_refl_b0{number}" for number in (3, 4, 1, 2, 6, 7))
ESPA = " ".join(f"sr_band{number}" for number in range(2, 8))
COLLECTION_1 = "LC08_L1TP_204031_20220715_20220722_01_T1"
VEGETATION = "{0}blue_reflectance - {0}red_reflectance {0}NIR_reflectance - {0}MIR_reflectance"
BROWSER = "2022-07-15-00_00_2022-07-15-23_59_Sentinel-2_L2A_{}_(Raw).tiff"
SAFE = "S2A_MSIL2A_20220715T110631_N0400_R137_T29TNG_20220715T170000"


def download(folder, name, keys, values, grid=GRID, **tags):
    """One file a band if `name` has {}, or else a stack. Keys past the sixth are other layers."""
    scale, offset, dtype = values
    planes = {}
    for number, key in enumerate(keys.split()):
        clear, cloud = MASKS.get(key, (9999, 9999))
        stored = (
            (TRUE[BANDS[number]] - offset) / scale if number < 6 else np.where(CLOUDY, cloud, clear)
        )
        planes[key] = (stored if scale == 1 else np.rint(stored)).astype(dtype)
    planes.pop("-", None)
    files = {name.format(key): {None: plane} for key, plane in planes.items()}
    for file_name, layers in (files if "{}" in name else {name: planes}).items():
        (folder / file_name).parent.mkdir(parents=True, exist_ok=True)
        write_raster(folder / file_name, np.stack(list(layers.values())), grid)
        with rasterio.open(folder / file_name, "r+") as file:
            file.descriptions = tuple(layers)
            for key, value in tags.items():
                setattr(file, key, (value,) * file.count)
    return folder


def assert_reads_true(source, bands=BANDS, /, masked=False, **settings):
    cube = cb.load(source, dates=DAY, **settings).compute()
    assert (set(cube.data_vars) & set(BANDS), cube.sizes["time"]) == (set(bands), 1)
    for band in bands:
        np.testing.assert_allclose(
            cube[band][0], np.where(CLOUDY & masked, np.nan, TRUE[band]), atol=1e-4
        )


def scenes(source, dates="2022", **settings):
    return Source(cb.Job(catalog=source, **settings), None).find(parse_dates(dates), "the dates")


DOWNLOADS = {
    "Landsat 8 with no MTL": (
        "LC08_L2SP_201012_20220715_20220722_02_T1_{}.TIF",
        f"{OLI} QA_PIXEL SR_B1 ST_B10",
        LANDSAT,
    ),
    "Landsat 5 with no MTL": (
        "LT05_L2SP_204031_20220715_20220722_02_T1_{}.TIF",
        f"{TM} QA_PIXEL ST_B6",
        LANDSAT,
    ),
    "an ARD tile": ("LE07_CU_003005_20220715_20220801_02_{}.TIF", f"{TM} QA_PIXEL", LANDSAT),
    "AppEEARS Landsat": ("L09.002_{}_CU_doy2022196_aid0001.tif", f"{OLI} QA_PIXEL", LANDSAT),
    "Earth Engine Landsat 8": ("export_2022-07-15.tif", f"{OLI} QA_PIXEL", LANDSAT),
    "Earth Engine Landsat 7": ("export_2022_07_15.tif", TM, LANDSAT),
    "Earth Engine integers as floats": ("20220715.tif", f"{OLI} QA_PIXEL", (2.75e-5, -0.2, "f8")),
    "Earth Engine, already scaled": ("LC08_L2SP_20220715.tif", f"{OLI} QA_PIXEL", (1, 0, "f4")),
    "Earth Engine top of atmosphere": ("L8_20220715.tif", "B2 B3 B4 B5 B6 B7", (1, 0, "f4")),
    "Earth Engine median": ("2022-07-15.tif", OLI.replace(" ", "_median ") + "_median", LANDSAT),
    "Earth Engine Sentinel-2": (
        "20220715T110631_20220715T111000_T29TNG.tif",
        "B2 B3 B4 B8 B11 B12 SCL B5 B7",
        PLAIN,
    ),
    "Earth Engine files of one band": ("2022-07-15/download.{}.tif", "B2 B3 B4 B8A B11 B12", PLAIN),
    "Earth Engine MODIS": (
        "2022_07_15.tif",
        "sur_refl_b03 - sur_refl_b01 sur_refl_b02 - sur_refl_b07 SummaryQA",
        PLAIN,
    ),
    "Earth Engine HLS": ("2022-07-15.tif", "B2 B3 B4 B5 B6 B7 Fmask", (1, 0, "f4")),
    "AppEEARS MODIS": (
        "MOD13Q1.061__{}_doy2022196_aid0001.tif",
        VEGETATION.format("250m_16_days_") + " 250m_16_days_pixel_reliability",
        PLAIN,
    ),
    "AppEEARS at 1 km": (
        "MYD13A2.061__{}_20220715T000000_aid0001.tif",
        VEGETATION.format("1_km_16_days_"),
        PLAIN,
    ),
    "HLS L30": ("HLS.L30.T29TNG.2022196T110631.v2.0.{}.tif", f"{L30} Fmask B11 SZA", PLAIN),
    "HLS S30": ("HLS.S30.T29TNG.2022196T110631.v2.0.{}.tif", f"{S2} Fmask B05 B06 B07 B08", PLAIN),
    "AppEEARS HLS": ("HLSS30.020_{}_doy2022196_aid0001_29N.tif", f"{S2} Fmask", PLAIN),
    "Copernicus Browser, 16 bits": (BROWSER, f"{S2} B05", (1 / 65535, 0, "u2")),
    "Copernicus Browser, floats": (BROWSER, S2, (1, 0, "f4")),
    "a stack of baseline 04.00": (f"{SAFE}.tif", COMMON, RAISED),
    "a stack of baseline 03.01": (SAFE.replace("N0400", "N0301") + ".tif", COMMON, PLAIN),
    "ESA's band files, loose": ("T29TNG_20220715T110631_{}_20m.tif", f"{S2} SCL", RAISED),
    "Earth Search's files": ("S2A_29TNG_20220715_0_L2A/{}.tif", f"{S2} SCL", PLAIN),
    "its Collection 1 files": ("S2A_T29TNG_20220715T110631_L2A/{}.tif", f"{S2} SCL", RAISED),
    "bands named by a letter": (f"{DAY}.tif", "B G R NIR SWIR-1 SWIR_2", (1, 0, "f4")),
    "a northern tile": ("LC08_L2SP_20220715_{}_N.tif", OLI, LANDSAT),
    "Earth Engine MOD09A1": ("2022_07_15.tif", f"{MOD09} StateQA sur_refl_b05", PLAIN),
    "AppEEARS MOD09GA": (
        "MOD09GA.061_{}_doy2022196000000_aid0001.tif",
        MOD09.replace(" ", "_1 ") + "_1 state_1km_1",
        PLAIN,
    ),
    "Collection 1 from ESPA": (COLLECTION_1 + "_{}.tif", f"{ESPA} pixel_qa sr_band1", PLAIN),
    "Collection 1 of Landsat 5": (
        COLLECTION_1.replace("LC08", "LT05") + "_{}.tif",
        TM.replace("SR_B", "sr_band") + " pixel_qa",
        PLAIN,
    ),
    "Collection 1 from Earth Engine": ("L8_20220715.tif", "B2 B3 B4 B5 B6 B7 pixel_qa", PLAIN),
    "HLS L30 named by its tile": ("T29TNG_20220715T110631_{}.tif", f"{L30} Fmask", PLAIN),
    "HLS S30 named by its tile": ("T29TNG_20220715T110631_{}.tif", f"{S2} Fmask", PLAIN),
    "HLS L30 with no mask": ("L30_T29TNG_2022196_{}.tif", L30, PLAIN),
    "a harmonized export under its product's id": (f"{SAFE}.tif", f"{S2} QA60", PLAIN),
    "the same, told only by its dark ground": (SAFE + ".{}.tif", S2, PLAIN),
    "the band before the date": ("{}_2022-07-15.tif", COMMON, (1, 0, "f4")),
}
