"""The tables of a run: which rows and columns each one has."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fl.data.partition import Partition
from fl.rounds.records import Contribution, RoundRecord
from fl.selection.attributes import ATTRIBUTES
from netsim.records import Attempt, Bins, Packets
from scenarios.config.schema import ExportSettings
from scenarios.results.tables import Columns, GrowingTable

_ATTEMPT_COLUMNS = (
    *("round", "user", "outcome", "download_s", "compute_s", "upload_s", "latency_s"),
    *("start_s", "end_s", "epochs", "packets_sent", "packets_received", "packets_lost"),
    *("bits_sent", "compute_j", "radio_j", "rain_db"),
)
_VIEW_COLUMNS = (
    *("eligible", "volume", "burstiness", "snr_db", "uplink_bps"),
    *(f"{name}_score" for name in ATTRIBUTES),
    "tie_break",
)


def table_names(settings: ExportSettings) -> list[str]:
    """The tables that a run writes."""
    optional = {
        "traffic.csv": settings.traffic,
        "selection.csv": settings.selection,
        "packets.csv.gz": settings.packets,
    }
    always = ["users.csv", "rounds.csv", "clients.csv", "probes.csv"]
    return always + [name for name, wanted in optional.items() if wanted]


class Exporter:
    """Streams a run into its tables. `lengths` are those of a checkpoint, to continue from."""

    def __init__(self, folder: Path, settings: ExportSettings, lengths: Mapping[str, int]) -> None:
        self._tables = {
            name: GrowingTable(folder / name, lengths.get(name, 0))
            for name in table_names(settings)
        }

    def users(self, columns: Columns, partition: Partition) -> None:
        data = {
            "dirichlet_alpha": partition.alpha,
            "samples": partition.samples,
            "js_divergence": partition.js_divergence(),
        }
        self._tables["users.csv"].append({**columns, **data})

    def bins(self, bins: Bins) -> None:
        users = np.arange(bins.packets_offered.shape[1])
        self._tables["traffic.csv"].append(
            {
                "user": users,
                "bin_start_s": bins.start_s[:, None],
                "packets_offered": bins.packets_offered,
                "packets_received": bins.packets_received,
                "bits_received": bins.bits_received,
            }
        )

    def packets(self, packets: Packets, kind: str) -> None:
        packets = packets[np.argsort(packets.time_s, kind="stable")]
        self._tables["packets.csv.gz"].append(
            {
                "time_s": packets.time_s,
                "user": packets.user,
                "kind": kind,
                "size_bits": packets.size_bits,
                "lost": packets.lost,
            }
        )

    def round(self, record: RoundRecord, samples: np.ndarray, js_divergence: np.ndarray) -> None:
        self._tables["rounds.csv"].append(_round_row(record, samples, js_divergence))
        self._tables["clients.csv"].append(_client_rows(record))
        self._tables["probes.csv"].append(_probe_rows(record))
        if "selection.csv" in self._tables:
            self._tables["selection.csv"].append(_selection_rows(record))

    def sync(self) -> dict[str, int]:
        """Put every table on the disk, and give their lengths."""
        for table in self._tables.values():
            table.sync()
        return {name: table.length for name, table in self._tables.items()}


def _gather(records: Sequence[Any], *names: str) -> dict[str, list[Any]]:
    return {name: [getattr(record, name) for record in records] for name in names}


def _staleness(attempt: Attempt, record: RoundRecord) -> float:
    return record.view.round - attempt.round if attempt.delivered else math.nan


def _client_rows(record: RoundRecord) -> Columns:
    attempts = [contribution.attempt for contribution in record.contributions]
    return {
        **_gather(attempts, *_ATTEMPT_COLUMNS),
        "staleness": [_staleness(attempt, record) for attempt in attempts],
        **_gather(record.contributions, "loss_before", "loss_after", "loss_reduction"),
    }


def _probe_rows(record: RoundRecord) -> Columns:
    losses = [record.view.probe_loss[probe.user] for probe in record.probes]
    return {**_gather(record.probes, *_ATTEMPT_COLUMNS), "loss": losses}


def _selection_rows(record: RoundRecord) -> Columns:
    view, scores = record.view, record.choice.scores
    users = np.arange(view.eligible.size)
    return {
        "round": view.round,
        "user": users,
        **{name: getattr(view, name) for name in _VIEW_COLUMNS},
        "score": math.nan if scores is None else scores,
        "selected": np.isin(users, record.selected),
    }


def _round_row(record: RoundRecord, samples: np.ndarray, js_divergence: np.ndarray) -> Columns:
    view, weights = record.view, record.choice.weights
    received = [c for c in record.contributions if c.attempt.delivered]
    attempts = [c.attempt for c in record.contributions] + record.probes
    return {
        "round": view.round,
        "start_s": view.time_s,
        "end_s": record.end_s,
        "deadline_s": view.deadline_s,
        "probe_s": max((probe.end_s for probe in record.probes), default=math.nan) - view.time_s,
        "eligible": view.eligible.sum(),
        "selected": record.selected.size,
        "received": len(received),
        "train_loss": _train_loss(received, samples),
        **vars(record.scores),
        "mean_js_divergence": _mean([js_divergence[c.attempt.user] for c in received]),
        "mean_staleness": _mean([_staleness(c.attempt, record) for c in received]),
        "bits_sent": sum(attempt.bits_sent for attempt in attempts),
        "energy_j": math.fsum(attempt.compute_j + attempt.radio_j for attempt in attempts),
        **{
            f"weight_{name}": math.nan if weights is None else weights[index]
            for index, name in enumerate(ATTRIBUTES)
        },
    }


def _train_loss(received: list[Contribution], samples: np.ndarray) -> float:
    sizes = [samples[c.attempt.user] for c in received]
    return _mean([c.loss_after for c in received], sizes)


def _mean(values: list[float], weights: list[int] | None = None) -> float:
    return float(np.average(values, weights=weights)) if values else math.nan
