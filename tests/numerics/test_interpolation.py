import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polar_lib.numerics.interpolation import Curve, Table, gauss_rule

cubics = st.lists(st.floats(-3, 3), min_size=4, max_size=4).map(np.polynomial.Polynomial)


@given(cubics, st.sampled_from([Table, Curve]))
def test_a_spline_is_exact_for_a_cubic_and_straight_beyond_its_ends(cubic, kind):
    grid, x = np.linspace(-1, 2, 9), np.linspace(-5, 6, 47)
    inside = x.clip(-1, 2)
    truth = cubic(inside) + cubic.deriv()(inside) * (x - inside)
    assert kind(grid, cubic(grid))(x) == pytest.approx(truth, abs=1e-10)


@given(cubics, st.floats(-3, 3), st.floats(-3, 3))
def test_two_gauss_points_integrate_a_cubic(cubic, left, right):
    nodes, weights = gauss_rule(np.array([left]), np.array([right]), 2)
    assert np.sum(weights * cubic(nodes)) == pytest.approx(cubic.integ(lbnd=left)(right), abs=1e-10)
