"""What a study's page holds, and in which order."""

from collections.abc import Callable
from dataclasses import replace

from scenarios.report.page import (
    Chart,
    Page,
    Section,
    Table,
    data_used,
    drawn,
    stand_in_warnings,
)
from scenarios.report.study import curves, rankings, sweeps, tables, verdict
from scenarios.report.study.groups import Groups
from scenarios.report.words import ORACLE, counted, without_folders
from scenarios.results.comparing.summary import WAITS
from scenarios.results.study import StoredStudy

_LEARNING: tuple[Callable[[Groups], Chart | None], ...] = (
    *(curves.accuracy, curves.accuracy_by_time, curves.loss, curves.validation_loss),
    *(rankings.final_accuracy, rankings.accuracy_difference),
    *(rankings.time_to_accuracy, rankings.time_to_sustained_accuracy),
    *(rankings.rounds_to_accuracy, rankings.energy_to_accuracy),
    *(curves.accuracy_by_class, rankings.worst_tenth),
)
#: The figures that can be asked for by name.
CHARTS = {
    draw.__name__: draw for draw in (*_LEARNING, curves.validation_loss_by_time, rankings.dropouts)
}


def study_page(study: StoredStudy) -> Page:
    groups = Groups(study)
    page = _overview(groups)
    if not len(groups.complete):
        return page
    sections = [_learning(groups), _metrics(groups), _means(groups), _differences(groups)]
    return replace(page, sections=page.sections + sections)


def study_overview(study: StoredStudy) -> Page:
    """The top of the page, which has no figures."""
    return _overview(Groups(study))


def _overview(groups: Groups) -> Page:
    study, manifest = groups.study, groups.study.manifest
    warnings = stand_in_warnings(manifest)
    if not study.finished:
        warnings.append(
            f"This study is not finished. Only its {len(groups.complete)} complete runs of "
            f"{len(study.runs)} count here, so groups may differ in their seeds."
        )
    if failed := len(manifest["failed"]):
        runs = len(study.runs) + (
            len(study.tuning) if "tuning.csv" in manifest.get("sha256", {}) else 0
        )
        warnings.append(f"{failed} of {runs} runs failed, and count in no number here.")
    facts = {"Swept": ", ".join(groups.keys) or "nothing", "Seeds": f"{len(manifest['seeds']):,}"}
    if groups.tuned:
        facts["Tuned"] = (
            f"{', '.join(groups.tuned)}, on {counted(len(manifest['tuning_seeds']), 'other seed')}"
        )
    facts["Complete runs"] = f"{len(groups.complete):,} of {len(study.runs):,}"
    return Page(
        title=manifest["name"],
        description=manifest["description"],
        facts=facts | {"Data": data_used(manifest)},
        warnings=warnings + study.notes + [f"The policy {ORACLE}."] * (ORACLE in groups.stamps),
        stamps=groups.stamps,
        sections=[verdict.ranking(groups), _failures(study)],
    )


def _failures(study: StoredStudy) -> Section:
    rows = [[run, without_folders(error)] for run, error in study.manifest["failed"].items()]
    table = Table("The same command tries them again.", rows, ["Run", "Error"], text_columns=2)
    return Section("Failed runs", tables=[table] if rows else [])


def _learning(groups: Groups) -> Section:
    if not any(map(groups.has, curves.FINALS.values())):
        return Section("Learning", notes=["No model was trained."])
    charts = drawn(*(draw(groups) for draw in _LEARNING))
    if not groups.has("final_accuracy"):
        by_time = curves.validation_loss_by_time(groups)
        charts[2:2] = drawn(by_time, rankings.if_any(groups, "final_rmse", "final_rmse"))
    none_reached = groups.has("reached_target") and not groups.has("time_to_target_s")
    return Section("Learning", charts, notes=[f"No run reached {groups.target}."] * none_reached)


def _metrics(groups: Groups) -> Section:
    varied = [key for key in groups.keys if len(groups.sweep[key]) > 1]
    charts = [chart for key in varied for chart in sweeps.against(groups, key)]
    return Section("Metrics", charts + drawn(rankings.dropouts(groups)))


def _means(groups: Groups) -> Section:
    manifest = groups.study.manifest
    notes = ["The mean over seeds ± half the width of its 95% interval. summary.csv has more."]
    if len(manifest["seeds"]) == 1:
        notes = ["One seed gives no interval, and no test. summary.csv has more metrics."]
    if groups.has("time_to_target_s"):
        notes.append(
            f"The target is {groups.target}. A run that never reached it counts at its full "
            "length, which makes the mean a lower bound (≥)."
        )
    return Section("Means", tables=tables.means(groups), notes=notes)


def _differences(groups: Groups) -> Section:
    title, paired = "Paired differences", tables.differences(groups)
    if not paired:
        return Section(title)
    baseline = ", ".join(groups.describe(groups.study.manifest["baseline"]))
    notes = [
        f"Each run less the run with {baseline} and all else equal, the seed too. "
        "* marks a difference that is significant after Holm's correction for the others in its "
        "column. The 95% intervals are not corrected."
    ]
    if any(groups.has(metric) and groups.is_censored(metric) for metric in WAITS):
        notes.append(
            "† One side or both did not always reach the target and count at their full length, "
            "so the true difference is not known."
        )
    return Section(title, tables=paired, notes=notes)
