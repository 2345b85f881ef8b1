"""The chance that the summands still to come make up what is left of γ, on a lattice.

With hₖ(r) = P(summands k, k + 1, … add up to more than r | v),

    hₖ(r) = Σ over bins of P(bin) hₖ₊₁(r - the bin's x).

Given the event, summand k falls in each bin in proportion to its term in that sum.
Every array's first axis is the cell's.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ...numerics.logmath import Array, Index
from .bins import make_bins
from .space import LARGEST, Space

_SLACK = 1e-9  # a lattice starts this far below the least sum, which may be an atom
_CLIFF = 0.01  # across one step of the lattice, a chance falls to no less than this share
# Where in each step log h is interpolated. Rounding to whole steps would overstate it d times over.
_WITHIN = (np.arange(8) + 0.5) / 8


class Guide:
    """Summands are taken in ``order``. Before each, r has its own lattice of ``steps``."""

    def __init__(
        self,
        space: Space,
        gamma: float,
        order: Index,
        corners: Array,
        top: float,
        bins: int,
        steps: int,
    ) -> None:
        self.space, self.order, self.corners, self.steps = space, order, corners, steps
        by_law, low = make_bins(space, gamma, corners, top, bins)
        self.bins = [by_law[k] for k in space.law[order]]
        low, high = low[:, space.law[order]], np.transpose([b.ends[1, :, -1] for b in self.bins])
        # The earlier summands decide what is left. It matters only within the later ones' range.
        least = from_here(low) - _SLACK * (abs(gamma) + from_here(np.abs(low)))
        self.start = np.maximum(gamma - _before(high), least)
        end = np.minimum(gamma - _before(low), from_here(high))
        self._open = end < from_here(high)  # whether more than the lattice holds can be made up
        self.start[:, 0] = end[:, 0] = gamma
        self.step = np.maximum(end - self.start, 1 / LARGEST) / (steps - 2)
        self.start -= self.step  # the first step stands for all below, and the last for all above

    def _points(self, k: int) -> Array:
        count = self.steps + 1 if k else 2  # before the first summand, r is always γ
        return np.asarray(self.start[:, [k]] + self.step[:, [k]] * np.arange(count))

    def terms(self) -> Iterator[Array]:
        """The terms of each hₖ by (cell, bin, lattice point), from the last k but one backwards."""
        r, last = self._points(len(self.order) - 1), self.order[-1]
        scores = [
            self.space.score(v.repeat(r.shape[1], axis=0), last, r.ravel()) for v in self.corners
        ]
        h = ndtr(np.negative(scores)).mean(axis=0).reshape(r.shape)
        count = self.steps * len(_WITHIN)
        rows = np.arange(len(r))[:, None, None] * count
        for k in reversed(range(len(self.order) - 1)):
            fall = np.log(np.fmax(h[:, 1:] / h[:, :-1], _CLIFF).clip(max=1))
            h = h[:, :-1, None] * np.exp(fall[..., None] * _WITHIN)
            h[:, -1] *= self._open[:, [k + 1]]
            start, bins = self.start[:, [k + 1]], self.bins[k]
            step = self.step[:, [k + 1]] / len(_WITHIN)
            left = ((self._points(k) - start) / step)[:, None] - (bins.ends / step)[..., None]
            index = left.clip(0, count - 1, out=left).astype(np.intp)
            index += rows
            terms = np.einsum("ecb,ecbr->cbr", bins.p, h.take(index, mode="clip"))
            h = terms.sum(axis=1)
            yield terms

    def chance(self) -> Array:
        """Roughly, P(S > γ | v)."""
        for terms in self.terms():
            h = terms[..., 0].sum(axis=1)
        return np.asarray(h)


def _before(x: Array) -> Array:
    return np.cumsum(np.c_[np.zeros(len(x)), x[:, :-1]], axis=1)


def from_here(x: Array) -> Array:
    return np.cumsum(x[:, ::-1], axis=1)[:, ::-1]
