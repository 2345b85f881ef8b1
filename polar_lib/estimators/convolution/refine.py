"""Three or more summands: the lattices that `depths` and `ladder` call for, and their error."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from ...inputs import SMALLEST_PROBABILITY
from ...models.sum import Sum
from ...numerics.logmath import Array
from ...sampling.bounds import common_log_q
from .atoms import exact_part
from .blur import sharpen, spacing
from .cells import Accuracy
from .depths import Depths
from .factor import Average, Fixed
from .ladder import MOST_CELLS, Ladder
from .lattice import Lattice, Outcomes, least_work
from .summands import Conditional, distinct_summands, in_batches
from .teeth import may_have_teeth, unseen_error

_FIRST_CELLS = 20  # for each standard deviation of the lattice's noise
_SHARE = 0.03  # of rtol, for each of the small things neglected
_RATE = 2e9  # the most multiplications for one lattice, for each second that all may take
_PATIENCE = 10  # budgets that the two coarsest lattices may cost before a case counts as hopeless
_USELESS = 1e-3  # a relative error that makes an estimate doubtful
_TOGETHER = 1e-5  # under a t copula, all are extreme at least about so often if one is
_ROWS = 25  # how many values of one common variable an average takes, as a rule
_ATOM_COST = 1000  # in multiplications, of one sum of atoms
_MOST_SUMS = 2e6  # of atoms, held at once
# Cells are cut at quantiles: at first and at last so many standard deviations apart, of a summand's
# law given the common variables. As normal scores, they are never closer or further than these.
_PANELS, _SCORE_STEPS = (2.0, 0.25), (1 / 128, 1.0)
_ROUGH = 1.0  # the first tolerance for an average, enough to tell whether its lattice is of use
_GENTLE, _MODEST = 3.5, 0.3  # a fall in log per point that can be sharpened, and its likely error
_FINER = 0.1  # an average need only have this share of its lattice's error
_TIGHTER = 4  # the least by which the tolerance then shrinks, so that there are few rounds
_UNDERFLOW = 1e-308


class Refinement:
    """The search for ℓ ≥ ``least``, in about so many ``seconds``. A ``hurried`` one may give up."""

    def __init__(
        self, model: Sum, gamma: float, rtol: float, least: float, seconds: float, hurried: bool
    ) -> None:
        self.model, self.gamma, self.rtol, self.hurried = model, gamma, rtol, hurried
        self.guess = self.least = max(least, SMALLEST_PROBABILITY)
        self.summands = distinct_summands(model)
        self.factors = self.summands[0].given
        self.increasing = model.dependence.factor_model(model.d) is not None
        self.depths = Depths(model, gamma, _SHARE * rtol / model.d)
        self.budget, self.work = _RATE * seconds, 0.0
        self.toothed = may_have_teeth(model)
        self.first_cells = _FIRST_CELLS * spacing(model.d)
        variables = 0 if not self.factors else 2 if self.factors.log_scale else 1
        self.repeats = len(self.summands) * _ROWS**variables
        if variables == 2:  # the bound is then far too low to plan by
            one = float(np.exp(common_log_q(model, gamma)))
            self.guess = max(self.least, one * _TOGETHER * 0.5**model.d)
        self.narrowest = self.summands[0].narrowest(-ndtri(min(self.guess, 0.5)))

    def run(self) -> tuple[float, float]:
        """The probability and its error."""
        depths = self.depths
        starts = depths.first(self.guess)
        if self.hurried and self._is_hopeless(self.first_cells):
            return 0.0, np.inf
        if starts.sum() >= self.gamma:
            return 1.0, depths.left_out(starts, 1.0)
        room = _MOST_SUMS / (_ROWS if self.factors else 1)
        most = min(self.budget / self.repeats / _ATOM_COST, room)
        exact = exact_part(self.model, self.summands, self.gamma, starts, most)
        exact = exact and in_batches(exact, int(_MOST_SUMS / most))
        outcomes = Outcomes(starts, off_atoms=exact is not None)
        value, error = self._settle(outcomes, exact, self.first_cells, 0.0)
        loss = depths.left_out(starts, value + error)
        if self.hurried and self._ends_too_deep(starts, loss, value):
            return value, error + loss
        for deeper, cells in depths.further(starts, self.least):
            spent = self.work > 2 * self.budget or self._is_hopeless(cells)
            if spent or not loss > max(3 * _SHARE * self.rtol * value, error / 4):
                break
            if (deeper < starts).any():
                cells = max(cells, self.first_cells)
                more, doubt = self._settle(Outcomes(deeper, starts), None, cells, value)
                if doubt > loss:
                    break
                value, error, starts = max(more, value), error + doubt, deeper
                loss = depths.left_out(starts, value + error)
        return value, error + loss

    def _is_hopeless(self, cells: int) -> bool:
        """Whether even the first two lattices would cost far more than this tolerance deserves."""
        work = self.repeats * least_work(max(cells, self.first_cells))
        return bool(cells > MOST_CELLS or work > _PATIENCE * self.budget)

    def _ends_too_deep(self, starts: Array, loss: float, value: float) -> bool:
        """Whether a lattice that must be reached, for the answer to be of any use, is hopeless."""
        for deeper, cells in self.depths.further(starts, self.least):
            if not loss > _USELESS * value:
                break
            if self._is_hopeless(cells):
                return True
            loss = self.depths.left_out(deeper, value)
        return False

    def _settle(
        self, outcomes: Outcomes, exact: Conditional | None, cells: int, found: float
    ) -> tuple[float, float]:
        """``found`` plus the probability of these outcomes, and the error."""
        ladder, likely, more = Ladder(cells, found, self.rtol, self.budget), self.least, True
        while more:
            accuracy = self._accuracy(likely, ladder.rung)
            lattice = Lattice(
                self.model, self.summands, self.gamma, outcomes, ladder.cells, accuracy
            )
            average = self._average(lattice, outcomes, exact, ladder)
            blurred, quadrature = self._blurred(average, found, likely, ladder.error)
            value, error = sharpen(found + blurred, self.model.d)
            # This may be far too high, but then the next value differs and is not accepted.
            likely = max(self.least, value / 2) if error < 1 else self.least
            self.work += lattice.work
            if self.toothed and ladder.rung and not found and error < 1:
                error += unseen_error(self.summands, lattice, outcomes.off_atoms, blurred)
            if value < _UNDERFLOW:
                return value, 0.0
            more = ladder.climb(value, error, quadrature, lattice.work, average)
            if error + ladder.change < np.log(2):
                self.least = max(self.least, value / 2)
        error += ladder.change + quadrature + 2 * _SHARE * self.rtol
        return value, value * float(np.expm1(error))

    def _accuracy(self, likely: float, rung: int) -> Accuracy:
        small = self.depths.neglected
        far, panel = -ndtri(small * likely), max(_PANELS[0] / 2**rung, _PANELS[1])
        step = np.clip(panel * self.narrowest, _SCORE_STEPS[0], _SCORE_STEPS[1] / 2 ** min(rung, 4))
        return Accuracy(small, small * likely, np.arange(-far, far, step))

    def _blurred(
        self, average: Average | Fixed, found: float, likely: float, last_error: float
    ) -> tuple[Array, float]:
        """The average and its relative error, no more accurately than its lattice deserves.

        A rough average makes the lattice look rough too. So its error counts as no more than the
        ``last_error``, which a coarser lattice had, and as modest if its values fall gently.
        """
        finest = self.rtol / (4 if found else 2)  # the deep lattices may be many, and errors add
        aim = max(finest, _ROUGH)
        while True:
            blurred, quadrature = average.within(aim, found + likely / 10)
            gentle = np.abs(np.diff(np.log(found + blurred))).max() < _GENTLE
            most = min(last_error, _MODEST if gentle else np.inf)
            deserved = _FINER * min(sharpen(found + blurred, self.model.d)[1], most)
            if aim == finest or not quadrature > max(finest, deserved):
                return blurred, quadrature
            aim = max(finest, min(aim / _TIGHTER, deserved / 2))

    def _average(
        self, lattice: Lattice, outcomes: Outcomes, exact: Conditional | None, ladder: Ladder
    ) -> Average | Fixed:
        """The lattice's values, averaged over the common variables."""

        def conditional(factor: Array, log_scale: Array) -> Array:
            blurred = lattice.probability(factor, log_scale)
            return blurred + exact(factor, log_scale) if exact else blurred

        if self.factors is None:
            return Fixed(conditional)
        plan = ladder.shift, ladder.widest, ladder.nodes
        average = partial(Average, conditional, self.factors, *plan)
        if self.increasing and outcomes.covered is None:
            return average(None)
        levels = np.array([x for x in (outcomes.starts, outcomes.covered) if x is not None])
        crossings = [s.survival(levels[:, s.column]) for s in self.summands]

        def switches(factor: Array, log_scale: Array) -> Array:
            return np.hstack([crossing(factor, log_scale) for crossing in crossings])

        return average(switches)
