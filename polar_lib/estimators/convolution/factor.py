"""Averages of a conditional probability over a copula's common variables."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from ...logmath import LOG_SQRT_2PI, Array
from ...models.copulas.factors import Factor


def average_increasing(
    probability: Callable[[float], float], factor: Factor, rtol: float
) -> tuple[float, float]:
    """E probability(factor) and its error, for a probability that grows with the factor.

    Each value costs a convolution, so we interpolate its logarithm between few of them and
    integrate the interpolant. A gap is halved until its midpoint holds no surprise.
    """
    probability = cache(probability)

    def nodes(z: Array) -> tuple[Array, Array]:
        values = np.unique(factor.from_score(z))
        return values, np.log([max(probability(value), 1e-320) for value in values])

    top, known = -6.0, 0.0
    while top < 4 or (top < 38 and ndtr(-top) > 1e-3 * rtol * known):
        known = max(known, ndtr(-top) * probability(float(factor.from_score(top))))
        top += 1
    z = np.arange(-6.0, top + 1)
    doubtful = np.ones(len(z) - 1, dtype=bool)
    error = 0.0
    while True:
        coarse = _interpolant(*nodes(z))
        # By monotony no gap holds more than its probability times the value at its upper end.
        mass = np.where(z[1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
        doubtful &= mass * coarse(factor.from_score(z[1:])) > 1e-3 * rtol * known
        middles = (z[1:] + z[:-1])[doubtful] / 2
        z = np.union1d(z, middles)
        values, log_weights = factor.rule(np.union1d(z, (z[1:] + z[:-1]) / 2))
        weights = np.exp(log_weights)
        fine = _interpolant(*nodes(z))(values)
        value, change = float(weights @ fine), weights * np.abs(fine - coarse(values))
        gap = np.clip(np.searchsorted(factor.from_score(z), values) - 1, 0, len(z) - 2)
        change = np.bincount(gap, change, len(z) - 1)
        fresh = np.isin(z, middles)
        doubtful = (change > rtol * value) & (len(z) < 600)
        error += float(change[~doubtful & (fresh[1:] | fresh[:-1])].sum())
        if not doubtful.any():
            return value, error / 2  # halving a gap cuts a cubic's error sixteenfold


def _interpolant(values: Array, log_p: Array) -> Callable[[Array], Array]:
    """A spline of log p, held between its neighbouring nodes as an increasing function is."""
    if len(values) == 1:
        values, log_p = np.append(values, values + 1), np.repeat(log_p, 2)
    spline = CubicSpline(values, log_p)

    def probability(x: Array) -> Array:
        right = np.clip(np.searchsorted(values, x), 1, len(values) - 1)
        return np.asarray(np.exp(np.clip(spline(x), log_p[right - 1], log_p[right])))

    return probability


def average_smooth(
    probability: Callable[[float], tuple[float, float]], law: Factor, rtol: float
) -> tuple[float, float]:
    """The mean of a probability known with an error, by the trapezoidal rule in the law's score."""

    @cache
    def term(z: float) -> Array:
        density = float(np.exp(-z * z / 2 - LOG_SQRT_2PI))
        return np.array([density * part for part in probability(float(law.from_score(z)))])

    terms = {float(z): term(z)[0] for z in range(-5, 6)}
    for direction in (-1, 1):
        z = 5.0 * direction
        while abs(z) < 37 and ndtr(-abs(z)) > 0.01 * rtol * sum(terms.values()):
            z += direction
            terms[z] = term(z)[0]
    previous = sum(terms.values())
    matter = [z for z, value in terms.items() if value >= 0.01 * rtol * previous]
    for step in (0.5, 0.25, 0.125):
        grid = np.arange(max(min(matter) - 1, -37), min(max(matter) + 1, 37) + step, step)
        value, error = step * np.sum([term(float(z)) for z in grid], axis=0)
        # The rule converges exponentially, so the last change far overstates what remains.
        change, previous = abs(value - previous) / 10, value
        if change <= 10 * rtol * value:
            break
    return float(value), float(error + change)
