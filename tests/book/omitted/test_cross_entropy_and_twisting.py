import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import polar_lib as pl
from polar_lib.book.omitted.cross_entropy import cross_entropy, fit_scores
from polar_lib.book.omitted.gibbs import PILOT
from polar_lib.book.omitted.hazard_rate_twisting import hazard_rate_twisting, twist

pytestmark = pytest.mark.filterwarnings("ignore::polar_lib.UnreliableEstimateWarning")
both = pytest.mark.parametrize("method", [cross_entropy, hazard_rate_twisting])
HEAVY = pl.Sum([pl.Lognormal(0, 1), pl.Pareto(1, 3), pl.Weibull(0.5, 0.4)])


@both
def test_unbiased_for_heavy_tails(method):
    estimate, truth = method(HEAVY, [20, 60], seed=0), pl.convolution(HEAVY, [20, 60])
    assert (estimate.rel_error < 0.05).all()
    assert (np.abs(estimate.value - truth.value) < 4 * estimate.std_error).all()


def test_cross_entropy_is_unbiased_for_light_tails_and_counts_its_pilot():
    estimate = cross_entropy(pl.Sum([pl.Weibull(1, 1)] * 4), 20, R=50_000, seed=0)
    assert estimate.rel_error < 0.05
    assert abs(estimate.value - stats.gamma(4).sf(20)) < 4 * estimate.std_error
    assert estimate.R == 50_000 + PILOT


def test_score_fit_recovers_lognormals_but_never_gets_narrow():
    x = pl.Sum([pl.Lognormal(1, 2), pl.Lognormal(-1, 0.1)]).sample(50_000, 0)
    mean, spread = fit_scores(pl.Sum([pl.Lognormal(0, 1)] * 2), x)
    np.testing.assert_allclose([*mean, spread[0]], [1, -1, 2], atol=0.04)
    assert spread[1] ** 2 > 1 / 2


@pytest.mark.parametrize("hazard", [1, 10, 300])
def test_twist_minimises_the_second_moment(hazard):
    model = pl.Sum([pl.Weibull(0.5, 1)] * 4 + [pl.Weibull(0.5, 0.1)])
    best = minimize_scalar(lambda t: -5 * np.log1p(-t * t) - t * hazard, bounds=(0, 1))
    assert twist(model, hazard**2) == pytest.approx(best.x, abs=1e-4)


@both
def test_the_seed_fixes_the_answer_whatever_the_threads(method):
    one, two = (method(HEAVY, 20, R=40_000, seed=3, workers=w).value for w in (1, 2))
    assert one == two != method(HEAVY, 20, R=40_000, seed=4).value


@both
@pytest.mark.parametrize(
    "model", [pl.Sum(HEAVY.marginals, pl.Gumbel(2)), pl.Sum([stats.norm()] * 2)]
)
def test_other_models_are_refused(method, model):
    with pytest.raises(ValueError, match="independent summands that range from 0"):
        method(model, 10)
