"""Orthogonal axes that are the same on any machine.

Where a matrix leaves a choice of axes, rounding makes it, and a seed would then give different
samples on different processors. A fixed nudge, far larger than rounding, makes the choice instead.
"""

import numpy as np

from .logmath import Array

NUDGE = 1e-6


def _irregular(*shape: int) -> Array:
    """Fixed numbers between -1 and 1, with no symmetry for a model to share."""
    return np.asarray(np.sin(np.arange(1.0, np.prod(shape) + 1) ** 2).reshape(shape))


def eigen(matrix: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`, to within the nudge, for matrices whose entries are of order 1."""
    pattern = _irregular(matrix.shape[-1])
    values, vectors = np.linalg.eigh(matrix + NUDGE * np.diag(pattern))
    return values, vectors * np.where(pattern @ vectors < 0, -1, 1)[..., None, :]


def orthonormal(rows: Array) -> Array:
    """Axes that span each stack of rows, in order. The first row keeps its direction exactly."""
    nudge = NUDGE * _irregular(*rows.shape[-2:])
    nudge[0] = 0
    q, r = np.linalg.qr((rows + nudge).mT)
    return np.asarray(q.mT * np.where(np.diagonal(r, 0, -2, -1) < 0, -1, 1)[..., None])
