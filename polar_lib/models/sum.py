"""The model: S = w₁X₁ + … + w_d X_d, from marginals, a copula and weights."""

from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ..inputs import MAX_D, MAX_R, Seed, check_seed, numbers, whole
from ..numerics.logmath import Array, Index, quietly
from .columns import Columns
from .copulas.base import Copula, Independence, off_the_edges
from .copulas.reflected import reflect
from .scaled import scaled
from .scipy_marginal import as_marginal

_MOST_ATOMS = 1000  # kept of a partial sum, which bounds the work of adding the next summand's


class Sum:
    """The sum of d random variables.

    Parameters
    ----------
    marginals
        One distribution for each summand: `Lognormal`, `Pareto`, `Weibull`, or any continuous
        SciPy distribution, frozen or new-style.
    copula
        Joins the summands' distribution functions. Leave it out for independent summands.
    weights
        One number for each summand, of either sign or zero, to give Σ wᵢXᵢ. The copula joins
        the Xᵢ. Everything else, such as `sample`, then describes the terms wᵢXᵢ.

    Attributes
    ----------
    d : int
        The number of summands.
    marginals : tuple
        Their laws, each with ``pdf``, ``logpdf``, ``sf`` and ``logsf``.
    independent : bool
        Whether the summands are independent.
    """

    def __init__(
        self, marginals: Iterable[Any], copula: Copula | None = None, weights: Any = None
    ) -> None:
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
        self.d, self.copula = len(given), copula
        self._laws = [converted[id(marginal)] for marginal in given]
        self.weights = np.ones(self.d) if weights is None else _check_weights(weights, self.d)
        self.marginals = tuple(map(scaled, self._laws, self.weights.tolist()))
        joining = (copula or Independence()).for_dimension(self.d)
        # A zero weight sides with the rest, as a copula reflected whole keeps its common factor.
        self.dependence = reflect(joining, (self.weights < 0) | (self.weights <= 0).all())
        self.independent = self.dependence.is_independence
        self.columns = Columns(self.marginals)
        self.lower, self.upper = np.array([m.support() for m in self.marginals]).T

    def __repr__(self) -> str:
        weighted = zip(self.weights, self._laws, strict=True)
        shown = [repr(law) if w == 1 else f"{w:g} × {law}" for w, law in weighted]
        if self.d > 4:
            shown[2:-1] = [f"… {self.d - 3} more …"]
        return f"Sum([{', '.join(shown)}]" + (f", copula={self.copula})" if self.copula else ")")

    @cached_property
    def negated(self) -> "Sum":
        """-S, whose right tail is the left tail of S."""
        return self.times(-1.0)

    def times(self, factor: float) -> "Sum":
        """``factor`` × S."""
        return Sum(self._laws, self.copula, factor * self.weights)

    @cached_property
    def has_atoms(self) -> bool:
        return any(len(marginal.atoms()[0]) for marginal in set(self.marginals))

    @property
    def has_density(self) -> bool:
        """Whether the summands have a joint density: no atoms, and no singular correlation."""
        return self.dependence.has_density(self.d) and not self.has_atoms

    @cached_property
    def medians(self) -> Array:
        return self.columns.each("from_score", 0.0)

    @quietly()
    def total_at(self, z: Array) -> Array:
        """The sum of the summands' quantiles, at each normal score z."""
        return np.asarray(self.columns.each("from_score", z[..., None]).sum(axis=-1))

    @cached_property
    def possible_atoms(self) -> Array:
        """The sums of one atom from each summand, in order; the likeliest, if there are many."""
        values: Array = np.zeros(1)
        masses: Any = np.ones(1)
        for marginal in self.marginals:
            more, more_masses = _likeliest(*marginal.atoms())
            values, index = np.unique(np.add.outer(values, more).ravel(), return_inverse=True)
            masses = np.bincount(index, np.outer(masses, more_masses).ravel())
            values, masses = _likeliest(values, masses / masses.sum())
        return np.sort(values)

    @cached_property
    def least_size(self) -> float:
        """The size below which a value of S is as good as zero, for a relative tolerance.

        If S takes both signs it is roughly the interquartile range, and otherwise 0.
        """
        if not self.lower.sum() < 0 < self.upper.sum():
            return 0.0
        return float(np.ptp(np.quantile(self.sample(400, seed=0).sum(axis=1), [0.25, 0.75])))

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


def _likeliest(values: Array, masses: Array) -> tuple[Array, Array]:
    keep = np.argsort(masses)[-_MOST_ATOMS:]
    return values[keep], masses[keep]


def _check_weights(weights: Any, d: int) -> Array:
    values = numbers("weights", weights)
    if values.shape != (d,):
        raise ValueError(
            f"weights needs a list of {d}, one for each summand, but its length is {values.size}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"weights must be finite, not {values}.")
    return values
