"""Value at risk: a quantile of the sum."""

from typing import Any

from numpy.typing import ArrayLike

from ..estimate import Estimate, report
from ..inputs import Seed, numbers
from ..models.sum import Sum
from ..numerics.logmath import Array
from ..sampling.bounds import check_model
from .bracket import Bracket
from .effort import meet
from .method import Method, check_effort

_FLAT = (
    "If P(S ≤ x) is flat at this level, the quantile is at one end of the flat stretch or the "
    "other: try a level slightly to each side. Otherwise ask for less."
)


def value_at_risk(
    model: Sum, level: ArrayLike, *, rtol: float = 1e-3, seed: Seed = None
) -> Estimate:
    """The lowest x at which P(S ≤ x) ≥ ``level``, such as 0.999 or 1e-9; or one for each level.

    ``rtol`` and the choice of method are as for `tail_probability`. If S takes both signs, a
    value near zero is found to within ``rtol`` of S's interquartile range. Three standard
    errors either side cover a bracket that holds the quantile. On an atom it is exact.
    """
    levels, first = check_levels(model, level), check_effort(rtol, seed)
    return report([_quantile(model, float(p), first) for p in levels.flat], "level", levels)


def check_levels(model: Sum, level: Any) -> Array:
    check_model(model)
    levels = numbers("level", level)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.999, not {levels}.")
    return levels


def _quantile(model: Sum, level: float, first: Method) -> Estimate:
    bracket = Bracket(model, level)

    def answer(method: Method) -> Estimate:
        return bracket.narrow(method, method.aim(model))

    return meet(
        answer, model, first, convolutions=5, simulations=3, floor=model.least_size, remedy=_FLAT
    )
