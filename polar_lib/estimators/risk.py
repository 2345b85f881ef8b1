"""Risk measures of the sum: value at risk, expected shortfall, and each summand's part."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtri

from ..blocks import Run
from ..estimate import Estimate, report
from ..inputs import SMALLEST_PROBABILITY, Seed, numbers
from ..logmath import Array, logsumexp, quietly
from ..models.sum import Sum
from .bounds import check_model, check_problem, settled
from .convolution.method import applies_to, convolve
from .diagnostics import LEAST_ESS
from .simulation import PRECISION
from .stratified.method import METHOD, Sampler, learn, stratify

_R = 200_000
_ROUGH_R = 20_000


def value_at_risk(model: Sum, level: ArrayLike, *, seed: Seed = None) -> Estimate:
    """The γ at which P(S ≤ γ) = ``level``, such as 0.999; or one for each of several levels.

    It solves for γ with `convolution` where that is quick and accurate, else with `stratified`.
    """
    levels, run = _check_levels(model, level), Run.checked(_R, seed)
    return report([_quantile(model, 1 - float(p), run) for p in levels.flat], "level", levels)


def expected_shortfall(model: Sum, level: ArrayLike, *, seed: Seed = None) -> Estimate:
    """E[S | S > γ], where γ is the `value_at_risk` at ``level``. The mean must be finite."""
    levels, run = _check_levels(model, level), Run.checked(_R, seed)
    _check_means(model, "The expected shortfall")
    return report([_shortfall(model, 1 - float(p), run) for p in levels.flat], "level", levels)


def contributions(model: Sum, gamma: ArrayLike, *, seed: Seed = None) -> Estimate:
    """The d values E[Xᵢ | S > γ], which add up to E[S | S > γ]; one row for each threshold."""
    gammas, run = check_problem(model, gamma), Run.checked(_R, seed)
    _check_means(model, "Its contribution")
    for g in gammas.flat:
        if (known := settled(model, g, METHOD)) and known.value == 0:
            raise ValueError(
                f"S > {g:g} is impossible or has probability below {SMALLEST_PROBABILITY:g}, so "
                "there is nothing to condition on. Use a lower gamma."
            )
    return report([_contributions(model, float(g), run) for g in gammas.flat], "gamma", gammas)


def _check_levels(model: Sum, level: ArrayLike) -> Array:
    check_model(model)
    levels = numbers("level", level)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.999, not {levels}.")
    return levels


def _check_means(model: Sum, what: str) -> None:
    for i, marginal in enumerate(model.marginals):
        if not marginal.has_finite_mean():
            raise ValueError(
                f"Summand {i + 1}, {marginal}, has an infinite mean. {what} is therefore "
                "infinite. Use value_at_risk or tail_probability, which need no mean."
            )


def _quantile(model: Sum, tail: float, run: Run) -> Estimate:
    factors = model.dependence.factor_model(model.d)
    if applies_to(model) and (model.d == 2 or factors is None or factors.log_scale is None):
        rough, fine = (partial(convolve, model, rtol=rtol) for rtol in (1e-2, 1e-5))
        if (estimate := _solve(model, tail, rough, fine)).reliable:
            return estimate

    def simulated(R: int, gamma: float) -> Estimate:
        return stratify(model, np.array(gamma), replace(run, R=R))[0]

    return _solve(model, tail, partial(simulated, _ROUGH_R), partial(simulated, run.R))


@quietly()
def _solve(
    model: Sum, tail: float, rough: Callable[[float], Estimate], fine: Callable[[float], Estimate]
) -> Estimate:
    """Find the root roughly, then take Newton steps from a fine estimate of ℓ there.

    We search over the sums of the summands' quantiles at a common normal score z. In those terms
    the sum's own score is close to linear, whatever the units or the weight of the tails.
    """

    def total(z: float) -> float:
        return float(model.columns.each("from_score", z).sum())

    def miss(estimate: Estimate) -> float:
        return float(ndtri(np.clip(estimate.value, 1e-300, 1 - 1e-16)) - ndtri(tail))

    rough_miss = cache(lambda z: miss(rough(total(z))))
    # At these scores the union bound already settles on which side the root lies.
    low, high = ndtri((1 - tail) / model.d) - 0.2, -ndtri(tail / model.d) + 0.2
    z = brentq(rough_miss, low, high, xtol=2e-3)
    step = 0.1
    while abs(rough_miss(z + step) - rough_miss(z - step)) > 0.8 and step > 1e-3:
        step /= 2
    slope = (rough_miss(z + step) - rough_miss(z - step)) / (2 * step)
    for _ in range(4):
        estimate = fine(total(z))
        noise = abs(
            miss(replace(estimate, value=estimate.value + estimate.std_error)) - miss(estimate)
        )
        move = -miss(estimate) / slope
        z += move
        if abs(miss(estimate)) < 10 * noise or not estimate.reliable:
            break
    error = np.hypot(noise / slope, 0.05 * move)  # allowing for a slope that is 5% out
    spread = (total(z + error) - total(z - error)) / 2
    return Estimate(
        total(z),
        spread,
        estimate.method,
        estimate.R,
        estimate.seed,
        estimate.doubt,
        dof=estimate.dof,
    )


@quietly()
def _block_moments(sampler: Sampler, n: int, rng: np.random.Generator) -> Array:
    """One replicate: log ℓ, the effective sample size, and the summands' conditional means."""
    batch = sampler.batch(n, rng)
    log_total = logsumexp(batch.log_weights)
    hit = batch.log_weights > -np.inf
    weights = np.exp(batch.log_weights[hit] - log_total)
    ess = 1 / np.sum(weights**2) if hit.any() else 0
    return np.append([log_total - np.log(n), ess], weights @ batch.x[hit])


def _replicates(model: Sum, gamma: float, run: Run) -> tuple[Array, Array, Estimate]:
    """Each replicate's ℓ and conditional means, and an `Estimate` that lacks only its numbers."""
    sampler = learn(model, gamma, run, moments=True)
    total = sampler.count * sampler.size
    table = np.array(list(run.map(partial(_block_moments, sampler), total, sampler.size)))
    ess, doubt = float(table[:, 1].sum()), ""
    if ess < 5 * LEAST_ESS:
        doubt = f"the weights' effective sample size is only {ess:.0f}. Try a less rare event."
    R, seed, dof = sampler.pilot + total, run.repeatable_seed, sampler.count - 1
    blank = Estimate(np.nan, np.nan, METHOD, R, seed, doubt, ess=ess, dof=dof)
    return np.exp(table[:, 0]), table[:, 2:], blank


def _shortfall(model: Sum, tail: float, run: Run) -> Estimate:
    """γ + E(S - γ)⁺/tail, which is least at the true quantile, so an error in γ barely shows."""
    quantile = _quantile(model, tail, run)
    probability, means, blank = _replicates(model, quantile.value, run)
    excess = probability / tail * (means.sum(axis=1) - quantile.value)
    error = excess.std(ddof=1) / np.sqrt(len(excess))
    error += quantile.std_error**2 / excess.mean() + PRECISION * excess.mean()
    value, doubt = float(quantile.value + excess.mean()), blank.doubt or quantile.doubt
    return replace(blank, value=value, std_error=float(error), doubt=doubt)


def _contributions(model: Sum, gamma: float, run: Run) -> Estimate:
    probability, means, blank = _replicates(model, max(gamma, model.lower.sum()), run)
    share = probability / probability.sum()
    value = share @ means
    error = np.sqrt(share**2 @ (means - value) ** 2 * len(share) / blank.dof)
    return replace(blank, value=value, std_error=np.hypot(error, PRECISION * value))
