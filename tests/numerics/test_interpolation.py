import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polar_lib.numerics.interpolation import interp_rows


@given(st.integers(0, 1000), st.integers(1, 50), st.integers(2, 30))
def test_rows_are_interpolated_as_each_would_be_alone(seed, rows, n):
    rng = np.random.default_rng(seed)
    x, y = (0.1 + rng.random((rows, n))).cumsum(axis=1) - 3, rng.normal(size=(rows, n))
    at = np.linspace(x[:, 0], x[:, -1], 7).T
    alone = np.array([np.interp(*row) for row in zip(at, x, y, strict=True)])
    assert interp_rows(at, x, y) == pytest.approx(alone, abs=1e-9)
