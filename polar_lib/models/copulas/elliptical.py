"""The Gaussian and Student t copulas, with full correlation matrices."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, log_ndtr, ndtr, ndtri_exp

from ...inputs import number
from ...logmath import Array, Index, log1mexp, logaddexp, softplus
from ..scipy_marginal import SciPyMarginal
from .base import Copula, FactorModel
from .correlation import SMALLEST_EIGENVALUE, read_correlation
from .factors import Factor, unit_gamma


class Elliptical(Copula):
    """The copula of y/√W: y is correlated normal, and W is one positive variable, or 1."""

    def __init__(self, corr: Any) -> None:
        self.corr = read_correlation(corr)
        self._algebra: dict[int, tuple[Any, Any, float]] = {}

    def _describe(self) -> str:
        return f"{self.corr:g}" if np.ndim(self.corr) == 0 else f"<{np.shape(self.corr)} matrix>"

    def check_dimension(self, d: int) -> None:
        if isinstance(self.corr, float):
            if 1 + (d - 1) * self.corr < SMALLEST_EIGENVALUE:
                raise ValueError(
                    f"A common correlation of {self.corr:g} is not positive definite for d = {d}. "
                    f"It must exceed -1/(d - 1) = {-1 / (d - 1):.4g}."
                )
        elif len(self.corr) != d:
            raise ValueError(f"corr has {len(self.corr)} rows, but there are d = {d} summands.")

    def correlation(self, d: int) -> Array:
        return np.where(np.eye(d), 1.0, self.corr)

    def algebra(self, d: int) -> tuple[Array, Array, float]:
        """The correlation matrix's Cholesky factor, inverse and log determinant."""
        if d not in self._algebra:
            root = np.linalg.cholesky(self.correlation(d))
            inverse = np.linalg.inv(self.correlation(d))
            self._algebra[d] = root, inverse, 2 * float(np.log(np.diag(root)).sum())
        return self._algebra[d]

    def residuals(self, y: Array) -> tuple[Array, Array]:
        """Each entry's standardised surprise given the rest of its row, and the scales used."""
        precision = self.algebra(y.shape[1])[1]
        spread = np.diag(precision) ** -0.5
        return (precision @ y.T).T * spread, spread

    def draw(self, n: int, d: int, rng: np.random.Generator) -> Array:
        y = (self.algebra(d)[0] @ rng.standard_normal((d, n))).T
        return self.from_normals(rng.standard_normal((n, 1)), y)

    @abstractmethod
    def quantile(self, log_q: Array) -> Array:
        """The value of yᵢ/√W with this log survival probability."""

    def log_w(self) -> Factor | None:
        return None

    def factor_model(self, d: int) -> FactorModel | None:
        pairs = self.correlation(d)[~np.eye(d, dtype=bool)]
        rho = pairs.mean()
        if rho < 0 or np.ptp(pairs) > 1e-12:
            return None

        def survival(y: Array, factor: Any, log_w: float) -> Array:
            centred = np.sqrt(rho) * factor - np.exp(log_w / 2) * y
            return np.asarray(ndtr(centred / np.sqrt(1 - rho)))

        return FactorModel(Factor(), self.quantile, survival, self.log_w())


class Gaussian(Elliptical):
    """The Gaussian copula. ``corr`` is a correlation matrix, or one correlation for every pair.

    With `Lognormal` marginals this is the multivariate lognormal, and ``corr`` is the
    correlation of the logarithms.
    """

    def __repr__(self) -> str:
        return f"Gaussian(corr={self._describe()})"

    @property
    def is_independence(self) -> bool:
        ones = 0 if isinstance(self.corr, float) else len(self.corr)
        return int(np.count_nonzero(self.corr)) == ones

    def quantile(self, log_q: Array) -> Array:
        return np.asarray(-ndtri_exp(log_q))

    def log_density(self, log_q: Array) -> Array:
        y = self.quantile(log_q)
        _, precision, log_det = self.algebra(y.shape[1])
        return np.asarray((((y - y @ precision) * y).sum(axis=1) - log_det) / 2)

    def log_conditional_density(self, log_q: Array) -> Array:
        y = self.quantile(log_q)
        surprise, spread = self.residuals(y)
        return np.asarray((y**2 - surprise**2) / 2 - np.log(spread))

    def log_conditional_tail(self, log_q: Array, index: Index, bound: Array) -> Array:
        y, rows = self.quantile(log_q), np.arange(len(log_q))
        y[rows, index] = self.quantile(bound)
        return np.asarray(log_ndtr(-self.residuals(y)[0][rows, index]))


