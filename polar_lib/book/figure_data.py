"""The numbers behind Figures 1–21, for drawing them and for verifying a download."""

from collections.abc import Sequence

import numpy as np

from ..estimate import Estimate
from ..inputs import whole
from .records import FigureData, Row
from .runs import Experiment, experiment


def figure_data(run: Experiment, errors: bool = False) -> FigureData:
    """Figure 1, or a test's figure of estimates, or with ``errors`` the figure after it."""
    if run.case == "fig1":
        tails = np.array([marginal.sf(run.gammas) for marginal in run.model.marginals])
        number, exact = 1, {"one_term": tails[0], "two_terms": tails.sum(axis=0)}
    else:
        number = 2 * int(run.case.removeprefix("test")) + errors
        exact = {} if errors else {"asymptotic": run.asymptotic}
    blank = np.full(len(run.gammas), np.nan)
    series = {name: Estimate(value, blank) for name, value in exact.items()} | run.estimates
    rows = tuple(
        Row(
            gamma=float(gamma),
            series=name,
            estimate=float(estimate.value[k]),
            std_error=float(estimate.std_error[k]),
            rel_error=float(estimate.rel_error[k]),
            truth=float(run.truth.value[k]),
            truth_error=float(run.truth.std_error[k]),
            doubtful=name in run.estimates and not estimate.reliable[k],
        )
        for name, estimate in series.items()
        for k, gamma in enumerate(run.gammas)
    )
    gammas = tuple(map(float, run.gammas))
    return FigureData(number, run.case, run.R, run.seed, run.d, run.theta, gammas, rows)


def recompute(
    number: int, *, R: int, seed: int, d: int, theta: float | None, gammas: Sequence[float]
) -> FigureData:
    """A figure's numbers, from its parameters alone."""
    number = whole("The figure's number", number, 1, 21)
    case = f"test{number // 2}" if number > 1 else "fig1"
    run = experiment(case, R=R, seed=seed, gammas=gammas, d=d, theta=theta)
    return figure_data(run, errors=number % 2 == 1)
