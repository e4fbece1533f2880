"""The ways in which a study's runs differ beyond what was swept, which a reader must be told."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from scenarios.results.comparing.summary import by_group
from scenarios.results.run import StoredRun

_Group = tuple[Any, ...]


class Likeness:
    """Found from the runs' own files. `stored` has the complete ones, by name."""

    def __init__(
        self, manifest: Mapping[str, Any], runs: pd.DataFrame, stored: Mapping[str, StoredRun]
    ) -> None:
        self._manifest, self._rows, self._stored = manifest, runs.set_index("run"), stored
        self._groups = {group: own.run for group, own in by_group(runs, manifest["swept"]).items()}
        self._shares = {name: _share_of_data(run) for name, run in stored.items()}

    def same_data(self, group: _Group, other: _Group) -> bool:
        """Whether their users hold the same samples, at each seed that both have run."""
        names, shares = zip(self._groups[group], self._groups[other], strict=True), self._shares
        return all(shares[a] == shares[b] for a, b in names if a in shares and b in shares)

    def notes(self) -> list[str]:
        found = (self._of_data(), self._of_lengths(), self._of_versions(), self._of_losses())
        return [note for note in (*found, self._of_test_passes()) if note]

    def _of_data(self) -> str | None:
        keys = [
            key
            for at, (key, values) in enumerate(self._manifest["sweep"].items())
            if not all(self.same_data(g, (*g[:at], values[0], *g[at + 1 :])) for g in self._groups)
        ]
        note = (
            f"Users hold other data at some values of {' and '.join(keys)}, so a difference "
            "between those groups mixes the effect of the key with that of the data."
        )
        if not self._manifest.get("shared_labels"):
            note += (
                " Each run here dealt its own labels, as in hapsfl 0.1.0; a study with "
                "shared_labels = true, the default in a new folder, deals them once a seed."
            )
        return note if keys else None

    def _of_lengths(self) -> str | None:
        if "budget_accuracy" not in self._rows:
            return None
        rows, limits = self._rows, {name: r.scenario.training for name, r in self._stored.items()}
        cut = sum(
            rows.rounds[name] == limit.rounds and rows.duration_s[name] < (limit.time_budget_s or 0)
            for name, limit in limits.items()
        )
        note = (
            f"{cut} of the runs ended at training.rounds before their time budget was spent, so "
            "the times are not equal. Raise training.rounds, and they go on."
        )
        return note if cut else None

    def _of_versions(self) -> str | None:
        manifests = [run.manifest for run in self._stored.values()]
        # A version made some rounds, unless another played them again from round 0.
        made = [{c.get("round", 0): c for c in [m, *m.get("continued", [])]} for m in manifests]
        makers = [(c["versions"], c.get("results_version", 1)) for m in made for c in m.values()]
        if all(m == makers[0] for m in makers):
            return None
        return (
            "The runs were made with different versions of hapsfl or its packages, whose numbers "
            "may differ; see their manifest.json. --force makes all with one."
        )

    def _of_test_passes(self) -> str | None:
        spacings = {run.scenario.training.evaluate_every for run in self._stored.values()}
        note = (
            "The runs differ in training.evaluate_every. One that is tested less often is seen to "
            "reach a target later, and to lose it less often."
        )
        return note if len(spacings) > 1 else None

    def _of_losses(self) -> str | None:
        losses = sorted({run.manifest.get("loss") or "" for run in self._stored.values()} - {""})
        return (
            f"The runs' losses ({', '.join(losses)}) are not on one scale." if losses[1:] else None
        )


def _share_of_data(run: StoredRun) -> int:
    """Equal for runs whose users hold the same samples."""
    if run.driver != "policy":  # Another engine shares out its data unseen.
        return run.scenario.users.count
    users = run.table("users", ["samples", "js_divergence"])
    return hash((run.manifest["inputs"].get("data"), users.to_numpy(float).tobytes()))
