"""The importance density, and the weights that it gives.

Each piece has a few normal *components* for its other coordinates; the own coordinate is then
drawn from beyond its threshold, so every such sample hits. One more law covers the *whole*
event and ignores the pieces, which is better when all summands rise together and it hardly
matters which is largest. A sample's weight is the model's density over the entire mixture's,
whichever part drew it (Veach and Guibas, 1995).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...interpolation import rows_of
from ...logmath import LOG_SQRT_2PI, Array, Index, logsumexp
from . import noise
from .space import Space, unit


@dataclass(frozen=True)
class Whole:
    """A normal law in z, squeezed along its mean: the direction in which the event begins."""

    mean: Array
    scale: Array
    squeeze: float

    def _turn(self, rows: Array) -> Array:
        """Swap the first axis, where Sobol' points are most even, with that direction."""
        mirror = unit(unit(self.mean / self.scale) - np.eye(1, len(self.mean))[0])
        return np.asarray(rows - 2 * np.outer(mirror, rows @ mirror).T)

    @property
    def _axes(self) -> Array:
        return np.append(self.squeeze, np.ones(len(self.mean) - 1))

    def draw(self, u: Array, pick: Array) -> Array:
        turned = self._turn(noise.draw(u, pick, self._axes, True) * self._axes)
        return self.mean + self.scale * turned

    def log_density(self, z: Array) -> tuple[Array, Array]:
        standard = self._turn((z - self.mean) / self.scale) / self._axes
        log_volume = np.log(self.scale).sum() + np.log(self.squeeze)
        full, plain = noise.log_density(standard, self._axes, True)
        return full - log_volume, plain - log_volume


@dataclass(frozen=True)
class Batch:
    """Samples, with what the estimate and the fit need to know of them."""

    piece: Index
    w: Array  # in the piece's frame, with the own coordinate set to zero
    z: Array
    x: Array  # the piece's own summand is filled in only if the proposal is `complete`
    log_weights: Array
    log_parts: Array  # each component's density, and the whole law's, over the model's
    log_plain: Array  # the same, without their wide coordinates


@dataclass(frozen=True)
class Proposal:
    """``means`` and ``scales`` are (component, piece, coordinate); ``shares`` (component, piece).

    With ``moments`` the own coordinate gets a longer tail, so that means of heavy-tailed summands
    are estimated with finite variance.
    """

    space: Space
    gamma: float
    means: Array
    scales: Array
    shares: Array
    whole: Whole
    whole_share: float
    moments: bool

    @property
    def complete(self) -> bool:
        return self.moments or self.space.copula.needs_reweighting

    def log_shares(self, piece: Index) -> Array:
        """The log shares of the parts that could have drawn each row."""
        table = np.vstack([self.shares, np.full(self.shares.shape[1], self.whole_share)])
        return rows_of(np.log(table.T), piece)

    def sample(self, u: Array) -> Batch:
        """Turn uniforms, one more to a row than z has coordinates, into weighted samples."""
        space, n = self.space, len(u)
        order = np.argsort(u[:, 0])  # so that the rows drawn from the whole law come last
        selector, u = u[order, 0], rows_of(u[:, 1:], order)
        edges = np.append(0, np.cumsum(np.append(self.shares, self.whole_share)))
        part = np.searchsorted(edges, selector * edges[-1], "right") - 1
        pick = (selector * edges[-1] - edges[part]) / np.diff(edges)[part]
        m, rows = int(np.searchsorted(part, self.shares.size)), np.arange(n)
        piece = part % space.model.d

        z = np.empty((n, space.size), order="F")
        mean, scale = (
            rows_of(a.reshape(-1, space.size), part[:m]) for a in (self.means, self.scales)
        )
        w = mean + scale * noise.draw(u[:m], pick[:m], scale, bool(space.first))
        w[rows[:m], space.first + piece[:m]] = 0
        z[:m], z[m:] = space.from_frame(w, piece[:m]), self.whole.draw(u[m:], pick[m:])
        v, y = space.normals(z)
        x = space.summands(v, y)
        piece[m:] = (x[m:] - space.model.medians).argmax(axis=1)

        w, own_column = space.to_frame(z, piece), (rows, space.first + piece)
        own = w[own_column]
        w[own_column] = 0
        centre = y[rows, piece] - space.spread[piece] * own
        threshold = space.threshold(self.gamma, v, centre, x, piece)
        log_chance = log_ndtr(-threshold)
        hit = (log_chance > -1e5) & ((rows < m) | (own > threshold))
        depth = np.zeros(n)  # how far past its threshold the own coordinate is, in -log q
        if self.complete or self.whole_share:
            uniform = u[own_column][:m]
            depth[:m] = 3 * (uniform ** (-1 / 3) - 1) if self.moments else -np.log(uniform)
            depth[m:] = np.maximum(log_chance[m:] - log_ndtr(-own[m:]), 0)
            own[:m] = np.where(hit[:m], -ndtri_exp(log_chance[:m] - depth[:m]), 0)
            z[:m] += own[:m, None] * rows_of(space.own_direction, piece[:m])
        log_own = (depth - 4 * np.log1p(depth / 3) if self.moments else 0) - log_chance
        log_parts, log_plain = self._densities(w, z, piece, log_own)
        log_weights = -logsumexp(log_parts + self.log_shares(piece))
        if self.complete:
            x = space.summands(*space.normals(z))
            hit &= np.isfinite(x).all(axis=1)
        if space.copula.needs_reweighting:
            log_weights += space.copula.log_density(space.model.log_q(x))
        return Batch(piece, w, z, x, np.where(hit, log_weights, -np.inf), log_parts, log_plain)

    def standardise(self, k: int, w: Array, piece: Index) -> tuple[Array, Array]:
        """The noise from which component k would have made these rows, and its scales."""
        scale = rows_of(self.scales[k], piece)
        return (w - rows_of(self.means[k], piece)) / scale, scale

    def _densities(self, w: Array, z: Array, piece: Index, log_own: Array) -> tuple[Array, Array]:
        space, count = self.space, len(self.means)
        both = np.full((2, count + 1, len(w)), -np.inf)
        log_model = -np.square(w).sum(axis=1) / 2 - (space.size - 1) * LOG_SQRT_2PI
        for k in range(count):
            standard, scale = self.standardise(k, w, piece)
            both[:, k] = noise.log_density(standard, scale, bool(space.first), space.first + piece)
            both[:, k] += log_own - log_model - np.log(self.scales[k]).sum(axis=1)[piece]
        if self.whole_share:
            both[:, count] = self.whole.log_density(z)
            both[:, count] += np.square(z).sum(axis=1) / 2 + space.size * LOG_SQRT_2PI
        return both[0].T, both[1].T
