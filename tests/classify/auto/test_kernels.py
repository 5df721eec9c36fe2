"""The numerics of the default method, against plain float64 forms."""

import dask.array as da
import numpy as np
import pytest
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import expit

from cloudburn.chunked.components import Components
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import OPEN
from cloudburn.classify.methods.auto import cell_sums, limits
from cloudburn.classify.methods.auto.model import Model, shipped_model
from cloudburn.classify.methods.auto.spectra import LAYER, RECORD, STEP, BurnEvidence
from cloudburn.classify.methods.auto.surroundings import weigh_in_surroundings
from cloudburn.classify.needs import DAY
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.grid import Grid
from tests.support.scenes import BANDS, utm_grid


@pytest.mark.parametrize("signal", ["nbr", "ndvi"])
@pytest.mark.parametrize("name", ["spectrum", "outline", "judge"])
def test_each_network_is_its_formula_wherever_a_pixel_lies(signal, name):
    network = getattr(shipped_model(signal), name)
    values = inputs = np.random.default_rng(0).normal(size=(network.layers[0].shape[1] - 1, 700))
    for units in network.layers:
        sums = units[:, :-1] @ values + units[:, -1:]
        values = np.maximum(sums, 0)
    np.testing.assert_allclose(network(inputs), sums[0], atol=1e-4)
    np.testing.assert_array_equal(network(inputs[:, 333:340]), network(inputs)[333:340])
    with pytest.raises(ValueError, match="other inputs"):
        network(inputs[1:])


def test_a_saved_model_reads_back(tmp_path):
    model = shipped_model("nbr")
    model.save(tmp_path / "model.json")
    again = Model.read(tmp_path / "model.json")
    np.testing.assert_array_equal(again.outline.layers[1], model.outline.layers[1])
    np.testing.assert_array_equal(again.scar, model.scar)


def test_the_sums_of_cells_are_those_of_their_pixels():
    random = np.random.default_rng(0)
    planes = random.integers(-127, 128, (5, 22, 31), np.int8)
    land = random.random((22, 31)) < 0.9
    paired = land & (random.random(land.shape) < 0.7)
    values, chance = planes * STEP * land, expit(planes[0] * STEP) * land
    scharr = np.outer([3, 10, 3], [-1, 0, 1]) / 16
    gradient = ndimage.correlate(values[2], scharr) + 1j * ndimage.correlate(values[2], scharr.T)
    gradient *= ndimage.binary_erosion(land, np.ones((3, 3)))
    turned = np.abs(gradient) ** 2 * np.exp(4j * np.angle(gradient))

    def steps(plane, known):
        return np.pad(np.abs(np.diff(plane, axis=0)) * (known[1:] & known[:-1]), [(1, 0), (0, 0)])

    expected = [land, paired, chance, chance * paired, steps(values[1], land)]
    expected += [steps(values[1] - values[3] / 1.5, paired), np.maximum(-values[4], 0) * paired]
    expected += [np.abs(gradient) ** 2, turned.real, turned.imag]
    expected += [*values, *(chance * values), *((1 - chance) * values**2)]
    padded = np.pad(np.array(expected), [(0, 0), (2, 1), (3, 1)])
    by_cell = padded.reshape(-1, 5, 5, 7, 5).sum(axis=(2, 4))
    found = cell_sums.sum_cells(planes, land, paired, 5, 2, 3)
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), by_cell, rtol=1e-4, atol=2e-3)


def test_smoothing_the_cells_is_a_correlation_with_a_triangle():
    sums = np.random.default_rng(0).random((6, 3, cell_sums.COLUMNS), np.float32)
    triangle = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1])[..., None]
    padded = np.pad(sums.astype(float), [(1, 1), (1, 1), (0, 0)])
    expected = ndimage.correlate(padded, triangle, mode="constant")
    np.testing.assert_allclose(cell_sums.smoothed(sums), expected, 1e-6)


def test_means_between_cells_are_bilinear():
    sums = np.random.default_rng(0).random((6, 7, cell_sums.COLUMNS), np.float32)
    rows, columns = np.indices((16, 20)).reshape(2, -1)
    centres = [(pixels + 0.5) / 4 + 0.5 for pixels in (rows, columns)]
    expected = ndimage.map_coordinates(sums[..., 3].astype(float), centres, order=1)
    np.testing.assert_allclose(cell_sums.interpolate(sums, 4, rows, columns)[3], expected, 1e-5)


