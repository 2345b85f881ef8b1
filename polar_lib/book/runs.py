"""Running the paper's estimators, with the paper's choices, beside the truth."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

import polar_lib as pl

from ..estimate import report
from ..estimators.radial import as_radial, light_weibull
from ..inputs import check_R, numbers, whole
from ..logmath import Array
from .cases import CASES

MAX_SEED = 2**63 - 1


def _paper_radial(model: pl.Sum) -> str:
    return "weibull" if light_weibull(model) else "dominant"


def paper_polar(model: pl.Sum, gamma: Any, **options: Any) -> pl.Estimate:
    """`polar` as the paper runs it: Propositions 1 and 3 as printed, or else the dominant
    summand's tail with independent optimistic angles, whatever the copula."""
    angular = "gaussian_printed" if light_weibull(model) else "optimistic"
    return pl.polar(model, gamma, radial=_paper_radial(model), angular=angular, **options)


METHODS: dict[str, Callable[..., pl.Estimate]] = {
    "crude": pl.crude,
    "polar": paper_polar,
    "polar_dependent": partial(pl.polar, radial="dominant", angular="dependent"),
    "polar_corrected": partial(pl.polar, radial="weibull", angular="gaussian"),
    "polar_refined": partial(pl.polar, radial="weibull", angular="gaussian_refined"),
    "asmussen_kroese": pl.asmussen_kroese,
    "exponential_tilting": pl.exponential_tilting,
    "stratified": pl.stratified,
}


@contextmanager
def doubts_kept_quiet() -> Iterator[None]:
    """Silence `UnreliableEstimateWarning`, for code that shows the doubts in another way."""
    with warnings.catch_warnings(action="ignore", category=pl.UnreliableEstimateWarning):
        yield


def sweep(
    method: str | Callable[..., pl.Estimate],
    model: pl.Sum,
    gammas: Any,
    *,
    R: Any,
    seed: Any,
    repeat: int = 0,
) -> pl.Estimate:
    """A method at each threshold, doubts recorded but not raised.

    Threshold k uses the seed [seed, k, repeat], so the points of a curve err independently.
    """
    function = METHODS[method] if isinstance(method, str) else method
    thresholds, root = np.atleast_1d(numbers("gammas", gammas)), whole("seed", seed, 0, MAX_SEED)
    with doubts_kept_quiet():
        points = [function(model, g, R=R, seed=[root, k, repeat]) for k, g in enumerate(thresholds)]
        return report(points, "gamma", thresholds)


@dataclass(frozen=True)
class Experiment:
    """A case at chosen parameters. Its results are computed when first asked for."""

    case: str
    R: int
    seed: int
    gammas: Array
    d: int
    theta: float | None
    model: pl.Sum

    @cached_property
    def truth(self) -> pl.Estimate:
        return pl.convolution(self.model, self.gammas)

    @cached_property
    def asymptotic(self) -> Array:
        radial = as_radial(self.model, _paper_radial(self.model))
        return np.exp([radial.log_asymptotic(g) if g > 0 else 0.0 for g in self.gammas])

    @cached_property
    def estimates(self) -> dict[str, pl.Estimate]:
        """The two estimators that the paper compares on this case."""
        return {name: self.run(name) for name in CASES[self.case].methods}

    def run(self, method: str | Callable[..., pl.Estimate], repeat: int = 0) -> pl.Estimate:
        return sweep(method, self.model, self.gammas, R=self.R, seed=self.seed, repeat=repeat)


def experiment(
    case: str,
    *,
    R: Any = 100_000,
    seed: Any = 1337,
    gammas: Any = None,
    d: Any = None,
    theta: Any = None,
) -> Experiment:
    """Set up a case, such as "test3". Whatever is left as None takes the paper's value."""
    if case not in CASES:
        raise ValueError(f"case must be one of {', '.join(CASES)}; not {case!r}.")
    chosen = CASES[case]
    model = chosen.model(d, theta)
    thresholds = np.atleast_1d(
        numbers("gammas", chosen.gammas if gammas is None else _read(gammas))
    )
    if not ((thresholds > 0) & np.isfinite(thresholds)).all():
        raise ValueError("gammas must be positive and finite, to be drawn on a logarithmic axis.")
    theta = chosen.theta if theta is None else float(theta)
    seed = whole("seed", seed, 0, MAX_SEED)
    return Experiment(case, check_R(R), seed, np.sort(thresholds), model.d, theta, model)


def _read(gammas: Any) -> Any:
    """papermill passes "[10, 100]" as text, and YAML takes 1e3 for text too."""
    if isinstance(gammas, str):
        gammas = gammas.strip("[]() ").replace(",", " ").split()
    if not isinstance(gammas, list):
        return gammas
    try:
        return [float(g) if isinstance(g, str) else g for g in gammas]
    except ValueError:
        raise ValueError(f"gammas must be numbers, such as [10, 100], not {gammas!r}.") from None
