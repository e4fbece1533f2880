"""The manual must name what the product has, and point to what exists."""

import re

import pytest

from netsim import Outcome
from tests.scenarios.small import NO_TRAINING, ROOT, run

FOLDERS = "hapsfl|netsim|fl|scenarios|tests|benchmarks|examples"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_column_and_outcome_is_described(tmp_path):
    result = run(tmp_path, NO_TRAINING, {"export.packets": True})
    tables = ("users", "rounds", "clients", "probes", "selection", "traffic", "packets")
    names = {*Outcome, *(column for table in tables for column in result.table(table))}
    assert names <= set(re.findall(r"`(\w+)`", (ROOT / "docs/outputs.md").read_text("utf-8")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_files_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
    for path in re.findall(rf"`((?:{FOLDERS})/[\w/.]+)`", text):
        assert (ROOT / path).exists(), path
