"""Three or more summands: which lattices to use, and the error that they leave.

No lattice can span a heavy lower tail and still resolve the bulk. So the first one leaves out
the outcomes in which a summand lies very deep, and ever wider and coarser ones add those back,
until what is left out is provably small.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.special import ndtri

from ...inputs import SMALLEST_PROBABILITY
from ...models.sum import Sum
from ...numerics.logmath import Array
from ...sampling.bounds import common_log_q
from .atoms import exact_part
from .blur import sharpen, spacing
from .cells import Accuracy
from .factor import Average
from .lattice import Lattice, Outcomes, least_work
from .summands import Conditional, distinct_summands, in_batches
from .teeth import may_have_teeth, unseen_error

_FIRST_CELLS = 20  # for each standard deviation of the lattice's noise
_MOST_CELLS = 2**16
_FIRST_DEPTH = 5  # interquartile ranges below the median, which hold all of a normal tail
_DEEPER = 4  # each further lattice reaches this many times as deep
_NEAR = 0.25  # it is worth going this much deeper to reach the support's edge, and lose nothing
_SHARE = 0.03  # of rtol, for each of the small things neglected
_WORK = 4e7  # over √rtol, the most multiplications for one lattice: 8 s at 1e-6, 0.1 s at 1e-2
_GROWTH = 2, 4  # the least and the most by which halving the step multiplies the work
_PATIENCE = 10  # budgets that the two coarsest lattices may cost before a case counts as hopeless
_ROWS = 25  # how many values of one common variable an average takes, as a rule
_ATOM_COST = 1000  # in multiplications, of one sum of atoms
_MOST_SUMS = 2e6  # of atoms, held at once
_FINEST_SCORES = 1 / 16  # the closest spacing of the quantiles at which cells are cut
_ROUGH = 1.0  # the first tolerance for an average, enough to tell whether its lattice is of use
_FINER = 0.1  # an average need only have this share of its lattice's error
_TIGHTER = 4  # the least by which the tolerance then shrinks, so that there are few rounds
_UNDERFLOW = 1e-308

# From a tolerance and a floor to a lattice's values and their error, as in `Average.within`.
Averager = Callable[[float, float], tuple[Array, float]]


class Refinement:
    """The search for ℓ, which is known to be at least ``least``."""

    def __init__(self, model: Sum, gamma: float, rtol: float, least: float) -> None:
        self.model, self.gamma, self.rtol = model, gamma, rtol
        self.least = max(least, SMALLEST_PROBABILITY)
        self.summands = distinct_summands(model)
        self.factors = self.summands[0].given
        # Whether a low summand can only make the others lower. Under a t copula it is not so.
        self.increasing = model.dependence.factor_model(model.d) is not None
        self.concordant = not self.factors or (self.increasing and not self.factors.log_scale)
        self.budget, self.work = _WORK / np.sqrt(rtol), 0.0
        self.toothed = may_have_teeth(model)
        self.first_cells = _FIRST_CELLS * spacing(model.d)
        variables = 0 if not self.factors else 2 if self.factors.log_scale else 1
        self.repeats = len(self.summands) * _ROWS**variables

    def is_hopeless(self, cells: int = 0) -> bool:
        """Whether even the first two lattices would cost far more than this tolerance deserves."""
        work = self.repeats * least_work(cells or self.first_cells)
        return bool(cells > _MOST_CELLS or work > _PATIENCE * self.budget)

    def run(self) -> tuple[float, float]:
        """The probability and its error."""
        model, gamma = self.model, self.gamma
        quartiles = model.columns.each("from_score", ndtri([[0.25], [0.75]]))
        excess = gamma - model.medians.sum()
        depth = _FIRST_DEPTH * np.ptp(quartiles, axis=0).max() + max(-2 * excess, excess / model.d)
        starts = self._starts(depth or np.inf)
        if starts.sum() >= gamma:
            return 1.0, self._left_out(starts, 1.0)
        room = _MOST_SUMS / (_ROWS if self.factors else 1)
        most = min(self.budget / self.repeats / _ATOM_COST, room)
        exact = exact_part(model, self.summands, gamma, starts, most)
        exact = exact and in_batches(exact, int(_MOST_SUMS / most))
        outcomes = Outcomes(starts, off_atoms=exact is not None)
        value, error = self._settle(outcomes, exact, self.first_cells, 0.0)
        while (loss := self._left_out(starts, value + error)) > 3 * _SHARE * self.rtol * value:
            covered, starts = starts, np.minimum(starts, self._starts(_DEEPER * depth))
            cells = self._cells_to_tell(starts, depth + excess, value)
            depth *= _DEEPER
            spent = self.work > 2 * self.budget or self.is_hopeless(cells)
            if spent or not 0 < depth < np.inf or loss < error / 4:
                break
            if (starts < covered).any():
                more, doubt = self._settle(Outcomes(starts, covered), None, cells, value)
                if doubt > loss:
                    break
                value, error = max(more, value), error + doubt
        return value, error + loss

    def _cells_to_tell(self, starts: Array, distance: float, value: float) -> int:
        """So many that the noise seldom lifts a sum by ``distance``, compared with ``value``."""
        span = min(self.gamma - starts.sum(), self.model.upper.sum() - self.gamma)
        deviations = -ndtri(np.clip(value, self.least, 0.5))
        cells = np.fmin(deviations * spacing(self.model.d) * span / distance, 2 * _MOST_CELLS)
        return max(self.first_cells, int(cells))

    def _starts(self, depth: float) -> Array:
        """``depth`` below each median or lowest atom, unless nothing that matters lies so low."""
        model = self.model
        rare = _SHARE * self.rtol / model.d * (1 if self.concordant else self.least)
        lowest = model.columns.each("from_score", ndtri(rare))
        atoms = [law.atoms()[0].min(initial=np.inf) for law in model.marginals]
        starts = np.maximum(lowest, np.minimum(model.medians - depth, atoms))
        near_edge = starts - model.lower < _NEAR * (model.medians - starts)
        starts = np.where(near_edge, model.lower, starts)
        return np.asarray(starts - 1e-12 * np.abs(starts) - 1e-305)  # so that an atom there is kept

    def _left_out(self, starts: Array, value: float) -> float:
        """A bound on P(S > γ, and some summand is below its start)."""
        model, depth = self.model, self.model.medians - starts
        below = -np.expm1(model.columns.each("logsf", starts))
        others = np.where(np.eye(model.d), 0, model.upper).sum(axis=1)
        below[starts + others <= self.gamma] = 0
        # The others must make up the depth, so one of them passes a higher quantile.
        log_q = common_log_q(model, self.gamma + depth[below > 0].min(initial=np.inf))
        rest = model.d * float(np.exp(log_q))
        if self.concordant:
            return float(below.sum() * min(rest, value / max(1 - below.sum(), _UNDERFLOW)))
        return min(float(below.sum()), rest)

    def _settle(
        self, outcomes: Outcomes, exact: Conditional | None, cells: int, found: float
    ) -> tuple[float, float]:
        """``found`` plus the probability of these outcomes, by halving the step; and the error."""
        model, rtol, previous, last_work = self.model, self.rtol, found, np.inf
        likely, error = self.least, np.inf
        for halvings in count():
            n, small = cells << halvings, _SHARE * rtol / model.d
            far = -ndtri(small * likely)
            scores = np.arange(-far, far, max(0.5**halvings, _FINEST_SCORES))
            accuracy = Accuracy(small, small * likely, scores)
            lattice = Lattice(model, self.summands, self.gamma, outcomes, n, accuracy)
            average = self._average(lattice, outcomes, exact)
            blurred, quadrature = self._blurred(average, found, likely, error)
            value, error = sharpen(found + blurred, model.d)
            # This may be far too high, but then the next value differs and is not accepted.
            likely = max(self.least, value / 2) if error < 1 else self.least
            self.work += lattice.work
            if self.toothed and halvings and not found and error < 1:
                error += unseen_error(self.summands, lattice, outcomes.off_atoms, blurred)
            if value < _UNDERFLOW:
                return value, 0.0
            change = abs(np.log(np.divide(value, previous)))  # at first, all that this one adds
            if error + change < np.log(2):
                self.least = max(self.least, value / 2)
            # A third of the change is what is left if the error falls as the square of the step.
            # The first two lattices are too coarse to count on that.
            if error + (left := change / 3 if halvings > 1 else change) <= rtol + quadrature:
                change = left
                break
            next_work = lattice.work * np.clip(lattice.work / last_work, *_GROWTH)
            if halvings and (2 * n > _MOST_CELLS or next_work > self.budget):
                break
            previous, last_work = value, lattice.work
        return value, value * float(np.expm1(error + change + quadrature + 2 * _SHARE * rtol))

    def _blurred(
        self, average: Averager, found: float, likely: float, last_error: float
    ) -> tuple[Array, float]:
        """The average and its relative error, no more accurately than its lattice deserves.

        A rough average makes the lattice look rough too. So its error counts as no more than the
        ``last_error``, which a coarser lattice had.
        """
        finest = self.rtol / (4 if found else 2)  # the deep lattices may be many, and errors add
        aim = max(finest, _ROUGH)
        while True:
            blurred, quadrature = average(aim, found + likely / 10)
            deserved = _FINER * min(sharpen(found + blurred, self.model.d)[1], last_error)
            if aim == finest or not quadrature > max(finest, deserved):
                return blurred, quadrature
            aim = max(finest, min(aim / _TIGHTER, deserved / 2))

    def _average(self, lattice: Lattice, outcomes: Outcomes, exact: Conditional | None) -> Averager:
        """The lattice's values, averaged over the common variables."""

        def conditional(factor: Array, log_scale: Array) -> Array:
            blurred = lattice.probability(factor, log_scale)
            return blurred + exact(factor, log_scale) if exact else blurred

        if self.factors is None:
            return lambda rtol, floor: (conditional(np.zeros(1), np.zeros(1))[0], 0.0)
        levels = np.array([x for x in (outcomes.starts, outcomes.covered) if x is not None])
        crossings = [s.survival(levels[:, s.column]) for s in self.summands]

        def switches(factor: Array, log_scale: Array) -> Array:
            return np.hstack([crossing(factor, log_scale) for crossing in crossings])

        monotone = self.increasing and outcomes.covered is None
        return Average(conditional, self.factors, None if monotone else switches).within
