import dask
import numpy as np
import pytest
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal, stats
from skimage.segmentation import watershed

from cloudburn import filters
from cloudburn.errors import CloudburnWarning, InputError
from cloudburn.grid import Grid
from tests.support import equations

GREY = (0, 255)
TOLERANCE = 0.02
NAMES = [name for name in filters.FILTERS if name != "none"]


def image(shape=(70, 90), gaps=False, seed=0):
    values = np.random.default_rng(seed).normal(90, 8, shape).astype("float32")
    values[shape[0] // 3 :, shape[1] // 2 :] += 80
    if gaps:
        values[10:25, 30:50] = values[40:41] = values[-1, -1] = np.nan
    return xr.DataArray(values, dims=("y", "x"))


def close(actual, expected, tolerance=TOLERANCE):
    np.testing.assert_allclose(np.asarray(actual), expected, atol=tolerance, rtol=0)


def few_steps(name):
    return {"steps": 6} if "steps" in filters.registry.with_defaults(name, {}) else {}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("shape", "chunk"), [((70, 90), 16), ((1, 9), 4), ((3, 2), 1), ((60, 900), 210)]
)
def test_cross_diffusion_matches_the_equation(shape, chunk, gaps):
    data = image(shape, gaps)
    u, v = equations.cross_diffusion(data.values, 100)
    close(filters.cross_diffusion(data.chunk(chunk), value_range=GREY), u)
    close(filters.cross_diffusion(data, value_range=GREY, output="edges"), v)


def test_cross_diffusion_takes_its_own_d_and_sigma():
    data, settings = image(), {"d": ((1, -0.3), (0.6, 0.9)), "sigma": 0.8, "tau": 0.2, "nu": 30}
    expected, _ = equations.cross_diffusion(data.values, 7, **settings)
    close(filters.cross_diffusion(data.chunk(36), 7, value_range=GREY, **settings), expected)


@given(st.integers(1, 150), st.integers(1, 900), st.integers(0, 23), st.integers(0, 999))
def test_cross_diffusion_is_exact_at_any_chunking_with_scattered_gaps(rows, columns, steps, seed):
    rng = np.random.default_rng(seed)
    data = image((rows, columns), seed=seed)
    data.values[rng.integers(rows, size=4), rng.integers(columns, size=4)] = np.nan
    whole = filters.cross_diffusion(data, steps, value_range=GREY)
    chunks = {"y": int(rng.integers(20, 90)), "x": int(rng.integers(40, 300))}
    chunked = filters.cross_diffusion(data.chunk(chunks), steps, value_range=GREY)
    np.testing.assert_array_equal(chunked, whole)
    close(whole, equations.cross_diffusion(data.values, steps)[0])


@given(st.integers(0, 999))
def test_cross_diffusion_keeps_the_mean_and_commutes(seed):
    data = image((30, 41), gaps=True, seed=seed)

    def run(values):
        return filters.cross_diffusion(xr.DataArray(values), 15, value_range=GREY).values

    result = run(data.values)
    assert np.nanmean(result) == pytest.approx(np.nanmean(data.values), abs=1e-3)
    close(run(data.values.T).T, result, 1e-3)
    close(run(data.values[::-1])[::-1], result, 1e-3)
    close(run(data.values + 20) - 20, result, 1e-3)


def test_value_range_sets_the_grey_levels():
    index = image() / 127.5 - 1
    expected = equations.cross_diffusion(image().values, 20)[0] / 127.5 - 1
    close(filters.cross_diffusion(index, 20, value_range=(-1, 1)), expected, 1e-4)
    close(filters.cross_diffusion(index.assign_attrs(value_range=[-1, 1]), 20), expected, 1e-4)
    with pytest.warns(CloudburnWarning, match="value_range"):
        guessed = filters.cross_diffusion(index.chunk(45), 20)
    own = float(index.min()), float(index.max())
    close(guessed, filters.cross_diffusion(index, 20, value_range=own), 1e-4)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("neighbours", "tau"), [(4, 0.1), (16, 0.005)])
