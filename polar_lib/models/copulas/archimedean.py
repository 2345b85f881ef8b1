"""What all Archimedean copulas share: C(u) = ψ(t₁ + … + t_d), with tᵢ = ψ⁻¹(uᵢ).

A family supplies its generator ψ, as three functions of log t, and the frailty V whose Laplace
transform is ψ. Given V the variables are independent, with P(Uᵢ ≤ u | V) = exp(-V ψ⁻¹(u))
(Marshall and Olkin, 1988).
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import log_ndtr, ndtri_exp

from ...inputs import number
from ...numerics.interpolation import Table
from ...numerics.logmath import (
    Array,
    Index,
    log1mexp,
    log1mexp_of_log,
    log_hazard_of_log,
    logaddexp,
    logsumexp,
    logsumexp_of_others,
    quietly,
)
from .base import Copula, FactorModel
from .factors import Factor, Negated

MAX_THETA = 500.0
_LOG_RANGE = 650.0  # a float holds the exponential of this, with room to spare


@cache
@quietly()
def _log_exponential() -> Table:
    """log(-log Φ(y)): the logarithm of an exponential variable that falls as the normal y rises."""
    y = np.arange(-40, 40, 1 / 128)
    return Table(y, np.where(y < 0, np.log(-log_ndtr(y)), log_hazard_of_log(log_ndtr(-y))))


@dataclass(frozen=True)
class Archimedean(Copula):
    """A one-parameter Archimedean family. Negative θ has no frailty, and needs d = 2."""

    theta: float

    theta_range: ClassVar[tuple[float, float]]
    independent_at: ClassVar[float] = 0.0
    advice: ClassVar[str] = "For negative dependence use Frank (d = 2) or Gaussian."

    def __post_init__(self) -> None:
        name, (least, most) = type(self).__name__, self.theta_range
        object.__setattr__(self, "theta", number(f"{name}'s theta", self.theta))
        if not least <= self.theta <= most:
            raise ValueError(
                f"{name}'s theta must be from {least:.9g} to {most:.9g}, not {self.theta:.9g}. "
                + (self.advice if self.theta < least else "Use a value in that range.")
            )

    @abstractmethod
    def log_t(self, log_q: Array) -> Array:
        """log ψ⁻¹(1 - q)."""

    @abstractmethod
    def log_q(self, log_t: Array) -> Array:
        """log(1 - ψ(t))."""

    @abstractmethod
    def log_derivative(self, order: int, log_t: Array) -> Array:
        """log |ψ⁽ᵏ⁾(t)|, for k = order ≥ 1."""

    @abstractmethod
    def frailty(self) -> Factor:
        """The law of log V."""

    @property
    def is_independence(self) -> bool:
        return self.theta == self.independent_at

    @property
    def has_common_variable(self) -> bool:
        return self.theta > 0

    @property
    def needs_reweighting(self) -> bool:
        return self.theta < 0

    def check_dimension(self, d: int) -> None:
        if self.theta < 0 and d > 2:
            raise ValueError(
                f"{self} has negative theta, which is supported for d = 2 only, not d = {d}. "
                "Use a positive theta, or Gaussian with negative correlations."
            )

    def log_density(self, log_q: Array) -> Array:
        log_t = self.log_t(log_q)
        joint = self.log_derivative(log_q.shape[1], logsumexp(log_t))
        return np.asarray(joint - self.log_derivative(1, log_t).sum(axis=1))

    def log_conditional_density(self, log_q: Array) -> Array:
        d, log_t = log_q.shape[1], self.log_t(log_q)
        joint = self.log_derivative(d, logsumexp(log_t))[:, None]
        others = self.log_derivative(d - 1, logsumexp_of_others(log_t))
        return joint - others - self.log_derivative(1, log_t)

    def log_conditional_tail(self, log_q: Array, index: Index, bound: Array) -> Array:
        """1 - ψ⁽ᵈ⁻¹⁾(t + h)/ψ⁽ᵈ⁻¹⁾(t), where the others add up to t and the bound gives h."""
        d, log_t, log_h = log_q.shape[1], self.log_t(log_q), self.log_t(bound)
        log_t[np.arange(len(log_t)), index] = -np.inf
        rest = logsumexp(log_t)
        drop = self.log_derivative(d - 1, rest) - self.log_derivative(d - 1, logaddexp(rest, log_h))
        # A small drop would be lost in that subtraction, so take it as h times the slope.
        middle = logaddexp(rest, log_h - np.log(2))
        log_slope = self.log_derivative(d, middle) - self.log_derivative(d - 1, middle)
        small = (drop < 1e-4) & ((log_h < rest - 7) | (drop < 1e-7))
        return np.where(small, log1mexp_of_log(log_h + log_slope), log1mexp(-drop))

    def draw(self, n: int, d: int, rng: np.random.Generator) -> Array:
        if self.theta < 0:
            return draw_pair(self, n, rng)
        exponentials = rng.standard_exponential((d, n)).T
        log_v = self.frailty().from_score(rng.standard_normal((n, 1)))
        return self.log_q(np.log(exponentials) - log_v)

    def common(self, v: Array) -> Array:
        return v if self.theta < 0 else self.frailty().from_score(v)

    def given(self, common: Array, y: Array) -> Array:
        if self.theta < 0:
            return super().given(common, y)
        return self.log_q(_log_exponential()(y) - common)

    def to_normals(self, v: Array, log_q: Array) -> Array:
        if self.theta < 0:
            return super().to_normals(v, log_q)
        return np.asarray(-ndtri_exp(log1mexp_of_log(self.log_t(log_q) + self.common(v))))

    def factor_model(self, d: int) -> FactorModel | None:
        if self.theta < 0:
            return None
        return FactorModel(
            self.frailty(), self.log_t, lambda log_t, log_v, _: -np.expm1(_minus_tv(log_t, log_v))
        )

    def survival_factor_model(self, d: int) -> FactorModel | None:
        if self.theta < 0:
            return None
        return FactorModel(
            Negated(self.frailty()),
            lambda log_q: self.log_t(log1mexp(log_q)),
            lambda log_t, minus_log_v, _: np.exp(_minus_tv(log_t, -minus_log_v)),
        )


def _minus_tv(log_t: Array, log_v: Array) -> Array:
    """-tV, for rows of t and a column of V. It need not be finite once its exponential is 0."""
    if log_t.min(initial=0) > -_LOG_RANGE and np.abs(log_v).max(initial=0) < _LOG_RANGE:
        return np.asarray(np.exp(log_t) * -np.exp(log_v))  # far fewer exponentials
    return np.asarray(-np.exp(log_t + log_v))


def draw_pair(copula: Copula, n: int, rng: np.random.Generator) -> Array:
    """Pairs whose second member solves P(beyond it | the first) = a uniform variable."""

    def excess(z: Array, first: Array, target: Array) -> Array:
        pair, second = np.column_stack([first, first]), np.ones(len(z), dtype=np.intp)
        return copula.log_conditional_tail(pair, second, log_ndtr(-z)) - target

    first, target = -rng.standard_exponential((2, n))
    root = find_root(excess, (-12.0, 12.0), args=(first, target), tolerances={"xatol": 1e-10})
    return np.column_stack([first, log_ndtr(-root.x)])
