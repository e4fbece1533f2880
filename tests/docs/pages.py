"""The manual's pages, and their blocks of code."""

import re
from typing import NamedTuple

from tests.scenarios.small import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]

MEASUREMENTS = {"results.md", "performance.md"}

_BLOCK = re.compile(r"^( *<!-- not run: [^\n]+ -->\n)?( *)```(\w*)\n(.*?)^\2```$", re.M | re.S)


class Block(NamedTuple):
    language: str
    text: str
    line: int
    skipped: bool


def blocks(page):
    """All but the blocks of `text`."""
    text = page.read_text("utf-8")
    for found in _BLOCK.finditer(text):
        mark, indent, language, code = found.groups()
        line = text.count("\n", 0, found.start(4))
        assert language in ("python", "sh", "toml", "text"), f"{page.name}:{line}: {language!r}"
        if language != "text":
            skipped = bool(mark) or page.name in MEASUREMENTS
            yield Block(language, re.sub(f"(?m)^{indent}", "", code), line, skipped)
