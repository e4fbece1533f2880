"""What reports call things, and how they spell numbers."""

import math
import re
from dataclasses import dataclass
from typing import Any

from netsim.parts import is_object, label
from netsim.records import Outcome
from scenarios.results.metrics import CAUSES

MISSING = "\N{EN DASH}"
ORACLE = "oracle is a reference that no real server could run"

#: By the end of a scenario key's name, the longer ends first.
_UNITS = {
    **{"_m_s": "m/s", "_mm_h": "mm/h", "_bits": "bit", "_bps": "bit/s", "_percent": "%"},
    **{"_dbm": "dBm", "_dbi": "dBi", "_db": "dB", "_hz": "Hz", "_deg": "\N{DEGREE SIGN}"},
    **{"_s": "s", "_m": "m", "_j": "J", "_w": "W", "_k": "K", "_f": "F"},
}

_LOSSES = {
    "cross_entropy": "cross-entropy, nat",
    "mse": "mean squared error",
    "mae": "mean absolute error",
}

_CAUSE_NAMES: dict[str, str] = {
    Outcome.DEADLINE_DOWNLOAD: "late, downloading",
    Outcome.DEADLINE_COMPUTE: "late, computing",
    Outcome.DEADLINE_UPLOAD: "late, uploading",
    Outcome.RETRY_LIMIT: "retry limit",
    Outcome.ALL_LOST: "all packets lost",
    Outcome.UNAVAILABLE: "went offline",
    Outcome.BATTERY: "flat battery",
    Outcome.SURPLUS: "called off",
    Outcome.NON_FINITE: "non-finite update",
    "download_lost": "missed the broadcast",
}
#: In the order in which figures stack them.
CAUSE_NAMES = {Outcome(c): name for c, name in _CAUSE_NAMES.items() if c in CAUSES}
CAUSE_NAMES |= {Outcome(c): c.replace("_", " ") for c in CAUSES if c not in _CAUSE_NAMES}


@dataclass(frozen=True)
class Metric:
    """How one of `run_metrics` is shown. Its stored value times `scale` is in `unit`.

    In that unit it lies between `least` and `most`.
    """

    name: str
    unit: str = ""
    scale: float = 1
    most: float = math.inf
    least: float = 0

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def difference_label(self) -> str:
        return f"{self.name} (points)" if self.unit == "%" else self.label


_SHARE: dict[str, Any] = {"unit": "%", "scale": 100, "most": 100}
METRICS = {
    "final_accuracy": Metric("Final test accuracy", **_SHARE),
    "final_val_loss": Metric("Final validation loss"),
    "final_train_loss": Metric("Final training loss"),
    "final_test_loss": Metric("Final test loss"),
    "final_rmse": Metric("Final test RMSE"),
    "final_mae": Metric("Final test MAE"),
    "final_r2": Metric("Final test R²", most=1, least=-math.inf),
    "budget_accuracy": Metric("Accuracy at the time budget", **_SHARE),
    "budget_test_loss": Metric("Test loss at the time budget"),
    "worst_class_accuracy": Metric("Accuracy of the worst class", **_SHARE),
    "worst_tenth_accuracy": Metric("Accuracy of the worst tenth of users", **_SHARE),
    "reached_target": Metric("Runs that reached the target", **_SHARE),
    "rounds_to_target": Metric("Rounds to the target"),
    "time_to_target_s": Metric("Time to the target", "s"),
    "sustained_target": Metric("Runs that sustained the target", **_SHARE),
    "time_to_sustained_target_s": Metric("Time to the target, sustained", "s"),
    "energy_to_target_j": Metric("Energy to the target", "J"),
    "bits_to_target": Metric("Data sent to the target", "Mbit", 1e-6),
    "rounds": Metric("Rounds"),
    "duration_s": Metric("Simulated time", "s"),
    "mean_round_s": Metric("Mean round length", "s"),
    "dropout_rate": Metric("Dropouts", **_SHARE),
    "failure_rate": Metric("Failures", **_SHARE),
    "failed_probe_rate": Metric("Failed probes", **_SHARE),
    **{f"dropout_{c}": Metric(f"Dropouts: {name}", **_SHARE) for c, name in CAUSE_NAMES.items()},
    "latency_p50_s": Metric("Median latency", "s"),
    "latency_p90_s": Metric("Latency, 90th percentile", "s"),
    "latency_p99_s": Metric("Latency, 99th percentile", "s"),
    "bits_sent": Metric("Data sent", "Mbit", 1e-6),
    "energy_j": Metric("Energy", "J"),
    "mean_js_divergence": Metric("Label skew received", "bit", most=1),
    "users_reached": Metric("Users reached"),
    "jain_fairness": Metric("Jain's fairness", most=1),
}


def number(value: float, sign: str = "") -> str:
    """Four significant digits, or a whole number in full. `sign` is "+" to always show one."""
    if math.isnan(value):
        return MISSING
    is_whole = 1000 <= abs(value) < 1e12
    text = f"{value:{sign},.0f}" if is_whole else f"{value:{sign}.4g}"
    return "0" if value == 0 else text.replace("-", "\N{MINUS SIGN}")


def plus_minus(mean: float, half_width: float, sign: str = "") -> str:
    """A mean and its interval, both rounded to the second digit of the interval."""
    if not half_width > 1e-9 * abs(mean):
        return number(mean, sign) + (" ± 0" if half_width >= 0 else "")
    decimals = max(1 - math.floor(math.log10(half_width)), 0)
    text = f"{mean:{sign}z,.{decimals}f} ± {half_width:,.{decimals}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def p_text(p: float) -> str:
    if math.isnan(p):
        return MISSING
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def loss_label(loss: str | None) -> str:
    """What a manifest's `loss` is called on an axis. Before it had one, all were cross-entropy."""
    return _LOSSES.get(loss or "cross_entropy") or str(loss)


def short_path(text: str) -> str:
    """An absolute path without its folders, which would tie a report to one machine."""
    if is_object(text):
        return label(text)
    return re.sub(r"^(/|[A-Za-z]:\\)(.*[/\\])?(?=.)", "", text)


def without_folders(message: str) -> str:
    """The same for the paths within a message."""
    return re.sub(r"(?<![\w.:/])/([^/\s]+/)+", "", message)


def spell_value(value: object) -> str:
    """A scenario key's value."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else short_path(str(value))


def key_label(key: str) -> str:
    """`round.deadline_s` as "Round deadline (s)"."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    name = re.sub(r"[._]", " ", key.removesuffix(suffix)).capitalize()
    return f"{name} ({_UNITS[suffix]})" if suffix else name


def policy_label(policy: str) -> str:
    return "oracle (reference)" if policy == "oracle" else short_path(policy)
