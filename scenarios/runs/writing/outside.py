"""The tables of an outside engine's run, whose users and metrics are learned as it goes."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fl.rounds.records import RoundRecord
from netsim.errors import InputError
from scenarios.config.schema import Scenario
from scenarios.runs.writing import rows
from scenarios.runs.writing.recording import Recording

#: The columns of rounds.csv that an engine's metrics may fill.
_SCORES = ("train_loss", "val_loss", "test_loss", "test_accuracy")


class OutsideRecording(Recording):
    """It is never continued, so it can write users.csv and rounds.csv anew in each round."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        super().__init__(folder, scenario, None)
        self._rounds: list[dict[str, Any]] = []

    def add(self, record: RoundRecord, samples: np.ndarray, metrics: Mapping[str, float]) -> None:
        unknown = np.full(samples.size, math.nan)
        ours = dict(rows.round_row(record, np.nan_to_num(samples, nan=1), unknown))
        own = {_column(name, ours): float(value) for name, value in metrics.items()}
        if len(own) < len(metrics):
            raise InputError(f"some of the metrics {list(metrics)} would share a column")
        self._rounds.append(ours | own)
        names = dict.fromkeys(name for row in self._rounds for name in row)
        columns = {name: [row.get(name, math.nan) for row in self._rounds] for name in names}
        self._tables["rounds.csv"].replace(columns)
        self._tables["users.csv"].replace(rows.user_rows(self._world, unknown, samples, unknown))
        self.note(metrics=list(dict.fromkeys([*self.manifest.get("metrics", []), *own])))
        self._details(record)
        self.save({})


def _column(metric: str, ours: Mapping[str, Any]) -> str:
    name = re.sub(r"\W", "_", metric) or "_"
    return f"metric_{name}" if name in ours and name not in _SCORES else name
