"""Ever finer lattices for the same outcomes: how fine the next should be, and when to stop."""

import numpy as np

from .factor import NO_NODES, Average, Fixed

MOST_CELLS = 2**16
_GROWTH = 2, 4  # the least and the most by which halving the step multiplies the work
_CONFIRM = 1.25  # times as many cells as a lattice that looks good enough, to confirm it
_TOLERABLE = 10  # times rtol: an error still worth confirming, if no finer lattice can be had
_UNEXPLAINED = 3  # times the errors that two lattices admit: a greater change has another cause


class Ladder:
    """The next lattice has ``cells``. The last had ``value``, and ``error`` by its own account.

    Under a t copula its scales are moved by ``shift``, and are at most ``widest`` apart. Summands
    that are each either huge or tiny put a comb on the scale, and an average whose step matches
    the teeth cannot see them. So lattices in turn differ by a third of every possible step.
    Without a scale, an average that stopped short of ``rtol`` hands its ``nodes`` to the next,
    which would need them all.
    """

    def __init__(self, cells: int, start: float, rtol: float, budget: float) -> None:
        self.cells, self.value, self.rtol, self.budget = cells, start, rtol, budget
        self.rung, self.shift, self.widest, self.nodes = 0, 0.0, 1.0, NO_NODES
        self.error = self.change = self._work = np.inf
        self._ratio = 2.0

    def climb(
        self, value: float, error: float, quadrature: float, work: float, average: Average | Fixed
    ) -> bool:
        """Record a lattice, the error of its average, and its work.

        Returns whether another lattice is needed; if not, ``change`` is the error that the
        lattices' differences show.
        """
        rtol, last_error, first = self.rtol, self.error, self.rung == 0
        self.change = change = abs(float(np.log(np.divide(value, self.value))))
        self.value, self.error = value, error
        # This much is left if the error falls as the square of the step. The first two lattices
        # are too coarse to count on that.
        left = change / (self._ratio**2 - 1) if self.rung > 1 else change
        if error + left <= rtol + quadrature:
            self.change = left
            return False

        unexplained = change > _UNEXPLAINED * (error + last_error + quadrature + rtol)
        if comb := unexplained and 0 < average.step / 2 < self.widest:
            self.widest = average.step / 2
        self.nodes = average.grid if quadrature > rtol and not average.step else NO_NODES
        dear = work * np.clip(work / self._work, *_GROWTH) > self.budget
        dear &= not error < 1 <= last_error  # the first to be of any use always gets a successor
        good = error < rtol / 3 or (dear and error < min(change / _UNEXPLAINED, _TOLERABLE * rtol))
        self._ratio = _CONFIRM if good and not first and (self._ratio == 2 or comb) else 2
        self.cells, self._work, self.rung = int(self._ratio * self.cells), work, self.rung + 1
        self.shift = self.rung % 3 / 3
        return first or not (self.cells > MOST_CELLS or (dear and self._ratio == 2))
