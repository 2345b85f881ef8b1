"""A conditional probability p between the few values of the factor at which it is known.

What is interpolated is Φ⁻¹(p), which is nearly straight even where p leaps. The nodes lie on
*lines*, one for each value of a t copula's scale. All lines are held end to end in one array.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from ...numerics.logmath import LOG_SQRT_2PI, Array, Index

PROBITS = -38.0, 7.0  # p underflows below these, and 1 - p is mostly rounding above
_NEAREST = 10  # nodes to each polynomial: with fewer, an average needs more nodes in all
_OFFSETS = np.array(sorted(range(1 - _NEAREST, _NEAREST), key=lambda k: abs(k - 0.4)))  # 0, 1, -1…
_LEAP = 8.0  # if Φ⁻¹(p) moves further between two nodes, no polynomial is believed there
_SWITCHED = 0.98  # a probability that changes by more between two nodes has switched unseen


def interpolate(
    lines: Array, nodes: Array, probits: Array, switches: Array, x: Array, gap: Index
) -> tuple[Array, Array]:
    """p and its error at each x, which lies from node ``gap`` to the next one on its line.

    ``probits`` and ``switches`` have a row for each node. See `Average` for the latter.
    """
    after = np.arange(len(nodes)) + np.append(lines[1:] == lines[:-1], False)
    fit, spread = _newton(lines, nodes, probits, x, gap)

    # The curve stays between its neighbouring nodes, unless one of them is a peak or a trough.
    low, high = np.minimum(probits, probits[after]), np.maximum(probits, probits[after])
    blind = (np.abs(switches[after] - switches) > _SWITCHED).any(axis=1, keepdims=True)
    leaps = (high - low > _LEAP) | blind
    fit = np.where(leaps[gap], fit.clip(low[gap], high[gap]), fit)
    turns = np.diff(np.sign(probits[after] - probits), axis=0, prepend=0)
    high[(np.minimum(turns, turns[after]) == -2) | blind] = PROBITS[1]
    low[(np.maximum(turns, turns[after]) == 2) | blind] = PROBITS[0]
    spread[leaps[gap]] = np.ptp(PROBITS)
    spread[(x == nodes[gap]) | (x == nodes[after[gap]])] = 0
    most, low, high = (ndtr(high) - ndtr(low))[gap], low[gap], high[gap]
    fit = fit.clip(low, high)
    low, high = np.maximum(fit - spread, low), np.minimum(fit + spread, high)
    steepest = np.exp(-(np.clip(0, low, high) ** 2) / 2 - LOG_SQRT_2PI)
    return ndtr(fit), np.minimum((high - low) * steepest, most)


def _newton(lines: Array, nodes: Array, y: Array, x: Array, gap: Index) -> tuple[Array, Array]:
    """Newton's polynomial through the nearest nodes on the line, and its last two terms' size."""
    near = np.arange(len(nodes))[:, None] + _OFFSETS
    absent = (near < 0) | (near >= len(nodes)) | (lines.take(near, mode="clip") != lines[:, None])
    near = np.take_along_axis(near, absent.argsort(axis=1, kind="stable")[:, :_NEAREST], axis=1).T
    at, table = nodes.take(near, mode="clip"), y.take(near, axis=0, mode="clip")
    for k in range(1, _NEAREST):  # divided differences
        table[k:] = (table[k:] - table[k - 1 : -1]) / (at[k:] - at[:-k])[..., None]
    degrees, count = np.arange(_NEAREST), np.minimum((~absent).sum(axis=1), _NEAREST)
    table[degrees[:, None] >= count] = 0
    last = np.abs(table) * (degrees[:, None] >= count - 2)[..., None]

    products = np.vstack([np.ones(len(x)), x - at[:-1, gap]]).cumprod(axis=0).T
    columns, rows = gap[:, None] + len(nodes) * degrees, _NEAREST * np.arange(len(x) + 1)
    basis = csr_array((products.ravel(), columns.ravel(), rows), (len(x), at.size))
    return basis @ table.reshape(at.size, -1), abs(basis) @ last.reshape(at.size, -1)
