"""Student's t law for the t copula: quick, and precise in both tails by its symmetry."""

from functools import lru_cache

import numpy as np
from scipy.special import betaln, ndtri_exp

from ...numerics.interpolation import Curve, Table, gauss_rule
from ...numerics.logmath import Array, log1mexp, logsumexp, softplus

_STEP = 1 / 512  # of the tables, which gives ten digits
_POWER_LAW = 24  # past this arcsinh y the tail is a power of y, to rounding
_DEEPEST = 28  # √(-log q) where q has underflowed
_LARGEST = 1e305


class Student:
    """The upper tail, tabulated against s = arcsinh y, in which it ends as a straight line."""

    def __init__(self, df: float) -> None:
        self.df = df
        s = np.arange(0, _POWER_LAW, _STEP)
        nodes, weights = gauss_rule(s[:-1], s[1:], 6)
        cells = logsumexp(self.logpdf(np.sinh(nodes)) + np.log(np.cosh(nodes) * weights))
        beyond = self.logpdf(np.sinh(s[-1])) + np.log(np.sinh(s[-1]) / df)
        log_q = np.logaddexp.accumulate(np.append(cells, beyond)[::-1])[::-1]
        log_q -= log_q[0] + np.log(2)
        self._log_q = Table(s, log_q)
        depth = np.arange(np.sqrt(np.log(2)), _DEEPEST, _STEP)
        self._s = Table(depth, Curve(-log_q, s)(depth**2))
        root = np.arange(0, np.sqrt(np.log(_LARGEST)), _STEP)
        self._score = Table(root, -ndtri_exp(self.logsf(np.expm1(root**2))))

    def logpdf(self, y: Array) -> Array:
        kernel = softplus(2 * np.log(np.abs(y)) - np.log(self.df))
        constant = betaln(self.df / 2, 0.5) + np.log(self.df) / 2
        return np.asarray(-(self.df + 1) / 2 * kernel - constant)

    def logsf(self, y: Array) -> Array:
        nearer_end = self._log_q(np.arcsinh(np.abs(y)))
        return np.where(y > 0, nearer_end, np.log1p(-np.exp(nearer_end)))

    def score(self, y: Array) -> Array:
        """The standard normal quantile that matches y."""
        root = np.sqrt(np.log1p(np.minimum(np.abs(y), _LARGEST)))
        return np.asarray(np.copysign(self._score(root), y))

    def ilogsf(self, log_q: Array) -> Array:
        log_u = log1mexp(log_q)
        size = np.sinh(self._s(np.sqrt(-np.minimum(log_q, log_u))))
        return np.asarray(np.copysign(np.minimum(size, _LARGEST), log_u - log_q))


student = lru_cache(maxsize=32)(Student)
