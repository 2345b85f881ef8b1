"""A model's marginals, applied to the d columns of a block of samples at once.

Summands of one family are evaluated in a single NumPy call, with their parameters in arrays.
Few large calls are what lets threads run side by side.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..logmath import Array, Index
from .marginals import FAMILIES, Marginal


def _with_parameters(family: type[Marginal], parameters: dict[str, Array]) -> Marginal:
    stacked = object.__new__(family)  # the members were checked one by one
    vars(stacked).update(parameters)
    return stacked


class Columns:
    """d marginals, evaluated by the name of a `Marginal` method."""

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.d = len(marginals)
        members: dict[Any, list[int]] = {}
        for i, marginal in enumerate(marginals):
            key = type(marginal) if type(marginal) in FAMILIES else marginal
            members.setdefault(key, []).append(i)
        self._groups: list[tuple[Index, Marginal]] = []
        self._group_of, self._place = np.zeros((2, self.d), dtype=np.intp)
        for group, (key, columns) in enumerate(members.items()):
            if key in FAMILIES:
                names = vars(marginals[columns[0]])
                values = {n: np.array([vars(marginals[i])[n] for i in columns]) for n in names}
                key = _with_parameters(key, values)
            self._groups.append((np.array(columns), key))
            self._group_of[columns], self._place[columns] = group, range(len(columns))

    def each(self, method: str, x: Any) -> Array:
        """Marginal i's method on column i of x. One column, or a number, serves them all."""
        x = np.asarray(x, dtype=float)
        shape = (*x.shape[:-1], self.d)
        if len(self._groups) == 1:
            values = getattr(self._groups[0][1], method)(x if x.ndim else x[None])
            return np.asarray(values if values.shape == shape else values + np.zeros(shape))
        x, result = np.broadcast_to(x, shape), np.empty(shape, order="F")
        for columns, marginal in self._groups:
            result[..., columns] = getattr(marginal, method)(x[..., columns])
        return result

    def chosen(self, method: str, index: Index, x: Array) -> Array:
        """Marginal ``index[r]``'s method at ``x[r]``."""
        result = np.empty(len(x))
        for group, (_, marginal) in enumerate(self._groups):
            rows = self._group_of[index] == group if len(self._groups) > 1 else slice(None)
            if type(marginal) in FAMILIES:
                place = self._place[index[rows]]
                values = {name: value[place] for name, value in vars(marginal).items()}
                marginal = _with_parameters(type(marginal), values)
            result[rows] = getattr(marginal, method)(x[rows])
        return result

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """n rows of independent summands."""
        if len(self._groups) == 1:
            return self._groups[0][1].draw((n, self.d), rng)
        result = np.empty((n, self.d), order="F")
        for columns, marginal in self._groups:
            result[:, columns] = marginal.draw((n, len(columns)), rng)
        return result
