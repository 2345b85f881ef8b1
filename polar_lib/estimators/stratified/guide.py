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

_SLACK = 1e-9  # a lattice starts and ends this far below the extreme sums, which may be atoms
_CLIFF = 0.01  # across one step of the lattice, a chance falls to no less than this share
_HALVINGS = 3  # of a step, to interpolate log h within it: rounding would err d times over
_WITHIN = 2**_HALVINGS
_CACHED = 2**16  # cells × bins × steps that fit in the processor's cache together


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
        self.order, self.steps = order, steps
        by_law, low = make_bins(space, gamma, corners, top, bins)
        self.bins = [by_law[k] for k in space.law[order]]
        low, high = low[:, space.law[order]], np.transpose([b.x[1, :, -1] for b in self.bins])
        # The earlier summands decide what is left. It matters only within the later ones' range.
        least = from_here(low) - _SLACK * (abs(gamma) + from_here(np.abs(low)))
        self.start = np.maximum(gamma - _before(high), least)
        most = from_here(high - _SLACK * (abs(gamma) + np.abs(high)))
        end = np.minimum(gamma - _before(low), most)
        self._open = end < most  # whether more than the lattice holds can be made up
        self.start[:, 0] = end[:, 0] = gamma
        self.step = np.maximum(end - self.start, 1 / LARGEST) / (steps - 2)
        self.start[:, 1:] -= self.step[:, 1:]  # the end steps stand for all below, and all above
        r = self._points(len(order) - 1, slice(None))
        scores = [space.score(v.repeat(r.shape[1], axis=0), order[-1], r.ravel()) for v in corners]
        self._last: Array = ndtr(np.negative(scores)).mean(axis=0).reshape(r.shape)

    def batches(self) -> list[slice]:
        """The cells, a few at a time."""
        size = max(_CACHED // (self.bins[0].p.shape[-1] * self.steps), 1)
        return [slice(k, k + size) for k in range(0, len(self.start), size)]

    def terms(self, cells: slice) -> Iterator[tuple[int, Array]]:
        """Each k, from the last but one backwards, and hₖ's terms by (cell, bin, lattice point)."""
        h = self._last[cells]
        for k in reversed(range(len(self.order) - 1)):
            x, p = self.bins[k].x[:, cells], self.bins[k].p[:, cells]
            terms = np.einsum("ecb,ecbr->cbr", p, self._after(k, cells, h, x))
            h = terms.sum(axis=1)
            yield k, terms

    def chance(self) -> Array:
        """Roughly, P(S > γ | v) in each cell."""
        chances = self._last[:, 0].copy()
        for cells in self.batches():
            for _, terms in self.terms(cells):
                chances[cells] = terms[..., 0].sum(axis=1)
        return chances

    def _points(self, k: int, cells: slice) -> Array:
        count = self.steps + 1 if k else 2  # before the first summand, r is always γ
        return np.asarray(self.start[cells, k, None] + self.step[cells, k, None] * np.arange(count))

    def _after(self, k: int, cells: slice, h: Array, x: Array) -> Array:
        """hₖ₊₁(r - x), for each x and each r of summand k's lattice. ``h`` is hₖ₊₁ on its own."""
        fall = np.minimum(np.fmax(h[:, 1:] / h[:, :-1], _CLIFF), 1)
        for _ in range(_HALVINGS):
            np.sqrt(fall, out=fall)
        fine = np.empty((*fall.shape, _WITHIN))
        fine[..., 0] = h[:, :-1] * np.sqrt(fall)
        for j in range(1, _WITHIN):
            np.multiply(fine[..., j - 1], fall, out=fine[..., j])
        fine[:, -1] *= self._open[cells, k + 1, None]
        start, step = self.start[cells, k + 1, None], self.step[cells, k + 1, None] / _WITHIN
        left = ((self._points(k, cells) - start) / step)[:, None] - (x / step)[..., None]
        index = left.clip(0, fine[0].size - 1, out=left).astype(np.intp)
        index += np.arange(len(h))[:, None, None] * fine[0].size
        return np.asarray(fine.take(index, mode="clip", out=left))


def _before(x: Array) -> Array:
    return np.cumsum(np.c_[np.zeros(len(x)), x[:, :-1]], axis=1)


def from_here(x: Array) -> Array:
    return np.cumsum(x[:, ::-1], axis=1)[:, ::-1]
