"""`stratified`: spend a quarter of R on learning a proposal, and the rest on sampling from it."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from ...blocks import Run, block_size
from ...estimate import Estimate, report
from ...inputs import Seed
from ...logmath import Array, quietly
from ...models.sum import Sum
from ..bounds import check_problem
from ..simulation import Plan, simulate
from .fit import improve, initial
from .proposal import Batch, Proposal
from .search import find_starts
from .space import Space

METHOD = "stratified"
LEAST_R = 1000
_ROUNDS = 5
_REPLICATES = 24  # at least; fewer would give too rough an error


def stratified(
    model: Sum,
    gamma: ArrayLike,
    *,
    R: float = 100_000,
    seed: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Estimate:
    """P(S > γ) by adaptive importance sampling, for any model. It is unbiased and needs no tuning.

    The arguments are those of `crude`. R must be at least 1,000, and covers every evaluation of
    the model, the search and the pilot included.
    """
    gammas, run = check_problem(model, gamma), Run.checked(R, seed, workers, executor)
    if run.R < LEAST_R:
        raise ValueError(f"stratified needs R of at least {LEAST_R:,} for its pilot, not {run.R}.")
    return report(stratify(model, gammas, run), "gamma", gammas)


def stratify(model: Sum, gammas: Array, run: Run) -> list[Estimate]:
    """The estimates, with no warning raised."""

    def plan(gamma: float) -> Plan:
        sampler = learn(model, gamma, run)
        replicates = sampler.count, sampler.size
        return Plan(partial(_log_weights, sampler), replicates=replicates, pilot=sampler.pilot)

    return simulate(METHOD, model, gammas, run, plan)


@dataclass(frozen=True)
class Sampler:
    """A fitted proposal, what it cost, and the ``count`` replicates of ``size`` that remain."""

    proposal: Proposal
    pilot: int
    count: int
    size: int

    @quietly()
    def batch(self, n: int, rng: np.random.Generator) -> Batch:
        points = qmc.Sobol(self.proposal.space.size + 1, rng=rng).random(n)
        return self.proposal.sample(points + 2.0**-31)  # mid-cell, so never exactly 0


@quietly()
def learn(model: Sum, gamma: float, run: Run, moments: bool = False) -> Sampler:
    space, rng = Space(model), run.pilot_rng()
    budget = min(run.R // 4, 50 * block_size(model.d), 100_000)
    starts = find_starts(space, gamma, budget // 4, rng)
    proposal = initial(space, gamma, starts, moments)
    n = max(budget - starts.cost, budget // 2) // _ROUNDS
    for left in reversed(range(_ROUNDS)):
        u = np.maximum(rng.random((space.size + 1, n)).T, 1e-17)
        u[:, 0] = (np.arange(n) + u[:, 0]) / n * (1 - 1e-15)
        proposal = improve(proposal, proposal.sample(u), last=left == 0)
    pilot = starts.cost + _ROUNDS * n
    size = min(2 ** int(np.log2((run.R - pilot) / _REPLICATES)), block_size(model.d))
    return Sampler(proposal, pilot, (run.R - pilot) // size, size)


def _log_weights(sampler: Sampler, n: int, rng: np.random.Generator) -> Array:
    return sampler.batch(n, rng).log_weights
