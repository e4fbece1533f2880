"""Text in figures: names stay text, and labels may hold formulas."""

from functools import cache

from matplotlib import font_manager
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

#: Like Times. It comes with matplotlib, and embeds three times as fast as the default font.
FONT = "STIXGeneral"


def printable(text: str) -> str:
    """A name as matplotlib must be given it, so that a `$` in it starts no formula."""
    return drawable(text).replace("$", r"\$")


def drawable(text: str) -> str:
    """The text, with an escape such as \\u4e2d for each character that the font cannot draw."""
    return "".join(c if ord(c) in _glyphs() else ascii(c)[1:-1] for c in text)


def is_formula(text: str) -> bool:
    """Whether matplotlib can draw the text with its dollar signs read as mathtext."""
    if is_math_text(text):
        try:
            MathTextParser("path").parse(drawable(text))
        except (ValueError, RecursionError):
            return False
    return True


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())
