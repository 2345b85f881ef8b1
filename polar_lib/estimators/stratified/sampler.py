"""The points from which a design makes its samples.

A replicate is one set of scrambled Sobol' points (Owen, 1995), shifted at random. Replicates are
independent, so their spread gives the error.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.stats import qmc

from ...numerics.logmath import Array, Index, quietly

_ENTRIES = 2**19  # that are worked on at once, which bounds the memory and suits the cache
_FEWEST_AT_ONCE = 256  # rows, however many summands there are
_TOGETHER = 2, 4  # replicates at once. More would leave too few tasks to share among threads
_BITS = 30


class Design(Protocol):
    """Components whose mean weights add up to ℓ."""

    log_mass: Array  # roughly, each one's part of ℓ
    log_dropped: float  # roughly, the probability in places where it never samples
    cost: Index  # the evaluations of the model that one of its samples takes
    group: Index  # the pilot judges the components of a group together
    least_evenness: float  # the effective share of the samples below which it is not to be trusted
    columns: int  # the uniforms that a sample needs

    def sample(self, part: Index, u: Array, moments: bool) -> tuple[Array, Array]:
        """Log weights and summands, from rows of uniforms sorted by their component ``part``.

        The summands are complete only if ``moments`` asks for them.
        """


@dataclass(frozen=True)
class Sampler:
    """``count`` replicates, each of which takes ``expected`` samples from each component."""

    design: Design
    moments: bool
    scramble: int
    expected: Array
    count: int = 1
    pilot: int = 0
    unit: float = 1.0  # in which the design measures the summands

    @property
    def size(self) -> int:
        return round(float(self.expected.sum()))

    @property
    def together(self) -> int:
        """Replicates to make at once: small arrays leave threads waiting for Python's lock."""
        room = _ENTRIES // (self.size * self.design.columns)
        return max((count for count in _TOGETHER if count <= room), default=1)

    @property
    def R(self) -> int:
        """The evaluations of the model that it takes, on average, with its pilot's."""
        return self.pilot + round(self.count * float(self.expected @ self.design.cost))

    def points(self) -> Index:
        """The set that every replicate shifts, a point to a column. Each process makes it once."""
        return _sobol(self.design.columns, self.size, self.scramble)

    @quietly()
    def replicate(self, rng: np.random.Generator, many: int = 1) -> tuple[Index, Array, Array]:
        """Each sample's component, its log weight and its summands. The weights have mean ℓ.

        If there are ``many`` replicates, they take the rows in turn.
        """
        n, columns = self.size, self.design.columns
        places = np.add.outer(np.arange(n), np.sort(rng.random(many)))
        part = np.searchsorted(np.cumsum(self.expected)[:-1], places.ravel(), "right")
        shifts = rng.integers(2**_BITS, size=(many, columns, 1), dtype=np.uint32)
        points = self.points()
        points = np.stack([points ^ shift for shift in shifts], axis=-1).reshape(columns, -1).T
        step = max(_ENTRIES // columns, _FEWEST_AT_ONCE)
        batches = [
            self.design.sample(part[rows], (points[rows] + 0.5) / 2**_BITS, self.moments)
            for rows in (slice(k, k + step) for k in range(0, len(part), step))
        ]
        log_w, x = map(np.concatenate, zip(*batches, strict=True))
        return part, log_w + np.log(n / self.expected[part]), x * self.unit if self.moments else x


@lru_cache(maxsize=2)
def _sobol(columns: int, n: int, seed: int) -> Index:
    points = qmc.Sobol(columns, bits=_BITS, rng=seed).random_base2((n - 1).bit_length())[:n]
    return np.ascontiguousarray(points.T * 2**_BITS, dtype=np.uint32)
