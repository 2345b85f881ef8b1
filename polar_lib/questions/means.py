"""The summands' means: whether they are finite, and what they are."""

from functools import lru_cache

import numpy as np

from ..models.marginals import Marginal
from ..models.sum import Sum
from ..numerics.logmath import Array
from .method import Method
from .tail_integral import tail_integral


def _has_mean(marginal: Marginal) -> bool:
    return marginal.support()[1] < np.inf or marginal.has_finite_mean()


def has_means(model: Sum) -> bool:
    """Whether every summand's upper tail has a mean. Ask ``model.negated`` of the lower."""
    return all(map(_has_mean, set(model.marginals)))


def check_means(model: Sum, what: str) -> None:
    if not has_means(model):
        i = [_has_mean(marginal) for marginal in model.marginals].index(False)
        raise ValueError(
            f"Summand {i + 1}, {model.marginals[i]}, has an infinite mean. {what} is therefore "
            "infinite. Use value_at_risk or tail_probability, which need no mean."
        )


def mean(model: Sum) -> Array:
    """Two rows: each summand's mean, and its error."""
    return np.array([_mean(marginal) for marginal in model.marginals]).T


@lru_cache(maxsize=1024)
def _mean(marginal: Marginal) -> tuple[float, float]:
    """m + E(X - m)⁺ - E(m - X)⁺, about the median m."""
    alone, method = Sum([marginal]), Method(1e-3)
    median = float(alone.medians[0])
    up, down = tail_integral(alone, median, method), tail_integral(alone.negated, -median, method)
    return float(median + up.value - down.value), float(up.std_error + down.std_error)
