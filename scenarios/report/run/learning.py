"""How the model fared, and the weights that chose its clients."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fl.selection.attributes import ATTRIBUTES
from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.blocks import Blocks
from scenarios.report.words import METRICS, loss_label
from scenarios.results.run import StoredRun

_ATTRIBUTE_FILLS = (style.GREEN, style.SKY, style.INDIGO, style.ORANGE)
_LOSS_COLUMNS = {"validation": "val_loss", "test": "test_loss"}
_DRAWN = ("train_loss", "val_loss", "test_loss", "test_accuracy")
_REGRESSION = ("test_rmse", "test_mae", "test_r2")
_MOST_METRICS = 9


def accuracy(run: StoredRun) -> Chart | None:
    if run.rounds.test_accuracy.isna().all():
        return None
    line = style.policy_line(run.scenario.selection.policy)
    figure = _by_round_and_time(
        run, "Test accuracy (%)", [(100 * run.tested_rounds.test_accuracy, line)]
    )
    every = run.scenario.training.evaluate_every
    when = "each round" if len(run.tested_rounds) == len(run.rounds) else f"every {every} rounds"
    caption = f"The global model's accuracy after {when}. Time counts from the start of round 0."
    return Chart("accuracy", figure, caption)


def loss(run: StoredRun) -> Chart | None:
    rounds, line = run.rounds, style.policy_line(run.scenario.selection.policy)
    whole = "validation" if rounds.val_loss.notna().any() else "test"
    lines = [
        (rounds[_LOSS_COLUMNS[whole]], line | {"linestyle": "-", "label": whole}),
        (rounds.train_loss, line | {"linestyle": ":", "label": "training", "mfc": "white"}),
    ]
    if not (lines := [(values, look) for values, look in lines if values.notna().any()]):
        return None
    is_ours = run.driver in ("policy", "hand")
    name = f" ({style.printable(loss_label(run.manifest.get('loss')))})" if is_ours else ""
    figure = _by_round_and_time(run, f"Loss{name}", lines)
    style.legend(figure)
    if not is_ours:
        return Chart("loss", figure, "The losses that the engine reported after each round.")
    caption = (
        "Validation loss is the global model's. Training loss is that of the received clients' "
        "own models on their own data, after their epochs; it has a gap where none arrived."
    )
    return Chart("loss", figure, caption)


def metrics(run: StoredRun) -> Chart | None:
    """A regression's scores, or those of an outside engine's metrics that have no other figure."""
    rounds = run.rounds
    names = {name: METRICS[f"final_{name[5:]}"].name for name in _REGRESSION if name in rounds}
    names = {name: label.replace("Final test", "Test") for name, label in names.items()}
    names |= {name: name for name in run.manifest.get("metrics", []) if name not in _DRAWN}
    names = {name: label for name, label in names.items() if rounds[name].notna().any()}
    if not names:
        return None
    shown = list(names)[:_MOST_METRICS]
    figure, panels = style.panels(len(shown), columns=3, height=2.0)
    line = style.policy_line(run.scenario.selection.policy)
    for axes, name in zip(panels, shown, strict=True):
        known = rounds.dropna(subset=name)
        axes.plot(known["round"] + 1, known[name], markevery=max(len(known) // 30, 1), **line)
        axes.set(xlabel="Rounds completed", xlim=(0, 1.03 * len(rounds)))
        axes.set_title(style.printable(textwrap.fill(names[name], 36, max_lines=2)))
        style.whole_ticks(axes.xaxis)
    caption = "Further scores after each round, as in rounds.csv."
    if len(names) > len(shown):
        caption += f" It has {len(names) - len(shown)} more."
    return Chart("metrics", figure, caption)


def _by_round_and_time(
    run: StoredRun, label: str, lines: list[tuple[pd.Series, dict[str, Any]]]
) -> Figure:
    figure, (by_round, by_time) = style.panels(2, height=2.2, sharey=True)
    for values, line in lines:
        rounds, step = run.rounds.loc[values.index], max(len(values) // 30, 1)
        by_round.plot(rounds["round"] + 1, values, markevery=step, **line)
        by_time.plot(rounds.end_s - run.rounds.start_s[0], values, markevery=step, **line)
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
