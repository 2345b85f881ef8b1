"""From blocks of log weights to a checked `Estimate`: what all simulation methods share."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate
from operator import add

import numpy as np
from scipy.special import stdtrit

from ..estimate import Estimate, Probability
from ..inputs import SMALLEST_PROBABILITY
from ..models.sum import Sum
from ..numerics.logmath import Array, Index, quietly
from .blocks import Run, Task, even_block_size
from .bounds import bounds, settled, too_small, unresolved
from .diagnostics import UNSAMPLED, find_fault, vetted
from .weights import Weights

PRECISION = 1e-7  # tables and rounding limit relative accuracy, however small the variance
_WITHIN_REACH = 4  # times its length. A run that needs more should start again, with larger sets
_NO_HITS = -float(np.log(0.025))  # the most hits one can expect, at 95%, on seeing none


@dataclass(frozen=True)
class Plan:
    """How to estimate ℓ at one threshold.

    ``log_weights(n, rng)`` makes n log weights whose exponentials have mean ℓ. It must pickle, to
    reach an executor. If ``replicates`` = (count, size, together) is given, it makes that many
    replicates together, one to a row. Weights within one need not be independent, and the error
    comes from the spread of their means. R is the ``pilot``, and ``cost`` for each weight.
    ``counts_hits`` says that every weight is 0 or 1, so that a run of all misses or all hits still
    bounds ℓ.
    An effective share of the samples below ``least_evenness`` is grounds for doubt. So is an
    estimate below ``unsampled``, the probability foreseen in places that the plan leaves out.
    ``second_opinion(model, gamma)`` estimates ℓ another way, as a check that never alters the
    value or its error. ``remedy`` ends any message of doubt.
    """

    log_weights: Task[Array]
    asymptotic: float = np.nan
    replicates: tuple[int, int, int] | None = None
    pilot: int = 0
    cost: float = 1.0
    counts_hits: bool = False
    least_evenness: float = 0.0
    unsampled: float = 0.0
    second_opinion: Callable[[Sum, float], Estimate] | None = None
    remedy: str = "Raise R, or use stratified."


def simulate(
    method: str, model: Sum, gammas: Array, run: Run, planner: Callable[[float], Plan]
) -> list[Estimate]:
    """One estimate for each threshold. All use the same seed, as separate calls would."""
    return [
        settled(model, gamma, method) or _follow(planner(gamma), method, model, gamma, run)
        for gamma in map(float, gammas.flat)
    ]


@quietly()
def _summarise(task: Task[Array], keep: int, n: int, rng: np.random.Generator) -> Weights:
    log_weights = task(n, rng)
    if not log_weights.max() < np.inf:
        raise FloatingPointError(
            "Some weights are NaN or infinite. Either a proposal density is zero or undefined at "
            "its own samples, or a summand overflows a float. Check any radial= or angular= of "
            "your own, or use convolution or stratified."
        )
    return reduce(add, (Weights.of(row, keep) for row in np.atleast_2d(log_weights)))


def _gather(plan: Plan, model: Sum, run: Run) -> Weights:
    count, size, together = plan.replicates or (0, even_block_size(model.d, run.R), 1)
    least = count * size or run.R
    most = max(least, int((run.most - plan.pilot) / plan.cost / size) * size if count else 0)
    keep = int(min(least / 5 + 1, 3 * np.sqrt(least), 3000))
    task = partial(_summarise, plan.log_weights, keep)
    with closing(run.map(task, most, size * together)) as blocks:
        for weights in accumulate(blocks):
            if least <= weights.each.n < most:
                margin = stdtrit(weights.block_means.n - 1, 0.975) * _replicates_error(weights)
                if not 1 < (margin / run.aim) ** 2 < _WITHIN_REACH:
                    break
    return weights


def _replicates_error(weights: Weights) -> float:
    """Relative. They are so even that one sample, not yet drawn, may outweigh their spread."""
    spread = weights.block_means.rel_error if weights.each.mean else 0.0
    return float(np.hypot(spread, 1 / weights.each.n))


def _follow(plan: Plan, method: str, model: Sum, gamma: float, run: Run) -> Estimate:
    weights = _gather(plan, model, run)
    sample, total = weights.block_means if plan.replicates else weights.each, weights.each.n
    estimate: Estimate = Probability(
        value=float(np.exp(sample.log_mean)),
        std_error=np.nan,
        method=method,
        R=round(total * plan.cost) + plan.pilot,
        seed=run.repeatable_seed,
        asymptotic=plan.asymptotic,
        ess=weights.each.ess,
        dof=sample.n - 1,
    )
    most = bounds(model, gamma)[1] + unresolved(model)
    if sample.mean == 0:
        most = min(most, _NO_HITS / total if plan.counts_hits else 1)
        doubt = f"no sample hit the event, so the probability is only known to be below {most:.2g}."
        return replace(estimate, std_error=most / 1.96, dof=np.inf, doubt=f"{doubt} {plan.remedy}")
    all_hit = plan.counts_hits and sample.squares == 0
    rel_error = _NO_HITS / total / 1.96 if all_hit else float(np.hypot(sample.rel_error, PRECISION))
    if plan.replicates:
        rel_error = float(np.hypot(_replicates_error(weights), PRECISION))
    error = estimate.value * rel_error
    estimate = replace(estimate, std_error=error, tail_shape=weights.tail_shape())
    estimate = vetted(model, gamma, estimate, plan.remedy)
    if not estimate.doubt:
        second = plan.second_opinion(model, gamma) if plan.second_opinion else None
        fault = find_fault(estimate, total, second, plan.least_evenness)
        if estimate.value < plan.unsampled:
            fault = UNSAMPLED
        estimate = replace(estimate, doubt=fault and f"{fault} {plan.remedy}")
    if estimate.value >= SMALLEST_PROBABILITY:
        return estimate
    if estimate.doubt:
        return replace(estimate, std_error=most / 1.96)
    return replace(too_small(method), R=estimate.R, seed=estimate.seed)


def choose(shares: Array, rng: np.random.Generator, n: int) -> Index:
    """n indices, drawn in proportion to ``shares``."""
    cumulative = np.cumsum(shares)
    return np.asarray(np.searchsorted(cumulative, (1 - rng.random(n)) * cumulative[-1]))
