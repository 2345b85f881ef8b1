"""Any continuous SciPy distribution, frozen or new-style, as a `Marginal`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from threading import RLock
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..logmath import Array, log1mexp, quietly
from .from_density import Body, Tail
from .marginals import Lognormal, Marginal, Pareto, Weibull

_EDGE = 4.75  # the normal score at which each tail starts: a probability of 1e-6
_FROZEN_NAMES = {"logccdf": "logsf", "icdf": "ppf", "iccdf": "isf"}
_FILTERS = RLock()


@contextmanager
def _probing() -> Iterator[None]:
    """Silence SciPy while we try a density's limits.

    Warning filters are shared, and two threads that overlapped here would leave them off.
    """
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield


class SciPyMarginal(Marginal):
    """Tables built from the density where they pass their checks, and SciPy's functions elsewhere.

    The tables are quicker, and reach further into the tail. See `from_density`.
    """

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

    def _scipy_logpdf(self, x: Array) -> Array:
        return self._scipy("logpdf", x)

    def _scipy_logsf(self, x: Array) -> Array:
        result, low = np.empty_like(x), x < self._median
        result[low] = np.log1p(-self._scipy("cdf", x[low]))
        result[~low] = self._scipy("logccdf", x[~low])
        return result

    def _scipy_quantile(self, z: Array) -> Array:
        result, low = np.empty_like(z), z < 0
        result[low] = self._scipy("icdf", ndtr(z[low]))
        result[~low] = self._scipy("iccdf", ndtr(-z[~low]))
        return result

    @cached_property
    @quietly()
    def _tables(self) -> tuple[Tail, Body, Tail, float, float]:
        """The lower tail (of -X), the body, the upper tail, and the two x where they meet."""
        with _probing():
            x = self._scipy_quantile(np.linspace(-_EDGE, _EDGE, 21))
            low = Tail(lambda x: self._scipy_logpdf(-x), -self._median, -x[0], -self._lower)
            high = Tail(self._scipy_logpdf, self._median, x[-1], self._upper)
            edge = float(log_ndtr(-_EDGE))
            for tail, start in ((low, -x[0]), (high, x[-1])):  # it may have missed a narrow bump
                tail.usable = tail.usable and bool(abs(tail.logsf(start) - edge) < 0.05)
            below = float(low.logsf(-x[0])) if low.usable else edge
            above = float(high.logsf(x[-1])) if high.usable else edge
            return low, Body(self._scipy_logpdf, self.support(), x, below, above), high, x[0], x[-1]

    @quietly()
    def logpdf(self, x: Any) -> Array:
        x = np.asarray(x, dtype=float)
        result = self._scipy_logpdf(x)
        _, _, high, _, last = self._tables
        if high.usable and (lost := ~(result > -700) & (x > last) & (x < self._upper)).any():
            result[lost] = high.logpdf(x[lost])
        result[np.isinf(x)] = -np.inf
        return result

    @quietly()
    def logsf(self, x: Any) -> Array:
        low, body, high, first, last = self._tables
        x = np.asarray(x, dtype=float)
        regions = [(x > self._lower) & (x < first), (x >= first) & (x <= last)]
        regions += [(x > last) & (x < self._upper), x >= self._upper]
        functions = [
            (lambda x: log1mexp(low.logsf(-x))) if low.usable else self._scipy_logsf,
            (lambda x: log_ndtr(-body.score(x))) if body.usable else self._scipy_logsf,
            high.logsf if high.usable else self._scipy_logsf,
            -np.inf,
        ]
        return np.asarray(np.piecewise(x, regions, functions))

    def ilogsf(self, log_q: Any) -> Array:
        return self.from_score(-ndtri_exp(log_q))

    @quietly()
    def from_score(self, z: Any) -> Array:
        low, body, high, _, _ = self._tables
        z = np.asarray(z, dtype=float)
        functions = [
            (lambda z: -low.ilogsf(log_ndtr(z))) if low.usable else self._scipy_quantile,
            (lambda z: high.ilogsf(log_ndtr(-z))) if high.usable else self._scipy_quantile,
            body.from_score if body.usable else self._scipy_quantile,
        ]
        x: Array = np.piecewise(z, [z < -_EDGE, z > _EDGE], functions)
        return x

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
        with _probing():
            theirs = marginal._scipy_logpdf(x)
        if np.allclose(ours[ours > -650], theirs[ours > -650], rtol=1e-9, atol=1e-9):
            return candidate
    return None
