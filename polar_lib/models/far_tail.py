"""A distribution's far tail, rebuilt from its density.

SciPy's survival functions underflow, and some are computed as 1 - cdf, which is noise below
1e-16. The density is usually sound much further out, so we integrate it inwards. The table is
in y = log(x - median), or y = -log(upper - x) on a bounded support. A power law is a straight
line in y, which is how the table goes on once the density fails too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..interpolation import Curve, gauss_rule
from ..logmath import Array, logsumexp, quietly


class FarTail:
    """log P(X > x), its inverse and its density, for x beyond ``start``.

    `usable` is False where the density leaves too little room for a table.
    """

    @quietly()
    def __init__(
        self, logpdf: Callable[[Array], Array], median: float, start: float, upper: float
    ) -> None:
        self.origin, self.sign = (upper, -1.0) if np.isfinite(upper) else (median, 1.0)

        def log_mass(y: Array) -> Array:
            return logpdf(self._x(y)) + self.sign * y

        first = float(self._y(start))
        last = float(self._y(upper - 1e-9 * max(upper - median, abs(upper))))
        last = last if np.isfinite(upper) else 690.0
        for _ in range(2):  # close in on the last point at which the density is a normal float
            y = np.linspace(first, last, 2000)
            density = logpdf(self._x(y))
            lost = ~np.isfinite(density) | (log_mass(y) < -800)
            if not np.isfinite(density[lost.argmax()]):  # it underflowed, losing digits before
                lost |= density < -700
            last = y[lost.argmax()] if lost.any() else last
        self.usable = bool(np.isfinite(first) and last > first)
        if not self.usable:
            return
        y = first + (last - first) * np.linspace(0, 0.999, 3000) ** 2
        nodes, weights = gauss_rule(y[:-1], y[1:], 6)
        cells = logsumexp(log_mass(nodes) + np.log(weights))
        inner, outer = log_mass(y[[-30, -1]])
        beyond = outer - np.log((inner - outer) / (y[-1] - y[-30]))
        log_q = np.logaddexp.accumulate(np.append(cells, beyond)[::-1])[::-1]
        self.usable = bool(np.isfinite(log_q).all() and (np.diff(log_q) < 0).all())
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
