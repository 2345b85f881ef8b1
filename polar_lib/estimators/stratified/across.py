"""Laws for the noise across a bundle of lines.

Given the event, that noise has its own standard density times about exp(θS). So it is wider than
usual in directions where S curves up, and narrower where S curves down, as in Laplace's method.
Each `draw` returns points across the lines, their y, and the log of their density over the
standard one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, softmax

from ...numerics.axes import NUDGE, eigen, orthonormal
from ...numerics.logmath import Array, Index
from .edge import Edge, hazard
from .tilt import Maps

AXES = 5  # that are fitted around a jump: about as many summands as rise with it
_PRECISIONS = 0.45, 100.0  # the least and the most; an edge that bends more has other likely points
_SECOND_JUMP = 3.0  # its size, in standard deviations: about where it adds most to the variance
_EAGERNESS = 1.5  # the chance of one, over the skewness that it stands in for
_MOST_SECOND_JUMPS = 0.2  # more would waste the samples that the fit suits
_CURVES = 1e-30, 1e30  # these bounds keep chances positive and their sums finite
_SHARPEST = 1e6  # bend: the rounding of a sharper one would tip the axes out of their plane
_RIDGE = 1e-6  # lets a bundle's rows depend on each other, as they do if d is small
_ROUNDS = 4  # the direction and the covariance depend on each other
_CACHED = 2**14  # bundles × points whose steps fit in the processor's cache together
_SLICE = np.linspace(-7, 7, 43)

# Single precision is twice as quick. Its rounding moves a weight by parts in 10⁷, either way.
Single = NDArray[np.float32]


def _principal(bend: Array, solve: Callable[[Array], tuple[Array, Array]]) -> tuple[Array, Array]:
    """Standard deviations along the axes of a curvature matrix, widest first, and those axes."""
    values, vectors = solve(-np.nan_to_num(bend + bend.mT, posinf=0, neginf=0) / 2)
    return np.clip(1 + values, *_PRECISIONS) ** -0.5, vectors


class Together:
    """Where all summands rise together: a full covariance, and a skewed law along each axis."""

    def __init__(self, edge: Edge, direction: Array) -> None:
        u, spread = direction[None], edge.spread(direction[None])
        for _ in range(_ROUNDS):
            u, _ = edge.walk(u, 2, spread)
            distance, slope = edge.reach(u, spread)
            point, flat = distance * u, np.eye(u.size) - u.T @ u
            theta = edge.theta(u, distance, spread)
            bend = np.nan_to_num(theta * edge.bend(point, flat[None], spread)[0])
            bend = flat @ bend.clip(-_SHARPEST, _SHARPEST) @ flat
            scales, vectors = _principal(bend, np.linalg.eigh)  # any choice of them will do
            self._shape = edge.own @ vectors * scales @ vectors.T
            axes = edge.own @ flat @ vectors * scales @ vectors.T
            moves = axes @ edge.root.T
            spread = np.hypot(np.linalg.norm(moves, axis=0, keepdims=True), 0.01)
        self.direction, self.distance, self.slope = u[0], distance[0], slope[0]
        self._u, self._root = edge.own @ u[0], edge.root
        self._unshape, self._log_volume = single(vectors / scales), np.log(scales).sum()

        v, y, rest = point[:, :1], point @ edge.root.T, np.sqrt(spread**2 - moves**2)
        means = np.array([edge.mean(v + w * axes[:, :1], y + w * moves, rest) for w in _SLICE]).T
        rise = edge.excess(means) - edge.excess(means[:, [len(_SLICE) // 2]])
        log_p = np.nan_to_num(hazard(distance) * rise / slope)
        log_p -= np.outer(np.square(self._shape).sum(axis=1), _SLICE**2 / 2)
        log_p = np.clip(log_p, -0.7 * _SLICE**2 - 0.5, 1 - _SLICE**2 / 3)  # never far from normal
        self._maps = Maps(_SLICE, softmax(log_p, axis=1), np.full(u.size, np.inf), u.size)

    def draw(self, uniforms: Array) -> tuple[Array, Array, Array]:
        u, noise = self._u, ndtri(uniforms[:, : len(self._u)], order="C")
        noise -= np.outer(noise @ u, u)
        w, stretch = self._maps(np.arange(len(u)), noise)
        log_stretch = np.log(stretch).sum(axis=1) + np.log(1 / stretch @ u**2) + self._log_volume
        z = (w - np.outer(w @ u, u)) @ self._shape
        return z, z @ self._root.T, (np.vecdot(z, z) - np.vecdot(noise, noise)) / 2 - log_stretch

    def log_ratio(self, z: Single) -> Single:
        """Roughly, this law's log density over the standard one's."""
        w = z @ self._unshape
        return np.asarray((np.vecdot(z, z) - np.vecdot(w, w)) / 2 - self._log_volume)


class Around:
    """Around jumps: a few fitted axes for each, and now and then a second jump elsewhere.

    The other summands curve too, slightly but in their hundreds. That stretches the principal
    components by ``widths``, and the axes are fitted after that stretch.
    """

    def __init__(self, edge: Edge, directions: Array, distance: Array) -> None:
        (count, n), spread, root = directions.shape, edge.spread(directions), edge.root
        points, theta = directions * distance[:, None], edge.theta(directions, distance, spread)
        curves = np.nan_to_num(theta[:, None] * edge.curves(points, spread))
        curves = curves.clip(-_CURVES[1], _CURVES[1])
        # A bundle's axes are made from these rows: its own direction, v, and the most curved y.
        rows, commons = np.vstack([directions, np.eye(1, n), root]), edge.space.commons
        sizes = (np.abs(curves) + 1) * (1 - NUDGE * np.arange(len(root)))  # with no ties, even at 0
        nearby = count + 1 + np.argsort(-sizes)
        self._picks = np.c_[:count, np.full((count, commons), count), nearby][:, : 1 + AXES]
        self._rows, frames = single(rows), rows[self._picks]
        free = np.maximum(1 - np.square(_times(orthonormal(frames), root.T)).sum(axis=1), 0)
        widths = np.clip(1 - (curves * free / spread**4) @ root**2, *_PRECISIONS) ** -0.5

        frames = orthonormal(frames * widths[:, None])
        axes = frames[:, 1:] * widths[:, None]
        bends = theta[:, None, None] * edge.bend(points, axes, spread) - axes
        scales, vectors = _principal(bends @ axes.mT + np.eye(axes.shape[1]), eigen)
        frames[:, 1:] = vectors.mT @ frames[:, 1:]
        seen = _times(frames * widths[:, None], root.T)
        # Bundles share one set of even points, which helps most if all their axes skew one way.
        signs = np.where(np.vecdot(seen**3, curves[:, None]) < -NUDGE, -1, 1)[..., None]
        frames, seen = frames * signs, seen * signs
        self._log_volume = np.log(scales).sum(axis=1) + np.log(widths).sum(axis=1)
        self._log_volume -= np.log(np.linalg.norm(directions * widths, axis=1))
        self._frames, self._widths, self._scales = single(frames), single(widths), single(scales)

        # A second jump tilts the law by one y. The more skewed the rest, the likelier it is.
        free = np.maximum(widths**2 @ root.T**2 - np.square(seen).sum(axis=1), 0)
        seen = seen[:, 1:] * scales[..., None]
        skew = np.maximum(curves * free**3, _CURVES[0])
        self._chance = np.fmin(_EAGERNESS * np.linalg.norm(skew, axis=1), _MOST_SECOND_JUMPS)
        chances = skew * (self._chance / skew.sum(axis=1))[:, None]
        self._ladder = (np.arange(count)[:, None] + chances.cumsum(axis=1)).ravel()
        variance = free + np.square(seen).sum(axis=1)
        self._offsets = single(_SECOND_JUMP**2 / 2 * variance - np.log(chances))
        self._root, self._seen = single(root), single(seen)

        # A point's steps along the axes follow from its products with those rows.
        duals, picked = frames[:, 1:] / widths[:, None], rows[self._picks]
        duals -= np.vecdot(duals, directions[:, None])[..., None] * directions[:, None]
        gram = picked @ picked.mT + _RIDGE * np.eye(picked.shape[1])
        self._steps = single(np.linalg.solve(gram, picked @ duals.mT).mT)
        self._gains = single((1 - scales[:, None] ** -2) / 2)

    def draw(self, part: Index, u: Array) -> tuple[Single, Single, Array]:
        (d, n), axes, widths = self._root.shape, self._scales.shape[1], self._widths[part]
        fitted, noise = ndtri(u[:, 1 : 1 + axes]), _normals(u[:, 1 + axes :], n)
        twice = np.flatnonzero(u[:, 0] < self._chance[part])
        second = np.searchsorted(self._ladder, part[twice] + u[twice, 0]) % d
        noise[twice] += _SECOND_JUMP * self._root[second] * widths[twice]
        fitted[twice] += _SECOND_JUMP * self._seen[part[twice], :, second]
        steps = single(np.pad(fitted * self._scales[part], ((0, 0), (1, 0))))
        for k, start, count in zip(
            *np.unique(part, return_index=True, return_counts=True), strict=True
        ):
            rows, frame = noise[start : start + count], self._frames[k]
            rows += (steps[start : start + count] - rows @ frame.T) @ frame
        z = noise * widths
        y = z @ self._root.T
        shifts = np.exp(_SECOND_JUMP * y - self._offsets[part]).sum(axis=1)
        squares = np.vecdot(z - noise, z + noise) + np.vecdot(steps, steps)
        log_ratio = (squares - np.vecdot(fitted, fitted)) / 2 - self._log_volume[part]
        return z, y, log_ratio + np.log(1 - self._chance[part] + shifts)

    def locate(self, z: Single) -> tuple[Single, Single]:
        """How far the points are along each bundle, and roughly its log ratio across, in rows."""
        products, count, size = self._rows @ z.T, len(self._picks), _CACHED // len(z) + 1
        log_ratio = np.empty((count, 1, len(z)), np.float32)
        for some in (slice(k, k + size) for k in range(0, count, size)):
            steps = self._steps[some] @ products[self._picks[some]]
            log_ratio[some] = self._gains[some] @ np.square(steps, out=steps)
        return products[:count], log_ratio[:, 0] - np.log(self._scales).sum(axis=1, keepdims=True)


def single(a: Array | Single) -> Single:
    return np.asarray(a, dtype=np.float32)


def _times(stack: Array, matrix: Array) -> Array:
    """``stack @ matrix``, in one large product."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def _normals(u: Array, n: int) -> Single:
    """n normals from each row, by Box and Muller's method: it is quicker than inversion."""
    half = (n + 1) // 2
    radius = np.sqrt(-2 * np.log(single(u[:, :half])))
    angle = 2 * np.pi * single(u[:, half : 2 * half])
    return np.ascontiguousarray(np.hstack([radius * np.cos(angle), radius * np.sin(angle)])[:, :n])
