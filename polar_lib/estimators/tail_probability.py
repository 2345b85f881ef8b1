"""The front door: choose the method and the effort that meet a tolerance."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..blocks import Run
from ..estimate import Estimate, report
from ..inputs import Seed, number
from ..models.sum import Sum
from .bounds import check_problem
from .convolution.method import applies_to, convolve
from .stratified.method import stratify

_FIRST_R = 100_000
_MOST_DRAWS = 10**8  # R × d: about half a minute


def tail_probability(
    model: Sum, gamma: ArrayLike, *, rtol: float = 1e-3, seed: Seed = None
) -> Estimate:
    """P(S > γ), to within ``rtol`` of its size with 95% confidence.

    It uses `convolution` where that applies and is accurate enough, and otherwise `stratified`
    with growing R, up to R × d = 10⁸. The result's ``method`` and ``R`` say which, and how many
    samples gave it. If ``rtol`` is out of reach you get the best estimate found, and a warning.
    """
    gammas, run = check_problem(model, gamma), Run.checked(_FIRST_R, seed)
    if not 0 < number("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie strictly between 0 and 1, such as 1e-3, not {rtol}.")
    return report([_meet(model, float(g), rtol, run) for g in gammas.flat], "gamma", gammas)


def _margin(estimate: Estimate) -> float:
    return 2.1 * float(estimate.rel_error)


def _meet(model: Sum, gamma: float, rtol: float, run: Run) -> Estimate:
    tried = []
    if applies_to(model):
        tried.append(convolve(model, gamma, min(rtol / 30, 1e-4)))
        if _margin(tried[0]) <= rtol or tried[0].value == 0:
            return tried[0]
    most = _MOST_DRAWS // model.d
    while True:
        tried += stratify(model, np.array(gamma), run)
        if tried[-1].R == 0 or (tried[-1].reliable and _margin(tried[-1]) <= rtol):
            return tried[-1]
        hopeless = len(tried) > 1 and 30 * _margin(tried[0]) < _margin(tried[-1])
        if most <= run.R or hopeless:
            break
        growth = np.clip(1.3 * (_margin(tried[-1]) / rtol) ** 2, 2, 16)
        run = replace(run, R=int(min(run.R * growth, most)))
    best = min(tried, key=lambda estimate: (not estimate.reliable, _margin(estimate)))
    if _margin(best) <= rtol or best.value == 0:
        return best
    missed = (
        f"rtol = {rtol:g} could not be met: the 95% margin is {_margin(best):.2g} of the value."
    )
    remedy = best.doubt or "Accept that, or call stratified with a larger R."
    return replace(best, doubt=f"{missed} {remedy[0].upper()}{remedy[1:]}")
