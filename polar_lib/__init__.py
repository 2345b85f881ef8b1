"""Estimates of P(X₁ + … + X_d > γ), far into the tail.

Build a `Sum`, then call `tail_probability`, or one of the methods by name::

    model = Sum([Lognormal(0, 1), Pareto(1, 2.5)], copula=Gumbel(1.25))
    tail_probability(model, 500)
"""

from .estimate import Estimate, UnreliableEstimateWarning
from .estimators.angular import Angular
from .estimators.asmussen_kroese import asmussen_kroese
from .estimators.convolution.method import convolution
from .estimators.crude import crude
from .estimators.exponential_tilting import exponential_tilting
from .estimators.polar import polar
from .estimators.radial import Radial
from .estimators.risk import contributions, expected_shortfall, value_at_risk
from .estimators.stratified.method import stratified
from .estimators.tail_probability import tail_probability
from .models.copulas.ali_mikhail_haq import AliMikhailHaq
from .models.copulas.clayton import Clayton
from .models.copulas.elliptical import Gaussian, StudentT
from .models.copulas.frank import Frank
from .models.copulas.gumbel import Gumbel
from .models.marginals import Lognormal, Pareto, Weibull
from .models.sum import Sum

__version__ = "1.0.0"

__all__ = [
    "AliMikhailHaq",
    "Angular",
    "Clayton",
    "Estimate",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Lognormal",
    "Pareto",
    "Radial",
    "StudentT",
    "Sum",
    "UnreliableEstimateWarning",
    "Weibull",
    "asmussen_kroese",
    "contributions",
    "convolution",
    "crude",
    "expected_shortfall",
    "exponential_tilting",
    "polar",
    "stratified",
    "tail_probability",
    "value_at_risk",
]
