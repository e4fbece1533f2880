"""Text in figures: names stay text, and labels may hold formulas."""

import re
import unicodedata
from functools import cache

from matplotlib import font_manager
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

#: Like Times. It comes with matplotlib, and embeds three times as fast as the default font.
FONT = "STIXGeneral"
#: What stands between a pair of dollar signs.
FORMULA = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")

_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304", "dot": "\u0307"}
_OPERATORS = {"times": "\N{MULTIPLICATION SIGN}", "leq": "≤", "geq": "≥", "infty": "∞", "%": "%"}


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


def plain(label: str) -> str:
    """A label's mathtext as nearly as plain text can have it, for pages and terminals."""

    def spell(formula: re.Match[str]) -> str:
        text = re.sub(r"\\([A-Za-z]+|%)", _symbol, formula[1])
        text = re.sub(f"([{''.join(_ACCENTS.values())}]) *{{?(.)", r"\2\1", text)
        return re.sub("[{}]", "", text)

    return FORMULA.sub(spell, label).replace(r"\$", "$")


def _symbol(command: re.Match[str]) -> str:
    name = command[1]
    case, letter = "SMALL" if name.islower() else "CAPITAL", name.upper().replace("LAMBDA", "LAMDA")
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {letter}")
    except KeyError:
        return "" if name.startswith("math") else (_ACCENTS | _OPERATORS).get(name, name)


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())
