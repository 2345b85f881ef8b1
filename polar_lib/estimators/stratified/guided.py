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
from .cells import Cells, find_cells
from .guide import Guide, from_here
from .held import Held, fine_enough
from .space import Space, highest_score
from .tails import carry, make_tables

_SURVEY = 20, 48  # the bins and steps with which cells are chosen
_BINS = 32, 64, 128  # powers of two, for the search: the most that leave a step for each bin
_STEPS = 96, 512  # the least and the most
_ENTRIES = 2**22  # in all the tables, which bounds their time and memory


def _corners(space: Space, cells: Cells) -> Array:
    """The values of v for which each cell's tables are made.

    If one variable moves all summands the same way, the event at a steep cell's best end contains
    that at any other v. A table for that end alone bounds the weights, even if a frailty steps.
    """
    sides = product([False, True], repeat=space.commons)
    corners = np.array([np.where(s, cells.high, cells.low) if s else cells.anchor for s in sides])
    steep = (corners == cells.anchor).any(axis=0)
    return np.where(steep & (space.commons == 1 and not space.opposed), cells.anchor, corners)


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

        self.held = Held(space, find_cells(log_chance, space, fine_enough(space)))
        self.cells = cells = self.held.cells
        top = min(top, highest_score(float(logsumexp(cells.log_mass))))
        room = _ENTRIES // (len(cells.low) * d)
        bins = max((count for count in _BINS if count**2 <= room), default=_BINS[0])
        steps = int(np.clip(room // bins, *_STEPS))
        self.guide = Guide(space, gamma, order, _corners(space, cells), top, bins, steps)
        self.tables = make_tables(self.guide)
        self.log_mass, self.group = cells.log_mass, np.arange(len(cells.low))
        self.log_dropped = cells.log_dropped
        self.cost, self.columns = np.ones_like(self.group), cells.low.shape[1] + d

    def sample(self, part: Index, u: Array, moments: bool) -> tuple[Array, Array]:
        space, k = self.space, self.cells.low.shape[1]
        v, log_w = self.cells.draw(part, u[:, :k])
        x, y = np.zeros_like(u[:, k:]), np.zeros_like(u[:, k:])
        common, left = space.common(v), np.full(len(part), self.gamma)
        for place, i in enumerate(self.order[:-1]):
            y[:, i], ratio = self._draw(place, part, v, left, u[:, k + place])
            x[:, i] = space.summand(i, common, y[:, i, None])[:, 0]
            left, log_w = np.where(ratio > 0, left - x[:, i], left), log_w + np.log(ratio)
        last, (v, log_released) = self.order[-1], self.held.release(part, v, y, u[:, k - 1])
        log_w, log_beyond = log_w + log_released, log_ndtr(-space.score(v, last, left))
        if moments or space.copula.needs_reweighting:
            y[:, last], log_longer = line.draw_far(log_beyond, ndtri(u[:, -1]), moments)
            x[:, last] = space.summand(last, space.common(v), y[:, last, None])[:, 0]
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
            possible, _ = carry(ndtr(-least), *own, *guided)
        tail, ratio = carry(possible * u, *guided, *own)
        return -ndtri(np.maximum(tail, 1e-300)), possible * ratio
