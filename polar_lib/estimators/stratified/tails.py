"""A summand's law given the event, as a table of the chance of falling above each bin's edge."""

import numpy as np

from ...numerics.logmath import Array, Index
from .across import Single
from .guide import Guide

_STRAY = 0.01  # of the samples put some summand in any bin at all, whatever the guide says
_RAMP = 0.5  # a bin gets this much of the next one's share, in case it holds the foot of a cliff
_STEEPEST = 4.0  # the most by which the odds may change across one bin

Tails = Array | Single


def make_tables(guide: Guide) -> list[Single]:
    """For each summand but the last, the chance of drawing above each bin's lower edge.

    The axes are (cell, step of the lattice, edge).
    """
    (count, d), bins = guide.start.shape, guide.bins[0].p.shape[-1]
    later = np.empty((d - 2, count, guide.steps, bins + 1), np.float32)  # one array is quicker
    tables = [np.empty((count, 1, bins + 1), np.float32), *later]  # at first, all of γ is left
    # One product adds the strays to every bin, and sums the bins above each edge.
    running_sum = (np.eye(bins) + _STRAY / d / bins) @ np.tri(bins, bins + 1)
    for cells in guide.batches():
        for k, terms in guide.terms(cells):
            odds, p = terms[..., 1:] + terms[..., :-1], guide.bins[k].p[:, cells].sum(axis=0)
            ramp = _RAMP * np.fmin(p[:, :-1] / p[:, 1:], 1)[..., None] * odds[:, 1:]
            np.maximum(odds[:, :-1], ramp, out=odds[:, :-1])
            above = (odds + 1e-300).mT @ running_sum
            np.divide(above, above[..., :1], out=tables[k][cells])
    return tables


def carry(p: Array, source: Tails, row: Index, target: Tails, other: Index) -> tuple[Array, Array]:
    """Tail probabilities in one table as those of the same points in another; and the slope.

    Each p has its own row of each table, which starts at the flat index ``row`` or ``other``.
    Within a bin the slope follows the gentler of the changes on either side, if they agree.
    Swapping the tables gives the exact inverse.
    """
    at, stride, flat = row.copy(), source.shape[-1] - 1, source.ravel()
    while stride := stride // 2:
        at += stride * (flat[stride:].take(at, mode="clip") >= p)
    (low, widths), (beyond, spans) = _around(source, at), _around(target, at + (other - row))
    before, slope, after = np.abs(spans / widths)
    up, down = slope / after, before / slope
    change = np.minimum(np.maximum(np.minimum(up, down), 1), np.maximum(up, down))
    bend = np.sqrt(np.where(change > 0, change, 1).clip(1 / _STEEPEST, _STEEPEST))
    p = p - low
    across = bend - (bend - 1) * p / widths[1]  # a Möbius map, whose inverse is one too
    slope /= across
    return beyond + slope * p, slope * bend / across


def _around(table: Tails, at: Index) -> tuple[Array, Array]:
    """The tail above each bin, and the probabilities of it and its two neighbours.

    A neighbour past the end of a row is 0 or -1. That bends for no reason, but does no harm.
    """
    edges = table.take(at + np.arange(-1, 3)[:, None], mode="clip").astype(float, copy=False)
    return edges[2], edges[:-1] - edges[1:]
