"""The sum of independent summands on a lattice. Adding two of them gives

    P(A + B > k) = Σⱼ P(A = j) P(B > k - j),

in which every term is positive. So a tail of 1e-300 keeps its digits, where an FFT would lose
everything below 1e-16.

To leave out outcomes that are dealt with elsewhere, and yet subtract nothing, a variable is held
in *grades*: the parts of its law in which 0, 1, … summands are marked, the last grade standing
for that many or more. Only the sum's last grade is returned.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ...models.sum import Sum
from ...numerics.logmath import Array
from .atoms import Atoms
from .blur import STENCIL, spacing
from .cells import REACH, Accuracy, cell_averages
from .summands import Conditional, Summand, halves, in_batches

_NOISE = 7  # in standard deviations: the lattice's noise goes further with probability 1e-12
_NODE_COST = 120  # one conditional probability takes as long as this many multiplications
_CALL_COST = 20_000  # and so does one call to NumPy
_LANES = 16  # a dot product takes this many terms at once, and any left over one by one
_BATCH = 2**17  # numbers in one array, which keeps it in the processor's cache
# The deep part of a law is a difference, which rounding turns into steps and then a cliff. A copy
# of this share of the rest, put at the deep part's top, hides them and adds under d × 1e-12 × ℓ.
_LEAK = 1e-12


@dataclass(frozen=True)
class Outcomes:
    """Those in which every summand is above its start, and enough of them are marked."""

    starts: Array
    covered: Array | None = None  # mark a summand below this level, and ask for one
    off_atoms: bool = False  # or mark a summand that is off its atoms, and ask for two


class Lattice:
    """n + ½ cells between γ and the nearer end of the sum's range."""

    def __init__(
        self,
        model: Sum,
        summands: list[Summand],
        gamma: float,
        outcomes: Outcomes,
        n: int,
        accuracy: Accuracy,
    ) -> None:
        below, above = gamma - outcomes.starts.sum(), model.upper.sum() - gamma
        origins, self.target = (outcomes.starts, n) if below < above else (model.upper, -n - 1)
        step, self.spacing = min(below, above) / (n + 0.5), spacing(model.d)
        self.span, self.noise = step * (n + 1), step * self.spacing
        self.lows = origins if below < above else origins - step * (n + 0.5)
        self.margin = (_NOISE + STENCIL[-1]) * self.spacing
        tops = model.columns.each("ilogsf", np.log(accuracy.absolute))
        ends = np.array([outcomes.starts, np.clip(tops, outcomes.starts, model.upper)])
        self.ends = np.clip((ends - origins) / step, -2 * n - self.margin, 2 * n + self.margin)
        self.everyone = tuple(s.column for s in summands for _ in range(s.count))
        self.totals = self.ends.sum(axis=1)
        self.window, self.halves = cache(self._window), cache(halves)
        self.laws, self.nodes, self.work = {}, 0, 0.0
        for s in summands:
            i, window = s.column, self.window((s.column,))
            covered = [] if outcomes.covered is None else outcomes.covered[i]
            cuts = np.r_[outcomes.starts[i], covered, model.lower[i], model.upper[i]]
            cuts = np.append(cuts, s.law.atoms()[0])
            x, matrix = cell_averages(s, origins[i], step, window, cuts, accuracy)
            self.laws[i] = _graded(s, x, outcomes), matrix
            self.nodes = max(self.nodes, len(x))

    def _window(self, members: tuple[int, ...]) -> range:
        """The k at which P(these summands > k) can matter: lower is useless, higher is enough."""
        low, high = own = self.ends[:, members].sum(axis=1)
        useless, enough = self.target - (self.totals - own)[::-1]
        reach = min(REACH * len(members), self.margin) + 1
        first = max(low - reach, useless - self.margin)
        last = min(high + reach, enough + self.margin)
        return range(int(np.floor(first)), int(np.ceil(max(first, last))) + 1)

    def probability(self, factor: Array, log_scale: Array) -> Array:
        """The blurred P(S > ·) on the stencil, a row for each value of the common variables."""
        return in_batches(self._batch, max(_BATCH // self.nodes, 1))(factor, log_scale)

    def _batch(self, factor: Array, log_scale: Array) -> Array:
        @lru_cache(maxsize=16)  # summands that are alike double up
        def total(members: tuple[int, ...]) -> tuple[int, Array]:
            window = self.window(members)
            if len(members) == 1:
                survival, matrix = self.laws[members[0]]
                grades = survival(factor, log_scale)
                self.work += _NODE_COST * grades.size
                return window.start, np.array([(matrix @ grade.T).T for grade in grades])
            if len(members) == len(self.everyone):
                half = STENCIL[-1] * self.spacing
                window = range(self.target - half, self.target + half + 1)
            parts = map(total, self.halves(members))
            a, b = sorted(parts, key=lambda part: part[1].size)  # the first sets the cost
            self.work += len(a[1]) * a[1][..., 0].size * (a[1].shape[2] * len(window) + _CALL_COST)
            return window.start, _add(a, b, window)

        return total(self.everyone)[1][-1, :, :: self.spacing]


def least_work(n: int) -> float:
    """About the multiplications for one summand and one row, on lattices of n and 2n cells."""
    return sum(cells**2 + REACH * _NODE_COST * cells + _CALL_COST for cells in (2 * n, 3 * n))


def _graded(summand: Summand, x: Array, outcomes: Outcomes) -> Conditional:
    """The survival function at x of each grade."""
    if outcomes.covered is not None:
        level = outcomes.covered[summand.column]
        whole, leak = summand.survival(np.append(x, level)), _LEAK * (x < level)

        def by_depth(factor: Array, log_scale: Array) -> Array:
            values = whole(factor, log_scale)
            unmarked = np.where(x < level, values[:, -1:], values[:, :-1])
            return np.array([unmarked, values[:, :-1] - unmarked + leak * unmarked])

        return by_depth
    whole = summand.survival(x)
    if not outcomes.off_atoms:
        return lambda factor, log_scale: whole(factor, log_scale)[None]
    atoms = Atoms(summand, outcomes.starts[summand.column]).survival(x)

    def by_atoms(factor: Array, log_scale: Array) -> Array:
        on = atoms(factor, log_scale)
        return np.array([on, whole(factor, log_scale) - on, 0 * on])

    return by_atoms


def _add(first: tuple[int, Array], second: tuple[int, Array], window: range) -> Array:
    """Add two variables, each a lowest k and P(· > k) from there on, by grade and by row."""
    (i, a), (j, b) = first, second
    spare = -a.shape[2] % _LANES
    masses = np.zeros((*a.shape[:2], spare + a.shape[2]))  # at …, i + 2, i + 1
    masses[..., spare:] = a[..., ::-1]
    masses[..., spare + 1 :] -= a[..., :0:-1]
    k = np.arange(window.start - i - masses.shape[2], window.stop - i - 1) - j
    tails = b.take(k, axis=2, mode="clip")
    tails[..., k.searchsorted(b.shape[2]) :] = 0
    result, last = np.zeros((*a.shape[:2], len(window))), len(a) - 1
    for g, h in combinations_with_replacement(range(len(a)), 2):  # grade g of A, and h of A + B
        partners = tails[h - g] if h < last or g == 0 else tails[h - g :].sum(axis=0)
        if last == 0 or (masses[g].any() and partners.any()):
            result[h] += _correlate(partners, masses[g], -int(k[0]))
    return result


def _correlate(tails: Array, masses: Array, level: int) -> Array:
    """`np.correlate`, row by row. The first ``level`` tails are equal, which spares up to half."""
    n, width = masses.shape[1], tails.shape[1] - masses.shape[1] + 1
    half = width // 2
    # These masses meet only equal tails in the first half.
    skip = min(level - half, n - 1) // _LANES * _LANES
    if skip * half < _CALL_COST:
        return np.array(list(map(np.correlate, tails, masses)))
    first = _correlate(tails[:, skip : half + n - 1], masses[:, skip:], level - skip)
    first += tails[:, :1] * masses[:, :skip].sum(axis=1, keepdims=True)
    return np.hstack([first, _correlate(tails[:, half:], masses, level - half)])
