import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import polar_lib as pl
from polar_lib.book.cases import CASES
from polar_lib.book.datasets import reference
from polar_lib.estimators.convolution.method import _extrapolated
from polar_lib.logmath import quietly
from tests.random_models import random_problem


def assert_honest(estimate, truth, accuracy=1e-9):
    """Accurate to 1e-4, and no further out than its own error says."""
    assert np.all(np.abs(estimate.value - truth) <= estimate.std_error + accuracy * truth)
    assert np.all(estimate.rel_error < 1e-4)


@pytest.mark.parametrize("case", CASES)
def test_every_reference_value(case):
    stored = reference(case)
    assert CASES[case].gammas == pytest.approx(stored.gammas, rel=1e-11)
    estimate = pl.convolution(CASES[case].model(), stored.gammas)
    assert_honest(estimate, stored.value, stored.rel_error)


@pytest.mark.parametrize(
    ("d", "theta", "distribution", "accuracy"),
    [
        (2, 1.2, [0.315835041363441, 0.983690398913354, 0.999748719229367], 1e-6),
        (3, 0.4, [0.190859309689430, 0.983659549676444, 0.999748708770280], 1e-3),
    ],
)
def test_values_published_by_arbenz_embrechts_and_puccetti(d, theta, distribution, accuracy):
    model = pl.Sum([pl.Pareto(1, shape) for shape in (0.9, 1.8, 2.6)[:d]], pl.Clayton(theta))
    assert_honest(pl.convolution(model, [1, 1e2, 1e4]), 1 - np.array(distribution), accuracy)


@settings(max_examples=15)
@given(st.lists(st.floats(0.3, 6), min_size=1, max_size=5), st.floats(0.1, 280))
def test_gamma_sums_at_any_depth(shapes, digits):
    total = stats.gamma(sum(shapes))
    gamma = total.isf(10.0**-digits)
    assert_honest(pl.convolution(pl.Sum(map(stats.gamma, shapes)), gamma), total.sf(gamma))


@settings(max_examples=10)
@given(st.integers(2, 12), st.floats(0, 0.95), st.floats(-2, 8))
def test_correlated_normal_sums(d, rho, z):
    model = pl.Sum([stats.norm(1, 2)] * d, pl.Gaussian(rho))
    gamma = d + 2 * z * np.sqrt(d + d * (d - 1) * rho)
    assert_honest(pl.convolution(model, gamma), stats.norm.sf(z))


def test_summands_with_infinite_means():
    gammas = np.array([10, 1e6, 1e30])
    assert_honest(pl.convolution(pl.Sum([stats.levy()] * 3), gammas), stats.levy.sf(gammas / 9))


def test_a_lower_tail_too_heavy_for_the_lattice_is_admitted():
    with pytest.warns(pl.UnreliableEstimateWarning, match="numerical error"):
        estimate = pl.convolution(pl.Sum([stats.cauchy()] * 20), 20)
    assert abs(estimate.value - 0.25) < estimate.std_error


@pytest.mark.parametrize("seed", range(8))
def test_the_lattice_agrees_with_the_single_integral(seed):
    model, gamma = random_problem(seed, dimensions=[2])
    with quietly():
        value, error = _extrapolated(model, gamma, 1e-6)
    assert_honest(pl.Estimate(value, error), pl.convolution(model, gamma).value, 1e-7)
