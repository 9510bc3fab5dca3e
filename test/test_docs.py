import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_library_example_learns():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)
    names = {}
    exec(code[1], names)
    assert names["out"][0].weights.weights[0, 0] > 0.9


def test_every_reason_that_the_core_counts_is_explained():
    code = "".join(path.read_text() for path in (ROOT / "traj_agg_ros/core").rglob("*.py"))
    reasons = set(re.findall(r'(?:problems\.add\(\s*\w+,|report,|report\()\s*"(\w+)"', code))
    assert len(reasons) > 10
    assert [r for r in reasons if f"`{r}`" not in (ROOT / "docs/inputs.md").read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
