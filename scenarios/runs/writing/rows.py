"""The tables of a run: which rows and columns each one has."""

import math
from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from fl.data.partition import Partition
from fl.rounds.records import Contribution, RoundRecord
from fl.selection.attributes import ATTRIBUTES
from netsim.records import Attempt, Bins, Observation, Packets
from netsim.world.world import World
from scenarios.config.schema import ExportSettings
from scenarios.results.tables import Columns, file_name
from scenarios.runs.writing.tasks import Order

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
_MEASURED = [field.name for field in fields(Observation)]


def table_names(settings: ExportSettings) -> list[str]:
    """The tables that a run writes whatever its mechanisms. The others come with their rows."""
    optional = [name for name in ("traffic", "selection", "packets") if getattr(settings, name)]
    return [
        file_name(name) for name in ("users", "rounds", "clients", "probes", "tasks", *optional)
    ]


def user_rows(
    world: World, alpha: np.ndarray, samples: np.ndarray, js_divergence: np.ndarray
) -> Columns:
    data = {"dirichlet_alpha": alpha, "samples": samples, "js_divergence": js_divergence}
    return {**world.describe_users(), **data}


def partition_rows(partition: Partition) -> Columns:
    users, classes = np.nonzero(partition.counts)
    return {"user": users, "class": classes, "samples": partition.counts[users, classes]}


def class_rows(record: RoundRecord) -> Columns:
    accuracy = np.array(record.scores.class_accuracy)
    return {"round": record.view.round, "class": np.arange(accuracy.size), "accuracy": accuracy}


def traffic_rows(bins: Bins) -> Columns:
    return {
        "user": np.arange(bins.packets_offered.shape[1]),
        "bin_start_s": bins.start_s[:, None],
        "packets_offered": bins.packets_offered,
        "packets_received": bins.packets_received,
        "bits_received": bins.bits_received,
    }


def packet_rows(packets: Packets, kind: str) -> Columns:
    packets = packets[np.argsort(packets.time_s, kind="stable")]
    return {
        "time_s": packets.time_s,
        "user": packets.user,
        "kind": kind,
        "size_bits": packets.size_bits,
        "lost": packets.lost,
    }


def task_rows(orders: Sequence[Order]) -> Columns:
    return _gather(orders, *Order._fields)


def client_rows(record: RoundRecord) -> Columns:
    attempts = [contribution.attempt for contribution in record.contributions]
    return {
        **_gather(attempts, *_ATTEMPT_COLUMNS),
        "staleness": [_staleness(attempt, record) for attempt in attempts],
        **_gather(record.contributions, "loss_before", "loss_after", "loss_reduction"),
        **_optional(attempts),
        **_optional(record.contributions),
    }


def probe_rows(record: RoundRecord) -> Columns:
    losses = [record.view.probe_loss[probe.user] for probe in record.probes]
    return {**_gather(record.probes, *_ATTEMPT_COLUMNS), "loss": losses, **_optional(record.probes)}


def selection_rows(record: RoundRecord) -> Columns:
    view, scores = record.view, record.choice.scores
    users = np.arange(view.eligible.size)
    return {
        "round": view.round,
        "user": users,
        **{name: getattr(view, name) for name in _VIEW_COLUMNS},
        "score": math.nan if scores is None else scores,
        "selected": np.isin(users, record.selected),
        **{name: getattr(view, name) for name in _set_fields(view) if name in _MEASURED},
    }


def round_row(record: RoundRecord, samples: np.ndarray, js_divergence: np.ndarray) -> Columns:
    view, weights, scores = record.view, record.choice.weights, record.scores
    received = [c for c in record.contributions if c.attempt.delivered]
    attempts = [c.attempt for c in record.contributions] + record.probes
    return {
        "round": view.round,
        "start_s": view.time_s,
        "end_s": record.end_s,
        "deadline_s": view.deadline_s,
        "probe_s": _time_at_work(record.probes),
        "eligible": view.eligible.sum(),
        "selected": record.selected.size,
        "received": len(received),
        "train_loss": _train_loss(received, samples),
        **{name: getattr(scores, name) for name in ("val_loss", "test_loss", "test_accuracy")},
        "mean_js_divergence": _mean([js_divergence[c.attempt.user] for c in received]),
        "mean_staleness": _mean([_staleness(c.attempt, record) for c in received]),
        "bits_sent": sum(attempt.bits_sent for attempt in attempts),
        "energy_j": math.fsum(attempt.compute_j + attempt.radio_j for attempt in attempts),
        **{
            f"weight_{name}": math.nan if weights is None else weights[index]
            for index, name in enumerate(ATTRIBUTES)
        },
        **{name: getattr(scores, name) for name in _set_fields(scores) if name != "class_accuracy"},
        **{name: getattr(record, name) for name in _set_fields(record)},
    }


def _gather(records: Sequence[Any], *names: str) -> dict[str, list[Any]]:
    return {name: list(map(attrgetter(name), records)) for name in names}


def _set_fields(record: Any) -> list[str]:
    """Those that are None by default, and are set here since their mechanism is on."""
    optional = [field.name for field in fields(record) if field.default is None]
    return [name for name in optional if getattr(record, name) is not None]


def _optional(records: Sequence[Any]) -> dict[str, list[Any]]:
    return _gather(records, *_set_fields(records[0])) if records else {}


def _staleness(attempt: Attempt, record: RoundRecord) -> float:
    return record.view.round - attempt.round if attempt.delivered else math.nan


def _time_at_work(probes: Sequence[Attempt]) -> float:
    """Of batches that follow each other, each from its start to its last answer."""
    ends_s = {p.start_s: p.end_s for p in sorted(probes, key=lambda probe: probe.end_s)}
    return sum(end_s - start_s for start_s, end_s in ends_s.items()) if probes else math.nan


def _train_loss(received: list[Contribution], samples: np.ndarray) -> float:
    sizes = [samples[c.attempt.user] for c in received]
    return _mean([c.loss_after for c in received], sizes)


def _mean(values: list[float], weights: list[int] | None = None) -> float:
    return float(np.average(values, weights=weights)) if values else math.nan
