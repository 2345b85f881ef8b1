"""One round of learning: move the mixture towards the weighted pilot samples.

Means and scales take a cross-entropy (EM) step, as in Cappé and others (2008). With d pieces of
d coordinates each there are far more of them than a short pilot can fix, so each change is
split into what the pieces share and what is their own, and each part is shrunk by how much of
it is noise. The shares minimise the weights' second moment, and none may fall to zero.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ...logmath import Array, Index, logsumexp
from .proposal import Batch, Proposal, Whole
from .search import Starts
from .space import Space, unit

_ELITE = 20  # the largest weights are capped at this one's, so that no single sample decides
_PILOT_WHOLE_SHARE = 0.25, 0.6
_FINAL_WHOLE_SHARE = 0.2, 0.85  # below the first, the whole law is dropped


def initial(space: Space, gamma: float, starts: Starts, moments: bool) -> Proposal:
    """Components at the origin (kept there, for safety), at both starts, and half-way."""
    pieces, free = np.arange(space.model.d), _free(space)
    jump, joint = (space.to_frame(z, pieces) * free for z in (starts.jump, starts.joint))
    means = np.array([0 * jump, jump, joint, joint / 2])
    scales = np.ones_like(means)
    if space.first:
        scales[3, :, 0] = np.maximum(np.abs(joint[:, 0]) / 3, 1)
    likely = 0.8 * softmax(-(starts.distance**2) / 4) + 0.2 / len(pieces)
    whole_share = _PILOT_WHOLE_SHARE[0]
    shares = np.outer([0.2, 0.3, 0.3, 0.2], likely) * (1 - whole_share)
    whole = Whole(starts.whole, np.ones(space.size), 1.0)
    return Proposal(space, gamma, means, scales, shares, whole, whole_share, moments)


def improve(proposal: Proposal, batch: Batch, last: bool) -> Proposal:
    log_target = batch.log_weights
    if proposal.moments:
        log_target = log_target + np.log(np.abs(batch.x - proposal.space.model.medians).sum(axis=1))
    hit = np.isfinite(log_target)
    if hit.sum() < 5:
        return proposal
    piece, w, log_target = batch.piece[hit], batch.w[hit], log_target[hit]
    log_shares = proposal.log_shares(piece)
    log_mixture = logsumexp(batch.log_parts[hit] + log_shares)[:, None]
    credit = log_target[:, None] + batch.log_plain[hit] + log_shares - log_mixture
    means, scales = proposal.means.copy(), proposal.scales.copy()
    free, lead = _free(proposal.space), _lead(proposal.space)
    for k in range(1, len(means)):
        standard = proposal.standardise(k, w, piece)[0]
        shift, stretch = _step(standard, _capped(credit[:, k]), piece, free, lead, means[k])
        means[k] += scales[k] * shift
        scales[k] = _safe(scales[k] * stretch)
    whole = _improve_whole(proposal.whole, batch.z[hit], _capped(credit[:, -1]))
    parts = np.exp(batch.log_parts[hit] - log_mixture)
    shares, whole_share = _improve_shares(proposal, parts, _capped(log_target, 3), piece)
    least, most = _FINAL_WHOLE_SHARE if last else _PILOT_WHOLE_SHARE
    whole_share = 0.0 if last and whole_share < least else float(np.clip(whole_share, least, most))
    shares *= 1 - whole_share
    return replace(
        proposal, means=means, scales=scales, shares=shares, whole=whole, whole_share=whole_share
    )


def _free(space: Space) -> Array:
    """1 for each piece's coordinates other than its own."""
    return 1 - space.pad(np.eye(space.model.d))


def _lead(space: Space) -> Array:
    """For each piece, the direction in which the others follow its summand upwards."""
    if not space.correlated:
        return np.zeros((space.model.d, space.size))
    pull = space.to_frame(space.pad(space.root), np.arange(space.model.d)) * _free(space)
    return unit(np.where(np.abs(pull) > 1e-9, pull, 0))


def _capped(log_weights: Array, rank: int = _ELITE) -> Array:
    cap = np.sort(log_weights)[-min(rank, len(log_weights))]
    return np.asarray(np.nan_to_num(np.exp(np.minimum(log_weights - cap, 0))))


def _safe(scale: Array) -> Array:
    """Too narrow a proposal is far worse than too wide a one."""
    return np.clip(np.where(scale < 1, scale**0.85, scale), 0.1, 3)


def _step(
    standard: Array, weights: Array, piece: Index, free: Array, lead: Array, means: Array
) -> tuple[Array, Array]:
    """Each piece's shift and stretch, in units of its present scales."""
    by_piece = sparse.csr_array((weights, (piece, range(len(piece)))), (len(free), len(piece)))
    mass = by_piece.sum(axis=1) + 1e-100
    ess = mass**2 / (by_piece @ weights + 1e-150)
    first, second = (by_piece @ a / mass[:, None] for a in (standard, np.square(standard) - 1))
    along = (first * lead).sum(axis=1)
    shared = mass @ along / mass.sum()
    trusted = shared + ess / (ess + 4) * (along - shared)
    shift = trusted[:, None] * lead + _pool(
        first - along[:, None] * lead, mass, ess, free, means, 1
    )
    growth = _pool(second - 2 * first * shift + shift**2, mass, ess, free, means, 3)
    return shift, np.sqrt(np.clip(1 + growth, 0.2, 3))


