"""One summand's y, cut into bins within which the summand changes little.

Every array's first axis is the cell's. ``corners`` holds the values of v that bound each cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...numerics.interpolation import interp_rows
from ...numerics.logmath import Array
from .space import LARGEST, LOWEST, Space

LOW = -2.5  # a summand that helps to make a large sum is seldom below this score
_SHARES = 0.55, 0.3, 0.15  # of the bins: spaced evenly in x, crowded in the bulk, evenly in y
_BULK = 0.5, 2.0  # that crowd's centre and spread, as scores: an ordinary summand, a little tilted
_LEEWAY = 1.25  # narrow bins begin a little early, so that no wide one reaches into the event
_FINER = 4  # points to each bin, from which edges and means are found
_LEAST_UP = 0.01  # of a bin goes to its upper end, in case a cliff hides there


@dataclass(frozen=True)
class Bins:
    """Each bin stands for two points, its ends, with the probabilities that keep its mean."""

    tail: Array  # the probability above each edge
    ends: Array  # the least and the most that the summand is in each bin, anywhere in the cell
    p: Array

    @cached_property
    def joined(self) -> Array:
        """The points and their probabilities, if each bin starts where the one before it ends."""
        p = np.pad(self.p[0], [(0, 0), (0, 1)])
        p[:, 1:] += self.p[1]
        return np.array([np.c_[self.ends[0], self.ends[1, :, -1]], p])


def find_edges(x: Array, y: Array, least: Array, most: Array, count: int) -> Array:
    """Edges in y, for a summand tabulated as x whose size matters from ``least`` to ``most``."""
    rise = np.diff(np.clip(x, least[:, None], most[:, None]))
    bulk = np.exp(-(((y[1:] - _BULK[0]) / _BULK[1]) ** 2) / 2)
    density = sum(
        share * part / (part.sum(axis=-1, keepdims=True) + 1e-300)
        for share, part in zip(_SHARES, (rise, bulk, np.diff(y)), strict=True)
    )
    measures = np.cumsum(np.c_[np.zeros(len(x)), density], axis=1)
    return interp_rows(np.linspace(0, 1, count + 1), measures / measures[:, -1:], y)


def make_bins(
    space: Space, gamma: float, corners: Array, top: float, count: int
) -> tuple[list[Bins], Array]:
    """``count`` bins for each distinct summand, up to the score ``top``; and its `LOW` value."""
    y = np.linspace(LOWEST, top, 2 * _FINER * count)
    x = space.table(corners.mean(axis=0), y)
    low, high = x[..., np.searchsorted(y, LOW)], x[..., -1]
    # Above `most` a summand needs no help, and below `least` no help is enough.
    most = low + np.maximum(gamma - low @ space.counts, 0)[:, None]
    least = high - _LEEWAY * np.maximum(high @ space.counts - gamma, 0)[:, None]
    return [
        _bins(space, i, corners, find_edges(x[:, k], y, least[:, k], most[:, k], count))
        for k, i in enumerate(space.examples)
    ], low


def _bins(space: Space, i: int, corners: Array, edges: Array) -> Bins:
    y = edges[:, :-1, None] + np.diff(edges)[..., None] * np.arange(_FINER) / _FINER
    y = np.c_[y.reshape(len(y), -1), edges[:, -1]]
    # Means are taken at every corner, as a whole-number frailty may step within the cell.
    x = np.array([space.summand(i, space.given(v), y) for v in corners]).clip(-LARGEST, LARGEST)
    tail, ends, middle = ndtr(-y), x[..., ::_FINER], x.mean(axis=0)
    tail[:, 0], tail[:, -1] = 1, 0
    low, high, p = (
        ends[..., :-1].min(axis=0),
        ends[..., 1:].max(axis=0),
        -np.diff(tail[:, ::_FINER]),
    )
    parts = (middle[:, 1:] + middle[:, :-1]) / 2 * -np.diff(tail)
    mean = parts.reshape(*p.shape, _FINER).sum(axis=-1) / p
    up = np.fmin(np.fmax((mean - low) / (high - low), _LEAST_UP), 1)
    return Bins(
        np.ascontiguousarray(tail[:, ::_FINER]), np.array([low, high]), p * np.array([1 - up, up])
    )
