"""How every question chooses its method and its effort.

A question says how to answer with a given `Method`, and `meet` does the rest. Where convolution
is quick it answers, and a short simulation checks it. Elsewhere a short simulation shows how long
a sufficient one would take, and the cheaper method goes on. If one fails, the other is tried.
"""

from collections.abc import Callable
from dataclasses import replace

from ..estimate import Estimate
from ..models.sum import Sum
from .budget import Budget
from .goal import Goal, better, disagree, disputed
from .method import LEAST_R, Method

_SPARE = 0.99  # of the error allowed: the rest is for the marginals' own
_HOPELESS = 100  # times the most samples: a run that needs so many cannot catch a convolution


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
    assert first.run
    goal, budget = Goal(first.rtol, floor), Budget(model, convolutions, simulations, one_run)
    exact = budget.convolution(first.rtol)
    convolved = answer(exact) if budget.convolve_first else None
    if convolved and goal.met(convolved) and not budget.worth_checking:
        return convolved
    R = start = LEAST_R if goal.met(convolved) else budget.first_R
    base = replace(first.run, set_ups={} if one_run else None)
    while True:
        run = replace(base, R=R)
        if one_run and not goal.met(convolved):
            waiting = start == R and not convolved and budget.can_convolve
            run = replace(run, aim=_SPARE * first.rtol, most=budget.most_R, hurried=waiting)
        simulated = answer(replace(first, run=run))
        R = max(R, int(simulated.R)) if one_run else R
        needed = goal.samples_needed(simulated, R)

        if not goal.met(convolved) and (turn := budget.turn(exact, bool(convolved), R, needed)):
            exact, convolved = turn, answer(turn)
        if convolved and disagree(convolved, simulated):
            if not (needed := budget.to_settle(R, start)):
                return disputed(convolved, simulated)
        elif convolved and goal.met(convolved):
            return convolved
        elif not needed:
            return simulated
        elif budget.spent(R, needed) or (
            needed > _HOPELESS * budget.most_R and better(convolved, simulated) is convolved
        ):
            return goal.missed(better(convolved, simulated), remedy)
        R = budget.next_R(R, needed, one_run and not (simulated.doubt or goal.met(convolved)))
