"""`stratified` on left tails and on very many summands."""

import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import polar_lib as pl
from polar_lib.book.runs import doubts_kept_quiet
from polar_lib.book.tables import markdown

from .speed import HEADINGS, measure_unit, one_thread, ratio, seconds, target, unit

CASES = Path(__file__).parent / "data" / "left_tail_cases.csv"


def banded(d, rho):
    return rho ** np.abs(np.subtract.outer(range(d), range(d)))


def left_tails():
    """Dingeç and Hörmann's cases. Convolution gives the truth, but not for negative rho."""
    stated, actual, spent = [], [], 0.0
    for seed, (d, sigma, rho, gamma) in enumerate(np.loadtxt(CASES, delimiter=",", skiprows=1)):
        model = pl.Sum([pl.Lognormal(0, sigma)] * int(d), pl.Gaussian(rho))
        run = partial(pl.stratified, model, gamma, side="left", seed=seed, workers=1)
        start = time.process_time()
        estimate = run()
        spent += time.process_time() - start
        stated.append(estimate.rel_error)
        if rho >= 0:
            truth = pl.convolution(model, gamma, side="left")
            actual.append(abs(estimate.value / truth.value - 1))
    rows = [
        [f"Stated error, all {len(stated)} cases", _spread(stated), "0.05%; 0.3%"],
        [f"Actual error, the {len(actual)} with a truth", _spread(actual), "0.05%; 0.3%"],
        ["Time for all", seconds(spent), ""],
    ]
    return markdown(HEADINGS, rows)


def _spread(errors):
    return f"median {np.median(errors):.3%}; worst {np.max(errors):.2%}"


def light_tails():
    """Actual errors at ℓ = 1e-6 on ten summands, over ten seeds."""
    models = {
        "Weibull(2)": pl.Sum([pl.Weibull(2, 1)] * 10),
        "Weibull(1.2)": pl.Sum([pl.Weibull(1.2, 1)] * 10),
        "Weibull(5)": pl.Sum([pl.Weibull(5, 1)] * 10),
        "gamma(0.5)": pl.Sum([stats.gamma(0.5)] * 10),
        "gamma(3)": pl.Sum([stats.gamma(3)] * 10),
    }
    problems = {k: (m, pl.value_at_risk(m, 1 - 1e-6, rtol=1e-6).value) for k, m in models.items()}
    normals = pl.Sum([stats.norm()] * 10, pl.Gaussian(banded(10, 0.7)))
    problems["normal, correlated"] = normals, stats.norm.isf(1e-6) * banded(10, 0.7).sum() ** 0.5
    rows = []
    for name, (model, gamma) in problems.items():
        truth = 1e-6 if model is normals else pl.convolution(model, gamma).value
        start = time.process_time()
        values = np.array([pl.stratified(model, gamma, seed=k, workers=1).value for k in range(10)])
        each, error = (time.process_time() - start) / 10, np.mean((values / truth - 1) ** 2) ** 0.5
        rows.append([name, f"{error:.1e}", f"{each:.3f}", f"{error**2 * each:.1e}"])
    return markdown(["Ten summands", "RMS relative error", "CPU s", "Error² × s"], rows)


def many_summands():
    rows = []
    for name, copula in (("independent", None), ("Gumbel copula", pl.Gumbel(1.5))):
        large, small = (
            partial(pl.stratified, pl.Sum([pl.Lognormal(0, 1)] * d, copula), g, seed=0, workers=1)
            for d, g in ((1000, 50_000 if copula else 2800), (100, 5000 if copula else 500))
        )
        rows.append([f"Time at d = 1,000 ÷ at d = 100, {name}", ratio(large, small, 2), "≤ 12"])
    for d, gamma, rtol, seeds, aim in (
        (100, 600, 2e-3, 7, f"0.1% in {target(5)}"),
        (1000, 2800, 2e-2, 5, f"1% in {target(45)}"),
    ):
        model = pl.Sum([pl.Lognormal(0, 1)] * d, pl.Gaussian(banded(d, 0.7)))
        for tolerance in (rtol, 1e-3):
            runs = sorted(_timed_answer(model, gamma, tolerance, seed) for seed in range(seeds))
            units, spent, errors, reliable = np.transpose(runs)
            result = (
                f"{errors.max():.2%} at worst, in {seconds(spent[seeds // 2], units[seeds // 2])}; "
                f"slowest {units[-1]:,.0f} units; {np.sum(reliable == 0)} of {seeds} warn"
            )
            label = f"`tail_probability`, {d:,} correlated lognormals, `rtol={tolerance:g}`"
            rows.append([label, result, aim])
    return markdown(HEADINGS, rows) + f"\n\nOne unit is {unit():.4f} s here."


def _timed_answer(model, gamma, rtol, seed):
    start = time.process_time()
    with doubts_kept_quiet(), one_thread():
        estimate = pl.tail_probability(model, gamma, rtol=rtol, seed=seed)
    spent = time.process_time() - start
    return spent / measure_unit(), spent, estimate.rel_error, estimate.reliable
