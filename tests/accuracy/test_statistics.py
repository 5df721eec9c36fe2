"""Statistics against published answers and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.inter_rater import cohens_kappa

from cloudburn import accuracy
from tests.support.scenes import GRID, SCAR, disc

MAP = disc(60, 80, 25).astype(np.uint8)


def test_kappas_known_answer():
    confusion = accuracy.Confusion([[0, 4, 1], [0, 8, 0], [0, 1, 5]])
    assert (confusion.kappa, confusion.kappa_variance**0.5) == pytest.approx(
        (0.4842, 0.1380), abs=1e-4
    )


@given(st.integers(0, 999), st.integers(2, 6))
def test_kappa_matches_statsmodels(seed, classes):
    counts = np.random.default_rng(seed).integers(1, 200, (classes, classes))
    ours, theirs = accuracy.Confusion(counts), cohens_kappa(counts)
    assert (ours.kappa, ours.kappa_variance) == pytest.approx((theirs.kappa, theirs.var_kappa))
    assert ours.kappa_interval == pytest.approx((theirs.kappa_low, theirs.kappa_upp), abs=1e-6)


@pytest.mark.parametrize("correction", [False, True])
def test_mcnemar_matches_statsmodels(correction):
    other = disc(58, 61, 25)
    right = (MAP == SCAR).ravel(), (other == SCAR).ravel()
    theirs = mcnemar(np.histogram2d(*right, 2)[0], exact=False, correction=correction)
    maps = (GRID.wrap(values.astype(np.uint8)).chunk(50) for values in (MAP, other, SCAR))
    ours = accuracy.mcnemar(*maps, correction=correction)
    assert (ours.chi_square, ours.p_value) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_olofssons_example():
    counts = [[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]]
    area, margin = accuracy.estimate_area(counts, np.array([200, 150, 3200, 6450]) * 90)
    assert area == pytest.approx([21_158, 11_686, 285_770, 581_386], abs=1)
    assert margin == pytest.approx([6158, 3756, 15_510, 16_282], abs=1)
