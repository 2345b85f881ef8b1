"""Ratios of times taken side by side, and the memory and manners of a long run."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from timeit import repeat

import numpy as np

import polar_lib as pl
from polar_lib.book.cases import CASES
from polar_lib.book.runs import doubts_kept_quiet
from polar_lib.book.tables import markdown

MODEL, GAMMA = CASES["test1"].model(), 50
TARGETS_UNIT = 0.017  # seconds, on the machine that the targets are for
HEADINGS = ["Measure", "Result", "Target"]


def measure_unit(times=5):
    """The processor seconds that NumPy takes to draw a million lognormals."""
    draw = partial(np.random.default_rng(0).lognormal, size=10**6)
    return float(np.median(repeat(draw, timer=time.process_time, number=1, repeat=times)))


unit = cache(partial(measure_unit, 15))


def seconds(spent, units=None):
    return f"{spent:.2g} s ({units or spent / unit():,.0f} units)"


def target(spent):
    return f"{spent:g} s ({spent / TARGETS_UNIT:,.0f} units)"


@contextmanager
def one_thread():
    """Confine the process to one core, which is then all that the library uses. Needs Linux."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [sorted(cores)[os.getpid() % len(cores)]])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def ratio(slow, fast, rounds):
    """The median ratio over alternating runs, so that a drifting machine affects both alike."""

    def timed(function):
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    slow(), fast()
    return f"{np.median([timed(slow) / timed(fast) for _ in range(rounds)]):.2f}"


def polar(model=MODEL, gamma=GAMMA, R=100_000, workers=1):
    return partial(pl.polar, model, gamma, R=R, seed=0, workers=workers)


def draws(workers):
    """Work that threads can share perfectly, to show how much a second core gives just now."""
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(lambda seed: np.random.default_rng(seed).lognormal(size=10**6), range(4)))


def ratios():
    draw = partial(np.random.default_rng(0).lognormal, size=(100_000, MODEL.d))
    long = partial(polar, R=10**6)
    rows = [
        ["`polar` ÷ NumPy drawing R × d lognormals", ratio(polar(), draw, 41), "≤ 4; aim 2.5"],
        ["One thread ÷ two, R = 10⁵", ratio(polar(), polar(workers=2), 41), "≥ 1.5"],
        ["One thread ÷ two, R = 10⁶", ratio(long(), long(workers=2), 11), "≥ 1.5"],
        ["R = 10⁶ ÷ R = 10⁵", ratio(long(), polar(), 11), "≤ 12"],
    ]
    for test, gamma in ((1, GAMMA), (10, 30)):
        for R, rounds in ((10**5, 41), (10**6, 11)):
            # With no seed, a run cannot reuse the last one's Sobol' points.
            run = partial(pl.stratified, CASES[f"test{test}"].model(), gamma, R=R)
            gain = ratio(partial(run, workers=1), partial(run, workers=2), rounds)
            rows.append([f"`stratified`, test {test}: one thread ÷ two, R = {R:,}", gain, "≥ 1.5"])
    ceiling = ratio(partial(draws, 1), partial(draws, 2), 41)
    rows.append(["NumPy's own draws: one thread ÷ two", ceiling, ""])
    for copula in (pl.Clayton(1), pl.Frank(1), pl.Gumbel(1.25), pl.AliMikhailHaq(0.5)):
        large, small = (
            polar(pl.Sum(CASES["test1"].model(d).marginals, copula), 20 * d) for d in (100, 10)
        )
        with doubts_kept_quiet():
            name = type(copula).__name__
            rows.append([f"d = 100 ÷ d = 10, {name} copula", ratio(large, small, 5), "≤ 12"])
    return markdown(HEADINGS, rows)


_LONG_RUN = f"""
import re, signal, sys, polar_lib as pl
from polar_lib.book.cases import CASES
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    getattr(pl, sys.argv[1])(CASES["test1"].model(), {GAMMA}, R=1e8, seed=0)
finally:
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], flush=True)
"""


def long_run():
    """R = 10⁸ in a process of its own: once to the end, and once interrupted. Needs Linux."""
    command = [sys.executable, "-c", _LONG_RUN, "polar"]
    other = subprocess.run([*command[:-1], "stratified"], capture_output=True, check=True)
    finished = subprocess.run(command, capture_output=True, check=True)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stderr.read(500)  # several updates of the progress bar
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.stdout.readline()
        delay = time.perf_counter() - start
        process.communicate()
    rows = [
        ["Peak memory of the process", f"{int(finished.stdout) / 1000:.0f} MB", "< 500 MB"],
        ["The same with `stratified`", f"{int(other.stdout) / 1000:.0f} MB", "< 500 MB"],
        ["Updates of the progress bar", str(finished.stderr.count(b"samples/s")), "some"],
        ["From Ctrl-C to control returning", f"{delay:.2f} s", "prompt"],
    ]
    return markdown(HEADINGS, rows)
