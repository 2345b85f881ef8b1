"""How often `stratified`'s 95% intervals contain the reference value."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import polar_lib as pl
from polar_lib.book.cases import CASES
from polar_lib.book.datasets import reference
from polar_lib.book.tables import markdown

SEEDS = 200


def covers(case, rarest, seed):
    truth = reference(case)
    k = -1 if rarest else seed % (len(truth.gammas) - 1)
    estimate = pl.stratified(CASES[case].model(), truth.gammas[k], seed=seed, workers=1)
    low, high = estimate.interval(0.95)
    return low <= truth.value[k] <= high


def intervals():
    rows = []
    with ProcessPoolExecutor() as pool:
        for case in ("test3", "test7", "test9", "test10", "tight_lognormals"):
            hits = [sum(pool.map(partial(covers, case, r), range(SEEDS))) for r in (True, False)]
            rows.append([case, *(f"{count / SEEDS:.1%}" for count in hits)])
    return markdown(["Case", "At the rarest threshold", "At the others, in turn"], rows)
