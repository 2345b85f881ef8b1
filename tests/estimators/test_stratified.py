import numpy as np
import pytest
from scipy import stats

import polar_lib as pl
from polar_lib.book.cases import BEYOND, CASES, PAPER
from polar_lib.book.datasets import reference
from polar_lib.estimators.convolution.method import convolve
from polar_lib.estimators.stratified.space import Space
from tests.random_models import random_problem


def assert_meets(estimate, truth, target, truth_error=0.0):
    assert np.all(estimate.rel_error <= target)
    assert np.all(np.abs(estimate.value - truth) < 4.5 * np.hypot(estimate.std_error, truth_error))


@pytest.mark.parametrize("case", [*PAPER, *BEYOND])
def test_the_first_and_last_threshold_of_each_case(case):
    stored, model = reference(case), CASES[case].model()
    target = 0.02 if case in BEYOND else 0.01 if model.independent else 0.005
    assert_meets(
        pl.stratified(model, stored.gammas[[0, -1]], seed=0), stored.value[[0, -1]], target
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_models_against_convolution(seed):
    model, gamma = random_problem(seed)
    truth = convolve(model, gamma, rtol=1e-3)
    assert_meets(pl.stratified(model, gamma, seed=seed), truth.value, 0.02, truth.std_error)


@pytest.mark.parametrize(
    ("d", "rho", "df", "tail"),
    [(100, 0.5, None, 1e-8), (10, -0.8, None, 1e-200), (10, 0.7, 4, 1e-7), (4, -0.5, 1, 1e-7)],
)
def test_full_correlation_matrices_against_closed_forms(d, rho, df, tail):
    corr = rho ** np.abs(np.subtract.outer(range(d), range(d)))
    law, copula = (stats.t(df), pl.StudentT(corr, df)) if df else (stats.norm(), pl.Gaussian(corr))
    gamma = law.isf(tail) * np.sqrt(corr.sum())
    assert_meets(pl.stratified(pl.Sum([law] * d, copula), gamma, seed=0), tail, 0.02)


@pytest.mark.filterwarnings("ignore::polar_lib.UnreliableEstimateWarning")
def test_it_is_unbiased_and_its_intervals_cover_even_with_few_samples():
    model, stored = CASES["test10"].model(), reference("test10")
    runs = [pl.stratified(model, stored.gammas[-1], R=2500, seed=seed) for seed in range(100)]
    ratios = np.array([run.value for run in runs]) / stored.value[-1]
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 10
    low, high = np.array([run.interval() for run in runs]).T
    assert np.sum((low < stored.value[-1]) & (stored.value[-1] < high)) >= 87  # 95 less 3.7 sd


@pytest.mark.filterwarnings("ignore::polar_lib.UnreliableEstimateWarning")
@pytest.mark.parametrize(("d", "R"), [(3, 1000), (12, 20_000), (100, 1000), (100, 20_000)])
def test_R_covers_every_evaluation_of_the_model(monkeypatch, d, R):
    rows, summands = [], Space.summands
    monkeypatch.setattr(Space, "summands", lambda s, v, y: rows.append(len(y)) or summands(s, v, y))
    estimate = pl.stratified(CASES["test5"].model(d), 20 * d, R=R, seed=0, workers=1)
    assert 0.9 * R < sum(rows) == estimate.R <= R
