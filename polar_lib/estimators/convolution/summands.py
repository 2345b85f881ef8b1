"""The distinct summands of a model, and their laws given the copula's common variables."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from ...models.copulas.base import FactorModel, off_the_edges
from ...models.marginals import Marginal
from ...models.sum import Sum
from ...numerics.logmath import Array

_SCORES = np.arange(-37, 37, 1 / 128)
_MOST_FACTOR = 4  # beside a scale, the factor need not go far out

# From values of the factor and of the log scale to probabilities, a row for each pair.
Conditional = Callable[[Array, Array], Array]


def in_batches(conditional: Conditional, size: int) -> Conditional:
    """The same function, working on at most ``size`` rows at a time."""

    def batched(factor: Array, log_scale: Array) -> Array:
        batches = (slice(k, k + size) for k in range(0, len(factor), size))
        return np.concatenate([conditional(factor[rows], log_scale[rows]) for rows in batches])

    return batched


@dataclass(frozen=True)
class Summand:
    """``count`` summands that are alike, of which the first is in place ``column``."""

    law: Marginal
    given: FactorModel | None
    column: int
    count: int

    def survival(self, x: Array) -> Conditional:
        """P(X > x | the common variables). What does not depend on them is done once."""
        log_q, given = self.law.logsf(x), self.given
        if given is None:
            return lambda factor, log_scale: np.exp(log_q)[None]
        points, inside = given.prepare(off_the_edges(log_q)), log_q > -np.inf
        return lambda factor, log_scale: (
            inside * given.survival(points, factor[:, None], log_scale[:, None])
        )

    def narrowest(self, far: float) -> float:
        """How far its normal score varies, at the least, given common variables out to ``far``.

        This is the standard deviation of a normal law whose density has the same peak.
        """
        if (given := self.given) is None:
            return 1.0
        z = np.linspace(0, far, 5)[:, None]
        factor, log_scale = given.factor.from_score(z), 0 * z
        if given.log_scale:  # which makes a summand extreme by being small
            factor, log_scale = np.minimum(factor, _MOST_FACTOR), given.log_scale.from_score(-z)
        p = given.survival(given.prepare(off_the_edges(log_ndtr(-_SCORES))), factor, log_scale)
        return float((_SCORES[1] - _SCORES[0]) / np.sqrt(2 * np.pi) / np.nanmax(-np.diff(p)))


def halves(members: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Two parts of these summands, given in order. Where they pair off, one sum serves as both."""
    counts = Counter(members)
    odd = tuple(i for i, count in counts.items() if count % 2)
    half = tuple(i for i, count in counts.items() for _ in range(count // 2))
    if not half:
        return odd[: len(odd) // 2], odd[len(odd) // 2 :]
    return (odd, tuple(sorted(2 * half))) if odd else (half, half)


def distinct_summands(model: Sum) -> list[Summand]:
    given: Sequence[FactorModel | None] = (
        model.dependence.factor_models(model.d) or [None] * model.d
    )
    pairs = list(zip(model.marginals, given, strict=True))
    columns = {pair: column for column, pair in reversed(list(enumerate(pairs)))}
    return [Summand(*pair, columns[pair], count) for pair, count in Counter(pairs).items()]
