"""How the model fared, and the weights that chose its clients."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fl.selection.attributes import ATTRIBUTES
from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.blocks import Blocks
from scenarios.report.words import loss_label
from scenarios.results.run import StoredRun

_ATTRIBUTE_FILLS = (style.GREEN, style.SKY, style.INDIGO, style.ORANGE)


def accuracy(run: StoredRun) -> Chart | None:
    if run.rounds.test_accuracy.isna().all():
        return None
    line = style.policy_line(run.scenario.selection.policy)
    figure = _by_round_and_time(run, "Test accuracy (%)", [(100 * run.rounds.test_accuracy, line)])
    caption = "The global model's accuracy after each round. Time counts from the start of round 0."
    return Chart("accuracy", figure, caption)


def loss(run: StoredRun) -> Chart | None:
    rounds, line = run.rounds, style.policy_line(run.scenario.selection.policy)
    if rounds.val_loss.isna().all():
        return None
    lines = [
        (rounds.val_loss, line | {"linestyle": "-", "label": "validation"}),
        (rounds.train_loss, line | {"linestyle": ":", "label": "training", "mfc": "white"}),
    ]
    name = style.printable(loss_label(run.manifest.get("loss")))
    figure = _by_round_and_time(run, f"Loss ({name})", lines)
    style.legend(figure)
    caption = (
        "Validation loss is the global model's. Training loss is that of the received clients' "
        "own models on their own data, after their epochs; it has a gap where none arrived."
    )
    return Chart("loss", figure, caption)


def _by_round_and_time(
    run: StoredRun, label: str, lines: list[tuple[pd.Series, dict[str, Any]]]
) -> Figure:
    rounds = run.rounds
    figure, (by_round, by_time) = style.panels(2, height=2.2, sharey=True)
    step = max(len(rounds) // 30, 1)
    for values, line in lines:
        by_round.plot(rounds["round"] + 1, values, markevery=step, **line)
        by_time.plot(rounds.end_s - rounds.start_s[0], values, markevery=step, **line)
    by_round.set(xlabel="Rounds completed", ylabel=label)
    by_time.set(xlabel="Simulated time (s)")
    style.whole_ticks(by_round.xaxis)
    for axes in (by_round, by_time):
        axes.set_xlim(0, 1.03 * axes.dataLim.x1)
    return figure


def weights(run: StoredRun) -> Chart | None:
    rounds = run.rounds.dropna(subset="weight_traffic")
    if rounds.empty:
        return None
    figure, (axes,) = style.panels()
    blocks = Blocks(len(run.rounds))
    layers = [
        (blocks.mean(rounds["round"], rounds[f"weight_{name}"]), {"label": name, "color": fill})
        for name, fill in zip(ATTRIBUTES, _ATTRIBUTE_FILLS, strict=True)
    ]
    blocks.stack(axes, layers)
    axes.set(ylabel="Weight in the score", ylim=(0, 1))
    style.legend(figure)
    return Chart("weights", figure, f"The weights that chose each round's clients.{blocks.note}")
