"""Any continuous SciPy distribution, frozen or new-style, as a `Marginal`."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..interpolation import Table
from ..logmath import Array, quietly
from .far_tail import FarTail
from .marginals import Lognormal, Marginal, Pareto, Weibull

_BODY = np.linspace(-5.5, 4.75, 1313)  # normal scores; the far tail starts at the last, q = 1e-6
_FROZEN_NAMES = {"logccdf": "logsf", "icdf": "ppf", "iccdf": "isf"}


class SciPyMarginal(Marginal):
    """SciPy's own functions where they are sound, and `FarTail` where they are not."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        lower, upper = distribution.support()
        self._lower, self._upper = float(lower), float(upper)
        self._median = float(self._scipy("icdf", 0.5))

    def __repr__(self) -> str:
        law = self.distribution
        if not hasattr(law, "dist"):
            return str(law)
        arguments = [*map(str, law.args), *(f"{k}={v}" for k, v in law.kwds.items())]
        return f"{law.dist.name}({', '.join(arguments)})"

    @quietly()
    def _scipy(self, name: str, x: Any) -> Array:
        if hasattr(self.distribution, "ppf"):
            name = _FROZEN_NAMES.get(name, name)
        return np.array(getattr(self.distribution, name)(x), dtype=float)

    def support(self) -> tuple[float, float]:
        return self._lower, self._upper

    @cached_property
    def _tail_start(self) -> float:
        return float(self._quantile(_BODY[-1:])[0])

    @cached_property
    def _tail(self) -> FarTail:
        return FarTail(self._scipy_logpdf, self._median, self._tail_start, self._upper)

    def _scipy_logpdf(self, x: Array) -> Array:
        return self._scipy("logpdf", x)

    @cached_property
    @quietly()
    def _trusted_until(self) -> float:
        """The x up to which SciPy's survival function is used."""
        if not self._tail.usable:
            return self._upper
        x = self._tail.ilogsf(-np.array([20.0, 25, 30, 40, 70, 150, 300, 500, 690]))
        x = x[x < self._upper]
        agrees = np.abs(self._scipy("logccdf", x) - self._tail.logsf(x)) < 1e-5
        if len(x) == 0 or not agrees[:5].all():
            return self._tail_start
        return float(x[np.logical_and.accumulate(agrees)][-1])

    def _is_far(self, x: Array) -> Any:
        far = (x > self._tail_start) & (x < self._upper)
        return far & (x > self._trusted_until) if far.any() else far

    @quietly()
    def logpdf(self, x: Any) -> Array:
        x = np.asarray(x, dtype=float)
        result = self._scipy_logpdf(x)
        lost = ~(result > -700) & (x > self._tail_start) & (x < self._upper)
        if lost.any() and self._tail.usable:
            result[lost] = self._tail.logpdf(x[lost])
        result[np.isinf(x)] = -np.inf
        return result

    @quietly()
    def logsf(self, x: Any) -> Array:
        x = np.asarray(x, dtype=float)
        result: Array = np.full_like(x, -np.inf)
        low, far = x < self._median, self._is_far(x)
        high = ~(low | far | (x >= self._upper))
        if low.any():
            result[low] = np.log1p(-self._scipy("cdf", x[low]))
        if high.any():
            result[high] = self._scipy("logccdf", x[high])
        if far.any():
            result[far] = self._tail.logsf(x[far])
        return result

    def ilogsf(self, log_q: Any) -> Array:
        return self.from_score(-ndtri_exp(log_q))

    def _quantile(self, z: Array) -> Array:
        result, low = np.empty_like(z), z < 0
        result[low] = self._scipy("icdf", ndtr(z[low]))
        result[~low] = self._scipy("iccdf", ndtr(-z[~low]))
        return result

    def _unfold(self, x: Array) -> Array:
        return np.log(x - self._lower) if np.isfinite(self._lower) else x

    def _fold(self, u: Array) -> Array:
        return self._lower + np.exp(u) if np.isfinite(self._lower) else u

    @cached_property
    @quietly()
    def _body(self) -> tuple[Table, Any]:
        """A table of quantiles, and which of its cells invert `logsf` to 1e-9."""
        table = Table(_BODY, np.nan_to_num(self._unfold(self._quantile(_BODY)), neginf=-745))
        middle = (_BODY[1:] + _BODY[:-1]) / 2
        accurate = np.abs(ndtri_exp(self.logsf(self._fold(table(middle)))) + middle) < 1e-9
        return table, np.r_[False, accurate, False]

    @quietly()
    def from_score(self, z: Any) -> Array:
        z = np.asarray(z, dtype=float)
        table, accurate = self._body
        x = np.array(self._fold(table(z)))
        cell = np.clip((z - table.start) / table.step + 1, 0, table.cells + 1).astype(np.intp)
        missed = ~accurate.take(cell, mode="clip")
        far = z >= _BODY[-1]
        if far.any() and self._tail.usable:
            x[far] = self._far_quantile(log_ndtr(-z[far]))
            missed &= ~far
        if missed.any():
            x[missed] = self._quantile(z[missed])
        return x

    def _far_quantile(self, log_q: Array) -> Array:
        x = np.where(log_q == -np.inf, self._upper, self._tail.ilogsf(log_q))
        reached = self.logsf(x)
        newton = (reached - log_q) * np.exp(reached - self.logpdf(x))
        return np.where(np.abs(reached - log_q) < 0.1, x + newton, x)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.from_score(rng.standard_normal(shape[::-1]).T)


