"""How far below their medians the summands are followed, and what that leaves out.

No lattice can span a heavy lower tail and still resolve the bulk. So the first one leaves out
the outcomes in which a summand lies very deep, and ever wider and coarser ones add those back,
until what is left out is provably small.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...models.sum import Sum
from ...numerics.logmath import Array
from ...sampling.bounds import common_log_q
from .blur import spacing
from .ladder import MOST_CELLS

_FIRST_DEPTH = 5  # interquartile ranges below the median, which hold all of a normal tail
_DEEPER = 4  # each further lattice reaches this many times as deep
_NEAR = 0.25  # it is worth going this much deeper to reach the support's edge, and lose nothing


class Depths:
    """``neglected`` is the share of ℓ that each summand's lowest values may be left to hold."""

    def __init__(self, model: Sum, gamma: float, neglected: float) -> None:
        self.model, self.gamma, self.neglected = model, gamma, neglected
        # Whether a low summand can only make the others lower. Under a t copula it is not so.
        factors = model.dependence.factor_model(model.d)
        self.concordant = model.independent or bool(factors and not factors.log_scale)
        quartiles = model.columns.each("from_score", ndtri([[0.25], [0.75]]))
        self.excess = gamma - model.medians.sum()
        self.depth = _FIRST_DEPTH * np.ptp(quartiles, axis=0).max()
        self.depth += max(-2 * self.excess, self.excess / model.d)

    def first(self, guess: float) -> Array:
        """The first lattice's starts, if ℓ is about ``guess`` or more."""
        return self._starts(self.depth or np.inf, guess)

    def further(self, starts: Array, value: float) -> Iterator[tuple[Array, int]]:
        """Each later lattice's starts; and cells enough that its noise adds little to ``value``."""
        model, depth, deviations = self.model, self.depth, -ndtri(min(value, 0.5))
        while 0 < _DEEPER * depth < np.inf:
            starts = np.minimum(starts, self._starts(_DEEPER * depth, value))
            span = min(self.gamma - starts.sum(), model.upper.sum() - self.gamma)
            cells = deviations * spacing(model.d) * span / (depth + self.excess)
            yield starts, int(np.fmin(cells, 2 * MOST_CELLS))
            depth *= _DEEPER

    def _starts(self, depth: float, guess: float) -> Array:
        """``depth`` below each median or lowest atom, unless nothing that matters lies so low."""
        model = self.model
        rare = self.neglected * (1 if self.concordant else guess)
        lowest = model.columns.each("from_score", ndtri(rare))
        atoms = [law.atoms()[0].min(initial=np.inf) for law in model.marginals]
        starts = np.maximum(lowest, np.minimum(model.medians - depth, atoms))
        if not self.concordant:  # a second lattice would be needed, so do its work at once
            starts = np.where(model.medians - lowest < _DEEPER * depth, lowest, starts)
        near_edge = starts - model.lower < _NEAR * (model.medians - starts)
        starts = np.where(near_edge, model.lower, starts)
        return np.asarray(starts - 1e-12 * np.abs(starts) - 1e-305)  # so that an atom there is kept

    def left_out(self, starts: Array, value: float) -> float:
        """A bound on P(S > γ, and some summand is below its start)."""
        model, depth = self.model, self.model.medians - starts
        below = -np.expm1(model.columns.each("logsf", starts))
        others = np.where(np.eye(model.d), 0, model.upper).sum(axis=1)
        below[starts + others <= self.gamma] = 0

        def made_up(deep: NDArray[np.bool_]) -> float:
            """The others must make up one of these depths, so one passes a higher quantile."""
            log_q = common_log_q(model, self.gamma + depth[deep].min(initial=np.inf))
            return model.d * float(np.exp(log_q))

        if self.concordant:
            likeliest = min(made_up(below > 0), value / max(1 - below.sum(), 1e-308))
            return float(below.sum() * likeliest)
        # A light tail starts near its median. Counted apart, it leaves the others their depth.
        slight = below <= 2 * self.neglected * value
        apart = below[slight].sum() + min(below[~slight].sum(), made_up(~slight))
        return min(float(apart), made_up(below > 0))
