import numpy as np
import pytest
from scipy import stats

import polar_lib as pl
from polar_lib.book.omitted.bernstein import Bernstein, components, highest_order


@pytest.mark.parametrize(("d", "order"), [(2, 0), (2, 7), (3, 5), (6, 3)])
def test_there_is_one_component_for_each_grid_point(d, order):
    alpha = Bernstein(pl.Sum([pl.Lognormal(0, 1)] * d), 10, order).alpha
    assert len(np.unique(alpha, axis=0)) == len(alpha) == components(d, order)
    assert (alpha.sum(axis=1) == order + d).all()
    assert highest_order(d, len(alpha)) == order


def test_it_converges_to_the_angular_density():
    model, s = pl.Sum([stats.gamma(2), stats.gamma(3)]), np.full(9, 10.0)
    share = np.linspace(0.1, 0.9, 9)
    theta, exact = np.column_stack([share, 1 - share]), stats.beta(2, 3).logpdf(share)
    coarse, fine = (np.abs(Bernstein(model, 10, m).logpdf(theta, s) - exact) for m in (20, 400))
    assert fine.max() < coarse.max() / 10


@pytest.mark.filterwarnings("ignore::polar_lib.UnreliableEstimateWarning")
@pytest.mark.parametrize("d", [2, 3])
def test_it_is_unbiased(d):
    model = pl.Sum([pl.Lognormal(-i / 5, 1) for i in range(d)])
    estimate = pl.polar(model, 30, seed=0, angular=Bernstein(model, 30, 30))
    assert estimate.rel_error < 0.01
    assert abs(estimate.value - pl.convolution(model, 30).value) < 4 * estimate.std_error


def test_a_huge_mixture_is_refused():
    with pytest.raises(ValueError, match="Use order 11 or lower"):
        Bernstein(pl.Sum([pl.Lognormal(0, 1)] * 12), 50, 100)
