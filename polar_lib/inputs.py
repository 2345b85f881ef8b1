"""Checks on what users pass in, and the library's limits."""

import math
from numbers import Real
from typing import Any

import numpy as np

from .logmath import Array

MAX_D = 1000
MAX_R = 10**10
MAX_THRESHOLDS = 1000
SMALLEST_PROBABILITY = 1e-300

Seed = int | list[int] | tuple[int, ...] | np.random.SeedSequence | np.random.Generator | None


def number(name: str, value: Any) -> float:
    """``value`` as a finite float, or an error that names it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """``value`` as a positive float."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """``value`` as an int. 1e5 and "1e5" count, as command lines and YAML deliver them."""
    advice = f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}."
    try:
        exact = int(value) if isinstance(value, str) and value.isdecimal() else value
        exact = float(exact) if isinstance(exact, str) else exact
        acceptable = not isinstance(exact, bool) and least <= exact <= most and exact == int(exact)
    except (TypeError, ValueError):
        acceptable = False
    if not acceptable:
        raise ValueError(advice)
    return int(exact)


def check_R(value: Any) -> int:
    """The number of samples. Two are the fewest that give a standard error."""
    return whole("R, the number of samples,", value, 2, MAX_R)


def numbers(name: str, values: Any) -> Array:
    """One number or a flat sequence of them, as an array of 0 or 1 dimensions."""
    advice = f"{name} must be a number or a flat sequence of numbers"
    if isinstance(values, range | list | tuple) and len(values) > MAX_THRESHOLDS:
        values = np.empty(MAX_THRESHOLDS + 1)  # refused below, without reading them all
    try:
        given = np.asarray(values)
        if values is None or given.dtype.kind not in "iufO":
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{advice}, not {values!r}.") from None
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{advice}; got an array of shape {array.shape}.")
    if array.size > MAX_THRESHOLDS:
        raise ValueError(f"{name} may hold at most {MAX_THRESHOLDS:,} values. Split the call.")
    if np.isnan(array).any():
        raise ValueError(f"{advice}, but it contains NaN.")
    return array


def check_seed(seed: Any) -> np.random.SeedSequence:
    """The root of a run's random streams."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    if isinstance(seed, float) and seed.is_integer():
        seed = int(seed)
    try:
        return np.random.SeedSequence(seed)
    except (TypeError, ValueError):
        raise ValueError(
            "seed must be None, a non-negative whole number, a list of them or a NumPy "
            f"Generator, not {seed!r}."
        ) from None
