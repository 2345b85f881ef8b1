"""How every question chooses its method and its effort.

A question says how to answer with a given `Method`, and `meet` does the rest. Where convolution
is quick it answers, and a short simulation checks it. Elsewhere a short simulation shows how long
a sufficient one would take, and the cheaper method goes on. If one fails, the other is tried.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..estimate import Estimate
from ..estimators.convolution.method import allowance, convolve
from ..estimators.stratified.method import stratify
from ..inputs import Seed, number
from ..models.sum import Sum
from ..numerics.logmath import quietly
from ..sampling.blocks import PROGRESS_FROM, Run
from ..sampling.bounds import oriented
from ..sampling.diagnostics import TOO_FAR
from .costs import convolution_seconds, simulation_seconds

_FIRST_R = 20_000
_USUAL_R = 100_000  # that the default rtol takes
_LEAST_R = 5000  # for a check, or a light step
_STEPS = 24  # that share one run's samples, as an integral's thresholds do
_UNRESOLVED = 1e-290  # an answer and an error so small are the floats' limit, not the run's
_MINOR = 0.1  # of the average size of several values. Smaller ones are not worth their own digits
_MOST_SECONDS = 20.0  # for one answer by simulation
_QUICK = 0.1  # seconds: a convolution as quick as this is worth its extra digits
_DEAREST_CHECK = 1.0  # seconds
_RETRY = 3  # times its allowance: with less, a convolution that gave up would do so again
_MOST_GROWTH = 16  # in R at one step, as a short run's error is a poor guide to a long one's
_SPARE = 0.99  # of the error allowed: the rest is for the marginals' own
_STD_ERRORS = 2.1  # in a 95% margin, if the replicates behind the error are not counted


@dataclass(frozen=True)
class Method:
    """`stratified` on ``run``, or `convolution` if that is None, for an answer within ``rtol``.

    A convolution may be given more ``seconds`` than it would take of its own accord.
    """

    rtol: float
    run: Run | None = None
    seconds: float = 0.0

    @property
    def tolerance(self) -> float:
        """A convolution's, which leaves room for errors to add up."""
        return min(self.rtol / 30, 1e-4)

    def tail(self, model: Sum, gamma: float, side: str = "right") -> Estimate:
        """P(S > γ) or P(S ≤ γ), with no warning raised."""
        model, edge = oriented(model, np.array(gamma), side)
        if self.run:
            return stratify(model, edge, self.run)[0]
        return convolve(model, float(edge), self.tolerance, self.seconds)

    def aim(self, model: Sum) -> float:
        """The relative error to work to: the cheaper a probability is, the further inside rtol."""
        if self.run:
            return 1.3 * self.rtol  # a bracket reaches three standard errors, and a margin two
        if model.d == 1:
            return min(self.rtol / 10, 1e-7)
        return min(self.rtol / (10 if model.independent or model.d == 2 else 3), 1e-3)

    def lighter(self) -> "Method":
        """The method for one of many steps, or for one whose error barely counts."""
        if not self.run:
            return replace(self, rtol=3 * self.rtol)
        return replace(self, run=replace(self.run, R=max(self.run.R // _STEPS, _LEAST_R)))

    def blank(self) -> Estimate:
        """An estimate by this method that lacks only its numbers."""
        if self.run:
            return Estimate(np.nan, np.nan, "stratified", seed=self.run.repeatable_seed)
        return Estimate(np.nan, np.nan, "convolution")


def check_effort(rtol: float, seed: Seed) -> Method:
    """The short simulation with which every question begins."""
    if not 0 < number("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie strictly between 0 and 1, such as 1e-3, not {rtol}.")
    return Method(float(rtol), Run.checked(_FIRST_R, seed))


def meet(
    answer: Callable[[Method], Estimate],
    model: Sum,
    first: Method,
    *,
    convolutions: int = 1,
    simulations: int = 1,
    floor: float = 0.0,
    one_run: bool = False,
    remedy: str = "Accept that, or ask for less.",
) -> Estimate:
    """The first sound answer whose 95% margin is within rtol of its size; else the best, doubted.

    One answer takes about so many ``convolutions``, or ``simulations``; no convolutions means
    that it can only be simulated. A size below ``floor`` counts as ``floor``. If a simulated
    answer is the result of just ``one_run``, that may carry on until it is precise enough,
    and a later run takes over its set-up.
    """
    goal, (set_up, per_sample) = _Goal(first.rtol, floor), simulation_seconds(model)
    each = convolution_seconds(model) if convolutions else np.inf
    usual = simulations * (set_up + per_sample * _USUAL_R)
    quick = each <= _QUICK or convolutions * each <= usual
    exact = Method(first.rtol, seconds=allowance(first.tolerance) if one_run else 0.0)
    if one_run and each > _QUICK:  # its error adds to no other, so it can spare a few digits
        exact = exact.lighter()
    convolved = answer(exact) if quick else None
    assert first.run
    if convolved and goal.met(convolved):
        if model.d == 1 or set_up + per_sample * _LEAST_R > _DEAREST_CHECK:
            return convolved  # a lone summand's answer is its marginal's, with nothing to check
        start = _LEAST_R
    else:
        # A dear set-up should not be paid often, and a run carries on best with large replicates.
        share = 1 if set_up > _DEAREST_CHECK else 1 / 2 if one_run else 1 / 4
        start = max(first.run.R, int(share * set_up / per_sample))
    R, most = start, int(min(_MOST_SECONDS / simulations / per_sample, PROGRESS_FROM - 1))
    base, again = (replace(first.run, set_ups={}), 0.0) if one_run else (first.run, set_up)
    while True:
        run = replace(base, R=R)
        if one_run and not (convolved and goal.met(convolved)):
            waiting = start == R and not convolved and each < np.inf
            run = replace(run, aim=_SPARE * first.rtol, most=most, hurried=waiting)
        simulated = answer(replace(first, run=run))
        R = max(R, int(simulated.R)) if one_run else R
        needed = goal.samples_needed(simulated, R)
        spent = needed > most and most < 2 * R  # a last, small step would gain little
        # Even a dearer convolution is worth a second, as a check on a simulation that fell short.
        price = max(simulations * (again + needed * per_sample), _DEAREST_CHECK) if needed else 0
        # It may take as long as the simulation that it would spare, even if it once gave up.
        if patient := one_run and max(each, _RETRY * exact.seconds) <= min(price, _MOST_SECONDS):
            exact = replace(exact, seconds=min(price, _MOST_SECONDS))
        due = not convolved and each < np.inf and (spent or convolutions * each <= price)
        if due or (patient and not (convolved and goal.met(convolved))):
            convolved = answer(exact)
        if convolved and _disagree(convolved, simulated):
            needed = _MOST_GROWTH * R  # a short run may have missed something
            if most < 2 * R or (start < R and needed * per_sample > _DEAREST_CHECK):
                return _disputed(convolved, simulated)
        elif convolved and goal.met(convolved):
            return convolved
        elif not needed:
            return simulated
        elif spent or (needed > 100 * most and _better(convolved, simulated) is convolved):
            return goal.missed(_better(convolved, simulated), remedy)
        if one_run and not simulated.doubt and not (convolved and goal.met(convolved)):
            needed = min(max(needed / 2, 2 * R), 2 * _MOST_GROWTH * R)  # it can carry on
        within_reach = needed <= 2 * _MOST_GROWTH * R  # better than stopping just short of it
        R = int(min(needed if within_reach else _MOST_GROWTH * R, most))


@dataclass(frozen=True)
class _Goal:
    rtol: float
    floor: float

    @quietly()
    def miss(self, estimate: Estimate) -> float:
        """The 95% margin, over the margin allowed."""
        size = np.abs(estimate.value)
        allowed = self.rtol * np.maximum(size, max(self.floor, _MINOR * size.mean()))
        errors = np.where(np.isinf(estimate.dof), _STD_ERRORS, stdtrit(estimate.dof, 0.975))
        ratio = np.where(estimate.std_error == 0, 0, errors * estimate.std_error / allowed)
        return float(np.nan_to_num(ratio, nan=np.inf, posinf=np.inf).max())

    def met(self, estimate: Estimate) -> bool:
        return not estimate.doubt and self.miss(estimate) <= 1

    def samples_needed(self, simulated: Estimate, R: int) -> float:
        """The R to try next, with some to spare; 0 if no more would help."""
        beyond_floats = float(np.max(np.hypot(simulated.value, simulated.std_error))) < _UNRESOLVED
        if self.met(simulated) or beyond_floats:
            return 0
        return R * max(1.3 * min(self.miss(simulated), 1e50) ** 2, 4 if simulated.doubt else 2)

    def missed(self, best: Estimate, remedy: str) -> Estimate:
        if self.miss(best) <= 1:
            return best  # it is precise enough, but has a doubt of its own
        margin, why = self.miss(best) * self.rtol, str(best.doubt) or remedy
        doubt = (
            f"rtol = {self.rtol:g} could not be met: the 95% margin is {margin:.2g} of the value."
        )
        return replace(best, doubt=f"{doubt} {why[0].upper()}{why[1:]}")


def _disagree(convolved: Estimate, simulated: Estimate) -> bool:
    gap = np.abs(np.subtract(convolved.value, simulated.value))
    allowed = TOO_FAR * np.hypot(convolved.std_error, simulated.std_error)
    return not (simulated.doubt or convolved.doubt) and bool(gap > allowed)


def _disputed(convolved: Estimate, simulated: Estimate) -> Estimate:
    doubt = (
        f"convolution gives {convolved.value:.6g} but stratified gives {simulated.value:.6g}, "
        "further apart than their errors allow. The error shown covers both."
    )
    return replace(convolved, std_error=np.abs(convolved.value - simulated.value), doubt=doubt)


def _better(convolved: Estimate | None, simulated: Estimate) -> Estimate:
    """The sounder of the two. Convolution's error is nearly a bound, so it counts for a third."""
    if convolved is None:
        return simulated
    if bool(convolved.doubt) != bool(simulated.doubt):
        return convolved if simulated.doubt else simulated
    return convolved if convolved.std_error <= 3 * simulated.std_error else simulated
