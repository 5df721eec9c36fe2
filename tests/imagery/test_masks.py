"""Quality layers of each product, by codes that are written out here from its user guide."""

import json

import numpy as np
import pytest
import rasterio

import cloudburn as cb
from tests.support.scenes import BANDS, POST, PRE, utm_grid, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")
FOREST = 0.03, 0.05, 0.03, 0.30, 0.14, 0.06
SOIL = 0.10, 0.15, 0.21, 0.27, 0.36, 0.30
CHAR = 0.04, 0.05, 0.06, 0.08, 0.14, 0.14
SKYLIGHT = np.array([0.7, 0.55, 0.45, 0.3, 0.22, 0.2])
# The codes of clear ground, those of none, and how the bands are scaled.
CODES = {
    "SCL": ([2, 4, 5, 6, 7], [0, 1, 3, 8, 9, 10, 11], (1e-4, 0)),
    "QA60": ([0], [1024, 2048, 3072], (1e-4, 0)),
    "QA_PIXEL": ([21824, 21952, 5440], [1, 21826, 22280, 23888], (2.75e-5, -0.2)),
    "pixel_qa": ([66, 68, 322, 324], [1, 72, 224, 328, 336, 352, 480, 834], (1e-4, 0)),
    "BQA": ([672, 2720], [1, 752, 928, 2800, 2976, 3744, 6816], None),
    "cfmask": ([0, 1], [2, 3, 4, 255], None),
    "state_1km": ([8, 11, 72, 200, 2056], [9, 10, 12, 776, 1032, 4104], (1e-4, 0)),
    "StateQA": ([8, 72], [9, 1033, 32776, 65535], None),
}


def observed(folder, name, codes, spectra, **settings):
    """Whether each patch in a row of them is read."""
    spectra = np.broadcast_to(spectra, (len(codes), len(BANDS)))
    planes = np.vstack([spectra.T, codes]).astype("f4")[:, None].repeat(6, 1).repeat(6, 2)
    grid = utm_grid(*planes.shape[1:])
    write_raster(folder / f"{POST}.tif", planes, grid)
    nir = cb.load(folder, dates=POST, bands=[*BANDS, name], **settings).nir[0]
    return nir.sel(y=grid.y[3], x=grid.x[3::6], method="nearest").notnull().values.tolist()


@pytest.mark.parametrize("name", CODES)
def test_a_products_codes_as_stored_and_as_scaled_with_the_bands(tmp_path, name):
    clear, hidden, scaling = CODES[name]
    codes, expected = np.array(clear + hidden), [True] * len(clear) + [False] * len(hidden)
    assert observed(tmp_path, name, codes, FOREST) == expected
    if scaling:
        assert observed(tmp_path, name, codes * scaling[0] + scaling[1], FOREST) == expected
    assert all(observed(tmp_path, name, codes, FOREST, no_mask=True))


@pytest.mark.parametrize("settings", [{}, {"chunks": 5}, {"resolution": 60}])
def test_char_overrules_sen2cors_shadow_and_nothing_else_does(tmp_path, settings):
    pixels = [
        (3, CHAR, True),
        (3, FOREST * SKYLIGHT, False),
        (3, SOIL * SKYLIGHT, False),
        (3, (0.03, 0.03, 0.02, 0.01, 0.012, 0.011), False),  # water
        (9, CHAR, False),
        (4, FOREST * SKYLIGHT, True),
    ]
    codes, spectra, expected = map(list, zip(*pixels, strict=True))
    assert observed(tmp_path, "SCL", codes, np.array(spectra), **settings) == expected


@pytest.mark.parametrize(
    ("spectrum", "code", "cause"),
    [
        ((0.5,) * 6, 9, "Every pixel of the area is cloud"),
        (FOREST, 255, r"mask scl .* holds 255 .* not as bright as cloud.*--no-mask"),
        ((*FOREST[:5], np.nan), 4, "no data there in swir22"),
    ],
)
def test_cloud_is_blamed_only_where_it_is_the_cause(tmp_path, spectrum, code, cause):
    planes = np.array([*spectrum, code], "f4")[:, None, None] * np.ones((40, 40), "f4")
    image = write_raster(tmp_path / f"{POST}.tif", planes, utm_grid(40, 40))
    with pytest.raises(cb.InputError, match=cause):
        cb.run(cb.Job(post=image, bands=[*BANDS, "scl"], out=tmp_path / "out"))


def test_qa_pixel_masks_fill_cloud_shadow_and_snow(archive):
    clear, water, bad = 21824, 21952, [0, 1, 21826, 54596, 22280, 23888, 30048]
    item = archive.add(PRE)
    write_raster(
        archive.file(item, "qa_pixel"), np.resize(np.uint16([clear, water, *bad]), (120, 150))
    )
    seen = ~np.isnan(cb.load(archive.catalog, dates=PRE).red[0, 0, :9].values)
    assert seen.tolist() == [True, True] + [False] * 7


def test_no_quality_band_is_a_warning(archive):
    del archive.add(PRE)["assets"]["qa_pixel"]
    with pytest.warns(cb.CloudburnWarning, match="No quality band"):
        assert cb.load(archive.save(), dates=PRE).red.notnull().all()


def test_modis_is_masked_by_fill_and_reliability(cases):
    item = json.loads((cases / "yucatan/items.json").read_text())["features"][0]
    ndvi, reliability = (
        rasterio.open(cases / "yucatan" / item["assets"][f"250m_16_days_{key}"]["href"])
        for key in ("NDVI", "pixel_reliability")
    )
    with ndvi, reliability:
        good = np.isin(reliability.read(1), (0, 1)) & (ndvi.read(1) != -3000)
        cube = cb.load(cases / "yucatan/items.json", dates="2018-04-07")
        np.testing.assert_allclose(cube.ndvi[0], np.where(good, ndvi.read(1) / 1e4, np.nan), 1e-6)
        assert cube.rio.transform().almost_equals(ndvi.transform, 1e-3)
    assert 0 < good.mean() < 1
    assert not np.isnat(cube.time).any()
