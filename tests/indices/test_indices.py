import warnings

import dask
import numpy as np
import pytest
import spyndex
import xarray as xr

from cloudburn import indices
from cloudburn.errors import CloudburnWarning, InputError


def bands(**values):
    return xr.Dataset({name: (("y", "x"), np.atleast_2d(v)) for name, v in values.items()})


def land(seed):
    rng = np.random.default_rng(seed)
    ranges = {"blue": 0.02, "red": 0.05, "nir": 0.15, "swir16": 0.1, "swir22": 0.05}
    return bands(**{name: rng.uniform(low, 3 * low, 50) for name, low in ranges.items()})


@pytest.mark.parametrize(
    "name", ["ndvi", "evi", "gemi", "savi", "msavi2", "nbr", "nbr2", "bai", "mirbi"]
)
def test_indices_match_spyndex(name):
    data = land(0)
    letters = {"B": "blue", "R": "red", "N": "nir", "S1": "swir16", "S2": "swir22"}
    parameters = {letter: data[band].values for letter, band in letters.items()}
    parameters |= {"g": 2.5, "C1": 6, "C2": 7.5, "L": 0.5 if name == "savi" else 1}
    expected = spyndex.computeIndex(name.upper().replace("MSAVI2", "MSAVI"), parameters)
    result = getattr(indices, name)(data.chunk())
    assert result.chunks
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, expected, rtol=1e-4, atol=1e-6)


def test_known_answers():
    assert indices.gemi(bands(nir=0.4, red=0.05)).item() == pytest.approx(0.82366, abs=1e-5)
    assert indices.baim(bands(nir=0.1, swir22=0.18)).item() == pytest.approx(344.828, abs=1e-3)
    short = indices.baim(bands(nir=0.1, swir16=0.18), short=True)
    assert short.item() == pytest.approx(344.828, abs=1e-3)
    pre, post = bands(nir=0.3, swir22=0.1), bands(nir=0.1, swir22=0.15)
    assert indices.dnbr(pre, post).item() == pytest.approx(0.7)
    assert indices.rdnbr(pre, post).item() == pytest.approx(0.7 / 0.5**0.5)
    assert indices.rbr(pre, post).item() == pytest.approx(0.7 / 1.501)
    assert indices.compute("swir22", post, pre).item() == pytest.approx(0.05)


@pytest.mark.parametrize("name", indices.INDICES)
def test_dark_water_and_poles_stay_bounded(name):
    levels = np.array([-0.05, -0.01, 0, 0.01, 0.05, 0.06, 0.1, 0.2, 1, 1.6], "float32")
    picks = np.random.default_rng(0).choice(levels, (2, len(indices.BANDS), 3000))
    post, pre = (dict(zip(indices.BANDS, date, strict=True)) for date in picks)
    index = indices.INDICES[name]
    low, high = index.value_range
    assert np.abs(index.evaluate(post, pre)).max() <= 12 * (high - low)


def test_a_missing_band_is_named_and_a_ready_made_index_is_used():
    with pytest.raises(InputError, match="nbr needs the band swir22"):
        indices.nbr(bands(nir=0.3, red=0.1))
    assert indices.ndvi(bands(NDVI=-0.1)).item() == pytest.approx(-0.1)


def test_integer_bands_use_their_nodata_and_scale():
    stored = bands(nir08=np.uint16([4000, 0]), RED=np.uint16([500, 0]))
    for band in stored.values():
        band.attrs["nodata"] = 0
    with pytest.raises(InputError, match="scale"):
        indices.gemi(stored)
    for band in stored.values():
        band.attrs["scale_factor"] = 1e-4
    np.testing.assert_allclose(indices.gemi(stored), [[0.82366, np.nan]], atol=1e-5)


def test_dates_on_different_grids_are_refused():
    with pytest.raises(InputError, match="one grid"):
        indices.dnbr(*(land(0).assign_coords(x=np.arange(50) + shift) for shift in (0, 1)))


def never_computed(*arguments, **options):
    raise AssertionError("computed too early")


@pytest.mark.parametrize(("scale", "offset"), [(2.75e-5, -0.2), (1e-4, -0.1)])
@pytest.mark.parametrize("name", ["dnbr", "ndvi", "nir"])
def test_stored_numbers_are_noticed_and_nothing_is_computed_early(name, scale, offset):
    dates = [((land(seed) - offset) / scale).round().chunk() for seed in (0, 1)]
    with dask.config.set(scheduler=never_computed):
        with pytest.warns(CloudburnWarning, match="stored numbers"):
            indices.compute(name, *(date.astype("u2") for date in dates))
        lazy = indices.compute(name, land(0).chunk(), dates[1])
    with pytest.warns(CloudburnWarning, match="stored numbers"):
        lazy.compute()
    with warnings.catch_warnings(action="error"):
        scaled = indices.compute(name, *(date * scale + offset for date in dates)).compute()
    np.testing.assert_allclose(scaled, indices.compute(name, land(0), land(1)), atol=2e-3)


def test_cbi_takes_bands_or_nbr_and_rises_from_0_to_3():
    before = bands(nir=[0.3] * 6, swir22=[0.1] * 6)
    after = bands(nir=[0.4, 0.3, 0.2, 0.1, 0.01, np.nan], swir22=[0.1] * 6)
    found = indices.cbi(before.chunk(), after.chunk())
    assert found.chunks
    np.testing.assert_array_equal(found, indices.cbi(indices.nbr(before), indices.nbr(after)))
    greener, unchanged, low, moderate, high, unseen = found.values[0]
    assert greener == unchanged == 0 < low < 1.25 < moderate < 2.5 < high < 3
    assert np.isnan(unseen)
    with pytest.raises(InputError, match="times 1,000"):
        indices.cbi(1000 * indices.nbr(before), 1000 * indices.nbr(after))
