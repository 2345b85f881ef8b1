"""`convolution`: choose the route, refine the lattice, extrapolate, and state the error."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...estimate import Estimate, Probability, report
from ...inputs import SMALLEST_PROBABILITY
from ...logmath import Array, quietly
from ...models.copulas.base import FactorModel
from ...models.sum import Sum
from ..bounds import check_problem, settled, too_small
from .factor import average_increasing, average_smooth
from .lattice import Lattice, starting_points
from .pair import pair_probability

METHOD = "convolution"
AIM = 1e-6  # the relative error at which refinement stops
DOUBTFUL = 1e-3
_PRECISION = 3e-8  # of the tables and of what the integrals leave out
_WORK = 4e7  # over √rtol, the most multiplications to spend on the finest lattice


def convolution(model: Sum, gamma: ArrayLike) -> Estimate:
    """P(S > γ) by numerical integration, usually to about six digits.

    It applies to independent summands, to every Archimedean copula, to Gaussian and t copulas
    with one common correlation ≥ 0, and to any two summands. ``std_error`` is the estimated
    numerical error; if it exceeds 0.1% of the value, the estimate is marked as doubtful.
    """
    gammas = check_problem(model, gamma)
    if not applies_to(model):
        raise ValueError(
            f"convolution needs summands that are independent given a common factor, and "
            f"{model.copula} has unequal or negative correlations. Use stratified."
        )
    return report([convolve(model, float(g)) for g in gammas.flat], "gamma", gammas)


def applies_to(model: Sum) -> bool:
    return model.independent or model.d == 2 or model.dependence.factor_model(model.d) is not None


@quietly()
def convolve(model: Sum, gamma: float, rtol: float = AIM) -> Estimate:
    """The estimate at one threshold, with no warning raised."""
    if known := settled(model, gamma, METHOD):
        return known
    if model.d == 1:
        value, error = float(model.marginals[0].sf(gamma)), 0.0
    elif model.d == 2:
        value, error = pair_probability(model, gamma)
    else:
        value, error = _extrapolated(model, gamma, rtol)
    if value + error < SMALLEST_PROBABILITY:
        return too_small(METHOD)
    # Close to the top of a bounded support, the rounding of γ itself begins to count.
    rounding = model.d**2 * np.spacing(abs(gamma)) / (model.upper.sum() - gamma)
    error += value * (_PRECISION + rounding)
    doubt = ""
    if not error <= DOUBTFUL * value:
        doubt = f"the numerical error could not be brought below {DOUBTFUL:.1%}. Use stratified."
    return Probability(min(value, 1.0), float(error), METHOD, doubt=doubt)


def _extrapolated(model: Sum, gamma: float, rtol: float) -> tuple[float, float]:
    """Halve the lattice's step until Richardson's extrapolation of log ℓ settles."""
    starts, dropped = starting_points(model, gamma)
    if starts.sum() >= gamma:
        return 1.0, dropped
    factors = model.dependence.factor_model(model.d)
    repeats = 1 if factors is None else 60 if factors.log_scale is None else 1500
    additions = len(set(model.marginals)) + np.log2(model.d)
    logs, cells, n = [], [], 128
    while True:
        lattice = Lattice(model, gamma, starts, n, factors.prepare if factors else np.exp)
        value, quadrature = _average(lattice, factors, rtol)
        if value < 1e-308:
            return value, 0.0
        logs.append(np.log(value))
        cells.append(n + 0.5)
        if len(logs) > 2:
            limit, error = _richardson(np.array(logs), np.array(cells))
            other = 2 * quadrature / value + dropped  # which a finer lattice would not cure
            spent = n >= 2**15 or 2 * repeats * additions * n**2 > _WORK / np.sqrt(rtol)
            if spent or error <= rtol + other:
                return float(np.exp(limit)), float(np.exp(limit) * np.expm1(error + other))
        n *= 2


def _richardson(logs: Array, cells: Array) -> tuple[float, float]:
    """The limit of values whose error falls as 1/cells², and the error of that limit."""
    limits = logs[1:] + np.diff(logs) / ((cells[1:] / cells[:-1]) ** 2 - 1)
    changes = np.diff(limits)
    if len(changes) == 1:
        return limits[-1], 2.5 * abs(changes[-1])
    if 11 < changes[-2] / changes[-1] < 21:  # what is left falls as 1/cells⁴, so remove that too
        return limits[-1] + changes[-1] / 15, abs(changes[-1]) / 6
    # One change can be small by luck, so the one before it counts too.
    return limits[-1], 1.5 * abs(changes[-1]) + abs(changes[-2]) / 16


def _average(lattice: Lattice, factors: FactorModel | None, rtol: float) -> tuple[float, float]:
    if factors is None:
        return lattice.probability(np.asarray), 0.0

    def conditional(log_scale: float, value: float) -> float:
        return lattice.probability(lambda points: factors.survival(points, value, log_scale))

    def given_scale(log_scale: float) -> tuple[float, float]:
        return average_increasing(partial(conditional, log_scale), factors.factor, rtol)

    if factors.log_scale is None:
        return given_scale(0.0)
    return average_smooth(given_scale, factors.log_scale, rtol)
