"""E[Xᵢ; S > γ] by simulation, when a heavy tail would make its variance large or infinite.

Past some cap cᵢ a summand makes S > γ whatever the others do. So the model with its summands
capped has the same event, and what the cap cuts off, E(Xᵢ - cᵢ)⁺, depends on one marginal alone.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..estimate import Estimate
from ..estimators.stratified.method import conditional_means
from ..models.layer import Layer
from ..models.marginals import Marginal
from ..models.sum import Sum
from ..numerics.logmath import Array, quietly
from ..sampling.blocks import Run
from .method import Method
from .tail_integral import tail_integral

_HEAVY = 6  # a tail that falls more slowly than this power is worth capping
_WILD = 2.01  # and one that falls no faster than x⁻² has an infinite variance
_REACH = 12  # a cap is no use if it is passed e¹² times less often than the summand's own jump
_NEVER = -37.0  # the normal score below which no summand goes
_UNSEEN = (
    "a summand has an infinite variance and no cap applies, so much of its mean may lie further "
    "out than any sample. Use stop_loss or expected_shortfall for the total."
)


def simulated_means(model: Sum, gamma: float, run: Run) -> tuple[Array, Array, Estimate]:
    """Each replicate's ℓ and E[Xᵢ; S > γ], and an `Estimate` of what was found by integration."""
    caps = _caps(model, gamma)
    pairs = list(zip(model.marginals, caps.tolist(), strict=True))
    laws, cut_off, errors = zip(*(_capped(law, cap) for law, cap in pairs), strict=True)
    capped = Sum(laws, model.dependence) if np.isfinite(caps).any() else model
    probability, means, blank = conditional_means(capped, gamma, run)
    doubt = blank.doubt or (_UNSEEN if escapes_simulation(model, gamma) else "")
    known = replace(blank, value=np.array(cut_off), std_error=np.array(errors), doubt=doubt)
    return probability, probability[:, None] * means + known.value, known


@quietly()
def escapes_simulation(model: Sum, gamma: float) -> bool:
    """Whether a summand of infinite variance is left with no cap.

    Independent summands are safe, as `stratified` draws each one's jump from a longer tail.
    """
    near, far = model.columns.each("ilogsf", np.array([[-100.0], [-200.0]])) - model.medians
    wild = np.log(far / near) > 100 / _WILD
    return not model.independent and bool((wild & np.isinf(_caps(model, gamma))).any())


@quietly()
def _caps(model: Sum, gamma: float) -> Array:
    """Twice what each summand needs to pass γ alone; infinite where a cap would not help."""
    lowest = model.columns.each("from_score", _NEVER)
    others = np.where(np.eye(model.d), 0, lowest).sum(axis=1)
    caps = 2 * np.maximum(gamma - others, model.columns.each("from_score", 2.0))
    log_q, doubled = model.columns.each("logsf", np.array([caps, 2 * caps]))
    near = log_q > model.columns.each("logsf", gamma - model.medians.sum() + model.medians) - _REACH
    useful = (log_q - doubled < _HEAVY * np.log(2)) & (model.lower >= 0) & (caps > 0) & near
    return np.where(useful, caps, np.inf)


@lru_cache(maxsize=1024)
def _capped(law: Marginal, cap: float) -> tuple[Marginal, float, float]:
    """min(X, cap), and E(X - cap)⁺ with its error."""
    if cap == np.inf:
        return law, 0.0, 0.0
    beyond = tail_integral(Sum([law]), cap, Method(1e-3))
    return Layer(law, limit=cap), float(beyond.value), float(beyond.std_error)
