"""Correlation matrices as people type them."""

from typing import Any

import numpy as np

from ...inputs import MAX_D
from ...logmath import Array

_ROUNDING = 0.0051  # the most by which an entry and its rounding to two decimals can differ
SMALLEST_EIGENVALUE = 1e-10


def read_correlation(corr: Any) -> float | Array:
    """One common correlation, or a symmetric positive definite matrix with a unit diagonal.

    Asymmetry that rounding explains is averaged away. Anything else is an error: there are many
    ways to repair a matrix, and they give different tails.
    """
    try:
        matrix: Array = np.array(corr, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            "corr must be one number or a square matrix of numbers, with rows of equal length."
        ) from None
    if not np.isfinite(matrix).all():
        raise ValueError("corr has an entry that is missing, NaN or infinite.")
    if matrix.ndim == 0:
        if not abs(matrix) < 1 - SMALLEST_EIGENVALUE:
            raise ValueError(f"corr must lie strictly between -1 and 1, not {corr}.")
        return float(matrix)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] <= MAX_D:
        raise ValueError(
            f"corr must be one number or a square matrix of at most {MAX_D:,} rows; "
            f"got shape {matrix.shape}."
        )
    i = int(np.abs(np.diag(matrix) - 1).argmax())
    if abs(matrix[i, i] - 1) > 1e-3:
        raise ValueError(
            f"corr needs ones on its diagonal, but corr[{i}][{i}] = {matrix[i, i]:g}. If it is a "
            "covariance matrix or in per cent, rescale it first."
        )
    i, j = map(int, np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape))
    if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
        raise ValueError(
            f"corr is not symmetric: corr[{i}][{j}] = {matrix[i, j]:g} but corr[{j}][{i}] = "
            f"{matrix[j, i]:g}. Give both triangles the same values."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    if np.abs(matrix).max() > 1:
        raise ValueError(f"corr has an entry of size {np.abs(matrix).max():g}, outside -1 to 1.")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < SMALLEST_EIGENVALUE:
        raise ValueError(
            f"corr is not positive definite: its smallest eigenvalue is {least:.3g}. The entries "
            "contradict each other, or make one variable a function of the rest. If rounding "
            "caused it, give more digits or shrink the correlations a little towards zero."
        )
    matrix.flags.writeable = False
    return matrix
