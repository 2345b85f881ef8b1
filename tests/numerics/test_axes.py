import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polar_lib.numerics.axes import eigen, orthonormal


@given(st.integers(3, 12), st.floats(0.1, 0.9), st.integers(0, 1000))
def test_rounding_does_not_choose_among_equal_eigenvalues(d, rho, seed):
    steps = np.abs(np.subtract.outer(range(d), range(d)))
    ring, noise = rho ** np.minimum(steps, d - steps), np.random.default_rng(seed).random((d, d))
    values, vectors = eigen(ring)
    assert vectors * values @ vectors.T == pytest.approx(ring, abs=2e-6)
    assert eigen(ring + 1e-16 * (noise + noise.T))[1] == pytest.approx(vectors, abs=1e-5)


@given(st.integers(0, 1000))
def test_rounding_does_not_complete_rows_that_depend_on_each_other(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(4, 2)) @ rng.normal(size=(2, 6))
    axes = orthonormal(rows)
    assert axes @ axes.T == pytest.approx(np.eye(4), abs=1e-12)
    assert axes[0] == pytest.approx(rows[0] / np.linalg.norm(rows[0]), abs=1e-12)
    assert orthonormal(rows + 1e-16 * rng.normal(size=rows.shape)) == pytest.approx(axes, abs=1e-5)
