import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from polar_lib.numerics.logmath import quietly
from polar_lib.numerics.piecewise import Breaks, ScoreBreaks, in_batches

finite = st.floats(-1e305, 1e305) | st.floats(-50, 50)


@given(st.lists(finite, min_size=1, max_size=30), finite, st.sampled_from([Breaks, ScoreBreaks]))
def test_the_guide_table_finds_the_same_cell_as_a_search(breaks, centre, kind):
    breaks, sizes = np.sort(breaks), np.geomspace(1e-320, 1e308, 1500)
    beside = [np.nextafter(breaks, end) for end in (-np.inf, np.inf)]
    x = np.r_[breaks, *beside, sizes, -sizes, breaks * 1.001, centre, 0.0, -0.0, np.inf, -np.inf]
    with quietly():
        assert (kind(breaks, centre)(x) == breaks.searchsorted(x, "right")).all()


def test_batches_keep_the_shape_and_the_memory_order():
    x = np.asfortranarray(np.arange(60_000.0).reshape(-1, 3))
    assert (in_batches(np.sqrt, x) == np.sqrt(x)).all()
    assert in_batches(np.sqrt, x).flags.f_contiguous
    assert in_batches(np.sqrt, 4).shape == ()
