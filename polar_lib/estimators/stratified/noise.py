"""Standard normal noise with a safety net: now and then one coordinate is drawn far out.

A second large summand is too rare for a pilot to see, yet common enough to spoil an error
estimate. Sampling it on purpose keeps its weight small.
"""

import numpy as np
from scipy.special import logit, ndtri

from ...logmath import LOG_SQRT_2PI, Array, Index, logaddexp, logsumexp

WIDE_SHARE = 0.15
_CENTRE, _SCALE = 1.5, 1.2  # of the logistic law that a wide coordinate follows


def _chances(size: int, favour_first: bool) -> Array:
    chances = np.ones(size)
    chances[0] = max(size / 3, 1) if favour_first else 1
    return np.asarray(chances / chances.sum())


def draw(u: Array, pick: Array, scale: Array, favour_first: bool) -> Array:
    """Noise from uniforms u. ``pick``, also uniform, decides which coordinate, if any, is wide.

    The caller will multiply by ``scale``; a wide coordinate stays wide even if that is small.
    """
    noise = np.asarray(ndtri(u))
    rows = np.flatnonzero(pick < WIDE_SHARE)
    edges = np.cumsum(_chances(u.shape[1], favour_first))[:-1]
    at = rows, np.searchsorted(edges, pick[rows] / WIDE_SHARE)
    noise[at] = (_CENTRE + _SCALE * logit(u[at])) / np.minimum(
        np.broadcast_to(scale, u.shape)[at], 1
    )
    return noise


def log_density(
    noise: Array, scale: Array, favour_first: bool, skip: Index | None = None
) -> tuple[Array, Array]:
    """The log density of each row, and of its part with no wide coordinate.

    Column ``skip[r]`` of row r, which must hold zero, is left out.
    """
    size = noise.shape[1]
    log_chances = np.log(WIDE_SHARE * _chances(size, favour_first))
    rate = np.minimum(scale, 1) / _SCALE
    t = np.abs(noise * rate - _CENTRE / _SCALE)
    halves = np.square(noise)
    halves /= 2
    ratio = np.exp(-t)  # becomes the wide density over the normal one, in place
    ratio += 1
    ratio *= ratio
    np.log(np.divide(rate, ratio, out=ratio), out=ratio)
    ratio -= t
    ratio += halves
    ratio += log_chances + LOG_SQRT_2PI
    if skip is not None:
        ratio[np.arange(len(noise)), skip] = log_chances[skip]
    normal = -halves.sum(axis=1) - (size - (skip is not None)) * LOG_SQRT_2PI
    plain = np.log1p(-WIDE_SHARE)
    return normal + logaddexp(plain, logsumexp(ratio)), normal + plain