def test_perona_malik_matches_the_equation(neighbours, tau, gaps):
    data = image(gaps=gaps)
    result = filters.perona_malik(data.chunk(30), 25.0, neighbours, 100, tau, GREY)
    close(result, equations.perona_malik(data.values, 25.0, neighbours, 100, tau))


def test_adaptive_takes_k_from_each_bands_noise():
    bands = xr.concat([image(gaps=True), image(seed=1) / 2], "band")
    result = filters.adaptive(bands.chunk(32), steps=30, value_range=GREY)
    for band, filtered in zip(bands.values, result.values, strict=True):
        k = 0.05 * np.mean([np.nanvar(phi) for phi in equations.gradients(band)])
        close(filtered, equations.perona_malik(band, k, 16, 30, 0.005))


def test_watershed_takes_k_from_each_segment():
    data = image()
    smooth = ndimage.gaussian_filter(data.values.astype(float), 2)
    labels = watershed(np.hypot(ndimage.sobel(smooth, 0), ndimage.sobel(smooth, 1)))
    k = sum(ndimage.variance(phi, labels, labels) for phi in equations.gradients(data.values))
    expected = equations.perona_malik(data.values, np.maximum(0.025 * k, 1e-3), 16, 30, 0.005)
    close(filters.watershed(data, steps=30, value_range=GREY), expected)


@pytest.mark.parametrize(("alpha", "steps"), [(1.0, 20), (1.5, 20), (1.9, 100)])
def test_fractional_matches_sparse_solves(alpha, steps):
    data = image((40, 50))
    expected = equations.fractional(data.values, alpha, steps, 0.1)
    close(filters.fractional(data.chunk(17), alpha, steps), expected, 2e-3)


@pytest.mark.parametrize(("steps", "least", "most"), [(5, 0, 0.7), (20, 0.95, 1.05), (40, 1.3, 2)])
def test_an_order_near_two_blurs_less_only_for_short_times(steps, least, most):
    point = xr.DataArray(np.pad([[1.0]], 40), dims=("y", "x"))
    heat, wave = (
        float(filters.fractional(point, alpha, steps).sum("y").dot(point.x.astype(float) ** 2))
        - 40**2
        for alpha in (1, 1.9)
    )
    assert least < np.sqrt(wave / heat) < most


def test_adaptive_fractional_blends_one_alpha_per_subimage():
    data = image((32, 64))
    data[:, :32] = 90 + (data[:, :32] - 90) / 8
    slope = equations.gradients(data.values)[0] / 2
    alphas = [1 + round(9 * m / (m + 4)) / 10 for m in (slope[:, :32].mean(), slope[:, 32:].mean())]
    assert alphas[0] < alphas[1]
    left, right = (equations.fractional(data.values, alpha, 20, 0.1) for alpha in alphas)
    weight = np.clip((np.arange(64) - 15.5) / 32, 0, 1)
    close(filters.fractional_adaptive(data, value_range=GREY), left + weight * (right - left))


def test_baselines_and_templates_match_scipy():
    data = image()
    values = data.values.astype(float)
    close(filters.mean(data, 5), ndimage.uniform_filter(values, 5))
    close(filters.median(data), ndimage.median_filter(values, 3))
    close(filters.gaussian(data, 1.5), ndimage.gaussian_filter(values, 1.5))
    close(filters.wiener(data, noise=50)[1:-1, 1:-1], signal.wiener(values, 3, 50)[1:-1, 1:-1])
    noise = ndimage.generic_filter(values, np.var, 3).mean()
    close(filters.wiener(data), filters.wiener(data, noise=noise))
    commonest = ndimage.generic_filter(np.rint(values[:12]), lambda w: stats.mode(w).mode, 3)
    close(filters.mode(data[:12], value_range=GREY), commonest)
    close(filters.template(data, "laplacian"), 9 * (values - ndimage.uniform_filter(values, 3)))
    impulse = xr.DataArray(np.pad([[1.0]], 4))
    assert filters.template(impulse)[4, 2:7].values.tolist() == [1, -4, 4, -4, 1]
    assert filters.template(impulse)[3, 2:7].values.tolist() == [0, 2, -4, 2, 0]


