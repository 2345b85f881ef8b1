"""The tables that `tilted` samples from: one component for each tilt.

The components are each cell's shared stratum, and after those, the rungs that matter.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ...models.sum import Sum
from ...numerics.interpolation import rows_of
from ...numerics.logmath import Array, Index, logsumexp
from .cells import find_cells
from .space import Space, highest_score
from .strata import find_strata, log_chance
from .tilt import Grid, Maps, tilted

_SURVEY = Grid(top=39, step=0.4, even=6)  # coarse, but it reaches any probability
_STEP = 0.11  # of the fine grid
_LEEWAY = 1.5  # the cuts are set at a cell's anchor; elsewhere, this much more is a jump as well
_LEAST = np.log(0.015)  # of a cell's samples go to each kind of stratum, whatever the tables say
_RESERVE = 0.25  # the share of jumps that go to rungs other than the likeliest
_STRAY = 5e-3  # and that go evenly to all summands, so that none is left out
_NEGLIGIBLE = np.log(1e-6)  # a rung with less of the probability is left to its neighbours
_BELOW_ATOMS = 1e-9  # of the sum's range: room in which to find a tilt


class Components:
    def __init__(self, space: Space, gamma: float) -> None:
        self.space, aim = space, _aim(space.model, gamma)
        self.cells = find_cells(
            lambda v: log_chance(*find_strata(space, aim, _SURVEY, v)[1:]), space
        )
        log_total = float(logsumexp(self.cells.log_mass))
        grid = Grid(highest_score(log_total), _STEP, even=20)
        x, self.shared, self.jumps = find_strata(space, aim, grid, self.cells.anchor)
        self.cuts, self.medians = self.shared.cut[:, space.law], x[:, space.law, grid.middle]
        ceilings = self.medians + _LEEWAY * self.shared.level[:, None]
        may_jump = np.isfinite(self.cuts)
        may_jump |= space.opposed & may_jump.any(axis=1, keepdims=True)
        self.ceilings = np.where(may_jump, ceilings, np.inf)
        ladder = self._choose_rungs(self.cells.log_mass - log_total)
        self._choose_jumpers(ladder)
        self.maps = self._make_maps(x, grid, ladder > 0)

    def _choose_rungs(self, log_cell: Array) -> Array:
        """Number the components and weigh them. Returns the rungs' shares of each cell's jumps."""
        log_rungs, count = self.jumps.log_mass, len(log_cell)
        log_both = np.logaddexp(self.shared.log_mass, log_rungs.max(axis=1))
        log_shared, log_jump = np.maximum(
            [self.shared.log_mass, log_rungs.max(axis=1)], log_both + _LEAST
        )
        log_cell = log_cell - log_both
        best = log_rungs.argmax(axis=1, keepdims=True) == np.arange(log_rungs.shape[1])
        kept = best | (log_rungs + log_cell[:, None] > _NEGLIGIBLE)
        kept &= np.isfinite(self.cuts).any(axis=1, keepdims=True)
        ladder = (1 - _RESERVE) * best + _RESERVE * softmax(log_rungs / 2, axis=1)
        ladder = np.maximum(ladder, 1e-300) * kept
        cell, rung = np.nonzero(kept)
        self.cell, self.rung = np.r_[:count, cell], np.r_[[0] * count, rung]
        self.is_jump = np.arange(len(self.cell)) >= count
        self.log_mass = np.append(log_shared, log_jump[cell] + np.log(ladder[kept]))
        self.log_mass += log_cell[self.cell]
        return np.asarray(ladder)

    def _choose_jumpers(self, ladder: Array) -> None:
        """Each summand's chance of being the one that jumps, and each rung's log density offset."""
        jumps, law = self.jumps, self.space.law
        stray = max(_STRAY, self.space.handover)
        own = softmax(jumps.log_each[..., law], axis=-1) + stray / len(law)
        own *= np.isfinite(self.ceilings[:, None])
        own = np.nan_to_num(own / own.sum(axis=-1, keepdims=True))
        self.own = own[self.cell, self.rung]
        self._edges = (np.cumsum(self.own, axis=1) + np.arange(len(self.own))[:, None]).ravel()
        self.offsets = np.log(ladder[..., None] * own) + jumps.log_m[..., law]
        self.offsets -= (jumps.log_m @ self.space.counts)[..., None]

    def _make_maps(self, x: Array, grid: Grid, kept: NDArray[np.bool_]) -> Maps:
        """Past its component's level, a summand is tilted no further."""
        x, levels = x[self.cell], np.append(self.shared.level, self.jumps.size[kept])
        typical, levels = x[..., [grid.middle]], levels[:, None, None]
        x = np.where(x - typical > levels, typical + levels, x)
        p, _ = tilted(x, grid.log_prior, np.append(self.shared.theta, self.jumps.theta[kept]))
        cuts = np.append(self.shared.cut, np.full(p[self.is_jump, :, 0].size, np.inf))
        return Maps(grid.y, p.reshape(len(cuts), -1), cuts, self.space.model.d)

    def tilt(self, part: Index, noise: Array) -> tuple[Array, Array]:
        """Rows of y from the tilted laws, and the slopes of the maps that made them."""
        return self.maps((part * len(self.space.counts) + self.space.law[:, None]).T, noise)

    def jumper(self, part: Index, u: Array) -> Index:
        return np.searchsorted(self._edges, part + u, "right") % self.space.model.d

    def jumped(self, cell: Index, y: Array, x: Array) -> NDArray[np.bool_]:
        return (y > rows_of(self.cuts, cell)) | (x > rows_of(self.ceilings, cell))


def _aim(model: Sum, gamma: float) -> float:
    """The threshold to design for: γ, unless only every summand's highest atom can pass it."""
    if not all(law.support()[1] in law.atoms()[0] for law in set(model.marginals)):
        return gamma
    top, lowest = model.upper.sum(), model.columns.each("from_score", -6.0).sum()
    return float(min(gamma, top - _BELOW_ATOMS * (top - lowest)))
