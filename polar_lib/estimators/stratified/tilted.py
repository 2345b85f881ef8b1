"""The design for summands that are independent given v: draw v, tilt, and follow a line."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from ...numerics.interpolation import rows_of
from ...numerics.logmath import LOG_SQRT_2PI, Array, Index, log1mexp, logsumexp
from . import line
from .components import Components
from .space import Space

_SHARE, _SCATTER, _JUMP = range(3)  # the ways of sampling a component
_CROOKED = 0.7  # a line with more relative variance than this does worse than none
_MINOR = 0.02  # of the event: with no more than this, the shared strata are not worth a line
_SAFETY = 0.12  # times a line's variance: the share of its points that ignore its root
_FASTEST = 1.1  # times the usual rate of decay along a line: too fast is far worse than too slow
_TIE = 1e-12  # summands this close, relatively, are equal but for rounding


class Tilted:
    # Weights this uneven mean that many summands each meet a cliff that the grid blurs.
    least_evenness = 0.05

    def __init__(self, space: Space, gamma: float) -> None:
        self.space, self.gamma = space, gamma
        self.parts = parts = Components(space, gamma)
        straight = parts.shared.variance[parts.cell] < _CROOKED
        straight &= softmax(parts.log_mass) @ ~parts.is_jump > _MINOR
        self.way = np.select([parts.is_jump, straight], [_JUMP, _SHARE], _SCATTER)
        self.log_mass, self.cost = parts.log_mass, np.where(self.way == _SHARE, line.COST, 1)
        self.log_dropped = parts.cells.log_dropped
        self.group = parts.cell + parts.is_jump * len(parts.cuts)
        # Jumps are ranked from their medians, unless that would lose an end at zero its digits.
        self.origins = np.where(space.model.upper == 0, 0, parts.medians)
        self.may_tie = space.model.has_atoms or np.isfinite(space.model.upper).any()
        self.columns = parts.cells.low.shape[1] + 1 + space.model.d

    def sample(self, part: Index, u: Array, moments: bool) -> tuple[Array, Array]:
        k = self.parts.cells.low.shape[1]
        v, log_w = self.parts.cells.draw(self.parts.cell[part], u[:, :k])
        noise, x = ndtri(u[:, k + 1 :]), np.empty_like(u[:, k + 1 :])
        draws: list[Callable[..., tuple[Array, Array]]]
        draws = [self._share, self._scatter, partial(self._jump, moments=moments)]
        for way, draw in enumerate(draws):
            if len(rows := np.flatnonzero(self.way[part] == way)):
                more, x[rows] = draw(part[rows], v[rows], rows_of(noise, rows), u[rows, k])
                log_w[rows] += more
        return log_w, x

    def _scatter(self, cell: Index, v: Array, noise: Array, u: Array) -> tuple[Array, Array]:
        """Plain exponential tilting, in the shared stratum."""
        y, stretch = self.parts.tilt(cell, noise)
        x = self.space.summands(v, y)
        hit = (x.sum(axis=1) > self.gamma) & ~self.parts.jumped(cell, y, x).any(axis=1)
        return np.where(hit, _log_ratios(noise, y, stretch).sum(axis=1), -np.inf), x

    def _share(self, cell: Index, v: Array, noise: Array, u: Array) -> tuple[Array, Array]:
        """The same, with the noise moved along a line on which the density falls as exp(-θS)."""
        shared = self.parts.shared
        direction = rows_of(shared.direction[:, self.space.law], cell)
        noise -= (noise * direction).sum(axis=1, keepdims=True) * direction

        def excess(t: Array) -> Array:
            y, _ = self.parts.tilt(cell, noise + t[:, None] * direction)
            return np.asarray(self.space.summands(v, y).sum(axis=1) - self.gamma)

        usual = shared.slope[cell]
        root, error, slope = line.find_root(excess, shared.start[cell], usual)
        rate = shared.theta[cell] * np.clip(slope, usual / 2, usual * _FASTEST)
        t, log_along = line.draw_beyond(root, error, -rate, _SAFETY * shared.variance[cell], u)
        log_w, x = self._scatter(cell, v, noise + t[:, None] * direction, u)
        return log_w - np.square(t) / 2 - LOG_SQRT_2PI - log_along, x

    def _jump(
        self, part: Index, v: Array, noise: Array, u: Array, moments: bool
    ) -> tuple[Array, Array]:
        """Lines along one summand, which must pass its cut, its rivals, and γ less the others."""
        space, parts = self.space, self.parts
        cell, index = parts.cell[part], parts.jumper(part, u)
        own, (y, stretch) = (np.arange(len(part)), index), parts.tilt(part, noise)
        x, log_ratios = space.summands(v, y), _log_ratios(noise, y, stretch)
        excess, jumped = x - rows_of(parts.medians, cell), parts.jumped(cell, y, x)
        heights = x - rows_of(self.origins, cell)
        x[own], log_ratios[own], excess[own], jumped[own] = 0, 0, 0, False
        log_w = log_ratios.sum(axis=1) - np.log(parts.own[part, index])
        log_w += self._balance(part, index, excess)

        # From `start` it is at least level with its rivals, and from `clear` it is ahead.
        rivals, needed = np.where(jumped, heights, -np.inf), self.gamma - x.sum(axis=1)
        rival, origin = rivals.max(axis=1), self.origins[cell, index]
        close = _TIE * np.nan_to_num(np.abs(rival) + np.abs(origin), posinf=0)
        start = clear = self._start(cell, v, index, np.maximum(needed, rival + origin - close))
        log_beyond, log_tied = log_ndtr(-start), np.zeros(len(part))
        if self.may_tie:  # summands that tie for the largest share the row equally
            clear = self._start(cell, v, index, np.maximum(needed, rival + origin + close))
            log_tied = -np.log1p((jumped & (rivals >= (rival - close)[:, None])).sum(axis=1))
        if moments:
            y[own], log_longer = line.draw_far(log_beyond, noise[own], longer=True)
            log_w = log_w + log_beyond + log_longer + log_tied * (y[own] < clear)
            return log_w, space.summands(v, y)
        if self.may_tie:
            log_beyond = np.logaddexp(log_beyond + log_tied, log_ndtr(-clear) + log1mexp(log_tied))
        return log_w + log_beyond, x

    def _start(self, cell: Index, v: Array, index: Index, bound: Array) -> Array:
        """The y beyond which summand ``index`` has both passed ``bound`` and jumped."""
        start, cuts = self.space.score(v, index, bound), self.parts.cuts[cell, index]
        low = start < cuts
        ceiling = self.space.score(v[low], index[low], self.parts.ceilings[cell, index][low])
        start[low] = np.clip(ceiling, start[low], cuts[low])
        return start

    def _balance(self, part: Index, index: Index, excess: Array) -> Array:
        """Any rung might have drawn a row. This is the log share of the one that did."""
        parts, cell = self.parts, self.parts.cell[part]
        densities = np.asfortranarray(parts.offsets[cell, :, index])
        for k in np.unique(parts.rung[parts.is_jump]):
            total = np.minimum(excess, parts.jumps.size[cell, k, None]).sum(axis=1)
            densities[:, k] += parts.jumps.theta[cell, k] * total
        return np.asarray(densities[np.arange(len(part)), parts.rung[part]] - logsumexp(densities))


def _log_ratios(noise: Array, y: Array, stretch: Array) -> Array:
    """The model's log density over the proposal's, for each y that a map made from noise."""
    return np.asarray((noise - y) * (noise + y) / 2 + np.log(stretch))