@pytest.mark.parametrize("name", NAMES)
def test_every_filter_is_lazy_and_independent_of_chunks(name):
    grid = Grid("EPSG:32630", Affine(30, 0, 15, 0, -30, 45), (60, 560))
    data = grid.wrap(image(grid.shape, gaps=True).values)
    chunked = data.chunk({"y": 25, "x": 135})
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = filters.apply(chunked, name, GREY, **few_steps(name))
    assert lazy.chunks == chunked.chunks
    assert Grid.of(lazy).transform == grid.transform
    assert lazy.rio.crs.to_epsg() == 32630
    close(lazy, filters.apply(data, name, GREY, **few_steps(name)), 1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_gaps_neither_grow_nor_tint_their_rims(name):
    flat = image(gaps=True) * 0 + 120
    expected = flat * 0 if name in ("kiani", "laplacian") else flat
    close(filters.apply(flat.chunk(40), name, GREY, **few_steps(name)), expected, 1e-3)


def test_users_arrays_are_understood():
    clean = np.rint(image(gaps=True))
    expected = filters.cross_diffusion(clean, 5, value_range=GREY).values
    theirs = clean.fillna(-9).astype("int16").rename(y="lat", x="lon").assign_attrs(nodata=-9)
    theirs = theirs.expand_dims(time=2).transpose("lon", "time", "lat").chunk(40)
    result = filters.cross_diffusion(xr.Dataset({"b": theirs}), 5, value_range=GREY).b
    assert result.dims == ("lon", "time", "lat")
    close(result.isel(time=1).T, expected, 1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("cross-diffusion", {"tau": 0.9}, "at most 0.863"),
        ("cross-diffusion", {"d": [[1, 3], [3, 1]]}, "positive definite"),
        ("cross-diffusion", {"steps": -1}, "steps"),
        ("cross-diffusion", {"value_range": (1, 1)}, "low < high"),
        ("cross-diffusion", {"tua": 0.1}, "Did you mean 'tau'"),
        ("perona-malik", {"tau": 0.3}, "at most 0.25"),
        ("adaptive", {"tau": 0.2}, "at most 0.147"),
        ("fractional", {"alpha": 2}, "1 <= alpha < 2"),
        ("median", {"size": 4}, "odd"),
    ],
)
def test_bad_settings_are_refused_with_the_bound(name, settings, message):
    with pytest.raises(InputError, match=message):
        filters.registry.check(name, settings)


def test_stopping_rule_follows_the_correlation_over_the_whole_region():
    data = image(gaps=True)
    seen = ~np.isnan(data.values)
    evolved = [equations.cross_diffusion(data.values, m, tau=0.4)[0][seen] for m in range(1, 13)]
    curve = [np.corrcoef(data.values[seen] - u, u)[0, 1] for u in evolved]
    stop = filters.optimal_steps(data.chunk(30), max_steps=12, value_range=GREY, tau=0.4)
    close(stop.curve, curve, 1e-4)
    assert stop.steps == np.argmin(curve) + 1


def test_optimum_index_factor_ranks_triples():
    bands = xr.Dataset({name: image(seed=i) * (i + 1) for i, name in enumerate("abcd")})
    (best, factor), *others = filters.optimum_index_factor(bands.chunk(32))
    values = np.array([bands[name].values.ravel() for name in best], float)
    correlations = np.abs(np.corrcoef(values))[np.triu_indices(3, 1)]
    assert best == ("b", "c", "d")
    assert factor == pytest.approx(values.std(axis=1).sum() / correlations.sum())
    assert len(others) == 3
