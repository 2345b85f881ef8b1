"""The front door: a tail probability to a tolerance."""

from functools import partial

from numpy.typing import ArrayLike

from ..estimate import Estimate, report
from ..inputs import Seed
from ..models.sum import Sum
from ..sampling.bounds import check_problem
from .effort import meet
from .method import Method, check_effort


def tail_probability(
    model: Sum, gamma: ArrayLike, *, rtol: float = 1e-3, seed: Seed = None, side: str = "right"
) -> Estimate:
    """P(S > γ), or P(S ≤ γ) if ``side`` is "left", to within ``rtol`` with 95% confidence.

    It uses `convolution`, checked against a short simulation, where that is quick, and otherwise
    `stratified`, which samples until it is precise enough. If one fails its checks it tries the
    other. The result's ``method`` and ``R`` say which gave it, and from how many samples. If
    ``rtol`` is out of reach in about a minute you get the best estimate found, and a warning.
    """
    gammas, first = check_problem(model, gamma), check_effort(rtol, seed)
    answers = [partial(Method.tail, model=model, gamma=g, side=side) for g in gammas.flat]
    return report([meet(answer, model, first, one_run=True) for answer in answers], "gamma", gammas)
