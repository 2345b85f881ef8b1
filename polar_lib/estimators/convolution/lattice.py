"""The sum of independent summands, each moved onto a lattice that preserves its mean.

On such a lattice a summand's survival function is the true one averaged over each cell. Adding
a summand B to a partial sum A gives

    P(A + B > k) = P(A > k) + Σⱼ P(A = j) P(B > k - j),

in which every term is positive. So a tail of 1e-300 keeps its digits, where an FFT would lose
everything below 1e-16.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...interpolation import gauss_rule
from ...logmath import Array
from ...models.copulas.base import off_the_edges
from ...models.marginals import Marginal
from ...models.sum import Sum
from ..bounds import common_log_q

_NEGLIGIBLE = 1e-9


def starting_points(model: Sum, gamma: float) -> tuple[Array, float]:
    """Where each summand's lattice starts, and the relative error from dropping what lies below.

    A summand far below its median leaves the others more to make up, so dropping it costs less
    than its own probability. That matters for a heavy lower tail, which no lattice could span.
    """
    log_q = float(common_log_q(model, gamma))
    # Under the t copula one summand's lowest values come with another's highest.
    factors = model.dependence.factor_model(model.d)
    opposed = factors is not None and factors.log_scale is not None
    below = np.geomspace(0.01, _NEGLIGIBLE * max(np.exp(log_q) if opposed else 1, 1e-20), 29)
    starts = model.columns.each("ilogsf", np.log1p(-below)[:, None])
    depth = model.medians - starts
    if opposed:
        loss = np.broadcast_to(below[:, None] / max(np.exp(log_q), 1e-300), depth.shape)
    else:
        ladder = np.geomspace(depth[depth > 0].min(), np.minimum(depth.max(), 1e300), 200)
        drops = np.append(0, common_log_q(model, gamma + ladder) - log_q)
        rarer = np.exp(drops[np.searchsorted(ladder, depth, "right")])
        loss = below[:, None] * rarer
    quartiles = model.columns.each("from_score", np.array([[-0.67], [0.67]]))
    span = max(gamma - model.medians.sum(), np.ptp(quartiles, axis=0).sum())
    enough = (loss <= _NEGLIGIBLE) | (depth > 60 * span / model.d)
    enough[-1] = True
    level, columns = enough.argmax(axis=0), np.arange(model.d)
    starts, loss = starts[level, columns], loss[level, columns]
    # Nothing is lost by starting at the support's edge, or where the others cannot make up γ.
    useless = gamma - np.where(np.eye(model.d), 0, model.upper).sum(axis=1)
    exact = np.maximum(useless, model.lower)
    near = starts - exact < 0.1 * depth[level, columns]
    return np.where(near, exact, starts), 2 * float(loss[~near].sum())


@dataclass(frozen=True)
class _Cells:
    """A quadrature rule for the cell averages of one law, shared by ``count`` summands."""

    count: int
    points: Array  # the lattice's start, then the nodes, as the caller's `prepare` left them
    weights: Array
    first_node: np.ndarray


class Lattice:
    """n + 1 cells for each summand, placed so that γ falls in the middle of the sum's last."""

    def __init__(
        self, model: Sum, gamma: float, starts: Array, n: int, prepare: Callable[[Array], Array]
    ) -> None:
        step = (gamma - starts.sum()) / (n + 0.5)
        start_of = dict(zip(model.marginals, starts, strict=True))
        self.laws = [
            self._cells(marginal, count, start_of[marginal], step, n, prepare)
            for marginal, count in Counter(model.marginals).items()
        ]

    @staticmethod
    def _cells(
        law: Marginal, count: int, start: float, step: float, n: int, prepare: Callable[..., Array]
    ) -> _Cells:
        # Cutting cells at quantiles resolves any law that is steep or singular within one.
        quantiles = (law.from_score(np.arange(-6, 38, max(64 / n, 1 / 32))) - start) / step
        quantiles = quantiles[:-1][np.diff(quantiles) < 4]
        cuts = np.r_[
            quantiles, 0.8 ** np.arange(-12, 100), np.subtract(law.support(), start) / step
        ]
        edges = np.union1d(np.arange(n + 2), cuts[(cuts > 0) & (cuts < n + 1)])
        nodes, weights = gauss_rule(edges[:-1], edges[1:], 2)
        log_q = law.logsf(start + step * np.append(0, nodes))
        first_node = 2 * np.searchsorted(edges, np.arange(n + 1))
        return _Cells(count, prepare(off_the_edges(log_q)), weights.ravel(), first_node)

    def probability(self, survival: Callable[[Array], Array]) -> float:
        """P(S > γ), given a function from prepared points to survival probabilities."""
        terms = []
        for law in self.laws:
            values = survival(law.points)
            power = np.append(values[0], np.add.reduceat(values[1:] * law.weights, law.first_node))
            for place in range(law.count.bit_length()):  # identical summands double up
                power = _add(power, power) if place else power
                if law.count >> place & 1:
                    terms.append(power)
        total = terms[0]
        for term in terms[1:]:
            total = _add(total, term)
        return float(total[-1])


def _add(a: Array, b: Array) -> Array:
    """Add two lattice variables, each held as P(· > k) for k = -1, 0, …, n."""
    result = a * b[0]
    result[1:] += _leading_convolution(np.maximum(-np.diff(a), 0), b[1:])
    return np.asarray(result)


def _leading_convolution(a: Array, b: Array) -> Array:
    """The first len(a) terms of the convolution, without the work for the rest."""
    n, result = len(a), np.zeros(len(a))
    size = max(256, n // 8)
    for k in range(0, n, size):
        block = a[k : k + size]
        padded = np.append(np.zeros(len(block) - 1), b[: n - k])
        result[k:] += np.convolve(padded, block, "valid")
    return result