def as_marginal(distribution: Any) -> Marginal:
    """Check a user's distribution and give it the library's interface."""
    if isinstance(distribution, Marginal):
        return distribution
    kinds = {c.__name__ for c in type(getattr(distribution, "dist", distribution)).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        raise TypeError(
            "A summand is discrete, but the estimators need densities. "
            "Use a continuous distribution, such as scipy.stats.gamma(3)."
        )
    if isinstance(distribution, stats.rv_continuous):
        if distribution.numargs:
            raise TypeError(
                f"scipy.stats.{distribution.name} needs its parameters: "
                f"write {distribution.name}({distribution.shapes})."
            )
        distribution = distribution()
    if isinstance(distribution, type) or not all(
        hasattr(distribution, name) for name in ("logpdf", "cdf", "support")
    ):
        raise TypeError(
            f"{distribution!r} is not a distribution of one variable. Use Lognormal(mu, sigma), "
            "Pareto(scale, shape), Weibull(shape, scale) or a continuous SciPy distribution."
        )
    lower, upper = distribution.support()
    if np.ndim(lower) or np.ndim(upper):
        raise ValueError("A summand has array parameters. List one distribution for each summand.")
    if not lower < upper:
        raise ValueError("SciPy finds a summand's parameters invalid. Check its shape and scale.")
    marginal = SciPyMarginal(distribution)
    return _own_family(marginal) or marginal


@quietly()
def _own_family(marginal: SciPyMarginal) -> Marginal | None:
    """The library's own spelling of a SciPy law, if it has one.

    Two quantiles fix a candidate from each family, and the density confirms or rejects it, so
    the match does not depend on how the law was spelt.
    """
    if marginal.support() != (0, np.inf):
        return None
    half, quarter = marginal._scipy("iccdf", np.array([0.5, 0.25]))
    spread = np.log(quarter / half)
    alpha, beta = np.log(2) / np.log(quarter / half - 1), np.log(2) / spread
    guesses: dict[Any, tuple[float, float]] = {
        Lognormal: (np.round(np.log(half), 13), spread / stats.norm.isf(0.25)),
        Weibull: (beta, half / np.log(2) ** (1 / beta)),
        Pareto: (half / (quarter / half - 2), alpha),
    }
    for family, parameters in guesses.items():
        try:
            candidate: Marginal = family(*(float(f"{p:.12g}") for p in parameters))
        except ValueError:
            continue
        x = candidate.ilogsf(-np.geomspace(1e-6, 200, 40))
        ours = candidate.logpdf(x)
        with warnings.catch_warnings(action="ignore"):
            theirs = marginal._scipy_logpdf(x)
        if np.allclose(ours[ours > -650], theirs[ours > -650], rtol=1e-9, atol=1e-9):
            return candidate
    return None
