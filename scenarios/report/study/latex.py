"""A study's means as a LaTeX table. It needs the package booktabs, and no other."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from scenarios.report.lettering import FORMULA
from scenarios.report.study import tables
from scenarios.report.study.groups import DESIGNS, Groups, Where
from scenarios.report.words import counted, key_label, listed
from scenarios.results.comparing.objectives import SIGNS
from scenarios.results.comparing.ranking import ranked_key
from scenarios.results.statistics import ALPHA
from scenarios.results.study import StoredStudy

_DEFAULTS = ("final_accuracy", "final_rmse", "time_to_target_s", "failure_rate", "energy_j")
_MOST_DEFAULTS = 4
_HEADING_LETTERS = 11

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`-"},  # They would join the row's end, or a ligature.
    **{"±": r"$\pm$", "≥": r"$\geq$", "≤": r"$\leq$", "≈": r"$\approx$", "∞": r"$\infty$"},
    **{"²": "$^2$", "°": r"$^\circ$", "→": r"$\to$", "\N{MICRO SIGN}": r"$\mu$"},
    **{"\N{MULTIPLICATION SIGN}": r"$\times$", "\N{RIGHT SINGLE QUOTATION MARK}": "'"},
    **{"\N{MINUS SIGN}": "$-$", "\N{EN DASH}": "--", "\n": " ", "\t": " "},
}
_GREEK = re.compile(
    r"GREEK (SMALL LETTER (?!OMICRON|FINAL)"
    r"|CAPITAL LETTER (?=GA|DE|TH|LA|XI|PI|SI|UP|PH|PS|OME))(\w+)"
)
#: What mathtext takes as it is in a formula, and LaTeX does not.
_BARE_IN_MATH = re.compile(r"(?<!\\)[%&#]|[^ -~]")
#: The accents that LaTeX's default font encoding has.
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]|[ßæÆøØœŒłŁ]")


def to_latex(
    study: StoredStudy,
    metrics: str | Sequence[str] | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """`caption` and `label` are LaTeX already. All that comes from the study is escaped."""
    groups = Groups(study)
    metrics = _chosen(groups, metrics)
    ranked = ranked_key(groups.sweep)
    others = [key for key in groups.keys if key != ranked]
    keys = others + [key for key in groups.keys if key == ranked]
    best = {metric: _best(groups, metric, keys) for metric in metrics}

    names = [key.split(".")[-1].title() if key in DESIGNS else key_label(key) for key in keys]
    headings = [*map(key_label, groups.tuned), *map(groups.heading, metrics)]
    header = [_stacked(name, "l") for name in names] + [_stacked(name, "r") for name in headings]
    lines, cells = [], []
    for rest in groups.combinations(others):
        lines.append(r"\midrule")
        for rival in groups.combinations(keys[len(others) :]):
            group = rest | rival
            row = [_name(groups, {key: group[key]}) for key in keys]
            numbers = [_cell(groups, group, m, group in best[m]) for m in metrics]
            lines.append(_row(row + list(map(escape, groups.settings(group))) + numbers))
            cells += numbers
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{_caption(groups, caption, ' '.join(cells))}}}",
        *([rf"\label{{{label}}}"] if label else []),
        r"\smallskip",
        rf"\begin{{tabular}}{{{'l' * len(names)}{'r' * len(headings)}}}",
        *(r"\toprule", _row(header), *lines, r"\bottomrule"),
        *(r"\end{tabular}", r"\end{table}", ""),
    ]
    return "\n".join(lines)


def escape(text: str) -> str:
    """The text as pdflatex prints it. A letter that it lacks becomes an escape, as in figures."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if " " <= letter <= "~" or _ACCENTED.fullmatch(unicodedata.normalize("NFD", letter)):
        return letter
    if greek := _GREEK.fullmatch(unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name if letter.islower() else name.title()}$"
    return escape(ascii(letter)[1:-1])


def _chosen(groups: Groups, metrics: str | Sequence[str] | None) -> list[str]:
    if metrics is None:
        first = groups.require(groups.study.objective)
        same = "final_accuracy" if first == "budget_accuracy" else first
        return [first, *(m for m in _DEFAULTS if groups.has(m) and m != same)][:_MOST_DEFAULTS]
    return [
        groups.require(metric) for metric in ([metrics] if isinstance(metrics, str) else metrics)
    ]


def _best(groups: Groups, metric: str, keys: list[str]) -> list[Where]:
    """The first of each setting. One that never reached the target is no best."""
    if metric not in SIGNS or not ranked_key(groups.sweep):
        return []
    ranks = groups.study.ranking(metric)
    return ranks[(ranks["rank"] == 1) & (ranks.censored < ranks.n)][keys].to_dict("records")


def _cell(groups: Groups, group: Where, metric: str, is_best: bool) -> str:
    row: dict[str, Any] = groups.summary(group, metric)
    text = escape(tables.mean(groups, row, metric).replace(" never", "").replace(" of ", "/"))
    text = rf"{{\boldmath\textbf{{{text}}}}}" if is_best else text
    return text + r"\rlap{$^*$}" * (row["p_holm"] < ALPHA)


def _name(groups: Groups, where: Where) -> str:
    """A variant's mathtext is LaTeX's too."""
    if not (formula := groups.formula(where)):
        return escape(groups.label(where))
    parts = FORMULA.split(formula)
    parts[::2] = [escape(text.replace(r"\$", "$")) for text in parts[::2]]
    parts[1::2] = [f"${_BARE_IN_MATH.sub(_in_math, math)}$" for math in parts[1::2]]
    return "".join(parts)


def _in_math(letter: re.Match[str]) -> str:
    text = escape(letter[0])
    return f"{text.strip('$')} " if text.startswith("$") else rf"\mbox{{{text}}}"


def _stacked(heading: str, side: str) -> str:
    lines = textwrap.wrap(heading, _HEADING_LETTERS, break_long_words=False)
    stack = r"\\".join(map(escape, lines))
    return (
        rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}" if lines[1:] else stack
    )


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _caption(groups: Groups, lead: str | None, cells: str) -> str:
    """It explains the marks that the cells use."""
    manifest = groups.study.manifest
    seeds, baseline = len(manifest["seeds"]), manifest["baseline"]
    said = [f"Mean ± half its 95% interval, over {seeds} seeds." if seeds > 1 else "One seed."]
    if groups.tuned:
        said.append(
            f"Settings were tuned on {counted(len(manifest['tuning_seeds']), 'other seed')}."
        )
    best = "the best mean" + ", of those that reached the target most often" * (r"\geq" in cells)
    said += [f"Bold: {best}."] * (r"\textbf" in cells)
    said += ["≥: a lower bound, with the runs that never reached the target."] * (r"\geq" in cells)
    if not groups.study.summary.same_data.all():
        said.append("Users do not hold the same data in all groups.")
    text = " ".join(map(escape, said + [f"{stamp}." for stamp in groups.stamps]))
    if "^*" in cells:
        names = [
            f"{escape(key)} = " * (key not in DESIGNS) + _name(groups, {key: value})
            for key, value in baseline.items()
        ]
        text += rf" $^*$Differs from {listed(names)} (paired $t$-test, Holm-corrected $p<{ALPHA}$)."
    return f"{lead} {text}" if lead else text
