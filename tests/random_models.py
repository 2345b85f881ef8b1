"""Randomly drawn models, for checking the estimators on cases that nobody chose."""

import numpy as np
from scipy import stats
from scipy.optimize import brentq

import polar_lib as pl
from polar_lib.blocks import Run
from polar_lib.estimators.convolution.method import convolve
from polar_lib.estimators.stratified.method import stratify

FAMILIES = {
    "lognormal": lambda r: pl.Lognormal(r.uniform(-1, 1), r.uniform(0.2, 1.5)),
    "pareto": lambda r: pl.Pareto(r.uniform(0.5, 3), r.uniform(0.8, 5)),
    "heavy_weibull": lambda r: pl.Weibull(r.uniform(0.25, 0.9), r.uniform(0.5, 2)),
    "light_weibull": lambda r: pl.Weibull(r.uniform(1, 4), r.uniform(0.5, 2)),
    "gamma": lambda r: stats.gamma(r.uniform(0.5, 5), scale=r.uniform(0.5, 2)),
    "normal": lambda r: stats.norm(r.uniform(-2, 2), r.uniform(0.5, 3)),
    "laplace": lambda r: stats.laplace(r.uniform(-2, 2), r.uniform(0.5, 2)),
    "student": lambda r: stats.t(r.uniform(3, 8)),
    "uniform": lambda r: stats.uniform(0, r.uniform(0.5, 5)),
}
COPULAS = [
    lambda r: None,
    lambda r: pl.Clayton(np.exp(r.uniform(-2, 2.5))),
    lambda r: pl.Frank(np.exp(r.uniform(-1, 3))),
    lambda r: pl.Gumbel(1 + np.exp(r.uniform(-4, 1.5))),
    lambda r: pl.AliMikhailHaq(r.uniform(0.1, 0.99)),
    lambda r: pl.Gaussian(r.uniform(0.05, 0.95)),
]


def random_problem(seed, dimensions=(2, 3, 5, 10, 30, 100)):
    """A model of one to three families, and a threshold whose probability is about 1e-3 to 1e-9."""
    r = np.random.default_rng(seed)
    d = int(r.choice(dimensions))
    names = r.choice(list(FAMILIES), r.integers(1, 4))
    laws = [FAMILIES[r.choice(names)](r) for _ in range(min(d, r.choice([1, 4, 12])))]
    model = pl.Sum([laws[i % len(laws)] for i in range(d)], COPULAS[r.integers(len(COPULAS))](r))
    target = np.log(10) * -r.uniform(3, 9)

    def total(z):
        return float(model.columns.each("from_score", z).sum())

    def miss(z):
        rough = convolve(model, total(z), rtol=0.1) if d < 10 else _pilot(model, total(z))
        return np.log(rough.value + 1e-300) - target

    return model, total(brentq(miss, 0, 7.5, xtol=0.05))


def _pilot(model, gamma):
    return stratify(model, np.array(gamma), Run.checked(2000, 0, workers=1))[0]
