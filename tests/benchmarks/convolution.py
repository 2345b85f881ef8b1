"""`convolution` beside version 1.0.0 of itself, on the cases that take it longest.

Each version is timed in a process of its own, by running this file with its library on the path.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy import stats

import polar_lib as pl
from polar_lib.book.cases import CASES
from polar_lib.book.runs import doubts_kept_quiet
from polar_lib.book.tables import markdown

RELEASE = "81136c8"  # version 1.0.0
ROUNDS = 3  # in turn, of which each version is credited with its quickest
ROOT = Path(__file__).parents[2]


def problems():
    """Models, thresholds and, where there is one, the exact answer."""
    unlike = CASES["test1"].model(100).marginals
    normals = [stats.norm(0, s) for s in np.linspace(1, 2, 100)]
    spread = np.sqrt(0.5 * sum(law.var() for law in normals) + 0.5 * 150**2)
    return {
        "6 lognormals, t copula": (CASES["lognormal_t"].model(), 300, None),
        "20 like Paretos, t copula": (
            pl.Sum([pl.Pareto(1, 2.5)] * 20, pl.StudentT(0.3, 6)),
            1e3,
            None,
        ),
        "3 t variables, t copula": (
            pl.Sum([stats.t(8)] * 3, pl.StudentT(0.5, 8)),
            stats.t.isf(1e-6, 8) * np.sqrt(6),
            1e-6,
        ),
        "100 unlike lognormals, Gaussian copula": (pl.Sum(unlike, pl.Gaussian(0.5)), 1000, None),
        "100 unlike lognormals, Gumbel copula": (pl.Sum(unlike, pl.Gumbel(1.25)), 1000, None),
        "100 unlike lognormals, Clayton copula": (pl.Sum(unlike, pl.Clayton(1)), 300, None),
        "100 unlike normals, Gaussian copula": (
            pl.Sum(normals, pl.Gaussian(0.5)),
            5 * spread,
            stats.norm.sf(5),
        ),
    }


def measure():
    """Processor seconds, value and stated error for each problem, with the laws' tables built."""
    results = {}
    for name, (model, gamma, _) in problems().items():
        model.sample(1, seed=0)
        start = time.process_time()
        with doubts_kept_quiet():
            estimate = pl.convolution(model, gamma)
        results[name] = time.process_time() - start, estimate.value, float(estimate.rel_error)
    return results


def measure_in(library):
    environment = os.environ | {"PYTHONPATH": str(library), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, "--measure"]
    return json.loads(subprocess.check_output(command, env=environment))


def measure_release():
    """The same for version 1.0.0; None outside a clone of the repository."""
    command = ["git", "-C", ROOT, "archive", RELEASE, "polar_lib"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        return measure_in(folder)


def quickest(runs):
    return runs[0] and {name: min(run[name] for run in runs) for name in runs[0]}


def main():
    rounds = [(measure_in(ROOT), measure_release()) for _ in range(ROUNDS)]
    (now, before), rows = map(quickest, zip(*rounds, strict=True)), []
    for name, (_, _, truth) in problems().items():
        seconds, value, error = now[name]
        actual = f"{abs(value / truth - 1):.0e}" if truth else "–"
        rows.append([name, f"{value:.6e}", f"{error:.0e}", actual, f"{seconds:.2f}"])
        if before:
            old_seconds, old_value, old_error = before[name]
            rows[-1] += [f"{old_error:.0e}", f"{abs(old_value / value - 1):.0e}"]
            rows[-1] += [f"{old_seconds:.1f}", f"{old_seconds / seconds:.1f}"]
    headings = ["Model", "ℓ", "Stated error", "Actual error", "Seconds"]
    older = ["1.0.0: stated error", "1.0.0: difference", "1.0.0: seconds", "Times faster"]
    return markdown(headings + (older if before else []), rows)


if __name__ == "__main__":
    print(json.dumps(measure()) if "--measure" in sys.argv else main())
