"""What each method may spend on one answer, given the `costs` that are foreseen for them."""

from dataclasses import replace

import numpy as np

from ..estimators.convolution.method import allowance
from ..models.sum import Sum
from ..sampling.blocks import PROGRESS_FROM
from .costs import convolution_seconds, simulation_seconds
from .method import FIRST_R, LEAST_R, Method

_USUAL_R = 100_000  # that the default rtol takes
_MOST_SECONDS = 20.0  # for one answer by simulation
_QUICK = 0.1  # seconds: a convolution as quick as this is worth its extra digits
_DEAREST_CHECK = 1.0  # seconds
_RETRY = 3  # times its allowance: with less, a convolution that gave up would do so again
_MOST_GROWTH = 16  # in R at one step, as a short run's error is a poor guide to a long one's


class Budget:
    """The arguments are those of `effort.meet`."""

    def __init__(self, model: Sum, convolutions: int, simulations: int, one_run: bool) -> None:
        self._convolutions, self._simulations, self._one_run = convolutions, simulations, one_run
        self._each = each = convolution_seconds(model) if convolutions else np.inf
        self._set_up, self._per_sample = set_up, per_sample = simulation_seconds(model)
        usual = simulations * (set_up + per_sample * _USUAL_R)
        self.can_convolve = each < np.inf
        self.convolve_first = each <= _QUICK or convolutions * each <= usual
        # A lone summand's answer is its marginal's, with nothing to check.
        self.worth_checking = model.d > 1 and set_up + per_sample * LEAST_R <= _DEAREST_CHECK
        # A dear set-up should not be paid often, and a run carries on best with large replicates.
        share = 1 if set_up > _DEAREST_CHECK else 1 / 2 if one_run else 1 / 4
        self.first_R = max(FIRST_R, int(share * set_up / per_sample))
        self.most_R = int(min(_MOST_SECONDS / simulations / per_sample, PROGRESS_FROM - 1))

    def convolution(self, rtol: float) -> Method:
        """The first to be tried. One whose error adds to no other can spare a few digits."""
        if not self._one_run:
            return Method(rtol)
        method = Method(rtol, seconds=allowance(Method(rtol).tolerance))
        return method.lighter() if self._each > _QUICK else method

    def turn(self, exact: Method, tried: bool, R: int, needed: float) -> Method | None:
        """The convolution to try now, if any, when a run of R has shown that more are ``needed``.

        It may take as long as the simulation that it would spare, even if it once gave up.
        """
        seconds = needed * self._per_sample + (0 if self._one_run else self._set_up)
        # Even a dearer convolution is worth a second, as a check on a simulation that fell short.
        price = max(self._simulations * seconds, _DEAREST_CHECK) if needed else 0
        allowed = min(price, _MOST_SECONDS)
        if self._one_run and max(self._each, _RETRY * exact.seconds) <= allowed:
            return replace(exact, seconds=allowed)
        due = self.spent(R, needed) or self._convolutions * self._each <= price
        return exact if due and self.can_convolve and not tried else None

    def spent(self, R: int, needed: float) -> bool:
        """Whether simulation should give up: a last, small step would gain little."""
        return needed > self.most_R and self.most_R < 2 * R

    def to_settle(self, R: int, start: int) -> int:
        """The samples that might settle a disagreement, as a short run may miss something; or 0."""
        needed = _MOST_GROWTH * R
        dear = start < R and needed * self._per_sample > _DEAREST_CHECK
        return 0 if dear or self.most_R < 2 * R else needed

    def next_R(self, R: int, needed: float, carries_on: bool) -> int:
        """A run that ``carries_on`` by itself starts at half of what seems to be needed."""
        if carries_on:
            needed = min(max(needed / 2, 2 * R), 2 * _MOST_GROWTH * R)
        within_reach = needed <= 2 * _MOST_GROWTH * R  # better than stopping just short of it
        return int(min(needed if within_reach else _MOST_GROWTH * R, self.most_R))
