"""The Frank copula: dependence of either sign, and in neither extreme."""

import numpy as np

from ...logmath import (
    Array,
    log1mexp,
    log1mexp_of_log,
    log_expm1_of_log,
    log_hazard_of_log,
    log_log1p_of_log,
    logaddexp,
)
from .archimedean import MAX_THETA, Archimedean
from .factors import Factor, logarithmic
from .polynomials import eulerian


def _log_expm1(theta: float, log_a: Array | float = 0.0) -> Array:
    """log |e^(θa) - 1|."""
    return (log_expm1_of_log if theta > 0 else log1mexp_of_log)(np.log(abs(theta)) + log_a)


class Frank(Archimedean):
    """Generator ψ(t) = -log(1 - (1 - e^-θ) e^-t)/θ, for ``theta`` from -500 to 500.

    0 is independence, and negative values need d = 2. The paper follows Mathematica, whose
    parameter is e^-θ.
    """

    theta_range = (-MAX_THETA, MAX_THETA)
    advice = "Use a value in that range."

    def log_t(self, log_q: Array) -> Array:
        log_gap = _log_expm1(self.theta, log_q) - _log_expm1(self.theta)  # 1 - e^-t
        log_t = log_hazard_of_log(log_gap)
        low = log_gap > -1e-3  # where e^-t is small, get it from u instead
        log_t[low] = np.log(_log_expm1(-self.theta) - _log_expm1(-self.theta, log1mexp(log_q[low])))
        return log_t

    def log_q(self, log_t: Array) -> Array:
        log_theta_q = log_log1p_of_log(_log_expm1(self.theta) + log1mexp_of_log(log_t))
        return np.asarray(np.minimum(log_theta_q - np.log(self.theta), -1e-300))

    def log_derivative(self, order: int, log_t: Array) -> Array:
        """|z/θ| Aₖ₋₁(z)/(1 - z)ᵏ, with z = (1 - e^-θ) e^-t."""
        t = np.exp(log_t)
        log_z = _log_expm1(-self.theta) - t
        log_one_minus_z = logaddexp(log1mexp_of_log(log_t), -self.theta - t)
        polynomial = eulerian(order - 1)(log_z) if order > 2 else 0.0
        return np.asarray(log_z - np.log(abs(self.theta)) + polynomial - order * log_one_minus_z)

    def frailty(self) -> Factor:
        return logarithmic(self.theta)
