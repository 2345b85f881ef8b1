"""The two methods behind one face, so that a question is written once for both."""

from dataclasses import dataclass, replace

import numpy as np

from ..estimate import Estimate
from ..estimators.convolution.method import convolve
from ..estimators.stratified.method import stratify
from ..inputs import Seed, number
from ..models.sum import Sum
from ..sampling.blocks import Run
from ..sampling.bounds import oriented

FIRST_R = 20_000
LEAST_R = 5000  # for a check, or a light step
_STEPS = 24  # that share one run's samples, as an integral's thresholds do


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
        return replace(self, run=replace(self.run, R=max(self.run.R // _STEPS, LEAST_R)))

    def blank(self) -> Estimate:
        """An estimate by this method that lacks only its numbers."""
        if self.run:
            return Estimate(np.nan, np.nan, "stratified", seed=self.run.repeatable_seed)
        return Estimate(np.nan, np.nan, "convolution")


def check_effort(rtol: float, seed: Seed) -> Method:
    """The short simulation with which every question begins."""
    if not 0 < number("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie strictly between 0 and 1, such as 1e-3, not {rtol}.")
    return Method(float(rtol), Run.checked(FIRST_R, seed))
