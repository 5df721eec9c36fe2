"""A map against a reference, another map or an image."""

import numpy as np
import pytest
from affine import Affine
from skimage.metrics import peak_signal_noise_ratio

import cloudburn as cb
from cloudburn import accuracy
from cloudburn.grid import Grid
from tests.support.scenes import GRID, SCAR, disc, write_raster

MAP = disc(60, 80, 25).astype(np.uint8)


def test_unobserved_pixels_are_counted_apart():
    hidden = disc(60, 50, 10)
    scores = accuracy.compare(
        GRID.wrap(np.where(hidden, 255, MAP)).chunk(41), GRID.wrap(SCAR)
    ).to_json()
    mapped, truth = MAP[~hidden] == 1, SCAR[~hidden]
    assert scores["unobserved_pixels"] == [np.sum(hidden & ~SCAR), np.sum(hidden & SCAR)]
    assert scores["commission"] == pytest.approx(np.mean(~truth[mapped]))
    assert scores["omission"] == pytest.approx(np.mean(~mapped[truth]))
    assert scores["overall_accuracy"] == pytest.approx(np.mean(mapped == truth))


def test_a_reference_raster_on_another_grid(tmp_path):
    finer = Grid(GRID.crs, GRID.transform @ Affine.scale(1 / 3), (180, 450))  # the upper half
    path = write_raster(tmp_path / "truth.tif", np.kron(MAP, np.ones((3, 3), "u1"))[:180], finer)
    confusion = accuracy.compare(GRID.wrap(MAP).chunk(50), path)
    assert (confusion.kappa, confusion.counts.sum()) == (1, 60 * 150)


def test_the_stratified_sample_is_80_20_and_seeded():
    first, again, other = (
        accuracy.stratified_confusion(
            GRID.wrap(MAP).chunk(chunk), GRID.wrap(SCAR), 500, seed=seed
        ).counts
        for chunk, seed in ((500, 0), (33, 0), (500, 1))
    )
    assert first.sum(axis=0).tolist() == [100, 400]
    assert first.tolist() == again.tolist() != other.tolist()


def test_detection_by_fire_size():
    fires = SCAR | disc(10, 10, 4) | disc(110, 10, 4) | disc(100, 130, 12)
    rates = accuracy.detection_by_size(GRID.wrap(MAP | disc(10, 10, 1)).chunk(40), GRID.wrap(fires))
    assert [(rate["detected"], rate["fires"]) for rate in rates.values()] == [
        (1, 2),
        (0, 1),
        (1, 1),
    ]


def test_psnr_matches_scikit_image(cli, tmp_path):
    clean, noisy = np.random.default_rng(0).integers(0, 256, (2, *GRID.shape), np.uint8)
    ours = accuracy.psnr(GRID.wrap(noisy).chunk(50), GRID.wrap(clean))
    assert ours == pytest.approx(peak_signal_noise_ratio(clean, noisy))
    first, second = write_raster(tmp_path / "a.tif", noisy), write_raster(tmp_path / "b.tif", clean)
    assert f"{ours:.2f} dB" in cli("assess", first, "--original", second).out


def test_a_map_with_dropped_rows_has_no_hectares():
    with pytest.raises(cb.InputError, match="evenly spaced"):
        accuracy.class_hectares(GRID.wrap(MAP).isel(y=[1, 2, 3, 60, 61]))


def test_images_whose_dimensions_are_named_differently_have_no_mse():
    image = GRID.wrap(MAP)[55:65, 50:60]
    assert accuracy.mse(image, image.T) == 0
    with pytest.raises(cb.InputError, match="Rename"):
        accuracy.mse(image, image.rename(y="lat", x="lon"))
