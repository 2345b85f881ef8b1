"""The edge of the event when the y are correlated, and its likeliest points.

Here v and y are written in independent standard normal variables z: first v, and then the y's
principal components, largest first. A point is likely if it is near the origin, so we walk along
the edge towards the origin, turning each time to the gradient of the sum (Hasofer and Lind, 1974).
Many skewed summands add up to far more than their medians do, so the sum is first averaged over
the noise that will be sampled around it.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_ndtr

from ...numerics.axes import eigen
from ...numerics.logmath import LOG_SQRT_2PI, Array
from .space import LARGEST, Space

_FURTHEST = 40.0  # a normal score beyond any probability that a float can hold
_HALVINGS = 8
_NODES, _WEIGHTS = np.array([-1, 0, 1]) * 3**0.5, np.array([1, 4, 1]) / 6  # Gauss and Hermite's
_LEAST_SPREAD = 0.1  # so that a slope is never taken between two equal points
_STEP = 0.05  # of differences in z
_SCORES = np.linspace(-_FURTHEST, _FURTHEST, 1601)


class Edge:
    def __init__(self, space: Space, gamma: float) -> None:
        self.space = space
        # The nudged axes only turn the exact square root, so y keeps its law.
        values, exact = np.linalg.eigh(matrix := space.copula.correlation(space.model.d))
        half = exact * np.sqrt(np.where(values > 1e-12, values, 0)) @ exact.T
        vectors = eigen(matrix)[1][:, ::-1]
        self.root = np.pad(half @ vectors, ((0, 0), (1, 0)))  # y = root z
        self.own = block_diag(1, vectors)  # the orthogonal axes that are closest to v and the y
        self._totals = space.model.columns.each("from_score", _SCORES[:, None]).sum(axis=1)
        self._level = np.interp(gamma, self._totals.clip(-1e300, 1e300), _SCORES)

    def excess(self, total: Array) -> Array:
        """How far a sum is past γ, on a scale along which lines are nearly straight.

        The scale is the normal score that, given to every summand, would make that sum.
        """
        return np.asarray(np.interp(total, self._totals.clip(-1e300, 1e300), _SCORES) - self._level)

    def spread(self, directions: Array) -> Array:
        """Each y's standard deviation across lines with these directions."""
        return np.asarray(np.maximum(1 - (directions @ self.root.T) ** 2, _LEAST_SPREAD**2) ** 0.5)

    def summands(self, v: Array, y: Array, spread: Array) -> Array:
        """The summands with y moved down by its noise, left alone, and moved up."""
        moved = y + _NODES[:, None, None] * spread
        x = self.space.summands(np.tile(v, (len(_NODES), 1)), moved.reshape(-1, y.shape[1]))
        return np.clip(x, -LARGEST, LARGEST).reshape(moved.shape)

    def mean(self, v: Array, y: Array, spread: Array) -> Array:
        return np.asarray(_WEIGHTS @ self.summands(v, y, spread).sum(axis=-1))

    def curves(self, z: Array, spread: Array) -> Array:
        """Each summand's second derivative in its own y, in units of that y's noise."""
        down, level, up = self.summands(z[:, :1], z @ self.root.T, spread)
        return np.asarray((down - 2 * level + up) / _NODES[2] ** 2)

    def gradient(self, z: Array, spread: Array) -> Array:
        shape, z = z.shape, z.reshape(-1, z.shape[-1])
        spread = np.broadcast_to(spread, (*shape[:-1], shape[-1] - 1)).reshape(len(z), -1)
        v, y = z[:, :1], z @ self.root.T
        down, _, up = self.summands(v, y, spread)
        gradient = (up - down) / (2 * _NODES[2] * spread) @ self.root
        if self.space.commons:
            rise = self.mean(v + _STEP, y, spread) - self.mean(v - _STEP, y, spread)
            gradient[:, 0] = rise / (2 * _STEP)
        return np.asarray(gradient.reshape(shape))

    def bend(self, z: Array, axes: Array, spread: Array) -> Array:
        """The rate at which the gradient changes along each axis."""
        moved = self.gradient(z[:, None] + _STEP * axes, spread[:, None])
        return (moved - self.gradient(z, spread)[:, None]) / _STEP

    def theta(self, directions: Array, distance: Array, spread: Array) -> Array:
        """The rate at which a line's log probability grows with the sum."""
        slope = np.vecdot(self.gradient(directions * distance[:, None], spread), directions)
        return np.where(slope > 0, hazard(distance) / slope, 0)

    def reach(self, directions: Array, spread: Array) -> tuple[Array, Array]:
        """How far along each direction the mean sum reaches γ, and `excess`'s slope there."""
        v, y = directions[:, :1], directions @ self.root.T
        distance, step = np.full((len(v), 1), _FURTHEST), 1.1 * _FURTHEST
        below, above = np.full((2, len(v), 1), np.nan)
        for _ in range(_HALVINGS):
            step /= 2
            t = distance - step
            excess = self.excess(self.mean(t * v, t * y, spread))[:, None]
            distance = np.where(excess > 0, t, distance)
            below, above = np.where(excess > 0, below, excess), np.where(excess > 0, excess, above)
        slope = np.fmax((above - below) / step, 1e-3)
        return (distance - np.clip(np.nan_to_num(above / slope), 0, step))[:, 0], slope[:, 0]

    def walk(
        self, directions: Array, turns: int, spread: Array | None = None
    ) -> tuple[Array, Array]:
        """Likelier points' directions and distances. A turn that leads further out is halved."""

        def noise(directions: Array) -> Array:
            return self.spread(directions) if spread is None else spread

        distance, _ = self.reach(directions, noise(directions))
        stride = np.ones((len(directions), 1))
        for _ in range(turns):
            uphill = unit(self.gradient(directions * distance[:, None], noise(directions)))
            trial = unit(directions + stride * (uphill - directions))
            reached, _ = self.reach(trial, noise(trial))
            better = (reached <= distance) & trial.any(axis=1)
            directions = np.where(better[:, None], trial, directions)
            distance = np.minimum(reached, distance)
            stride[~better] /= 2
        return directions, distance


def hazard(t: Array) -> Array:
    return np.asarray(np.exp(-(t**2) / 2 - LOG_SQRT_2PI - log_ndtr(-t)))


def unit(rows: Array) -> Array:
    """Rows scaled to length 1, or left at zero."""
    rows = rows / np.maximum(np.abs(rows).max(axis=-1, keepdims=True), 1e-300)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300))
