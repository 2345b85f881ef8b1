"""For summands that are independent given v: where to cut the event, and how to tilt each part.

Each summand gets a cut. In the *shared* stratum none passes its cut: all share the work, and all
are tilted. In the *jump* strata some do, and the largest is integrated out, as Asmussen and
Kroese (2006) do. The others are tilted to make up what it leaves. How much that is depends on the
jump's size, so there is a ladder of tilts.

All of this is worked out on a grid, for many values of v at once. Every array's first axis is v's.
"""

from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, softmax

from ...numerics.logmath import LOG_SQRT_2PI, Array, logsumexp
from . import line
from .space import Space
from .tilt import Grid, scores, solve

_CUTS = np.array([1.5, 2.2, 3, 4, 5.5, 8, 12, 40])  # the normal scores to try
# Where the cut matters, a jump's relative variance is about (2 + θσ) times this: the first if the
# tilted summands are skewed to the right, so that one tends to stand out, and else the second.
_JUMP_VARIANCES = 0.25, 0.9
_MOST_VARIANCE = 0.5  # past this a line is too crooked for its variance to be foreseen
_WORTHWHILE = np.log(1e-3)  # the least mass, beside a lone jump's, that is worth a higher cut
_TIGHT = 0.01  # with less of a summand's range to spare, all must be near the top: none jumps
_SURE = np.log(0.99)  # an event so likely needs no jump
_NEARLY_NORMAL = 2.0  # the saddlepoint rule holds if the sum's spread is within this of its slope
_RUNGS = np.linspace(0, 1, 7) ** 2  # how far a jump may fall short, crowded where it is likeliest
_MOST_ENTRIES = 2**17  # of the arrays that are worked on at once
_IMPOSSIBLE = -1e4  # a finite stand-in for log 0


@dataclass(frozen=True)
class Shared:
    """The cuts, and the tilt and the line below them."""

    cut: Array  # for each law, in y; infinite if it never jumps
    level: Array  # the same, as an excess over the summands' medians
    theta: Array
    direction: Array  # of the line, in the noise from which the tilted summands are made
    start: Array  # where along it the sum typically reaches γ
    slope: Array  # of the sum along it
    variance: Array  # roughly, of a line's relative weight
    log_mass: Array  # roughly, the stratum's probability
    log_least: Array  # and the event's is no less than about this, by any cut that was tried


@dataclass(frozen=True)
class Jumps:
    """The ladder. Each array's second axis is the rung's, and its third, if any, the law's."""

    size: Array  # the jump's excess over its median
    theta: Array
    log_m: Array  # the normalisers of the others' tilts
    log_each: Array  # roughly, the probability of the event by one given summand's jump
    log_mass: Array  # and by any summand's


