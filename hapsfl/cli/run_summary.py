"""What `hapsfl run` prints."""

import math
from pathlib import Path

from hapsfl.cli.terminal import showing_progress
from scenarios.config.schema import Scenario
from scenarios.results.metrics import CAUSES, LATENCY_PERCENTILES, run_metrics
from scenarios.results.run import Run
from scenarios.runs.runner import run


def run_and_summarise(
    scenario: Scenario, out: Path | None, workers: int | None, device: str, force: bool
) -> None:
    with showing_progress() as progress:
        result = run(scenario, out, workers=workers, device=device, force=force, progress=progress)
    print(summary(result))


def summary(result: Run) -> str:
    """Accuracy, dropouts by cause, latency percentiles and where the files are."""
    metrics, scenario = run_metrics(result), result.scenario
    causes = sorted(CAUSES, key=lambda cause: -metrics[f"dropout_{cause}"])
    shares = [f"{c} {metrics[f'dropout_{c}']:.1%}" for c in causes if metrics[f"dropout_{c}"] > 0]
    latencies = [f"p{p} {metrics[f'latency_p{p}_s']:.2f} s" for p in LATENCY_PERCENTILES]
    policy = scenario.selection.policy
    lines = {
        "policy": policy + (" (a reference that no real server could run)" * (policy == "oracle")),
        "accuracy": _accuracy(result, metrics["final_accuracy"]),
        "dropouts": f"{metrics['dropout_rate']:.1%} ({', '.join(shares)})" if shares else "none",
        "latency": ", ".join(latencies) if metrics["users_reached"] else "no update arrived",
        "files": result.folder,
    }
    if not result.rounds.selected.any():
        lines["dropouts"] = "no user was ever selected"
    head = f"{scenario.name}: {metrics['rounds']} rounds in {metrics['duration_s']:.1f} simulated s"
    return "\n".join([head, *(f"  {label:<9} {text}" for label, text in lines.items())])


def _accuracy(result: Run, accuracy: float) -> str:
    if math.isnan(accuracy):
        return "not trained"
    text = f"{accuracy:.1%} on {result.manifest['dataset']}"
    if result.manifest["dataset_is_stand_in"]:
        return f"{text}, a generated stand-in: this is NOT a result on {result.scenario.data.name}"
    return f"{text} ({result.manifest['dataset_origin']})"
