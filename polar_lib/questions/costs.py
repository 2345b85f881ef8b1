"""Roughly how long each method takes, where NumPy draws a million lognormals in 0.017 s.

These come from the model and never from a clock, so a machine's speed cannot change an answer.
"""

import numpy as np

from ..estimators.convolution.method import applies_to
from ..models.copulas.elliptical import Elliptical
from ..models.sum import Sum

_PER_LAW, _OVERHEAD = 1e-3, 3  # a convolution's seconds for each distinct law, and laws' worth more
_PER_FACTOR = (1, 5, 20)  # how a convolution's time grows with its common variables
_FLAT_TO = (20, 20, 40)  # summands, up to which it hardly grows with their number
# A t copula can set huge summands against each other. That takes finer lattices, and many more of
# them if a lower tail is heavy.
_OPPOSED, _HEAVY_BELOW = 4, 64
_HEAVY = 8  # such a tail is this many times as deep at a normal score of -8 as at -4


def convolution_seconds(model: Sum) -> float:
    """For one threshold; infinite if it does not apply."""
    if not applies_to(model):
        return np.inf
    factors = model.dependence.factor_models(model.d) if model.d > 2 else None
    common = 0 if factors is None else 1 if factors[0].log_scale is None else 2
    seconds = _PER_LAW * (_OVERHEAD + len(set(model.marginals))) * _PER_FACTOR[common]
    seconds *= max(model.d / _FLAT_TO[common], 1)
    if common < 2 or not (np.isinf(model.lower).any() and np.isinf(model.upper).any()):
        return seconds
    near, far = model.medians - model.columns.each("from_score", [[-4.0], [-8.0]])
    return seconds * (_HEAVY_BELOW if (far > _HEAVY * near).any() else _OPPOSED)


def simulation_seconds(model: Sum) -> tuple[float, float]:
    """The set-up, and each unit of R. Each line is a fit to timings of the design that it gets."""
    d, copula = model.d, model.dependence
    if model.independent:
        return 0.02, 4e-8 * (d + 3)
    if copula.has_common_variable and isinstance(copula, Elliptical) and applies_to(model):
        return 0.15 + 0.01 * d, 1e-7 * (d + 3)
    if isinstance(copula, Elliptical):
        per_summand = (6e-8 if copula.has_common_variable else 2e-8) + 2e-11 * d
        return 0.1 + 8e-6 * d**2, per_summand * (d + 3)
    return 0.15, 1e-7 * (d + 3)
