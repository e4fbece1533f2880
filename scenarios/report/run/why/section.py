"""What would have saved how many dropouts, and how their number follows the deadline."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from netsim.errors import InputError
from scenarios.explain import CHANGES, answers, past
from scenarios.report import style
from scenarios.report.page import Chart, Section, drawn
from scenarios.report.words import without_folders
from scenarios.results.run import StoredRun

#: A report may play about this many tasks again, which is half of what haps_200 plays.
MOST_TASKS = 1200
#: A smaller sample of the dropouts cannot stand for the rest.
FEWEST_DROPOUTS = 10
#: The curve goes up to this multiple of the run's longest deadline.
_REACH = 3
_TITLE = "Why they dropped out"
_FOR_ALL = "The command hapsfl explain replays all dropouts, and later reports use its table."


@dataclass(frozen=True)
class Why:
    """A run's tasks that ended, and the table of its dropouts, of which some were `replayed`."""

    run: StoredRun
    tasks: pd.DataFrame
    table: pd.DataFrame

    @property
    def replayed(self) -> pd.DataFrame:
        return self.table[self.table.replayed.astype(bool)]


def find(run: StoredRun, tasks: pd.DataFrame) -> Why | None:
    """Raises InputError with the reason that the run's dropouts cannot be replayed here."""
    if tasks.delivered.all():
        return None
    if answers.is_stored(run):
        table = run.table("explanations")
    elif own := past.own_parts(run):
        raise InputError(f"A report does not run your {own[0]}. {_FOR_ALL}")
    else:
        table = answers.sample(run, MOST_TASKS, _reach_s(run))
    fewest = 1 if answers.is_stored(run) else min(FEWEST_DROPOUTS, len(table))
    if table.replayed.sum() < fewest:
        raise InputError(f"The rounds are too large to replay for a report. {_FOR_ALL}")
    return Why(run, tasks, table)


def section(run: StoredRun, tasks: pd.DataFrame) -> Section:
    try:
        why = find(run, tasks)
    except InputError as error:
        note = without_folders(str(error)).rstrip(".")
        return Section(_TITLE, notes=[f"{note[0].upper()}{note[1:]}."])
    notes = []
    if why and (count := len(why.replayed)) < len(why.table):
        rest = "The others cannot be replayed exactly." if answers.is_stored(run) else _FOR_ALL
        rounds = why.replayed["round"].nunique()
        notes.append(
            f"These figures are estimates from {count:,} of the {len(why.table):,} dropouts, in "
            f"{rounds:,} of the {len(run.rounds):,} rounds. {rest}"
        )
    return Section(_TITLE, drawn(saved_by(why), deadline(why)), notes=notes)


def saved_by(why: Why | None) -> Chart | None:
    if why is None:
        return None
    table = why.table
    answered = {c.words: table[c.column].dropna() for c in CHANGES if c.column in table}
    answered = {words: saved for words, saved in answered.items() if len(saved)}
    if not answered:
        return None
    counts = np.array([(saved.sum(), len(saved)) for saved in answered.values()], int)
    order = np.argsort(counts[:, 0] / counts[:, 1], kind="stable")
    (saved, tried), places = counts[order].T, np.arange(order.size)
    figure, (axes,) = style.panels()
    axes.barh(places, 100 * saved / tried, 0.62, color=style.BLUE)
    caption = "The dropouts that would have arrived with one change, each found by a replay."
    if (is_sample := tried < len(table)).any():
        low, high = 100 * _interval(saved[is_sample], tried[is_sample])
        axes.hlines(places[is_sample], low, high, style.BLACK, lw=0.8)
        caption += " Lines are 95% intervals that take the replayed dropouts as independent."
    names = np.array(list(answered))[order]
    axes.set_yticks(
        places, [f"{n}\n{k:,} of {m:,}" for n, k, m in zip(names, saved, tried, strict=True)]
    )
    axes.set(xlabel="Dropouts saved (%)", xlim=(0, 100))
    axes.grid(False, axis="y")
    caption += " The median CPU and link are the dropout's alone; all users have the other changes."
    return Chart("saved_by", figure, caption)


def deadline(why: Why | None) -> Chart | None:
    """Partial work fits its epochs to the deadline, so there one replay cannot tell of others."""
    if why is None or (
        why.run.scenario.round.partial_work and why.run.driver in ("policy", "hand")
    ):
        return None
    run, tasks, replayed = why.run, why.tasks, why.replayed
    needed_s = replayed.needed_s.where(replayed.outcome != "non_finite").fillna(math.inf)
    latencies_s = np.sort(tasks.latency_s[tasks.delivered])
    arrivals_s = np.concatenate([latencies_s, needed_s[needed_s <= _reach_s(run)]])
    if not arrivals_s.size:
        return None
    had_s = run.rounds.deadline_s.median()
    most_s = min(1.1 * max(arrivals_s.max(), min(had_s, _REACH * arrivals_s.max())), _reach_s(run))
    deadlines_s = np.linspace(0, most_s, 400)
    in_time = latencies_s.searchsorted(deadlines_s, "right") + np.sort(needed_s).searchsorted(
        deadlines_s, "right"
    ) * (len(why.table) / len(replayed))

    figure, (axes,) = style.panels()
    axes.plot(deadlines_s, 100 * (1 - in_time / len(tasks)), color=style.BLUE)
    if had_s <= most_s:
        axes.plot(
            had_s, 100 * (~tasks.delivered).mean(), "o", color=style.VERMILION, label="this run"
        )
    axes.set(xlabel="Deadline (s)", ylabel="Dropouts (% of tasks)", xlim=(0, most_s), ylim=(0, 102))
    style.legend(figure)
    caption = (
        "The share of these same tasks that would drop out under each deadline, from the time that "
        "each needed. A run with another deadline would also select others, at other times."
    )
    if len(replayed) < len(why.table):
        caption += f" It takes {len(replayed):,} dropouts to stand for all {len(why.table):,}."
    if run.rounds.deadline_s.nunique() > 1:
        caption += " The dot is at the run's median deadline."
    if (tasks.outcome == "surplus").any():
        caption += " On the curve, nobody is called off."
    return Chart("deadline", figure, caption)


def _reach_s(run: StoredRun) -> float:
    """A deadline that hardly cuts anyone off may be huge, and then the rounds' length counts."""
    rounds = run.rounds
    return _REACH * float(
        min(rounds.deadline_s.max(), _REACH * (rounds.end_s.max() - rounds.start_s[0]))
    )


def _interval(saved: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """Clopper and Pearson's."""
    low = np.where(saved > 0, betaincinv(np.maximum(saved, 1), tried - saved + 1, 0.025), 0)
    high = np.where(saved < tried, betaincinv(saved + 1, np.maximum(tried - saved, 1), 0.975), 1)
    return np.array([low, high])
