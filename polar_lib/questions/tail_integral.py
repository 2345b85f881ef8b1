"""E(S - r)⁺ as the integral of P(S > x) from r upwards.

Each probability may cost a convolution or a simulation, so we interpolate its logarithm between
few of them and integrate the interpolant. The gaps with the largest errors are halved. As
P(S > x) only falls, a gap can hide no jump larger than the drop between its ends.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from ..estimate import Estimate
from ..models.sum import Sum
from ..numerics.interpolation import gauss_rule
from ..numerics.logmath import Array, quietly
from .method import Method

_SCORES = np.arange(-7.5, 36, 0.125)  # from a probability that rounds to 1, to one of 1e-280
_FARTHEST = 1e280
_LUCK = 0.02  # the share of a gap that is in doubt until two rounds of midpoints hold no surprise
_MOST_PROBABILITIES = 200
_MOST_LOOKUPS = 10**5  # for one summand, whose probabilities are nearly free

Tails = Callable[[Array], Array]  # from thresholds to two rows: probabilities, and their errors


@quietly()
def tail_integral(model: Sum, retention: float, method: Method, offset: float = 0.0) -> Estimate:
    """``offset`` + E(S - retention)⁺, aiming at the method's share of that total."""
    totals = model.total_at(_SCORES)
    totals = totals[totals < _FARTHEST]
    start = max(retention, totals[0])
    offset += start - retention
    # In w = arcsinh((x - centre)/scale) the body is resolved, and a power law is a straight line.
    centre = max(start, model.medians.sum())
    ahead = np.unique(totals[totals > centre]) - centre
    scale = ahead[:8].max() / np.sqrt(model.d) if len(ahead) else max(centre - start, 1e-300)

    def x_at(w: Array) -> Array:
        return np.asarray(centre + scale * np.sinh(w))

    spent: list[Estimate] = []

    def tails(w: Array) -> Array:
        if model.d == 1:
            law = model.marginals[0]
            p = law.sf(x_at(w))
            return np.array([p, law.precision * p + law.unresolved[1] * (p > 0)])
        estimates = [method.lighter().tail(model, x) for x in x_at(w)]
        spent.extend(estimates)
        return np.array([(e.value, e.std_error * (e.value > 0)) for e in estimates]).T

    aim, top = method.aim(model), model.upper.sum()
    last = top if top < np.inf else max(totals[-1], 10 * start)
    first, last = np.arcsinh((np.array([start, max(last, start)]) - centre) / scale)
    w = np.unique(np.linspace(first, 0, 3))
    table, beyond, error = tails(w), 0.0, 0.0
    while w[-1] < last:  # walk outwards until the union bound shows that the rest is negligible
        w = np.append(w, min(1.5 * w[-1] + 0.5, last))
        table = np.column_stack([table, tails(w[-1:])])
        bounds = np.minimum(table[:, -1].sum(), model.d * ndtr(-_SCORES[: len(totals)]))
        error = bounds @ np.diff(np.maximum(np.append(totals, 1e3 * totals[-1]), x_at(w[-1])))
        if error <= 0.01 * aim * abs(offset + table[0, 1:] @ np.diff(x_at(w))):
            break
    else:
        beyond, error = _power_law(tails, x_at, last) if top == np.inf else (0.0, 0.0)
    most = _MOST_LOOKUPS if model.d == 1 else _MOST_PROBABILITIES
    steps = np.arcsinh((model.possible_atoms - centre) / scale)
    value, more = _refine(tails, w, table, steps, aim, (offset + beyond) / scale, most)
    doubt = next((e.doubt for e in spent if e.R and e.value and e.doubt), "")
    blank = replace(method.blank(), R=sum(int(e.R) for e in spent), doubt=doubt)
    return replace(blank, value=scale * value, std_error=error + scale * more)


def _power_law(tails: Tails, x_at: Callable[[Array], Array], last: float) -> tuple[float, float]:
    """What lies beyond the range of a float, when the mean is barely finite; and its error."""
    w = last * np.array([0.5, 0.75, 1])
    p = tails(w)[0]
    if p[-1] == 0:
        return 0.0, 0.0
    rough, fine = p[-1] * x_at(w[-1]) / np.abs(-np.diff(np.log(p)) / np.diff(w) - 1)
    return fine, abs(fine - rough)


def _refine(
    tails: Tails, w: Array, table: Array, steps: Array, aim: float, offset: float, most: int
) -> tuple[float, float]:
    """``offset`` + ∫ P(w) cosh w dw, and its error. P is known at w, and may jump at ``steps``."""
    if len(w) == 1:
        return offset, 0.0
    errors = np.full(len(w) - 1, np.inf)
    while True:
        log_p = PchipInterpolator(w, np.log(np.maximum(table[0], 1e-320)))
        nodes, weights = gauss_rule(w[:-1], w[1:], 16)
        parts = (np.exp(log_p(nodes)) * np.cosh(nodes) * weights).sum(axis=1)
        errors = np.minimum(errors, np.abs(np.diff(table[0])) * np.diff(np.sinh(w)))
        value = offset + parts.sum()
        if errors.sum() <= aim * abs(value) or len(w) > most:
            noise = np.minimum(np.nan_to_num(table[1] / table[0]), 1)
            return value, errors.sum() / 2 + parts @ (noise[1:] + noise[:-1]) / 2
        split = np.flatnonzero(errors >= errors.max() / 4)
        middles = (w[split] + w[split + 1]) / 2
        found = tails(middles)
        surprise = np.abs(np.log(np.maximum(found[0], 1e-320)) - log_p(middles))
        surprise = np.maximum(surprise - np.nan_to_num(found[1] / found[0], posinf=0), 0)
        seen, earlier = np.zeros(len(parts)), np.minimum(errors, _LUCK * parts)
        seen[split] = parts[split] * np.expm1(surprise) / 2
        w, table = np.insert(w, split + 1, middles), np.insert(table, split + 1, found, axis=1)
        parent = np.sort(np.append(np.arange(len(parts)), split))
        # A midpoint can be right by luck, so an error falls only as fast as a cubic's or a step's.
        fall = np.where(np.diff(np.searchsorted(steps, w, "right")) > 0, 3, 32)
        halved = np.maximum(seen[parent], earlier[parent] / fall)
        errors = np.where(np.isin(parent, split), halved, errors[parent])
