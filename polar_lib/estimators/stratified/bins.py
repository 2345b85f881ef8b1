"""One summand's y, cut into bins within which the summand changes little.

Every array's first axis is the cell's. ``corners`` holds the values of v that bound each cell.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...numerics.logmath import Array
from .space import LARGEST, LOWEST, Space

LOW = -2.5  # a summand that helps to make a large sum is seldom below this score
_SHARES = 0.4, 0.48, 0.12  # of the bins: evenly in x, where x rises in the bulk, and evenly in y
_BULK = 0.75, 2.5  # its centre and spread, as scores: an ordinary summand, a little tilted
_LEEWAY = 1.25  # narrow bins begin a little early, so that no wide one reaches into the event
# v moves all the summands at once, so a table for a cell's middle rules out what its best corner
# allows. That makes rare, huge weights, while a table that hopes for too much only wastes samples.
_HOPE = 0.6  # of the way to the best corner
_FINER = 4  # points to each bin, from which edges and moments are found
_LEAST_UP = 0.01  # of a bin goes to its top, in case a cliff hides there


@dataclass(frozen=True)
class Bins:
    """Each bin stands for two points that keep its mean and variance. One is at its very top.

    That is Radau's rule. Its top is the most that the summand is in the bin, anywhere in the cell.
    """

    tail: Array  # the probability above each edge
    x: Array  # the lower points, and the tops
    p: Array  # their probabilities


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
        _bins(space, i, corners, _edges(x[:, k].clip(least[:, [k]], most[:, [k]]), y, count))
        for k, i in enumerate(space.examples)
    ], low


def _edges(x: Array, y: Array, count: int) -> Array:
    """Edges in y, for a summand that is tabulated as x wherever its size matters."""
    rise, bulk = np.diff(x).clip(0), np.exp(-(((y[1:] - _BULK[0]) / _BULK[1]) ** 2) / 2)
    bulk = bulk * (y[1:] > LOW) * np.sqrt(rise)
    density = sum(
        share * part / (part.sum(axis=-1, keepdims=True) + 1e-300)
        for share, part in zip(_SHARES, (rise, bulk, np.diff(y)), strict=True)
    )
    measures = np.cumsum(np.c_[np.zeros(len(x)), density], axis=1)
    rows = 2 * np.arange(len(x))[:, None]  # laid end to end, all are interpolated in one call
    known = (rows + measures / measures[:, -1:]).ravel()
    return np.asarray(np.interp(rows + np.linspace(0, 1, count + 1), known, np.tile(y, len(x))))


def _bins(space: Space, i: int, corners: Array, edges: Array) -> Bins:
    y = edges[:, :-1, None] + np.diff(edges)[..., None] * np.arange(_FINER) / _FINER
    y = np.c_[y.reshape(len(y), -1), edges[:, -1]]
    # Every corner counts, as a whole-number frailty may step within the cell.
    x = np.array([space.summand(i, space.common(v), y) for v in corners]).clip(-LARGEST, LARGEST)
    tail, ends = ndtr(-y), x[..., ::_FINER]
    tail[:, 0], tail[:, -1] = 1, 0
    low, top = ends[..., :-1].min(axis=0), ends[..., 1:].max(axis=0)
    pieces, p = -np.diff(tail).reshape(*top.shape, _FINER), -np.diff(tail[:, ::_FINER])

    x += _HOPE * (x.max(axis=0) - x)
    # Let u run from 0 to 1 across a bin, and evenly from a to b across each of its pieces.
    a, b = (
        (part.reshape(-1, *pieces.shape) - low[..., None]) / (top - low)[..., None]
        for part in (x[..., :-1], x[..., 1:])
    )
    mean = np.vecdot((a + b).mean(axis=0), pieces) / (2 * p)
    square = np.vecdot((a * (a + b) + b * b).mean(axis=0), pieces) / (3 * p)
    lower = np.fmin(np.fmax((mean - square) / (1 - mean), 0), 1)
    up = np.fmin(np.fmax((mean - lower) / (1 - lower), _LEAST_UP), 1)
    points = np.array([low + lower * (top - low), top])
    return Bins(tail[:, ::_FINER].copy(), points, p * np.array([1 - up, up]))
