"""`stratified` against `convolution`, and `tail_probability`, on a thousand random models."""

import time
from concurrent.futures import ProcessPoolExecutor
from operator import itemgetter

import numpy as np

import polar_lib as pl
from polar_lib.book.runs import doubts_kept_quiet
from polar_lib.book.tables import markdown
from polar_lib.estimators.convolution.method import convolve
from tests.random_models import random_problem

from .speed import HEADINGS, TARGETS_UNIT, measure_unit, one_thread, seconds, target

SEEDS, SIGNED_SEEDS = range(44_000, 45_000), range(45_000, 45_250)  # it was tuned on others
RETIMED, REPEATS = 10, 3


def timed(model, gamma, seed):
    """The answer, and its time. The unit is measured beside it, as the machine's speed drifts."""
    with doubts_kept_quiet(), one_thread():
        start = time.process_time()
        answer = pl.tail_probability(model, gamma, seed=seed)
        spent = time.process_time() - start
    return answer, {"units": spent / measure_unit(), "seconds": spent}


def retimed(row):
    """The slowest of a thousand timings is partly bad luck, so this is a median of fresh ones."""
    problem = random_problem(row["seed"], signed=row["seed"] in SIGNED_SEEDS)
    times = [timed(*problem, row["seed"])[1] for _ in range(REPEATS)]
    return row | sorted(times, key=itemgetter("units"))[REPEATS // 2]


def outcome(seed):
    model, gamma = random_problem(seed, signed=seed in SIGNED_SEEDS)
    answer, times = timed(model, gamma, seed)
    with doubts_kept_quiet(), one_thread():
        estimate = pl.stratified(model, gamma, seed=seed + len(SEEDS))
    truth = convolve(model, gamma, rtol=1e-5)
    low, high = estimate.interval()
    gap = abs(estimate.value - truth.value)
    return {
        "seed": seed,
        "known": truth.reliable,
        "stated": estimate.rel_error,
        "actual": gap / truth.value,
        "far": gap > 5 * np.hypot(estimate.std_error, truth.std_error),
        "covers": low - truth.std_error <= truth.value <= high + truth.std_error,
        "warns": not estimate.reliable,
        "met": answer.reliable,
        "wrong": abs(answer.value - truth.value) > 5 * np.hypot(answer.std_error, truth.std_error),
        **times,
    }


def summary(outcomes):
    """Rows of a measure, its result and its target; and the seeds of the worst models."""
    o = {key: np.array([row[key] for row in outcomes]) for key in outcomes[0]}
    known, n = o["known"], len(outcomes)
    stated, actual, silent = o["stated"], o["actual"][known], o["far"] & ~o["warns"]
    slow, worst = np.sum(o["units"] > 3 / TARGETS_UNIT), o["units"].argmax()
    rows = [
        ["Models for which `convolution` gives a truth", f"{known.sum():,} of {n:,}", ""],
        ["Over 5 standard errors out", str(o["far"].sum()), ""],
        ["Of those, with no warning", str(silent.sum()), "0"],
        ["95% intervals that cover", f"{o['covers'][known].mean():.1%}", "≥ 93%"],
        ["Estimates that warn", str(o["warns"].sum()), ""],
        ["Stated error within 0.1%", f"{np.mean(stated <= 1e-3):.1%}", "85%"],
        ["Actual error within 0.1%", f"{np.mean(actual <= 1e-3):.1%}", "85%"],
        ["Median stated error", f"{np.median(stated):.3%}", ""],
        ["Worst stated error", f"{stated.max():.2%}; {np.sum(stated > 0.01)} over 1%", "1%"],
        ["Worst actual error", f"{actual.max():.2%}; {np.sum(actual > 0.01)} over 1%", "1%"],
        ["`tail_probability` meets its `rtol`", f"{o['met'].sum():,} of {n:,}", "all"],
        ["It is over 5 standard errors out in silence", str(np.sum(o["wrong"] & o["met"])), "0"],
        ["Its median time", seconds(np.median(o["seconds"]), np.median(o["units"])), target(0.25)],
        [
            "Its worst time",
            f"{seconds(o['seconds'][worst], o['units'][worst])}; {slow} over the target",
            target(3),
        ],
    ]
    seeds = o["seed"][[stated.argmax(), worst]]
    far = o["seed"][o["far"]].tolist()
    return rows, "Least precise: seed {}. Slowest: seed {}. Far out: {}.".format(*seeds, far)


def measure(seeds):
    with ProcessPoolExecutor() as pool:
        rows = sorted(pool.map(outcome, seeds, chunksize=5), key=itemgetter("units"))
        return summary([*rows[:-RETIMED], *pool.map(retimed, rows[-RETIMED:])])


def main():
    (rows, worst), (signed, worst_signed) = measure(SEEDS), measure(SIGNED_SEEDS)
    rows = [[*row, other[1]] for row, other in zip(rows, signed, strict=True)]
    table = markdown([*HEADINGS, "Weights of both signs"], rows)
    return f"{table}\n\n{worst} With both signs: {worst_signed}"
