"""What a run's page holds, and in which order."""

import math

from scenarios.report.page import (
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
from scenarios.results.run import Run

_HEADLINES = ("rounds", "duration_s", "final_accuracy", "dropout_rate", "latency_p50_s")


def run_page(run: Run) -> Page:
    scenario = run.scenario
    metrics = _spelled(run_metrics(run, scenario.training.target_accuracy))
    oracle = [ORACLE] if scenario.selection.policy == "oracle" else []
    return Page(
        title=scenario.name,
        description=scenario.description,
        facts={
            "Policy": policy_label(scenario.selection.policy),
            "Users": f"{scenario.users.count:,}",
            "Data": data_used(run.manifest),
            **{METRICS[name].label: metrics[name] for name in _HEADLINES if name in metrics},
        },
        warnings=stand_in_warnings(run.manifest) + [f"The policy {line}." for line in oracle],
        stamps=stand_in_stamps(run.manifest) + oracle,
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


def _learning(run: Run) -> Section:
    notes = [] if run.scenario.training.enabled else ["No model was trained."]
    return Section("Learning", drawn(learning.accuracy(run), learning.loss(run)), notes=notes)


def _clients(run: Run) -> Section:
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


def _traffic(run: Run) -> Section:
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


def _numbers(run: Run, metrics: dict[str, str]) -> Section:
    results = [[METRICS[name].label, text] for name, text in metrics.items()]
    settings = [[key, spell_value(value)] for key, value in run.scenario.values().items()]
    tables = [
        Table("Results. Latencies are those of the delivered updates.", results),
        Table("Scenario", settings, text_columns=2, folded=True),
    ]
    return Section("Numbers", tables=tables)
