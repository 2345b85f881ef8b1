"""The design for correlated y: a bundle of parallel lines through each likely point.

There is one point at which all summands rise together, and one for each summand's jump. Where
both matter, or a jump can lean heavily on the others, blends of the two cover the ways in between.
"""

import numpy as np
from scipy.special import log_ndtr

from ...numerics.logmath import LOG_SQRT_2PI, Array, Index, logsumexp
from . import line
from .across import AXES, Around, Single, Together, single
from .edge import Edge, unit
from .space import Space

_TURNS = 8  # of each walk
_WORK = 1e5  # turns × d², which leaves fewer turns for each jump when there are very many
_SAME = 0.4  # points this close, in standard deviations, are one point
_NEAR = 1.5  # and a bundle covers the points this close to its own
_BLENDS = (1 / 3, 2 / 3)
_HOME = 0.3  # how far along its walk a jump that strays is given a second bundle
_RESERVE = np.log(0.1)  # of their share, for blends that only guard the way to rising together
_STEEPER = 1.5  # times a jump's θ: a blend's noise is then too wide for the jump's fit to cover
_MINOR = np.log(0.02)  # rising together gets a fit of its own if it has this share of the event
_SHORT = 2.0  # standard deviations: a line's root seldom falls further short of its bundle's
_SAFETY = 0.03  # the share of points that ignore the root: S may turn back, and have another
_SLIGHT = np.log(1e-5)  # a point this much less likely than the best gets no bundle
_NEGLIGIBLE = -80  # a log share. Smaller ones leave single precision's range, which is slow


class Modes:
    # Its proposals are only local fits. Weights this uneven mean that they have missed something.
    least_evenness = 0.1
    log_dropped = -np.inf  # a line can reach any point

    def __init__(self, space: Space, gamma: float) -> None:
        self.space, self.gamma, d = space, gamma, space.model.d
        self.edge = edge = Edge(space, gamma)
        common, origin = np.eye(1, d + 1) * space.commons, np.zeros((1, d + 1))
        uphill = np.vstack([edge.gradient(origin, edge.spread(origin)), edge.root.sum(axis=0)])
        starts, distance = edge.walk(unit(unit(uphill) + common), _TURNS)
        together, nearest = starts[[distance.argmin()]], distance.min()
        alone = unit(edge.root + common)
        jumps, distance = edge.walk(alone, int(np.clip(_WORK // d**2, 3, _TURNS)))
        # A jump that slides into rising together keeps its starting point, in case it matters.
        slid = np.linalg.norm(jumps - together, axis=1) * max(nearest, 1) < _NEAR
        jumps[slid] = alone[slid]
        log_jumps = np.where(slid, -np.inf, log_ndtr(-distance))
        major = log_ndtr(-nearest) > _MINOR + logsumexp(log_jumps)
        blends = [unit(jumps + b * (together - jumps)) for b in _BLENDS]
        if not major:
            best = log_jumps.argmax()
            blends = blends[:1] if _outgrows(edge, jumps[best], blends[0][best]) else []

        # One that strays to another summand would leave its own uncovered.
        strayed = (jumps @ edge.root.T).argmax(axis=1) != np.arange(d)
        homes = unit(alone + _HOME * (jumps - alone))[strayed]
        directions = np.vstack([together, jumps, homes, *blends])
        kind = np.repeat(np.arange(2 + len(blends)), [1, d + len(homes), *[d] * len(blends)])
        distance, slope = edge.reach(directions, edge.spread(directions))
        log_mass = log_ndtr(-distance)
        blended = log_mass[1 + d + len(homes) :].reshape(-1, d)
        blended[:] = _RESERVE * major + np.minimum(blended, log_mass[1 : 1 + d])
        points = directions * np.maximum(distance, 1)[:, None]
        kept = _thin(points, log_mass, np.where(kind > 1, _NEAR, _SAME))
        self.directions, self.distance, self.slope = directions[kept], distance[kept], slope[kept]
        self.log_mass, self.group = log_mass[kept], kind[kept]
        self.together = fit = Together(edge, together[0]) if major and kept[0] == 0 else None
        if fit:
            self.directions[0] = fit.direction
            self.distance[0], self.slope[0] = fit.distance, fit.slope
        self.around = Around(edge, self.directions, self.distance)
        self.moves = self.directions @ edge.root.T
        self.cost, self.columns = np.full(len(kept), line.COST), 2 + min(AXES, d) + d + 2

    def sample(self, part: Index, u: Array, moments: bool) -> tuple[Array, Array]:
        edge, direction, moves = self.edge, self.directions[part], self.moves[part]
        noise, y = np.empty(direction.shape, np.float32), np.empty_like(moves)
        log_across, first = np.empty(len(part)), 0
        if self.together:
            first = int(np.searchsorted(part, 1))
            noise[:first], y[:first], log_across[:first] = self.together.draw(u[:first, 1:])
        noise[first:], y[first:], log_across[first:] = self.around.draw(part[first:], u[first:, 1:])

        def summands(t: Array) -> Array:
            v = noise[:, :1] + t[:, None] * direction[:, :1]
            return self.space.summands(v, t[:, None] * moves + y)

        def excess(t: Array) -> Array:
            return edge.excess(summands(t).sum(axis=1))

        root, error, _ = line.find_root(excess, self.distance[part], self.slope[part])
        usual = np.maximum(self.distance[part], 0)
        t, log_along = line.draw_beyond(root - usual, error, -usual, np.array(_SAFETY), u[:, 0])
        t += usual
        x, log_w = summands(t), -(t**2) / 2 - LOG_SQRT_2PI - log_along - log_across
        log_w += self._log_share(part, single(t[:, None] * direction + noise))
        return np.where(x.sum(axis=1) > self.gamma, log_w, -np.inf), x

    def _log_share(self, part: Index, z: Single) -> Single:
        """Any bundle might have drawn a point, so each takes a share, by the balance heuristic."""
        along, densities = self.around.locate(z)
        if self.together:
            densities[0] = self.together.log_ratio(z)
        # A line that meets the edge at t has about exp(t²/2) times the model's density there.
        densities += along * np.abs(along) / 2 + single(self.log_mass[:, None])
        # But a bundle seldom draws a point that falls well short of its own.
        densities -= np.maximum(single(self.distance[:, None] - _SHORT) - along, 0) ** 2
        densities -= densities.max(axis=0)
        total = np.exp(np.maximum(densities, _NEGLIGIBLE)).sum(axis=0)
        return single(densities[part, np.arange(len(part))] - np.log(total))


def _outgrows(edge: Edge, jump: Array, blend: Array) -> bool:
    """Whether a smaller jump, helped by all the other summands, needs a bundle of its own."""
    pair = np.array([jump, blend])
    distance, _ = edge.reach(pair, spread := edge.spread(pair))
    log_mass, theta = log_ndtr(-distance), edge.theta(pair, distance, spread)
    return bool(log_mass[1] > _MINOR + log_mass[0] and theta[1] > _STEEPER * theta[0])


def _thin(points: Array, log_mass: Array, apart: Array) -> Index:
    """The points that matter, and are at least ``apart`` from every earlier one."""
    waiting = np.flatnonzero(log_mass > log_mass.max() + _SLIGHT)
    gram = points[waiting] @ points[waiting].T
    far = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram > apart[waiting, None] ** 2
    kept: list[int] = []
    for k in range(len(waiting)):
        if far[k, kept].all():
            kept.append(k)
    return waiting[kept]
