"""The front door and the risk measures, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import polar_lib as pl
from polar_lib.estimators import tail_probability as front_door

LEVELS = np.array([0.9, 1 - 1e-6])
CORR = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
SPREAD = np.sqrt(CORR.sum())
SHAPES = np.array([0.5, 1.5, 3])


def t_shortfall(df):
    return lambda x: (df + x**2) / (df - 1) * stats.t.pdf(x, df) / stats.t.sf(x, df)


def elliptical(law, copula, shortfall):
    """The sum is the same law, rescaled, and E[Xᵢ | S] is linear in S."""
    return (
        pl.Sum([law] * 3, copula),
        lambda level: SPREAD * law.isf(1 - level),
        lambda g: SPREAD * shortfall(g / SPREAD),
        CORR.sum(axis=1) / CORR.sum(),
    )


# The model, its quantile, E[S | S > γ], and each summand's share of that.
EXACT = {
    "gamma": (
        pl.Sum(map(stats.gamma, SHAPES)),
        lambda level: stats.gamma.isf(1 - level, 5),
        lambda g: 5 * stats.gamma.sf(g, 6) / stats.gamma.sf(g, 5),
        SHAPES / 5,
    ),
    "normal": elliptical(
        stats.norm(), pl.Gaussian(CORR), lambda x: stats.norm.pdf(x) / stats.norm.sf(x)
    ),
    "t, infinite variance": elliptical(stats.t(1.5), pl.StudentT(CORR, 1.5), t_shortfall(1.5)),
    "pareto, infinite variance": (
        pl.Sum([pl.Pareto(1, 1.2)]),
        lambda level: (1 - level) ** (-1 / 1.2) - 1,
        lambda g: g + (1 + g) / 0.2,
        np.ones(1),
    ),
}


def assert_agrees(estimate, truth, precision):
    assert np.shape(estimate.value) == np.shape(truth)
    assert np.all(np.abs(estimate.value - truth) < 4 * estimate.std_error)
    assert np.all(estimate.rel_error < precision)


@pytest.mark.parametrize("name", EXACT)
def test_value_at_risk(name):
    model, quantile, _, _ = EXACT[name]
    assert_agrees(pl.value_at_risk(model, LEVELS, seed=0), quantile(LEVELS), 0.005)


@pytest.mark.parametrize("name", EXACT)
def test_expected_shortfall(name):
    model, quantile, shortfall, _ = EXACT[name]
    assert_agrees(pl.expected_shortfall(model, LEVELS, seed=0), shortfall(quantile(LEVELS)), 0.02)


@pytest.mark.parametrize("name", EXACT)
def test_contributions(name):
    model, quantile, shortfall, shares = EXACT[name]
    gammas = quantile(LEVELS)
    assert_agrees(
        pl.contributions(model, gammas, seed=0), np.outer(shortfall(gammas), shares), 0.03
    )


def test_contributions_to_a_certain_event_are_the_means():
    assert_agrees(pl.contributions(EXACT["gamma"][0], -1, seed=0), SHAPES, 0.01)


@pytest.mark.parametrize("heavy", [pl.Pareto(1, 1), pl.Pareto(2, 0.3), stats.cauchy()])
def test_an_infinite_mean_is_refused(heavy):
    model = pl.Sum([pl.Lognormal(0, 3), heavy])
    for call in (pl.expected_shortfall, pl.contributions):
        with pytest.raises(ValueError, match=r"Summand 2.*infinite mean.*value_at_risk"):
            call(model, 0.99)


def test_there_are_no_contributions_to_an_impossible_event():
    with pytest.raises(ValueError, match="impossible"):
        pl.contributions(pl.Sum([stats.uniform()] * 2), 3)


@pytest.mark.parametrize(("name", "method"), [("gamma", "convolution"), ("normal", "stratified")])
def test_the_front_door_meets_its_tolerance(name, method):
    model, quantile, _, _ = EXACT[name]
    estimate = pl.tail_probability(model, quantile(LEVELS), rtol=1e-3, seed=0)
    assert_agrees(estimate, 1 - LEVELS, 0.5e-3)
    assert list(estimate.method) == [method] * 2


def test_the_front_door_simulates_when_convolution_is_too_rough():
    estimate = pl.tail_probability(pl.Sum([stats.cauchy()] * 20), 200, rtol=3e-3, seed=0)
    assert estimate.method == "stratified"
    assert_agrees(estimate, stats.cauchy.sf(10), 1.5e-3)


@pytest.mark.parametrize("name", ["gamma", "normal"])
def test_a_tolerance_out_of_reach_is_reported(monkeypatch, name):
    monkeypatch.setattr(front_door, "_MOST_DRAWS", 600_000)
    model, quantile, _, _ = EXACT[name]
    with pytest.warns(pl.UnreliableEstimateWarning, match="rtol = 1e-12 could not be met"):
        estimate = pl.tail_probability(model, quantile(0.999), rtol=1e-12, seed=0)
    assert not estimate.reliable
    assert_agrees(estimate, 1e-3, 0.01)
