"""What a run's page holds, and in which order."""

import math
from collections.abc import Callable

import pandas as pd

from scenarios.report.page import (
    Chart,
    Page,
    Section,
    Table,
    data_used,
    drawn,
    stand_in_warnings,
)
from scenarios.report.run import costs, dropouts, learning, reading, traffic
from scenarios.report.run.band import band
from scenarios.report.run.maps.beams import beams
from scenarios.report.run.maps.footprint import footprint
from scenarios.report.run.maps.replay import replay
from scenarios.report.run.reading import stamps
from scenarios.report.run.timeline import timeline
from scenarios.report.run.why import section as why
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
    "metrics": learning.metrics,
    "timeline": timeline,
    "latency": lambda run: costs.latency(run, reading.ended_tasks(run)),
    "dropouts": lambda run: dropouts.dropouts(run, reading.ended_tasks(run)),
    "staleness": lambda run: costs.staleness(run, reading.ended_tasks(run)),
    "footprint": lambda run: footprint(run, reading.ended_tasks(run)),
    "beams": beams,
    "band": band,
    "saved_by": lambda run: why.saved_by(why.find(run, reading.ended_tasks(run))),
    "deadline": lambda run: why.deadline(why.find(run, reading.ended_tasks(run))),
    "weights": learning.weights,
    "line_of_sight": lambda run: dropouts.line_of_sight(run, reading.ended_tasks(run)),
    "rain": lambda run: dropouts.rain(run, reading.ended_tasks(run)),
    "energy": costs.energy,
    "traces": lambda run: traffic.traces(run, reading.warm_up(run)),
    "closed_form": lambda run: traffic.closed_form(run, reading.warm_up(run)),
    "label_skew": lambda run: traffic.label_skew(run, reading.warm_up(run)),
}


def run_page(run: StoredRun) -> Page:
    scenario = run.scenario
    metrics = _spelled(run_metrics(run, scenario.training.target_accuracy))
    warnings, tasks = stand_in_warnings(run.manifest), reading.ended_tasks(run)
    if not run.finished:
        warnings.append(
            f"This run is not finished. The page shows its first {len(run.rounds)} rounds."
        )
    return Page(
        title=scenario.name,
        description=_description(run),
        facts={
            **_chooser(run),
            "Users": f"{scenario.users.count:,}",
            **({"Data": data_used(run.manifest)} if _is_ours(run) else {}),
            **{METRICS[name].label: metrics[name] for name in _HEADLINES if name in metrics},
        },
        warnings=warnings + [f"The policy {ORACLE}."] * (ORACLE in stamps(run)),
        stamps=stamps(run),
        sections=[
            _learning(run),
            _clients(run, tasks),
            why.section(run, tasks),
            Section("The air", drawn(beams(run), band(run))),
            _replay(run),
            _traffic(run),
            _numbers(run, metrics),
        ],
    )


def _is_ours(run: StoredRun) -> bool:
    return run.driver in ("policy", "hand")


def _description(run: StoredRun) -> str:
    """A scenario's own may name data and rounds that an outside engine does not use."""
    if _is_ours(run):
        return run.scenario.description
    app = f"The app {run.manifest['app']}" if "app" in run.manifest else "An outside engine"
    return f"{app} on this scenario's network"


def _chooser(run: StoredRun) -> dict[str, str]:
    if not _is_ours(run):
        return {"Engine": run.driver}
    by_hand = run.driver == "hand"
    return {"Policy": "stepped by hand" if by_hand else policy_label(run.scenario.selection.policy)}


def _spelled(metrics: dict[str, float]) -> dict[str, str]:
    """The metrics that exist, less the causes that never occurred."""
    return {
        name: number(value * METRICS[name].scale)
        for name, value in metrics.items()
        if not math.isnan(value)
        and (value or name == "dropout_rate" or not name.startswith("dropout_"))
    }


def _learning(run: StoredRun) -> Section:
    charts = drawn(learning.accuracy(run), learning.loss(run), learning.metrics(run))
    nothing = "No model was trained." if _is_ours(run) else "The engine reported no metric."
    return Section("Learning", charts, notes=[] if charts else [nothing])


def _replay(run: StoredRun) -> Section:
    playback = replay(run)
    notes = [] if playback else ["The replay of moving users needs export.positions = true."]
    return Section("Replay", notes=notes, playback=playback)


def _clients(run: StoredRun, tasks: pd.DataFrame) -> Section:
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