def test_cells_stay_in_place_when_an_area_grows_across_the_equator_and_the_prime_meridian():
    wide = Grid("EPSG:3857", Affine(30, 0, -300, 0, -30, 300), (40, 40))
    whole, part = (Cells.anchored(g, 7) for g in (wide, wide.window(slice(15, 40), slice(18, 40))))
    assert part.shift == ((whole.shift[0] + 15) % 7, (whole.shift[1] + 18) % 7)


def _noisy_looks(random, shape):
    def look(day):
        noise = ndimage.gaussian_filter(random.normal(size=(6, *shape)), (0, 2, 2))
        planes = np.where(random.random(shape) < 0.03, np.nan, 0.18 + 0.4 * noise).astype("f4")
        return dict(zip(BANDS, planes, strict=True)) | {DAY: np.full(shape, day, "f4")}

    return look(30), look(0)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(90, 130), st.integers(1, 40))
def test_neither_the_chunks_nor_the_extent_changes_a_pixels_odds(seed, chunk, cut):
    model, shape = shipped_model("nbr"), (260, 250)
    layers = BurnEvidence(model.spectrum)(*_noisy_looks(np.random.default_rng(seed), shape))

    def weighed(cut, chunks):
        grid = utm_grid(shape[0] - cut, shape[1] - cut, down=cut, right=cut)
        lazy = {name: da.from_array(v[cut:, cut:].copy(), chunks) for name, v in layers.items()}
        return np.array(da.compute(*weigh_in_surroundings(lazy, model, grid, Scratch())))

    whole, margin = weighed(0, -1), 100  # 3 km
    assert np.unique(whole).size > 50
    np.testing.assert_array_equal(weighed(0, chunk), whole)
    inner = cut + margin
    np.testing.assert_array_equal(weighed(cut, -1)[:, margin:, margin:], whole[:, inner:, inner:])


@pytest.mark.parametrize("bands", [BANDS, ("nir", "swir22"), ("red", "nir"), ("ndvi",)])
def test_any_reflectance_gives_odds_and_a_gap_gives_none(bands):
    random = np.random.default_rng(0)
    values = random.choice([np.nan, -0.2, 0, 0.05, 0.1, 0.3, 1.6], (2, len(bands), 60, 60))
    post, pre = (
        dict(zip(bands, own.astype("f4"), strict=True)) | {DAY: np.full((60, 60), day, "f4")}
        for own, day in zip(values, (np.nan, 0), strict=True)
    )
    layers = BurnEvidence(shipped_model("nbr" if "swir22" in bands else "ndvi").spectrum)(post, pre)
    land, records = (layers["flags"] & OPEN) > 0, layers[LAYER].view(RECORD)
    assert records["planes"][land].any()
    assert not land[np.isnan(post[bands[-1]])].any()
    assert not layers[LAYER][~land].any()


def test_the_network_is_asked_only_of_ground_that_a_fire_could_have_changed():
    """The later pixels are the same, 2% darker, greener, darker, and brighter at 2.2 µm."""
    nir, swir22 = np.array([[0.3, 0.294, 0.4, 0.25, 0.3], [0.1, 0.1, 0.08, 0.083, 0.13]], "f4")
    post = {"nir": nir, "swir22": swir22, DAY: np.float32(16)}
    pre = {"nir": np.full(5, nir[0]), "swir22": np.full(5, swir22[0]), DAY: np.float32(0)}
    layers = BurnEvidence(lambda inputs: np.ones(inputs.shape[1], "f4"))(post, pre)
    odds = layers[LAYER].view(RECORD)["planes"][:, 0] * STEP
    np.testing.assert_allclose(odds, [limits.UNTOUCHED_ODDS] * 3 + [1, 1])


def test_components_are_counted_and_painted_as_scipy_labels_them():
    random = np.random.default_rng(0)
    mask, layer = random.random((40, 50)) < 0.4, random.integers(-9, 9, (40, 50), np.int8)
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    sums = np.r_[0, ndimage.sum_labels(layer, labels, np.arange(1, count + 1))]
    found = Components(da.from_array(mask, 13), da.from_array(layer, 13))
    np.testing.assert_array_equal(found.paint(found.totals[:, 1]), sums[labels])
