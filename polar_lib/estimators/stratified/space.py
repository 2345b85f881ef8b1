"""The model as a function of independent standard normal variables z.

A row of z holds the copula's common variable, if it has one, and then one coordinate for each
summand. Piece i is where summand i stands furthest above its median. In that piece's *frame*,
z is rotated so that one coordinate, its *own*, moves summand i and nothing else. The piece's
share of the event is then simply "own coordinate > threshold", given the other coordinates.
"""

import numpy as np

from ...interpolation import rows_of
from ...logmath import Array, Index
from ...models.copulas.base import off_the_edges
from ...models.sum import Sum


class Space:
    def __init__(self, model: Sum) -> None:
        self.model, self.copula, d = model, model.dependence, model.d
        self.first = int(self.copula.has_common_variable)  # the column of the first summand
        self.size = self.first + d
        correlation = self.copula.correlation(d)
        self.correlated = not np.array_equal(correlation, np.eye(d))
        self.root = inverse_root = correlation
        if self.correlated:
            values, vectors = np.linalg.eigh(correlation)
            self.root, inverse_root = (vectors * values**p @ vectors.T for p in (0.5, -0.5))
        self.spread = 1 / np.linalg.norm(inverse_root, axis=1)  # of yᵢ, given the other y's
        self.own_direction = self.pad(inverse_root * self.spread[:, None])
        self.all_up = unit(self.pad(inverse_root.sum(axis=0)[None]))[0]
        self._mirror = unit(self.own_direction + self.pad(np.eye(d)))

    def pad(self, rows: Array) -> Array:
        """Directions among the summands' coordinates, as directions in z."""
        return np.pad(rows, ((0, 0), (self.first, 0)))

    def _reflect(self, z: Array, piece: Index) -> Array:
        mirror = rows_of(self._mirror, piece)
        return np.asarray(z - 2 * (z * mirror).sum(axis=1)[:, None] * mirror)

    def to_frame(self, z: Array, piece: Index) -> Array:
        if not self.correlated:
            return z.copy(order="F")
        w = self._reflect(z, piece)
        w[np.arange(len(w)), self.first + piece] *= -1
        return w

    def from_frame(self, w: Array, piece: Index) -> Array:
        """The z of frame coordinates whose own coordinate is zero."""
        return self._reflect(w, piece) if self.correlated else w

    def normals(self, z: Array) -> tuple[Array, Array]:
        """The copula's v and y."""
        y = z[:, self.first :]
        return z[:, :1], (self.root @ y.T).T if self.correlated else y

    def summands(self, v: Array, y: Array) -> Array:
        if self.first:
            return self.model.columns.each("ilogsf", self.copula.from_normals(v, y))
        return self.model.columns.each("from_score", y)

    def threshold(self, gamma: float, v: Array, centre: Array, x: Array, piece: Index) -> Array:
        """The own coordinate past which a row is in the event and in its piece.

        ``centre`` is the piece's y when the own coordinate is zero.
        """
        rows, medians = np.arange(len(x)), self.model.medians
        excess = x - medians
        excess[rows, piece] = -np.inf
        rival = excess.max(axis=1)
        excess[rows, piece] = 0
        bound = np.maximum(rival, gamma - medians.sum() - excess.sum(axis=1)) + medians[piece]
        log_q = self.model.columns.chosen("logsf", piece, bound)
        y = self.copula.to_normals(v[:, 0], off_the_edges(log_q))
        y = np.where(log_q > -np.inf, np.where(log_q < 0, y, -np.inf), np.inf)
        return np.asarray((y - centre) / self.spread[piece])


def unit(rows: Array) -> Array:
    """Rows scaled to length 1, or left at zero."""
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300))
