"""Exponential tilting on a grid, and the maps that turn normal noise into tilted draws.

Independent summands that are told to have a large sum behave as if each law had been multiplied
by exp(θx). A table of summands ends in the axes (law, grid point).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...numerics.logmath import LOG_SQRT_2PI, Array, Index
from .space import LOWEST

_DEEPEST = 800.0  # no point of a grid is rarer than exp(-800), which bounds the θ ever needed
_RANGE = 16.0  # of log θ below that bound; a smaller θ is as good as none
_LOG_LARGEST = 700.0  # keeps θ finite, however little room there is
_HALVINGS = 12  # which find θ to 0.4%
_GEOMETRIC = 3.0  # a table that grows so many times in one step is read on a log scale
_REACH = 5.0  # a map is tabulated for noise of up to this size, and is a plain shift beyond
_STEEPEST = 8.0  # the fastest that a tilted log density may rise with y
_WASTE = 0.5  # the most summands that a sample may expect to put on such ramps
_KNOTS = 256
_MOST_ENTRIES = 2**23  # very many unlike summands get fewer knots, to bound the memory


class Grid:
    """Normal scores up to ``top``, ``step`` apart near zero, and sparser beyond ``even``."""

    def __init__(self, top: float, step: float, even: float) -> None:
        first, last = np.arcsinh(np.array([LOWEST, top]) / even) * even / step
        self.y: Array = even * np.sinh(np.arange(round(first), last + 1) * step / even)
        self.log_prior = np.log(np.gradient(self.y)) - self.y**2 / 2 - LOG_SQRT_2PI
        self.middle = int(np.searchsorted(self.y, 0))

    def inverse(self, x: Array, level: Array) -> Array:
        """The score at which each row of the table x reaches ``level``; infinite if it does not."""
        above = np.clip((x < level[..., None]).sum(axis=-1), 1, len(self.y) - 1)
        x0, x1 = (np.take_along_axis(x, above[..., None] - k, -1)[..., 0] for k in (1, 0))
        steep = (x0 > 0) & (x1 > _GEOMETRIC * x0)
        part = np.where(steep, np.log(level / x0) / np.log(x1 / x0), (level - x0) / (x1 - x0))
        part = np.clip(np.nan_to_num(part), 0, 1)
        return np.where(x1 < level, np.inf, self.y[above - 1] + part * np.diff(self.y)[above - 1])


@dataclass(frozen=True)
class Tilt:
    """θ, and each law's tilted probabilities, their log normaliser and their mean."""

    theta: Array
    p: Array
    log_m: Array
    means: Array
    possible: NDArray[np.bool_]  # whether the target can be reached. If not, θ is 0

    @property
    def cost(self) -> Array:
        """About minus the log probability that a summand behaves as if tilted."""
        return self.theta[..., None] * self.means - self.log_m


def solve(x: Array, log_prior: Array, counts: Array, target: Array | float) -> Tilt:
    """The θ ≥ 0 at which ``counts`` summands of each law have the mean total ``target``."""
    room = np.vecdot(counts, x[..., -1]) - target
    log_theta = np.where(room > 0, np.log(_DEEPEST * counts.sum(axis=-1) / room), -np.inf)
    log_theta, step = np.minimum(log_theta, _LOG_LARGEST), _RANGE
    for _ in range(_HALVINGS):
        step /= 2
        weights, _ = _weigh(x, log_prior, np.exp(log_theta - step))
        total = np.vecdot(counts, np.vecdot(weights, x) / weights.sum(axis=-1))
        log_theta = log_theta - step * (total > target)
    p, log_m = tilted(x, log_prior, np.exp(log_theta))
    return Tilt(np.exp(log_theta), p, log_m, np.vecdot(p, x), room > 0)


def tilted(x: Array, log_prior: Array, theta: Array) -> tuple[Array, Array]:
    """The tilted probabilities, and their log normaliser."""
    weights, log_unit = _weigh(x, log_prior, theta)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (np.log(total) + log_unit)[..., 0]


def _weigh(x: Array, log_prior: Array, theta: Array) -> tuple[Array, Array]:
    exponent = theta[..., None, None] * x
    exponent += log_prior
    log_unit = exponent.max(axis=-1, keepdims=True)
    exponent -= log_unit
    return np.exp(np.maximum(exponent, -700, out=exponent), out=exponent), log_unit


def scores(p: Array) -> Array:
    """The normal score of each grid point under the probabilities p."""
    below = np.cumsum(p, axis=-1) - p / 2
    above = np.cumsum(p[..., ::-1], axis=-1)[..., ::-1] - p / 2
    return np.asarray(np.copysign(ndtri(np.minimum(below, above)), below - above))


class Maps:
    """Increasing, piecewise linear functions that take standard normal noise to tilted y.

    The weights use these functions' own slopes, so a rough table costs variance, never bias.
    """

    def __init__(self, y: Array, p: Array, cuts: Array, d: int) -> None:
        """One map for each row of p, confined to y below its cut. A sample uses d of them."""
        # A grid cannot say just where a cliff begins, so each is given a ramp that leads up to it.
        ramp = np.exp(-_STEEPEST * y)
        ramp = np.maximum.accumulate((p * ramp)[:, ::-1], axis=1)[:, ::-1] / ramp - p
        p = p + np.maximum(ramp, 0) / np.maximum(ramp.sum(axis=1, keepdims=True) * d / _WASTE, 1)
        p /= p.sum(axis=1, keepdims=True)
        self._knots = int(np.clip(_MOST_ENTRIES // len(p), _KNOTS // 8, _KNOTS))
        noise, self._step = np.linspace(-_REACH, _REACH, self._knots - 2, retstep=True)
        table, tail = np.empty((len(p), self._knots)), ndtr(-noise)
        for row, known, cut in zip(table, scores(p), cuts, strict=True):
            lost = ndtr(-np.interp(cut, y, known)) if cut < np.inf else 0
            row[1:-1] = np.interp(-ndtri(lost + (1 - lost) * tail) if lost else noise, known, y)
        table[:, 0], table[:, -1] = table[:, 1] - self._step, table[:, -2] + self._step
        self._y, self._rise = table.ravel(), np.diff(table, append=0).ravel()

    def __call__(self, which: Index, noise: Array) -> tuple[Array, Array]:
        """Map ``which`` at ``noise``, and its slope there."""
        position = noise / self._step
        position += _REACH / self._step + 1
        knot = np.clip(position, 0, self._knots - 2).astype(np.intp)
        position -= knot
        knot += which * self._knots
        rise = self._rise.take(knot.T, mode="clip").T
        position *= rise
        position += self._y.take(knot.T, mode="clip").T
        rise /= self._step
        return position, rise
