"""Checks that tell when an estimate, or its standard error, is not to be believed.

An importance sampler that never visits an important region reports a small error on a wrong
answer. No check on the samples alone is sure to see that, so the weights' own symptoms are
backed by bounds that hold whatever was sampled. The replication chapter measures how often the
checks miss a bad estimate and how often they query a good one.
"""

from ..estimate import Estimate
from ..models.sum import Sum
from ..weights import Weights
from .bounds import lower_bound, upper_bound

LEAST_ESS = 100
HEAVIEST_TAIL = 0.7  # Vehtari and others (2024): beyond this, means converge impractically slowly
EVEN_ENOUGH = 0.25  # with an effective sample size above this share, no tail carries much


def find_fault(model: Sum, gamma: float, estimate: Estimate, weights: Weights) -> str:
    """The first reason to doubt the estimate, or ""."""
    slack = 4 * estimate.std_error + 1e-6 * estimate.value
    if estimate.value + slack < (least := lower_bound(model, gamma)):
        return f"the estimate {estimate.value:.3g} is below {least:.3g}, a provable lower bound."
    if estimate.value - slack > (most := upper_bound(model, gamma)):
        return f"the estimate {estimate.value:.3g} is above {most:.3g}, a provable upper bound."
    if estimate.ess < LEAST_ESS:
        return f"the weights' effective sample size is only {estimate.ess:.0f}."
    if estimate.tail_shape > HEAVIEST_TAIL and estimate.ess < EVEN_ENOUGH * weights.each.n:
        return (
            f"the largest weights have Pareto shape {estimate.tail_shape:.2f}, so larger ones are "
            "probably still unseen and the error is understated."
        )
    return ""
