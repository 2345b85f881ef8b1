"""Checks that tell when an estimate, or its standard error, is not to be believed.

An importance sampler that never visits an important region reports a small error on a wrong
answer. No check on the samples alone is sure to see that, so the weights' own symptoms are
backed by bounds that hold whatever was sampled, and by a second method where one is cheap. The
replication chapter measures how often the checks miss a bad estimate and query a good one.
"""

from dataclasses import replace

import numpy as np

from ..estimate import Estimate
from ..models.sum import Sum
from .bounds import bounds, unresolved

LEAST_ESS = 100
HEAVIEST_TAIL = 0.7  # Vehtari and others (2024): beyond this, means converge impractically slowly
EVEN_ENOUGH = 0.25  # with an effective sample size above this share, no tail carries much
TOO_FAR = 4.5  # standard errors: a sound estimate strays so far once in 150,000
NEAR_MISS = 0.4  # of the value: an interval that misses by less still has the right size
UNSAMPLED = "the places that were left unsampled may hold more probability than was found."
_MOST_UNRESOLVED = 1e-3  # of the value: the default tolerance
_TRIFLING = 1e-6  # of the value: no check is trusted to more than six digits


def vetted(
    model: Sum, gamma: float, estimate: Estimate, remedy: str = "Use stratified."
) -> Estimate:
    """An estimate of P(S > γ) by any method, held against what the model alone can tell.

    The marginals' own errors are added to its error. If it breaks a bound, or rests on a tail that
    is not known, its doubt says so. Otherwise its doubt is kept.
    """
    value, unseen = float(estimate.value), unresolved(model)
    error = estimate.std_error + value * sum(m.precision for m in model.marginals) + unseen
    slack = TOO_FAR * error + _TRIFLING * value
    (least, most), doubt = bounds(model, gamma), estimate.doubt
    if unseen > _MOST_UNRESOLVED * value:
        law = max(model.marginals, key=lambda marginal: marginal.unresolved[1])
        doubt = (
            f"the tail of {law} is not known below {law.unresolved[1]:.1g}. No method can do "
            "better until that law has an accurate density or survival function."
        )
    elif value + slack < least:
        doubt = f"the estimate {value:.3g} is below {least:.3g}, a provable lower bound. {remedy}"
    elif value - slack > most:
        doubt = f"the estimate {value:.3g} is above {most:.3g}, a provable upper bound. {remedy}"
    return replace(estimate, std_error=error, doubt=doubt)


def find_fault(
    estimate: Estimate, n: int, second: Estimate | None, least_evenness: float = 0.0
) -> str:
    """A reason to doubt the mean of n weights, or "".

    Symptoms in the weights are only grounds for suspicion. A ``second`` estimate by another
    method can convict without them, and if it is the more precise it can acquit in spite of them.
    """
    symptom = _symptom(estimate, n, max(least_evenness * n, LEAST_ESS))
    if second is None or second.doubt:
        return symptom
    gap = abs(float(estimate.value - second.value))
    error = np.hypot(estimate.std_error, second.std_error)
    if gap > TOO_FAR * error and gap > _TRIFLING * second.value:
        found = f"{second.method} gives {second.value:.7g}, {gap / error:.3g} standard errors away."
        return f"{symptom} A check by {found}" if symptom else f"a check by {found}"
    close = gap <= 1.96 * estimate.std_error or gap <= NEAR_MISS * second.value
    return "" if close and second.std_error < estimate.std_error / 2 else symptom


def _symptom(estimate: Estimate, n: int, least_ess: float) -> str:
    if estimate.ess < least_ess:
        return f"the weights' effective sample size is only {estimate.ess:.0f}."
    if estimate.tail_shape > HEAVIEST_TAIL and estimate.ess < EVEN_ENOUGH * n:
        return (
            f"the largest weights have Pareto shape {estimate.tail_shape:.2f}, so larger ones are "
            "probably still unseen and the error is understated."
        )
    return ""
