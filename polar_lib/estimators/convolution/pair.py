"""Two summands, any copula: ℓ = Σᵢ E P(Xᵢ is the further above its median, and S > γ | X₋ᵢ)."""

import numpy as np
from scipy.special import ndtri_exp

from ...interpolation import gauss_rule
from ...logmath import LOG_SQRT_2PI, Array
from ...models.sum import Sum


def pair_probability(model: Sum, gamma: float) -> tuple[float, float]:
    """The probability and its error."""
    value, error = np.sum([_piece(model, gamma, i) for i in (0, 1)], axis=0)
    return float(value), float(error)


def _piece(model: Sum, gamma: float, i: int) -> tuple[float, float]:
    """An adaptive integral over the other summand's normal score."""
    other, lead = model.marginals[1 - i], model.medians[i] - model.medians[1 - i]

    def integrals(left: Array, right: Array) -> Array:
        z, weights = gauss_rule(left, right, 8)
        x = other.from_score(z.ravel())
        bound = np.maximum(gamma - x, x + lead)
        log_q = model.log_q(np.column_stack([x, x]))
        log_tail = model.log_conditional_tail(log_q, np.full(len(x), i), bound)
        terms = weights * np.exp(log_tail.reshape(z.shape) - z**2 / 2 - LOG_SQRT_2PI)
        return np.asarray(terms.sum(axis=1))

    # The integrand has a kink, and often a narrow peak, wherever the bound changes its nature.
    ends = np.array([model.lower[i], model.upper[i]])
    kinks = -ndtri_exp(other.logsf(np.r_[(gamma - lead) / 2, gamma - ends, ends - lead]))
    offsets = np.r_[0, 4.0 ** -np.arange(1, 9), -(4.0 ** -np.arange(1, 9))]
    edges = np.append(np.arange(-38, 38.1, 0.5), kinks[:, None] + offsets)
    edges = np.unique(edges[np.abs(edges) <= 38])
    left, right = edges[:-1], edges[1:]
    whole, value, error = integrals(left, right), 0.0, 0.0
    while len(left):
        middle = (left + right) / 2
        halves = integrals(np.append(left, middle), np.append(middle, right)).reshape(2, -1)
        change = np.abs(halves.sum(axis=0) - whole)
        split = (change > 1e-11 * (value + halves.sum())) & (right - left > 1e-9)
        split &= len(left) < 5000
        value, error = value + halves[:, ~split].sum(), error + change[~split].sum()
        left, right = np.append(left[split], middle[split]), np.append(middle[split], right[split])
        whole = halves[:, split].ravel()
    return value, error
