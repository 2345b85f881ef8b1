"""Whether an answer is good enough, and what to say when it is not or when two differ."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..estimate import Estimate
from ..numerics.logmath import quietly
from ..sampling.diagnostics import TOO_FAR

_UNRESOLVED = 1e-290  # an answer and an error so small are the floats' limit, not the run's
_MINOR = 0.1  # of the average size of several values. Smaller ones are not worth their own digits
_STD_ERRORS = 2.1  # in a 95% margin, if the replicates behind the error are not counted
_EXTRA = 1.3  # times the samples that seem enough, since an error is itself an estimate
_LEAST_GROWTH = 2, 4  # in R that is worth another run: after a sound one, and a doubtful one


@dataclass(frozen=True)
class Goal:
    """A 95% margin within ``rtol`` of the answer's size, which counts as at least ``floor``."""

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

    def met(self, estimate: Estimate | None) -> bool:
        return estimate is not None and not estimate.doubt and self.miss(estimate) <= 1

    def samples_needed(self, simulated: Estimate, R: int) -> float:
        """The R to try next, with some to spare; 0 if no more would help."""
        beyond_floats = float(np.max(np.hypot(simulated.value, simulated.std_error))) < _UNRESOLVED
        if self.met(simulated) or beyond_floats:
            return 0
        growth = _EXTRA * min(self.miss(simulated), 1e50) ** 2
        return R * max(growth, _LEAST_GROWTH[bool(simulated.doubt)])

    def missed(self, best: Estimate, remedy: str) -> Estimate:
        if self.miss(best) <= 1:
            return best  # it is precise enough, but has a doubt of its own
        margin, why = self.miss(best) * self.rtol, str(best.doubt) or remedy
        doubt = (
            f"rtol = {self.rtol:g} could not be met: the 95% margin is {margin:.2g} of the value."
        )
        return replace(best, doubt=f"{doubt} {why[0].upper()}{why[1:]}")


def disagree(convolved: Estimate, simulated: Estimate) -> bool:
    gap = np.abs(np.subtract(convolved.value, simulated.value))
    allowed = TOO_FAR * np.hypot(convolved.std_error, simulated.std_error)
    return not (simulated.doubt or convolved.doubt) and bool(gap > allowed)


def disputed(convolved: Estimate, simulated: Estimate) -> Estimate:
    doubt = (
        f"convolution gives {convolved.value:.6g} but stratified gives {simulated.value:.6g}, "
        "further apart than their errors allow. The error shown covers both."
    )
    return replace(convolved, std_error=np.abs(convolved.value - simulated.value), doubt=doubt)


def better(convolved: Estimate | None, simulated: Estimate) -> Estimate:
    """The sounder of the two. Convolution's error is nearly a bound, so it counts for a third."""
    if convolved is None:
        return simulated
    if bool(convolved.doubt) != bool(simulated.doubt):
        return convolved if simulated.doubt else simulated
    return convolved if convolved.std_error <= 3 * simulated.std_error else simulated
