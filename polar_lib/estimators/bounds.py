"""What is known of ℓ(γ) = P(S > γ) without estimating it."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ..estimate import Probability
from ..inputs import SMALLEST_PROBABILITY, numbers
from ..logmath import Array, quietly
from ..models.sum import Sum

_TOO_SMALL = (
    f"the probability is below {SMALLEST_PROBABILITY:g}, the smallest that the library resolves. "
    "Use a lower threshold."
)


def check_model(model: Any) -> None:
    if not isinstance(model, Sum):
        raise TypeError(f"model must be a Sum, such as Sum([Lognormal(0, 1)] * 2), not {model!r}.")


def check_problem(model: Any, gamma: Any) -> Array:
    """The thresholds as an array, once they and the model have passed inspection."""
    check_model(model)
    return numbers("gamma", gamma)


def too_small(method: str) -> Probability:
    return Probability(0.0, SMALLEST_PROBABILITY / 1.96, method, doubt=_TOO_SMALL)


def settled(model: Sum, gamma: float, method: str) -> Probability | None:
    """The answer, if the event is certain, impossible or provably too rare for a float."""
    if gamma <= model.lower.sum():
        return Probability(1.0, 0.0, method)
    if gamma >= model.upper.sum():
        return Probability(0.0, 0.0, method)
    return too_small(method) if upper_bound(model, gamma) < SMALLEST_PROBABILITY else None


@quietly()
def common_log_q(model: Sum, gamma: Any) -> Array:
    """The log q whose quantiles, one from each summand, add up to γ; rounded up a little."""
    gamma = np.asarray(gamma)[..., None]
    z, step = np.full(gamma.shape, -8.0), 48.0
    for _ in range(3):
        step /= 32
        totals = model.columns.each("from_score", (z + step * np.arange(1, 32))[..., None])
        z += step * (totals.sum(axis=-1) <= gamma).sum(axis=-1, keepdims=True)
    return np.asarray(log_ndtr(-z[..., 0]))


def upper_bound(model: Sum, gamma: float) -> float:
    """If quantiles add up to γ, then S > γ needs some summand to exceed its own."""
    return min(1.0, model.d * float(np.exp(common_log_q(model, gamma))))


@quietly()
def lower_bound(model: Sum, gamma: float) -> float:
    """Two ways to be sure of S > γ: one summand does it alone, or all pass those quantiles."""
    others = np.where(np.eye(model.d), 0, model.lower).sum(axis=1)
    alone = np.exp(model.columns.each("logsf", gamma - others).max())
    log_q = common_log_q(model, gamma) * 1.003 - 0.003  # undo the rounding up
    together = np.exp(model.d * log_q) if model.independent else 0.0
    factors = model.dependence.factor_model(model.d)
    if factors is not None and factors.log_scale is None:
        values, log_weights = factors.factor.rule(np.arange(-8, 38, 0.1))
        each = factors.survival(factors.prepare(log_q[None]), values, 0.0)
        together = 0.95 * np.sum(np.exp(log_weights) * each**model.d)  # less quadrature error
    return float(max(alone, together))