def _pool(raw: Array, mass: Array, ess: Array, free: Array, means: Array, variance: float) -> Array:
    """Denoise averages, one for each piece and coordinate, of terms with the given variance."""
    weight = mass[:, None] * free
    total = weight.sum(axis=0) + 1e-100
    shared = (weight * raw).sum(axis=0) / total
    noise = variance * ((weight / total) ** 2 / ess[:, None]).sum(axis=0) + (total < 1e-50)
    # Summands that are alike, or alike but for how far they have moved, should move alike.
    alone = free.all(axis=0) & (len(free) > 1)  # the common variable
    features = np.c_[~alone, ~alone * (weight * means).sum(axis=0) / total, alone]
    if len(shared) > 6:
        scaled = features / np.sqrt(noise)[:, None]
        trend = features @ np.linalg.lstsq(scaled, shared / np.sqrt(noise), rcond=1e-6)[0]
        shared = trend + _shrink(shared - trend, noise)
    shared /= 1 + 2 * noise / variance
    own = (raw - shared) * free
    kept = np.where(alone, own, _shrink(own, variance / ess[:, None]))
    return np.asarray((shared + kept * (ess / (ess + 4))[:, None]) * free)


def _shrink(values: Array, noise: Array) -> Array:
    """James–Stein shrinkage along the last axis, sparing entries too large to be noise."""
    squares = values**2 / noise
    keep = 1 - 1.3 / np.maximum(squares.mean(axis=-1, keepdims=True), 1e-100)
    return np.asarray(values * np.maximum(np.maximum(keep, 1 - 12 / (squares + 1e-100)), 0))


def _improve_whole(whole: Whole, z: Array, weights: Array) -> Whole:
    if not weights.any():
        return whole
    standard, direction = (z - whole.mean) / whole.scale, unit(whole.mean / whole.scale)
    along = standard @ direction
    centre = np.average(along, weights=weights)
    spread = np.sqrt(np.average((along - centre) ** 2, weights=weights))
    # Undo the squeeze, so that what remains to be learnt is each coordinate's own scale.
    standard += np.outer((along - centre) / max(spread, 1e-3) - along, direction)
    one, everything = np.zeros(len(z), dtype=np.intp), np.ones((1, len(direction)))
    shift, stretch = _step(standard, weights, one, everything, 0 * everything, whole.mean[None])
    mean = whole.mean + whole.scale * (centre * direction + shift[0])
    return Whole(mean, _safe(whole.scale * stretch[0]), float(np.clip(1.2 * spread, 0.1, 1.5)))


def _improve_shares(
    proposal: Proposal, parts: Array, weights: Array, piece: Index
) -> tuple[Array, float]:
    """The components' shares, adding up to 1, and the whole law's.

    ``parts`` holds each part's density over that of the mixture which drew the samples.
    """
    count, d = proposal.shares.shape
    old = proposal.shares / proposal.shares.sum()
    mass = np.bincount(piece, weights, d)
    ess = mass**2 / (np.bincount(piece, weights**2, d) + 1e-300)
    shares, whole_share = proposal.shares, proposal.whole_share
    for _ in range(6):
        mixture = (parts[:, :-1] * shares.T[piece]).sum(axis=1) + parts[:, -1] * whole_share
        gain = parts * np.square(weights / (mixture + 1e-100))[:, None]
        slope = np.array([np.bincount(piece, gain[:, k], d) for k in range(count)])
        mix = shares * np.sqrt(slope)
        # A piece with few samples borrows its mix of components from the others.
        usual = (mix.sum(axis=1) + 1e-100) / (mix.sum() + 1e-100 * count)
        trust = ess / (ess + 20)
        shares = trust * mix + (1 - trust) * np.outer(usual, mix.sum(axis=0))
        whole_share *= np.sqrt(gain[:, -1].sum())
        total = shares.sum() + whole_share
        shares, whole_share = shares / total, whole_share / total
    shares = shares + 1e-100
    mix = 0.88 * shares / shares.sum(axis=0) + 0.12 / count
    sizes = shares.sum(axis=0) / shares.sum()
    trust = ess.sum() / (ess.sum() + 10 / np.sum(sizes**2))
    sizes = trust * sizes + (1 - trust) * old.sum(axis=0)
    sizes = 0.88 * sizes + 0.09 * np.sqrt(sizes) / np.sqrt(sizes).sum() + 0.03 / d
    return mix * sizes, whole_share
