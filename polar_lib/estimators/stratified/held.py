"""Draw the summands with the factor held at its cell's middle, and the factor after them.

The factor moves every summand's cliffs, which a guide made for a whole cell cannot follow. But
summands drawn at one value of it could as well have come from a value nearby. Their likelihood is
normal in the factor, so its integral over the cell is exact, and is nearly the same for every row.
"""

from dataclasses import replace

import numpy as np

from ...numerics.logmath import Array, Index
from .cells import Cells, draw_between, interval
from .space import Space

_FINE = 1.6  # standard deviations of the factor given the summands: no cell need be narrower
_WIDEST = 2.5  # of those. In a wider cell the summands can tell the middle from the ends
_MOST_MOVE = 0.3  # of the last y across a cell that is left whole, as that y is not held


def fine_enough(space: Space) -> float:
    """The width below which a cell need not be split along the factor.

    It is 0 unless there is a scale too: cells in one variable are cheap, and need no holding.
    """
    if space.commons < 2:
        return 0.0
    return float(min(_FINE / np.sqrt(_precision(space)), _MOST_MOVE / abs(space.pulls[0])))


def _precision(space: Space) -> float:
    """Of the factor, given all the summands but one."""
    return float(1 + np.sum(space.pulls[1:] ** 2))


class Held:
    """The ``cells`` that are narrow enough are flattened to their middles."""

    def __init__(self, space: Space, cells: Cells) -> None:
        self._pulls, self._precision = space.pulls, _precision(space)
        self._ends = low, high = cells.low[:, -1], cells.high[:, -1]
        self._held = (space.commons == 2) & ((high - low) * np.sqrt(self._precision) <= _WIDEST)
        flat, middle = np.zeros(cells.low.shape, dtype=bool), (cells.low + cells.high) / 2
        flat[:, -1] = self._held
        low, high = np.where(flat, middle, [cells.low, cells.high])
        self.cells = replace(cells, low=low, high=high)

    def release(self, cell: Index, v: Array, y: Array, u: Array) -> tuple[Array, Array]:
        """v, with the factor drawn given the y so far; and the log weights. Later y must be 0."""
        rows, spread = np.flatnonzero(self._held[cell]), self._precision**-0.5
        middle, v, log_w = v[rows, -1], v.copy(), np.zeros(len(v))
        shift = (np.nan_to_num(y @ self._pulls)[rows] - middle) * spread
        low, high = ((end[cell[rows]] - middle) / spread - shift for end in self._ends)
        parts = interval(low, high)
        v[rows, -1] += spread * (shift + draw_between(parts, u[rows]))
        log_w[rows] = parts[2] + (shift**2 - middle**2) / 2 + np.log(spread)
        return v, log_w
