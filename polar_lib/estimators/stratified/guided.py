"""A design that assumes nothing about how the sum gets large: draw v, then one summand at a time.

Each summand is drawn from about its law given the event and what is left of γ, which the `guide`
tabulates. The last is integrated out. With an exact guide every weight would be the same: this is
state-dependent importance sampling (Blanchet and Glynn, 2008).
"""

from itertools import product

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ...models.copulas.base import off_the_edges
from ...numerics.logmath import Array, Index, logsumexp
from ...sampling.bounds import bounds
from . import line
from .across import Single
from .cells import find_cells
from .guide import Guide, from_here
from .space import Space, highest_score

_SURVEY = 32, 48  # the bins and steps with which cells are chosen
_BINS = 32, 64, 128  # powers of two, for the search: the most that leave a step for each bin
_STEPS = 64, 512  # the least and the most
_ENTRIES = 2**22  # in all the tables, which bounds their time and memory
_STRAY = 0.01  # of the samples put some summand in any bin at all, whatever the guide says
_RAMP = 0.3  # a bin gets this much of the next one's share, in case it holds the foot of a cliff

Tails = Array | Single


class Guided:
    # Weights this uneven mean that the lattice is too coarse for the event.
    least_evenness = 0.05

    def __init__(self, space: Space, gamma: float) -> None:
        self.space, self.gamma, d = space, gamma, space.model.d
        top = highest_score(np.log(bounds(space.model, gamma)[0]))
        # The longest tail goes last, where it is dealt with exactly; and best is one with no end.
        reach = space.model.columns.each("from_score", top) - space.model.medians
        self.order = order = np.lexsort([reach, np.isinf(space.model.upper)])
        self.most_to_come = from_here(space.model.upper[None, order[1:]])[0]

        def log_chance(v: Array) -> Array:
            return np.log(Guide(space, gamma, order, v[None], top, *_SURVEY).chance() + 1e-300)

        self.cells = cells = find_cells(log_chance, space)
        top = min(top, highest_score(float(logsumexp(cells.log_mass))))
        sides = product([False, True], repeat=space.commons)
        corners = [np.where(s, cells.high, cells.low) if s else cells.anchor for s in sides]
        room = _ENTRIES // (len(cells.low) * d)
        bins = max((count for count in _BINS if count**2 <= room), default=_BINS[0])
        steps = int(np.clip(room // bins, *_STEPS))
        self.guide = Guide(space, gamma, order, np.array(corners), top, bins, steps)
        self.tables = _tables(self.guide)
        self.log_mass, self.group = cells.log_mass, np.arange(len(cells.low))
        self.cost, self.columns = np.ones_like(self.group), cells.low.shape[1] + d

    def sample(self, part: Index, u: Array, moments: bool) -> tuple[Array, Array]:
        space, k = self.space, self.cells.low.shape[1]
        v, log_w = self.cells.draw(part, u[:, :k])
        x, y = np.zeros_like(u[:, k:]), np.zeros_like(u[:, k:])
        given, left = space.given(v), np.full(len(part), self.gamma)
        for place, i in enumerate(self.order[:-1]):
            y[:, i], ratio = self._draw(place, part, v, left, u[:, k + place])
            x[:, i] = space.summand(i, given, y[:, i, None])[:, 0]
            left, log_w = np.where(ratio > 0, left - x[:, i], left), log_w + np.log(ratio)
        last = self.order[-1]
        log_beyond = log_ndtr(-space.score(v, last, left))
        if moments or space.copula.needs_reweighting:
            y[:, last], log_longer = line.draw_far(log_beyond, ndtri(u[:, -1]), moments)
            x[:, last] = space.summand(last, given, y[:, last, None])[:, 0]
            log_w += log_longer
        if space.copula.needs_reweighting:
            log_w += space.copula.log_density(off_the_edges(log_ndtr(-y)))
        return log_w + log_beyond, x

    def _draw(self, k: int, cell: Index, v: Array, left: Array, u: Array) -> tuple[Array, Array]:
        """The k-th y: its bin from the table, and the rest from its own law. Also its weight."""
        guide, (_, steps, edges) = self.guide, self.tables[k].shape
        step = ((left - guide.start[cell, k]) / guide.step[cell, k]).clip(0, steps - 1)
        guided = self.tables[k], (cell * steps + step.astype(np.intp)) * edges
        own, possible = (guide.bins[k].tail, cell * edges), np.ones(1)
        if self.most_to_come[k] < np.inf:  # a y that leaves too much is ruled out exactly
            least = self.space.score(v, self.order[k], left - self.most_to_come[k])
            possible, _ = _carry(ndtr(-least), *own, *guided)
        tail, ratio = _carry(possible * u, *guided, *own)
        return -ndtri(np.maximum(tail, 1e-300)), possible * ratio


def _carry(p: Array, source: Tails, row: Index, target: Tails, other: Index) -> tuple[Array, Array]:
    """Tail probabilities in one table as those of the same points in another; and the slope.

    Each p has its own row of each table, which starts at the flat index ``row`` or ``other``.
    """
    at, stride = row.copy(), source.shape[-1] - 1
    while stride := stride // 2:
        at += stride * (source.take(at + stride, mode="clip") >= p)
    high, low = source.take([at, at + 1]).astype(float, copy=False)
    at += other - row
    above, beyond = target.take([at, at + 1]).astype(float, copy=False)
    slope = (above - beyond) / (high - low)
    return beyond + slope * (p - low), slope


def _tables(guide: Guide) -> list[Single]:
    """For each summand but the last, the chance of drawing above each bin's lower edge.

    The axes are (cell, step of the lattice, edge).
    """
    (count, d), bins = guide.start.shape, guide.bins[0].p.shape[-1]
    later = np.empty((d - 2, count, guide.steps, bins + 1), np.float32)  # one array is quicker
    tables = [np.empty((count, 1, bins + 1), np.float32), *later]  # at first, all of γ is left
    # One product adds the strays to every bin, and sums the bins above each edge.
    running_sum = (np.eye(bins) + _STRAY / d / bins) @ np.tri(bins, bins + 1)
    for cells in guide.batches():
        for k, terms in guide.terms(cells):
            odds, p = terms[..., 1:] + terms[..., :-1], guide.bins[k].p[:, cells].sum(axis=0)
            ramp = _RAMP * np.fmin(p[:, :-1] / p[:, 1:], 1)[..., None] * odds[:, 1:]
            np.maximum(odds[:, :-1], ramp, out=odds[:, :-1])
            above = (odds + 1e-300).mT @ running_sum
            np.divide(above, above[..., :1], out=tables[k][cells])
    return tables