def find_strata(space: Space, gamma: float, grid: Grid, v: Array) -> tuple[Array, Shared, Jumps]:
    """The table of summands, and the strata."""
    x, counts = space.table(v, grid.y), space.counts
    batches = np.array_split(x, min(len(v), 1 + x.size * len(_CUTS) // _MOST_ENTRIES))
    shared = [_shared(batch, grid, counts, gamma) for batch in batches]
    jumps = [_jumps(b, grid, space, gamma, s) for b, s in zip(batches, shared, strict=True)]
    # The sum cannot reach γ unless some summand passes the score at which all together would.
    short = grid.y[np.maximum((counts @ x < gamma).sum(axis=1) - 1, 0)]
    return x, *_within(log_ndtr(-short) + np.log(counts.sum()), _join(shared), _join(jumps))


def _within(log_most: Array, shared: Shared, jumps: Jumps) -> tuple[Shared, Jumps]:
    """The rough masses, held to a bound. They can be far too high where a law has a gap."""
    log_mass, log_least = np.minimum([shared.log_mass, shared.log_least], log_most)
    over = np.maximum(jumps.log_mass.max(axis=1) - log_most, 0)[:, None]
    shared = replace(shared, log_mass=log_mass, log_least=log_least)
    return shared, replace(jumps, log_mass=jumps.log_mass - over)


def log_chance(shared: Shared, jumps: Jumps) -> Array:
    """Roughly, log P(S > γ | v). The rungs overlap, so the likeliest stands for them all."""
    log_both = np.logaddexp(shared.log_mass, jumps.log_mass.max(axis=-1))
    return np.asarray(np.clip(log_both, shared.log_least, 0))


Part = TypeVar("Part", Shared, Jumps)


def _join(parts: list[Part]) -> Part:
    columns = ([getattr(part, field.name) for part in parts] for field in fields(parts[0]))
    return type(parts[0])(*map(np.concatenate, columns))


def _shared(x: Array, grid: Grid, counts: Array, gamma: float) -> Shared:
    """Try each cut, and keep the one at which lines gain the most over jumps."""
    tried, jump_variance, normal = _try_cuts(x, grid, counts, gamma)
    rows, medians = np.arange(len(x)), x[..., grid.middle]
    gap, room = gamma - medians @ counts, x[..., -1] @ counts - gamma
    log_alone = log_ndtr(-grid.inverse(x - medians[..., None], gap[:, None]).min(axis=1))
    usable = (tried.variance < _MOST_VARIANCE) & (tried.log_mass > log_alone[:, None] + _WORTHWHILE)
    fullest = rows, np.where(usable, tried.log_mass, -np.inf).argmax(axis=1)
    gain = np.sqrt(jump_variance[fullest])[:, None] - np.sqrt(line.COST * tried.variance)
    # The greatest gain × mass; or failing any gain, the least mass.
    merit = tried.log_mass + np.log(gain) - 2 * _IMPOSSIBLE
    merit = np.where(usable & (gain > 0), merit, -tried.log_mass)
    merit[(room > 0) & (room < _TIGHT * tried.level[:, -1]) & (counts.sum() > 1), -1] = np.inf
    merit[tried.log_mass[:, -1] > _SURE, -1] = np.inf
    best = rows, np.nan_to_num(merit, nan=-np.inf).argmax(axis=1)
    chosen = Shared(*(getattr(tried, field.name)[best] for field in fields(Shared)))
    trusted = normal & (tried.level < gap[:, None])  # the rule overstates a lone jump
    log_least = np.where(trusted, tried.log_mass, _IMPOSSIBLE).max(axis=1)
    return replace(chosen, log_least=np.maximum(log_least, log_alone + _WORTHWHILE))


def _try_cuts(
    x: Array, grid: Grid, counts: Array, gamma: float
) -> tuple[Shared, Array, NDArray[np.bool_]]:
    """The stratum below each cut, a jump's variance there, and whether its sum is nearly normal."""
    excess = x - x[..., [grid.middle]]
    tried = np.unique(np.minimum(np.searchsorted(grid.y, _CUTS), len(grid.y) - 1))
    levels = excess[..., tried].max(axis=1)
    inside = excess[:, None] <= levels[..., None, None]
    last = inside.sum(axis=-1) - 1
    x = np.minimum(x[:, None], np.take_along_axis(x[:, None], last[..., None], -1))
    tilt = solve(x, np.where(inside, grid.log_prior, -np.inf), counts, gamma)

    # Each tilted summand is a function of normal noise. The line follows their mean slopes.
    centred, noise = x - tilt.means[..., None], scores(tilt.p)
    unit = np.vecdot(tilt.p, np.abs(centred)) @ counts + 1e-300  # so that squares do not underflow
    scaled = np.clip(centred / unit[..., None, None], -1e100, 1e100)
    spread = unit * np.sqrt(1e-9 + np.vecdot(tilt.p * scaled, scaled) @ counts)
    slopes = np.maximum(np.vecdot(tilt.p * centred, noise), 1e-9 * spread[..., None])
    slope = np.sqrt((slopes / spread[..., None]) ** 2 @ counts) * spread
    direction = slopes / slope[..., None]

    short, rate = gamma - tilt.means @ counts, tilt.theta * spread
    log_mass = rate**2 / 2 + log_ndtr(-rate - short / spread) - tilt.cost @ counts  # saddlepoint
    log_mass = np.where(tilt.possible, np.clip(log_mass, _IMPOSSIBLE, 0), _IMPOSSIBLE)
    variance = _line_variance(x / slope[..., None, None], noise, direction, spread / slope, counts)
    cuts, start = np.append(grid.y[:-1], np.inf)[last], np.clip(short / slope, -3, 3)
    strata = Shared(cuts, levels, tilt.theta, direction, start, slope, variance, log_mass, log_mass)

    company = np.maximum(1 - direction**4 @ counts, 0)  # 0 if one summand does everything
    skewed = np.vecdot(tilt.p * scaled, scaled**2) @ counts > 0
    jump_variance = company * np.where(skewed, *_JUMP_VARIANCES) * (2 + rate)
    return strata, jump_variance, spread < _NEARLY_NORMAL * slope


def _line_variance(x: Array, noise: Array, direction: Array, spread: Array, counts: Array) -> Array:
    """A line's weight varies with its root and with its slope. x is in units of the mean slope."""
    roots = np.maximum(spread**2 - 1, 0)  # their variance: what the line leaves unexplained
    density = np.exp(-np.square(noise[..., 1:] + noise[..., :-1]) / 8 - LOG_SQRT_2PI)
    mean_square = np.vecdot(
        np.minimum(np.diff(x), 1e100) ** 2 / np.maximum(np.diff(noise), 1e-9), density
    )
    slopes = np.maximum(direction**2 * (mean_square - direction**2), 0) @ counts
    return np.asarray((1 + roots) / np.sqrt(1 + 2 * roots) - 1 + slopes)


def _jumps(x: Array, grid: Grid, space: Space, gamma: float, shared: Shared) -> Jumps:
    """A ladder of jump sizes, from one that needs no help down to the cut."""
    medians, level, counts = x[..., grid.middle], shared.level, space.counts
    excess, gap = (x - medians[..., None])[:, None], gamma - medians @ counts
    most = excess[..., -1].max(axis=(1, 2))

    def jumpers(size: Array) -> tuple[Array, Array]:
        """Each law's log chance of such a jump, and how many of its summands do not make it."""
        y = np.maximum(grid.inverse(excess, size[..., None]), shared.cut[:, None])
        log_tail = np.maximum(log_ndtr(-y), _IMPOSSIBLE)
        chance = softmax(log_tail + np.log(counts), axis=-1)
        return log_tail, counts - chance - space.handover * (counts / counts.sum() - chance)

    alone = np.clip(gap, level, most)[:, None]
    usual = np.minimum(excess, alone[..., None, None]) @ np.exp(grid.log_prior)
    largest = np.clip(gap - (usual * jumpers(alone)[1]).sum(axis=(1, 2)), level, most)
    size = largest[:, None] - (largest - level)[:, None] * _RUNGS
    (log_tail, others), left = jumpers(size), gap[:, None] - size
    tilt = solve(np.minimum(excess, size[..., None, None]), grid.log_prior, others, left)

    # A law may do better with a size between this rung and the next, as at a limit or a bump.
    lower = np.append(size[:, 1:], size[:, -1:], axis=1)[..., None, None]
    between = (lower <= excess) & (excess <= size[..., None, None])
    between &= grid.y >= shared.cut[:, None, :, None]
    less = log_ndtr(-grid.y) + tilt.theta[..., None, None] * (excess - size[..., None, None])
    log_tail = np.maximum(log_tail, np.where(between, less, _IMPOSSIBLE).max(axis=-1))

    # The jump, the tilt of all but the jumper, and whatever more the jumper must then find.
    short = np.maximum((left - tilt.means @ counts)[..., None] + tilt.means, 0)
    cost = np.maximum((tilt.cost @ counts)[..., None] - tilt.cost, 0)
    log_each = log_tail - cost - tilt.theta[..., None] * short
    log_each[~tilt.possible & (short.min(axis=-1) > 1e-9 * size)] = _IMPOSSIBLE
    return Jumps(size, tilt.theta, tilt.log_m, log_each, logsumexp(log_each + np.log(counts)))
