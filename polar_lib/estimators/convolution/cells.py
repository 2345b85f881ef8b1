"""One summand on the lattice: P(Y > k) is its survival function averaged around k + ½."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csc_array

from ...numerics.interpolation import gauss_rule
from ...numerics.logmath import Array
from .blur import ORDER
from .panels import adapt
from .summands import Summand

REACH = ORDER // 2  # how many cells a summand's mass can move
_NODES = ORDER // 2  # enough for Gauss's rule to be exact on the spline, so that no mass is lost
_LOOK_BACK = 2  # in cells. An error matters in proportion to the survival function this far back

# Row j holds the polynomial that weights a point in cell c, for the lattice point c + 2 - j.
_SAMPLES = np.linspace(0, 1, ORDER - 1)
_SPLINE = np.polynomial.polynomial.polyfit(
    _SAMPLES,
    BSpline.basis_element(np.arange(ORDER))(_SAMPLES[:, None] + np.arange(ORDER - 1)),
    ORDER - 2,
)


@dataclass(frozen=True)
class Accuracy:
    """What one summand's integrals must meet."""

    relative: float
    absolute: float  # a probability too small to matter
    scores: Array  # panels end at these quantiles, to resolve the law given a common factor


def cell_averages(
    summand: Summand, origin: float, step: float, window: range, cuts: Array, accuracy: Accuracy
) -> tuple[Array, csc_array]:
    """Nodes x, and the matrix that takes P(X > x) to P(Y > k) for k in the window.

    The summand is taken to be at least ``cuts[0]``, and may jump or bend at the other cuts.
    """
    law, first = summand.law, window.start - REACH + 1
    cells = np.arange(first, window.stop + REACH)

    def survival(position: Array) -> Array:
        return law.sf(np.maximum(origin + step * position, cuts[0]))

    quantiles = (law.from_score(accuracy.scores) - origin) / step
    # A panel errs by less than its width, so quantiles closer than the error allowed are merged.
    close = np.round(quantiles[:-1][np.diff(quantiles) < 1] / accuracy.relative) * accuracy.relative
    inner = np.append((cuts - origin) / step, close)
    edges = np.union1d(cells, inner[(inner > cells[0]) & (inner < cells[-1])])
    allowed = accuracy.relative * survival(cells.astype(float) - _LOOK_BACK) + accuracy.absolute
    edges = adapt(survival, edges, _NODES, lambda left, _: allowed[_cell(left) - first])[0]

    nodes, weights = gauss_rule(edges[:-1], edges[1:], _NODES)
    cell = np.minimum(_cell(edges[:-1]), cells[-2])[:, None]
    within, powers = (nodes - cell).ravel(), [weights.ravel()]
    while len(powers) < len(_SPLINE):
        powers.append(powers[-1] * within)
    shares = (np.transpose(powers) @ _SPLINE).reshape(len(cell), _NODES, -1)
    rows = (cell + REACH - 1 - window.start - np.arange(ORDER - 1)).astype(np.int32)
    shares.swapaxes(1, 2)[(rows < 0) | (rows >= len(window))] = 0
    entries = shares.ravel(), rows.clip(0, len(window) - 1).repeat(_NODES, axis=0).ravel()
    starts = np.arange(0, shares.size + 1, ORDER - 1, dtype=np.int32)
    matrix = csc_array((*entries, starts), (len(window), nodes.size))
    return np.maximum(origin + step * nodes.ravel(), cuts[0]), matrix


def _cell(position: Array) -> np.ndarray:
    return np.floor(position).astype(np.intp)
