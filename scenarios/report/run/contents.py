"""What a run's page holds, and in which order."""

import math
from collections.abc import Callable

from scenarios.report.page import (
    Chart,
    Page,
    Section,
    Table,
    data_used,
    drawn,
    stand_in_stamps,
    stand_in_warnings,
)
from scenarios.report.run import costs, dropouts, learning, reading, traffic
from scenarios.report.run.footprint import footprint
from scenarios.report.run.timeline import timeline
from scenarios.report.words import METRICS, ORACLE, number, policy_label, spell_value
from scenarios.results.metrics import run_metrics
from scenarios.results.run import StoredRun

_HEADLINES = (
    "rounds",
    "duration_s",
    "final_accuracy",
    "final_rmse",
    "dropout_rate",
    "latency_p50_s",
)

#: The figures that can be asked for by name. Each gives None if the run has nothing to show.
CHARTS: dict[str, Callable[[StoredRun], Chart | None]] = {
    "accuracy": learning.accuracy,
    "loss": learning.loss,
    "timeline": timeline,
    "latency": lambda run: costs.latency(run, reading.ended_tasks(run)),
    "dropouts": lambda run: dropouts.dropouts(run, reading.ended_tasks(run)),
    "staleness": lambda run: costs.staleness(run, reading.ended_tasks(run)),
    "footprint": lambda run: footprint(run, reading.ended_tasks(run)),
    "weights": learning.weights,
    "line_of_sight": lambda run: dropouts.line_of_sight(run, reading.ended_tasks(run)),
    "rain": lambda run: dropouts.rain(run, reading.ended_tasks(run)),
    "energy": costs.energy,
    "traces": lambda run: traffic.traces(run, reading.warm_up(run)),
    "closed_form": lambda run: traffic.closed_form(run, reading.warm_up(run)),
    "label_skew": lambda run: traffic.label_skew(run, reading.warm_up(run)),
}


def stamps(run: StoredRun) -> list[str]:
    """What must stay with any figure of the run."""
    lines = stand_in_stamps(run.manifest) + [ORACLE] * (run.scenario.selection.policy == "oracle")
    if not run.finished:
        lines.append(f"UNFINISHED: {len(run.rounds)} of {run.scenario.training.rounds} rounds")
    return lines


def run_page(run: StoredRun) -> Page:
    scenario = run.scenario
    metrics = _spelled(run_metrics(run, scenario.training.target_accuracy))
    warnings = stand_in_warnings(run.manifest)
    if not run.finished:
        warnings.append(
            f"This run is not finished. The page shows its first {len(run.rounds)} rounds."
        )
    return Page(
        title=scenario.name,
        description=scenario.description,
        facts={
            "Policy": policy_label(scenario.selection.policy),
            "Users": f"{scenario.users.count:,}",
            "Data": data_used(run.manifest),
            **{METRICS[name].label: metrics[name] for name in _HEADLINES if name in metrics},
        },
        warnings=warnings + [f"The policy {ORACLE}."] * (ORACLE in stamps(run)),
        stamps=stamps(run),
        sections=[_learning(run), _clients(run), _traffic(run), _numbers(run, metrics)],
    )


def _spelled(metrics: dict[str, float]) -> dict[str, str]:
    """The metrics that exist, less the causes that never occurred."""
    return {
        name: number(value * METRICS[name].scale)
        for name, value in metrics.items()
        if not math.isnan(value)
        and (value or name == "dropout_rate" or not name.startswith("dropout_"))
    }


def _learning(run: StoredRun) -> Section:
    notes = [] if run.scenario.training.enabled else ["No model was trained."]
    return Section("Learning", drawn(learning.accuracy(run), learning.loss(run)), notes=notes)


def _clients(run: StoredRun) -> Section:
    tasks = reading.ended_tasks(run)
    notes = [] if tasks.delivered.any() else ["No update was delivered."]
    notes += ["No client dropped out."] if tasks.delivered.all() else []
    if run.scenario.rain.cells and not tasks.rain_db.any():
        notes += ["It rained on no task."]
    charts = drawn(
        timeline(run),
        costs.latency(run, tasks),
        dropouts.dropouts(run, tasks),
        costs.staleness(run, tasks),
        footprint(run, tasks),
        learning.weights(run),
        dropouts.line_of_sight(run, tasks),
        dropouts.rain(run, tasks),
        costs.energy(run),
    )
    return Section("Clients", charts, notes=notes)


def _traffic(run: StoredRun) -> Section:
    title, export = "Background traffic", run.scenario.export
    if not export.selection:
        return Section(title, notes=["These figures need export.selection = true."])
    measured = reading.warm_up(run)
    charts = drawn(
        traffic.traces(run, measured),
        traffic.closed_form(run, measured),
        traffic.label_skew(run, measured),
    )
    notes = [] if export.traffic else ["The users' traces need export.traffic = true."]
    return Section(title, charts, notes=notes)


def _numbers(run: StoredRun, metrics: dict[str, str]) -> Section:
    results = [[METRICS[name].label, text] for name, text in metrics.items()]
    settings = [[key, spell_value(value)] for key, value in run.scenario.values().items()]
    tables = [
        Table("Results. Latencies are those of the delivered updates.", results),
        Table("Scenario", settings, text_columns=2, folded=True),
    ]
    return Section("Numbers", tables=tables)
