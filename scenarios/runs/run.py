"""A stored run, with all that a notebook asks of it."""

import html
import math
from functools import cached_property
from typing import Any

from netsim.errors import InputError
from netsim.parts import is_object, label
from scenarios.results.metrics import CAUSES, LATENCY_PERCENTILES, last_tested, run_metrics
from scenarios.results.run import StoredRun
from scenarios.runs.progress import Progress, default_progress

#: The columns of rounds.csv that tell how good a model is, when it is no classifier.
_SCORES = {"test_rmse": "RMSE", "test_mae": "MAE", "test_r2": "R2"}


class Run(StoredRun):
    """The run in a folder: its tables as DataFrames, its metrics and its figures.

    Each table is an attribute, such as `rounds`, and is read when it is first used. Of an
    unfinished run, the tables end with the last round that had been saved when it was opened.
    """

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The numbers that sum it up, as in a study's runs.csv."""
        return run_metrics(self, self.scenario.training.target_accuracy)

    def plot(self, name: str, *arguments: Any, **options: Any) -> Any:
        """A figure of the report, as a matplotlib figure."""
        from scenarios.report.plots import plot_run

        return plot_run(self, name, *arguments, **options)

    def explain(
        self,
        round: int | None = None,
        user: int | None = None,
        *,
        channel: Any = None,
        allocator: Any = None,
        progress: Progress | None = None,
    ) -> Any:
        """A DataFrame of each dropout's needed time and of what would have saved it.

        With a `round` and a `user`, the story of that task instead. `channel` and `allocator` are
        for a run that was given those as objects: give them in their first state.

        A run cannot be replayed if a trace or table that it read has changed. Runs of version 0.1.0
        are replayed with that version's loss, atmosphere and partial work. Probes are replayed
        where they matter, and are not explained. A run that itself sets `what_if` lacks the columns
        that would need another `what_if.users`.

        How much is played again, from quickest to slowest:

        - Each dropout alone, if clients do not affect each other.
        - With over-selection, its whole round, which closes at the first arrivals under the change.
        - With a shared band, interference or a broadcast, its whole round on all platforms: once
          for each change, and once a dropout for the median CPU and link.
        - If tasks of different rounds share the air, the tasks around it, from far enough back to
          give the stored rows. Each starts when it did, and a user who would still be busy gives up
          one of its two tasks.
        """
        parts = {"channel": channel, "allocator": allocator}
        if round is not None and user is not None:
            from scenarios.report.run.why.story import tell

            return tell(self, round, user, **parts)
        if round is not None or user is not None:
            raise InputError("to explain one task, give both its round and its user")
        from scenarios.explain import explain

        with default_progress(progress) as shown:
            return explain(self, progress=shown, **parts)

    def summary(self) -> str:
        """What `hapsfl run` prints: accuracy, dropouts by cause, latency and the folder."""
        head, lines = self._overview()
        return "\n".join([head, *(f"  {name:<9} {text}" for name, text in lines.items())])

    def _repr_html_(self) -> str:
        head, lines = self._overview()
        cell = '<{0} style="text-align: left">{1}</{0}>'
        rows = [cell.format("th", k) + cell.format("td", html.escape(v)) for k, v in lines.items()]
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<p><b>{html.escape(head)}</b></p><table>{table}</table>"

    def _overview(self) -> tuple[str, dict[str, str]]:
        name, files = self.manifest["name"], {"files": str(self.folder)}
        if not self.has("rounds") or self.rounds.empty:
            return f"{name}: {self.manifest['status']}, with no round to show", files
        metrics = self.metrics
        head = f"{name}: {metrics['rounds']} rounds in {metrics['duration_s']:.1f} simulated s"
        latencies = [f"p{p} {metrics[f'latency_p{p}_s']:.2f} s" for p in LATENCY_PERCENTILES]
        lines = {
            **self._chooser(),
            **self._scores(),
            "dropouts": self._dropouts(),
            "latency": ", ".join(latencies) if metrics["users_reached"] else "no update arrived",
        }
        if self.has("handovers") and len(handovers := self.handovers):
            share = handovers.ping_pong.mean()
            lines["handovers"] = f"{len(handovers):,}, with the warm-up; {share:.1%} ping-pongs"
        return head + ("" if self.finished else " so far"), lines | files

    def _chooser(self) -> dict[str, str]:
        policy = self.scenario.selection.policy
        if self.driver != "policy":
            return (
                {"policy": "stepped by hand"} if self.driver == "hand" else {"engine": self.driver}
            )
        remark = " (a reference that no real server could run)" * (policy == "oracle")
        return {"policy": (label(policy) if is_object(policy) else policy) + remark}

    def _scores(self) -> dict[str, str]:
        last = last_tested(self)
        if own := self.manifest.get("metrics"):
            latest = self.rounds[own].ffill().iloc[-1]
            return {"metrics": ", ".join(f"{name} {latest[name]:.4g}" for name in own)}
        if not math.isnan(last.test_accuracy):
            return {"accuracy": f"{last.test_accuracy:.1%}{self._on_data()}"}
        if math.isnan(last.test_loss):
            return {"accuracy": "not trained" if math.isnan(last.val_loss) else "not tested yet"}
        scores = [f"{word} {last[name]:.4g}" for name, word in _SCORES.items() if name in last]
        scores.append(f"{self.manifest.get('loss', 'loss')} {last.test_loss:.4g}")
        return {"test": ", ".join(scores) + self._on_data()}

    def _on_data(self) -> str:
        text = f" on {self.manifest['dataset']}"
        if self.manifest["dataset_is_stand_in"]:
            asked = self.scenario.data.name
            return f"{text}, a generated fallback: this is NOT a result on {asked}"
        return f"{text} ({self.manifest['dataset_origin']})"

    def _dropouts(self) -> str:
        if not self.rounds.selected.any():
            return "no user was ever selected"
        shares = {cause: self.metrics[f"dropout_{cause}"] for cause in CAUSES}
        ranked = sorted((c for c in shares if shares[c] > 0), key=lambda cause: -shares[cause])
        causes = ", ".join(f"{cause} {shares[cause]:.1%}" for cause in ranked)
        return f"{self.metrics['dropout_rate']:.1%} ({causes})" if ranked else "none"
