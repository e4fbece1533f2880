"""The ranking that a study's page opens with, and how far it can be trusted."""

import pandas as pd

from scenarios.report.page import Section, Table
from scenarios.report.study import tables
from scenarios.report.study.groups import Groups
from scenarios.report.words import MISSING, listed, p_text
from scenarios.results.comparing.ranking import ranked_key

_MOST_SENTENCES = 12


def ranking(groups: Groups) -> Section:
    """By the study's objective, at each setting of the keys that are not ranked."""
    metric, key = groups.study.objective, ranked_key(groups.sweep)
    if metric is None or not (key or groups.tuned):
        return Section("Ranking")
    ranks, heading = groups.study.ranking(metric), groups.heading(metric)
    others = [other for other in groups.keys if other != key]
    rows = []
    for row in ranks.to_dict("records"):
        group = {name: row[name] for name in [*others, *filter(None, [key])]}
        names = [groups.label({name: value}) for name, value in group.items()]
        behind = tables.difference(row, metric)
        numbers = [tables.mean(groups, row, metric), behind, p_text(row["p_holm"])]
        place = str(row["rank"]) if row["n"] else MISSING
        rows.append([*names, *groups.settings(group), place, *numbers])
    header = [*others, *filter(None, [key]), *(f"{name}, tuned" for name in groups.tuned)]
    caption = (
        "Means ± half their 95% interval. Each p is of a paired t-test against the first, "
        "Holm-corrected over all pairs of rivals."
    )
    numbers = ["Rank", heading, "Difference from the first", "p"]
    table = Table(caption, rows, header + numbers, text_columns=len(header))
    findings = _findings(groups, ranks, key, others) if key else []
    return Section(
        f"Ranking by {heading[0].lower()}{heading[1:]}", tables=[table], findings=findings
    )


def _findings(groups: Groups, ranks: pd.DataFrame, key: str, others: list[str]) -> list[str]:
    settings = list(ranks.groupby(others, sort=False)) if others else [((), ranks)]
    findings = []
    for values, rivals in settings[:_MOST_SENTENCES]:
        where = ", ".join(groups.describe(dict(zip(others, values, strict=True))))
        findings.append(f"With {where}: " * bool(where) + _verdict(groups, rivals, key))
    return findings + ["The table has the other settings."] * (len(settings) > _MOST_SENTENCES)


def _verdict(groups: Groups, rivals: pd.DataFrame, key: str) -> str:
    rivals = rivals[rivals.n > 0]
    if len(rivals) < 2:
        return "Too few groups have a value to rank them."
    names = pd.Series([groups.label({key: value}) for value in rivals[key]], rivals.index)
    if not isinstance(groups.sweep[key][0], str):
        names = f"{key} = " + names
    first, rest = rivals.iloc[0], rivals.iloc[1:]
    if first.censored == first.n:
        return "No run reached the target, so the order is that of the final models."
    if len(tied := names[rivals["rank"] == 1]) > 1:
        return f"{listed(tied.tolist())} tie for first."
    lead = f"{names.iloc[0]} is first"
    if rest.p_holm.isna().all():
        return f"{lead}, but one seed cannot show whether that is significant."
    beaten, level = (names[rest.index[mask]].tolist() for mask in (rest.beaten, ~rest.beaten))
    if not beaten:
        return f"{lead}, but not significantly ahead of {listed(level)}."
    if not level:
        return f"{lead}, and significantly ahead of every other."
    return f"{lead}: significantly ahead of {listed(beaten)}, but not of {listed(level)}."
