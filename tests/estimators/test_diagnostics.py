import numpy as np
import pytest

import polar_lib as pl
from polar_lib.book.cases import CASES
from polar_lib.book.datasets import reference
from polar_lib.book.runs import paper_polar
from polar_lib.estimators.bounds import lower_bound, upper_bound


@pytest.mark.parametrize("case", CASES)
def test_the_bounds_hold(case):
    model, stored = CASES[case].model(), reference(case)
    for gamma, truth in zip(stored.gammas, stored.value, strict=True):
        assert lower_bound(model, gamma) <= truth * (1 + 1e-6)
        assert truth <= upper_bound(model, gamma)


@pytest.mark.parametrize("method", [paper_polar, pl.asmussen_kroese])
def test_the_failure_on_test_9_is_caught(method):
    case = CASES["test9"]
    with pytest.warns(pl.UnreliableEstimateWarning, match="use stratified") as caught:
        estimate = method(case.model(), case.gammas[-1], seed=0)
    assert not estimate.reliable
    assert estimate.doubt in str(caught[0].message)
    assert "doubtful" in repr(estimate)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(pl.UnreliableEstimateWarning, match="effective sample size") as caught:
        pl.crude(CASES["test1"].model(), 25, seed=0)
    assert caught[0].filename == __file__


def test_weights_with_a_heavy_tail_are_doubted():
    with pytest.warns(pl.UnreliableEstimateWarning, match="Pareto shape"):
        paper_polar(CASES["test5"].model(), 100, seed=0)


def test_no_hits_reads_as_an_upper_bound():
    model = CASES["test1"].model()
    with pytest.warns(pl.UnreliableEstimateWarning, match="no sample hit"):
        estimate = pl.crude(model, 60, R=1000, seed=0)
    low, high = estimate.interval()
    assert (estimate.value, low, estimate.rel_error) == (0, 0, np.inf)
    assert high == pytest.approx(3.69e-3, rel=0.01)
    assert "below 0.0037" in repr(estimate)


def test_weights_that_underflow_do_not_pass_for_a_tiny_probability():
    model = pl.Sum([pl.Pareto(1, 1)] * 3, pl.Gumbel(2))
    with pytest.warns(pl.UnreliableEstimateWarning, match="lower bound"):
        estimate = pl.polar(model, 1e299, R=1000, seed=0)
    assert estimate.interval()[1] > pl.convolution(model, 1e299).value


def test_all_hits_is_not_taken_for_certainty():
    estimate = pl.crude(CASES["test1"].model(), 0.01, R=1000, seed=0)
    assert estimate.interval() == pytest.approx((1 - 3.69e-3, 1), rel=1e-4)
