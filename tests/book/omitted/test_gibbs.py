import numpy as np
import pytest
from scipy import stats

import polar_lib as pl
from polar_lib.book.omitted.gibbs import BURN_IN, pilot_draws, run_chains

UNLIKE = pl.Sum([pl.Lognormal(0, 1), pl.Pareto(1, 3), pl.Weibull(0.5, 0.4)])


def test_chains_reach_the_law_that_rejection_gives():
    rng, gamma = np.random.default_rng(0), 15
    x = UNLIKE.sample(1_000_000, rng)
    exact = x[x.sum(axis=1) > gamma]
    chains = run_chains(UNLIKE, gamma, np.tile([0.1, gamma, 0.1], (4000, 1)), BURN_IN, rng)[-1]
    for ours, theirs in zip(chains.T, exact.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


@pytest.mark.parametrize(("mix", "share"), [(True, 0.25), (False, 1.0)])
def test_only_swaps_free_the_chains_from_their_corner(mix, share):
    model, start = pl.Sum([pl.Pareto(1, 2)] * 4), np.tile([1e4, 1, 1, 1], (4000, 1))
    end = run_chains(model, 1e4, start, BURN_IN, np.random.default_rng(0), mix)[-1]
    assert np.mean(end.argmax(axis=1) == 0) == pytest.approx(share, abs=0.03)


def test_pilot_forgets_its_start_with_light_tails():
    model, gamma = pl.Sum([stats.expon()] * 5), 30
    x = pilot_draws(model, gamma, np.random.default_rng(0))
    assert x.sum(axis=1).min() > gamma
    assert np.var(x / x.sum(axis=1, keepdims=True)) == pytest.approx(stats.beta(1, 4).var(), 0.1)
