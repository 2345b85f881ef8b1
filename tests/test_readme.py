import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "chapters/index.md"])
def test_the_opening_example_runs(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1], names)
    # The sum is past 500 if the Pareto summand is, and only if one of the two is past 250.
    assert 501**-2.5 < names["estimate"].value < 2 * 251**-2.5


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r'(?:\]\(|src=")([^)"]+)', (ROOT / "README.md").read_text())
    assert len(links) > 5
    assert [link for link in links if not (ROOT / link).exists()] == []
