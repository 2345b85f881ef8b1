"""The model: S = X₁ + … + X_d, from marginals and a copula."""

from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ..inputs import MAX_D, MAX_R, Seed, check_seed, whole
from ..logmath import Array, Index, quietly
from .columns import Columns
from .copulas.base import Copula, Independence, off_the_edges
from .scipy_marginal import as_marginal


class Sum:
    """The sum of d continuous random variables.

    Parameters
    ----------
    marginals
        One distribution for each summand: `Lognormal`, `Pareto`, `Weibull`, or any continuous
        SciPy distribution, frozen or new-style.
    copula
        Joins the summands' distribution functions. Leave it out for independent summands.

    Attributes
    ----------
    d : int
        The number of summands.
    marginals : tuple
        Their laws, each with ``pdf``, ``logpdf``, ``sf`` and ``logsf``.
    independent : bool
        Whether the summands are independent.
    """

    def __init__(self, marginals: Iterable[Any], copula: Copula | None = None) -> None:
        if not isinstance(marginals, Iterable) or isinstance(marginals, str):
            raise TypeError("Sum takes a list of distributions, such as [Lognormal(0, 1)] * 3.")
        given = list(islice(marginals, MAX_D + 1))
        if not given:
            raise ValueError("A Sum needs at least one summand, such as Sum([Lognormal(0, 1)]).")
        if len(given) > MAX_D:
            raise ValueError(f"A Sum may have at most d = {MAX_D:,} summands.")
        if not isinstance(copula, Copula | None):
            raise TypeError(f"copula must be None or a copula such as Gumbel(1.5), not {copula!r}.")
        distinct = {id(marginal): marginal for marginal in given}
        converted = {key: as_marginal(marginal) for key, marginal in distinct.items()}
        self.marginals = tuple(converted[id(marginal)] for marginal in given)
        self.d = len(given)
        self.copula = copula
        self.dependence = (copula or Independence()).for_dimension(self.d)
        self.independent = self.dependence.is_independence
        self.columns = Columns(self.marginals)
        self.lower, self.upper = np.array([m.support() for m in self.marginals]).T

    def __repr__(self) -> str:
        shown = [repr(m) for m in self.marginals]
        if self.d > 4:
            shown[2:-1] = [f"… {self.d - 3} more …"]
        return f"Sum([{', '.join(shown)}]" + (f", copula={self.copula})" if self.copula else ")")

    @cached_property
    def medians(self) -> Array:
        return self.columns.each("from_score", 0.0)

    def sample(self, n: int, seed: Seed = None) -> Array:
        """n draws of (X₁, …, X_d), one to a row."""
        rng = seed if isinstance(seed, np.random.Generator) else None
        return self.draw(whole("n", n, 0, MAX_R), rng or np.random.default_rng(check_seed(seed)))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.draw_with_log_q(n, rng)[0]

    @quietly()
    def draw_with_log_q(self, n: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
        """n rows of summands and, if there is a copula, the `log_q` that it drew for them."""
        if self.independent:
            return self.columns.draw(n, rng), None
        log_q = self.dependence.draw(n, self.d, rng)
        return self.columns.each("ilogsf", log_q), off_the_edges(log_q)

    @quietly()
    def logpdf(self, x: Any) -> Array:
        """The logarithm of the joint density at each row of x."""
        points = np.asarray(x, dtype=float)
        if points.shape[-1:] != (self.d,):
            raise ValueError(f"Each point needs d = {self.d} coordinates; got {points.shape}.")
        rows = points.reshape(-1, self.d)
        terms = self.columns.each("logpdf", rows)
        density = terms.sum(axis=1)
        if not self.independent:
            density += self.dependence.log_density(self.log_q(rows))
        return np.where(terms.min(axis=1) == -np.inf, -np.inf, density).reshape(points.shape[:-1])

    def log_q(self, x: Array) -> Array:
        """log P(Xᵢ > xᵢ) for every entry."""
        return off_the_edges(self.columns.each("logsf", x))

    @quietly()
    def log_conditional_tail(self, others: Array | None, index: Index, bound: Array) -> Array:
        """log P(Xᵢ > bound | the others, given by their `log_q`), for each row's i = index."""
        log_q = self.columns.chosen("logsf", index, bound)
        if others is None:
            return log_q
        tail = self.dependence.log_conditional_tail(others, index, off_the_edges(log_q))
        return np.where((log_q == 0) | (log_q == -np.inf), log_q, tail)
