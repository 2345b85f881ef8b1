"""A pytest plugin for nbval: unrun cells fail, and a last digit may round the other way."""

import re
from decimal import Decimal

import pytest
from nbval.plugin import IPyNbCell

from polar_lib.book.site.source import start_order

DECIMAL = re.compile(r"(\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


def near(first: str, second: str) -> bool:
    """Whether two decimals of three or more figures are within one unit in the last place."""
    a, b = Decimal(first).as_tuple(), Decimal(second).as_tuple()
    if max(len(a.digits), len(b.digits)) < 3 or "." not in first + second:
        return first == second
    unit = Decimal(1).scaleb(min(a.exponent, b.exponent))
    return abs(Decimal(first) - Decimal(second)) <= max(unit, Decimal(first).scaleb(-10))


class Printed(str):
    """Text that equals any other with the same words and nearly the same numbers."""

    def __eq__(self, other):
        mine, theirs = DECIMAL.split(self), DECIMAL.split(other)
        return mine[::2] == theirs[::2] and all(map(near, mine[1::2], theirs[1::2]))

    def __ne__(self, other):
        return not self == other


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: start_order(item.path.stem))
    for item in items:
        if isinstance(item, IPyNbCell):
            item.sanitize = lambda output: Printed(output) if isinstance(output, str) else output


def pytest_runtest_call(item):
    if not isinstance(item, IPyNbCell):
        return
    if item.cell.source.strip() and item.cell.execution_count is None:
        pytest.fail("this cell has no stored run: use `make refresh`")
    if item.options["skip"] or not item.options["check"]:
        pytest.fail("this cell is marked to escape nbval's comparison")
