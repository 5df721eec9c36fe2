"""Areas, components, samples and rasterising, against SciPy, pyproj and rasterio."""

import dask.array as da
import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from rasterio import features
from scipy import ndimage
from skimage.measure import label

from cloudburn import accuracy
from cloudburn.chunked.components import Components, large_components, seeded_components
from cloudburn.chunked.outlines import trace
from cloudburn.chunked.sampling import sample_pixels
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import Tile, regular_chunks
from cloudburn.grid import LONLAT, Grid
from tests.support.scenes import GRID

SINUSOIDAL = "+proj=sinu +R=6371007.181 +units=m"


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32629", Affine(30, 0, 760_015, 0, -30, 4_645_215)),
        ("EPSG:3857", Affine(500, 0, 1e6, 0, -500, 9e6)),
        ("EPSG:4326", Affine(0.01, 0, 20, 0, -0.01, 65)),
        ("EPSG:2227", Affine(100, 0, 6e6, 0, -100, 2e6)),  # in feet
        (SINUSOIDAL, Affine(231.656, 0, 8e6, 0, -231.656, 6e6)),
    ],
)
def test_hectares_are_true_in_any_crs(crs, transform):
    grid = Grid(crs, transform, (90, 130))
    values = np.zeros(grid.shape, np.uint8)
    values[11:70, 40:117] = 1
    outline = grid.window(slice(11, 70), slice(40, 117)).outline(LONLAT)
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]) / 1e4
    assert accuracy.class_hectares(grid.wrap(values).chunk(37))[1] == pytest.approx(true, rel=1e-4)


@given(st.integers(0, 999), st.floats(0.2, 0.7), st.integers(3, 30), st.integers(3, 30))
def test_components_match_scipy_at_any_chunking(seed, density, rows, columns):
    random = np.random.default_rng(seed)
    mask, seeds = random.random((24, 29)) < density, random.random((24, 29)) < 0.02
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())
    chunked = da.from_array(mask, (rows, columns))
    assert sorted(Components(chunked).totals[:, 0]) == sorted(sizes[1:])
    np.testing.assert_array_equal(large_components(chunked, 5), mask & (sizes[labels] >= 5))
    seeded = mask & np.isin(labels, labels[seeds])
    np.testing.assert_array_equal(seeded_components(chunked, seeds), seeded)


@given(st.integers(0, 999), st.integers(2, 5))
def test_adjoining_labels_are_traced_as_rasterio_traces_them(seed, kinds):
    labels = label(np.random.default_rng(seed).integers(0, kinds, (14, 17)), connectivity=1)
    labels, tile = labels.astype(np.int32), Tile(1, 1, 20, 34, 30, 47)
    traced = trace(labels, tile)
    expected = list(features.shapes(labels, labels > 0, transform=Affine.translation(30, 20)))
    assert len(traced) == len(expected)
    assert shapely.is_valid(traced).all()
    for shape, number in expected:
        assert traced[int(number) - 1].equals(shapely.geometry.shape(shape))


def test_a_sample_is_seeded_and_independent_of_chunks():
    labels = (np.random.default_rng(0).random((60, 70)) < 0.1).astype(np.uint8)

    def draw(chunk, seed):
        sample = sample_pixels(da.from_array(labels, chunk), {0: 300, 1: 10_000}, seed=seed)
        np.testing.assert_array_equal(labels[sample.row, sample.column], sample.label)
        assert np.bincount(sample.label).tolist() == [300, labels.sum()]
        return list(zip(sample.row, sample.column, strict=True))

    assert draw(13, 0) == draw(100, 0) != draw(100, 1)
    assert np.mean(draw(13, 0)[:300], axis=0) == pytest.approx((29.5, 34.5), abs=4)


@pytest.mark.parametrize("chunk", [17, 500])
def test_rasterising_by_chunk_matches_rasterio(chunk):
    x, y = GRID.transform @ (70.3, 60.2)
    ring = shapely.Point(x, y).buffer(1500) - shapely.Point(x + 100, y).buffer(700)
    whole = features.rasterize([ring], GRID.shape, transform=GRID.transform)
    np.testing.assert_array_equal(
        rasterise([ring], [1], GRID, regular_chunks(GRID.shape, chunk)), whole
    )