class _Student:
    """Student's t law, precise in both tails by its symmetry."""

    def __init__(self, df: float) -> None:
        self.df, self._law = df, SciPyMarginal(stats.t(df))

    def logsf(self, y: Array) -> Array:
        upper = self._law.logsf(np.abs(y))
        return np.where(y > 0, upper, log1mexp(upper))

    def ilogsf(self, log_q: Array) -> Array:
        z = -ndtri_exp(log_q)
        return np.asarray(np.sign(z) * np.minimum(self._law.from_score(np.abs(z)), 1e305))

    def logpdf(self, y: Array) -> Array:
        kernel = softplus(2 * np.log(np.abs(y)) - np.log(self.df))
        constant = betaln(self.df / 2, 0.5) + np.log(self.df) / 2
        return np.asarray(-(self.df + 1) / 2 * kernel - constant)


_student = lru_cache(maxsize=32)(_Student)


class StudentT(Elliptical):
    """The t copula, with ``corr`` as for `Gaussian` and ``df`` from 1 to 10,000.

    Extremes come together, more so for small ``df``, even when ``corr`` is zero.
    """

    def __init__(self, corr: Any, df: float) -> None:
        super().__init__(corr)
        self.df = number("StudentT's df", df)
        if not 1 <= self.df <= 10_000:
            raise ValueError(
                f"StudentT's df must be from 1 to 10,000, not {df}. For more, use Gaussian."
            )

    def __repr__(self) -> str:
        return f"StudentT(corr={self._describe()}, df={self.df:g})"

    @property
    def has_common_variable(self) -> bool:
        return True

    def log_w(self) -> Factor:
        return unit_gamma(self.df / 2)

    def quantile(self, log_q: Array) -> Array:
        return _student(self.df).ilogsf(log_q)

    def from_normals(self, v: Array, y: Array) -> Array:
        return _student(self.df).logsf(y * np.exp(-self.log_w().from_score(-v) / 2))

    def to_normals(self, v: Array, log_q: Array) -> Array:
        return np.asarray(self.quantile(log_q) * np.exp(self.log_w().from_score(-v) / 2))

    def _log_radius(self, y: Array) -> Array:
        """log(df + yᵀ corr⁻¹ y), where y² may overflow."""
        size = np.maximum(np.abs(y).max(axis=1), 1)
        unit = y / size[:, None]
        form = (unit @ self.algebra(y.shape[1])[1] * unit).sum(axis=1)
        return logaddexp(np.log(self.df), np.log(form) + 2 * np.log(size))

    def log_density(self, log_q: Array) -> Array:
        y, df, d = self.quantile(log_q), self.df, log_q.shape[1]
        constant = gammaln((df + d) / 2) - gammaln(df / 2) - d / 2 * np.log(df * np.pi)
        joint = constant - (self.algebra(d)[2] + (df + d) * (self._log_radius(y) - np.log(df))) / 2
        return np.asarray(joint - _student(df).logpdf(y).sum(axis=1))

    def log_conditional_density(self, log_q: Array) -> Array:
        y, df = self.quantile(log_q), self.df + log_q.shape[1] - 1
        surprise, spread = self.residuals(y)
        log_radius = self._log_radius(y)[:, None]
        # The other entries' radius is the whole row's, less this entry's squared surprise.
        own = np.minimum(2 * np.log(np.abs(surprise)) - log_radius, 0)
        log_rest = log_radius + log1mexp(own)
        rows, columns = np.nonzero(own > -1e-6)  # too much cancels: recompute without the entry
        log_rest[rows, columns] = self._log_radius(self._expected(y[rows], columns))
        log_scale = (log_rest - np.log(df)) / 2
        given = _student(df).logpdf(surprise * np.exp(-log_scale)) - log_scale - np.log(spread)
        return np.asarray(given - _student(self.df).logpdf(y))

    def _expected(self, y: Array, index: Index) -> Array:
        """y, with entry ``index`` of each row replaced by its centre given the others."""
        rows, precision = np.arange(len(y)), self.algebra(y.shape[1])[1]
        y[rows, index] = 0
        y[rows, index] = -(y * precision[index]).sum(axis=1) / precision[index, index]
        return y

    def log_conditional_tail(self, log_q: Array, index: Index, bound: Array) -> Array:
        d = log_q.shape[1]
        y, df = self._expected(self.quantile(log_q), index), self.df + d - 1
        spread = np.diag(self.algebra(d)[1])[index] ** -0.5
        scale = spread * np.exp((self._log_radius(y) - np.log(df)) / 2)
        return _student(df).logsf((self.quantile(bound) - y[np.arange(len(y)), index]) / scale)
