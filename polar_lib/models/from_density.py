"""A distribution's survival function and quantiles, rebuilt by integrating its density.

SciPy's survival functions underflow, some are 1 - cdf and so noise below 1e-16, and many of its
quantiles take a root search each. The density is usually quick, and sound much further out.
Each table checks itself, and is not `usable` where the density has a kink or a jump.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, ndtri_exp

from ..interpolation import Curve, Table, gauss_rule
from ..logmath import Array, logsumexp, quietly

LogDensity = Callable[[Array], Array]


def _log_masses(log_density: LogDensity, edges: Array, order: int = 5) -> Array:
    nodes, weights = gauss_rule(edges[:-1], edges[1:], order)
    return logsumexp(log_density(nodes) + np.log(weights))


def _from_the_right(log_masses: Array, beyond: float) -> Array:
    return np.logaddexp.accumulate(np.append(log_masses, beyond)[::-1])[::-1]


class Tail:
    """log P(X > x), its inverse and its density, for x beyond ``start``.

    The table is in y = log(x - median), or y = -log(upper - x) on a bounded support. A power law
    is a straight line in y, which is how the table goes on once the density underflows too.
    """

    @quietly()
    def __init__(self, logpdf: LogDensity, median: float, start: float, upper: float) -> None:
        self.origin, self.sign = (upper, -1.0) if np.isfinite(upper) else (median, 1.0)

        def log_density(y: Array) -> Array:
            return logpdf(self._x(y)) + self.sign * y

        first, last = float(self._y(start)), 690.0
        if np.isfinite(upper):  # closer to the edge than this, x itself runs out of digits
            last = -float(np.log(max(1e-8 * abs(upper), 1e-290)))
        self.usable = False
        for _ in range(3):  # close in on the last point at which the density is sound
            if not -np.inf < first < last:
                return
            y = np.linspace(first, last, 500)
            density = logpdf(self._x(y))
            lost = ~np.isfinite(density) | (density + self.sign * y < -800)
            if not np.isfinite(density[lost.argmax()]):  # it underflowed, losing digits before
                lost |= density < -700
            last = y[lost.argmax()] if lost.any() else last
        y = first + (last - first) * np.linspace(0, 0.995, 3000) ** 2
        inner, outer = log_density(y[[-30, -1]])
        beyond = outer - np.log((inner - outer) / (y[-1] - y[-30]))
        log_q, check = (_from_the_right(_log_masses(log_density, y, n), beyond) for n in (7, 6))
        sound = np.logical_and.accumulate(np.abs(log_q - check) < 1e-7)
        # Some densities turn to noise far out; what lies beyond that must be negligible.
        y, log_q = y[sound], log_q[sound]
        self.usable = bool(sound.all() or (sound.any() and log_q[-1] < -30))
        self.usable &= bool((np.diff(log_q) < 0).all())
        if self.usable:
            self._log_q, self._inverse = Curve(y, log_q), Curve(-log_q, y)

    def _y(self, x: Any) -> Array:
        return np.asarray(self.sign * np.log(self.sign * (x - self.origin)))

    def _x(self, y: Any) -> Array:
        return np.asarray(self.origin + self.sign * np.exp(self.sign * y))

    def logsf(self, x: Any) -> Array:
        return self._log_q(self._y(x))

    def logpdf(self, x: Any) -> Array:
        y = self._y(x)
        return np.asarray(self._log_q(y) + np.log(-self._log_q.slope(y)) - self.sign * y)

    def ilogsf(self, log_q: Any) -> Array:
        return self._x(self._inverse(-log_q))


class Body:
    """Normal scores and quantiles between the two tails.

    ``x`` holds rough quantiles at equally spaced scores, and ``below`` and ``above`` the log
    probabilities outside them. The table is in a variable u that stretches the support over the
    whole line and draws in long tails.
    """

    @quietly()
    def __init__(
        self, logpdf: LogDensity, support: tuple[float, float], x: Array, below: float, above: float
    ) -> None:
        self.lower, self.upper = support
        self.centre, self.width = x[len(x) // 2], np.diff(x)[len(x) // 2] * 4
        rough = self._u(x)
        self.usable = bool(np.isfinite(rough).all() and (np.diff(rough) > 0).all())
        if not self.usable:
            return
        u = PchipInterpolator(range(len(x)), rough)(np.linspace(0, len(x) - 1, 128 * len(x) + 1))
        x = self._x(u)
        masses = _log_masses(logpdf, x)
        log_q, log_u = _from_the_right(masses, above), _from_the_right(masses[::-1], below)[::-1]
        z = np.where(log_u < log_q, ndtri_exp(log_u), -ndtri_exp(log_q))
        whole = np.logaddexp(log_q[0], below)
        self.usable = bool(abs(whole) < 2e-9 and (np.diff(z) > 0).all())
        if self.usable:
            even_z, even_u = np.linspace(z[0], z[-1], 4096), np.linspace(u[0], u[-1], 8192)
            self._u_of_z = Table(even_z, Curve(z, u)(even_z))
            self._z_of_u = Table(even_u, Curve(u, z)(even_u))
            self.usable = bool(np.abs(self._z_of_u(self._u_of_z(z)) - z).max() < 2e-8)

    def _u(self, x: Array) -> Array:
        if np.isinf(self.lower) and np.isinf(self.upper):
            return np.asarray(np.arcsinh((x - self.centre) / self.width))
        above = np.log(x - self.lower) if np.isfinite(self.lower) else 0
        return np.asarray(above - (np.log(self.upper - x) if np.isfinite(self.upper) else 0))

    def _x(self, u: Array) -> Array:
        if np.isinf(self.lower) and np.isinf(self.upper):
            return np.asarray(self.centre + self.width * np.sinh(u))
        if np.isinf(self.lower):
            return self.upper - np.exp(-u)
        if np.isinf(self.upper):
            return self.lower + np.exp(u)
        return np.asarray(self.lower + (self.upper - self.lower) * expit(u))

    def score(self, x: Array) -> Array:
        return self._z_of_u(self._u(x))

    def from_score(self, z: Array) -> Array:
        return self._x(self._u_of_z(z))
