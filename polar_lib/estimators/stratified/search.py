"""The likeliest points of the event, found before any sample is drawn.

A pilot that starts at the origin may never meet a rare event. So first walk along the event's
edge towards the origin, turning each time to the gradient of the sum (Hasofer and Lind, 1974).
Each piece starts twice: from its own summand's jump, and from all summands rising together.
"""

from dataclasses import dataclass

import numpy as np

from ...logmath import Array
from .space import Space, unit

_FURTHEST = 42.0
_HALVINGS = 10
_COST = _HALVINGS + 4  # evaluations of the model, for each start and turn
_CROWD = 15


@dataclass(frozen=True)
class Starts:
    jump: Array  # one point for each piece
    joint: Array
    whole: Array  # one point for the whole event
    distance: Array  # of each piece from the origin
    cost: int


def find_starts(space: Space, gamma: float, budget: int, rng: np.random.Generator) -> Starts:
    d = space.model.d
    common = np.eye(1, space.size) * space.first
    jumps = space.pad(space.root)
    together = unit(common + unit(_gradient(space, np.zeros((1, space.size)))))
    each_piece = 2 * d * _COST <= 3 * budget
    directions = np.vstack([together, *([jumps, unit(jumps / 2 + together)] * each_piece)])
    turns = int(np.clip(budget // (len(directions) * _COST), 1, 10))
    distance = _reach(space, gamma, directions)
    lost = distance > _FURTHEST - 1  # a bounded summand cannot reach γ alone
    directions[lost] = unit(common + space.all_up)
    distance[lost] = _reach(space, gamma, directions[lost])
    cost = 4 + _HALVINGS * (len(directions) + int(lost.sum()))
    step = np.ones((len(directions), 1))
    for _ in range(turns - 1):
        uphill = unit(_gradient(space, directions * distance[:, None]))
        trial = unit(directions + step * (uphill - directions))
        reached = _reach(space, gamma, trial)
        better = reached <= distance
        directions[better], distance[better] = trial[better], reached[better]
        step[~better] /= 2
        cost += _COST * len(directions)
    points = directions * distance[:, None]

    # Many skewed summands typically add up to far more than their medians do, so the bulk of the
    # event can lie well inside its likeliest point. Measure by how much, among typical rows.
    best = int(distance.argmin()) if distance[0] > 1.5 * distance.min() else 0
    noise = rng.standard_normal((_CROWD, space.size))
    noise -= np.outer(noise @ directions[best], directions[best])
    typical = np.median(_reach(space, gamma, np.tile(directions[best], (_CROWD, 1)), noise))
    shrink = min(typical / distance[best], 1.0)
    cost += _CROWD * _HALVINGS
    jump, joint = (points[1 : d + 1], points[d + 1 :]) if each_piece else [points[[0] * d]] * 2
    near = np.linalg.norm(jump, axis=1)
    return Starts(jump, joint * shrink, points[best] * shrink, near, cost)


def _reach(space: Space, gamma: float, directions: Array, offset: Array | float = 0.0) -> Array:
    """How far along each direction the sum first passes γ."""
    distance, step = np.full(len(directions), _FURTHEST), _FURTHEST
    for _ in range(_HALVINGS):
        step /= 2
        z = offset + directions * (distance - step)[:, None]
        distance -= step * (space.summands(*space.normals(z)).sum(axis=1) > gamma)
    return distance


def _gradient(space: Space, z: Array) -> Array:
    """The gradient of the sum, up to a factor. Summand i sees only v and yᵢ: four calls do."""
    v, y = space.normals(z)
    by_y = (space.summands(v, y + 0.05) - space.summands(v, y - 0.05)) / 0.1
    gradient = space.pad(by_y @ space.root)
    if space.first:  # a long step, since a frailty may be whole-numbered
        gradient[:, 0] = (space.summands(v + 0.25, y) - space.summands(v - 0.25, y)).sum(axis=1) * 2
    return np.asarray(np.nan_to_num(gradient / np.abs(gradient).max(axis=1, keepdims=True)))
