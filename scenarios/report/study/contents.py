"""What a study's page holds, and in which order."""

from scenarios.report.page import (
    Page,
    Section,
    Table,
    data_used,
    drawn,
    stand_in_stamps,
    stand_in_warnings,
)
from scenarios.report.study import curves, rankings, sweeps, tables
from scenarios.report.study.groups import Groups
from scenarios.report.words import ORACLE, without_folders
from scenarios.results.study import Study


def study_page(study: Study) -> Page:
    manifest, groups = study.manifest, Groups(study)
    oracle = [ORACLE] if "oracle" in groups.policies else []
    warnings = stand_in_warnings(manifest)
    sections = [_failures(study)]
    if failed := len(manifest["failed"]):
        warnings.append(f"{failed} of {len(study.runs)} runs failed, and count in no number here.")
    if len(groups.complete):
        sections += [_learning(groups), _metrics(groups), _means(groups), _differences(groups)]
    return Page(
        title=manifest["name"],
        description=manifest["description"],
        facts={
            "Swept": ", ".join(groups.keys) or "nothing",
            "Seeds": f"{len(manifest['seeds']):,}",
            "Complete runs": f"{len(groups.complete):,} of {len(study.runs):,}",
            "Data": data_used(manifest),
        },
        warnings=warnings + [f"The policy {line}." for line in oracle],
        stamps=stand_in_stamps(manifest) + oracle,
        sections=sections,
    )


def _failures(study: Study) -> Section:
    rows = [[run, without_folders(error)] for run, error in study.manifest["failed"].items()]
    table = Table("The same command tries them again.", rows, ["Run", "Error"], text_columns=2)
    return Section("Failed runs", tables=[table] if rows else [])


def _learning(groups: Groups) -> Section:
    if not groups.has("final_accuracy"):
        return Section("Learning", notes=["No model was trained."])
    charts = drawn(
        curves.accuracy(groups),
        curves.accuracy_by_time(groups),
        curves.loss(groups),
        curves.validation_loss(groups),
        rankings.final_accuracy(groups),
        rankings.accuracy_difference(groups),
        rankings.time_to_accuracy(groups),
        rankings.rounds_to_accuracy(groups),
    )
    notes = [] if groups.has("time_to_target_s") else [f"No run reached {groups.target}."]
    return Section("Learning", charts, notes=notes)


def _metrics(groups: Groups) -> Section:
    varied = [key for key in groups.keys if len(groups.sweep[key]) > 1]
    charts = [chart for key in varied for chart in sweeps.against(groups, key)]
    return Section("Metrics", charts + drawn(rankings.dropouts(groups)))


def _means(groups: Groups) -> Section:
    manifest = groups.study.manifest
    notes = ["The mean over seeds ± half the width of its 95% interval. summary.csv has more."]
    if len(manifest["seeds"]) == 1:
        notes = ["One seed gives no interval, and so no ranking. summary.csv has more metrics."]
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
        "The 95% intervals are not widened for there being many of them."
    ]
    if groups.is_censored:
        notes.append(
            "† One side or both did not always reach the target and count at their full length, "
            "so the true difference is not known."
        )
    return Section(title, tables=paired, notes=notes)
