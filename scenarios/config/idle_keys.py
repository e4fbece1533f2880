"""Warning of keys that were changed to no effect, since their mechanism is off."""

import logging
from collections.abc import Callable, Sequence

from netsim.parts.plugins import is_reference
from scenarios.config.schema import Scenario

log = logging.getLogger(__name__)

_Condition = tuple[str, Callable[[Scenario], object]]


def _is(key: str, *choices: str) -> _Condition:
    words = " or ".join(f'"{choice}"' for choice in choices)
    return f"{key} is {words}", lambda scenario: scenario.values()[key] in choices


def _set(key: str) -> _Condition:
    return f"{key} is set", lambda scenario: scenario.values().get(key)


#: The beginnings of keys, and what they need.
_NEEDS: dict[str, _Condition] = {
    "channel.environment": _is("channel.model", "tr38811"),
    "channel.k_factor": _is("channel.model", "rician"),
    "rain.": _set("rain.cells"),
    "link.qam_order": _is("link.model", "shannon"),
    "link.estimate_delay_s link.margin_db link.waterfall_db": _is("link.model", "nr"),
    "link.max_retries": _is("link.delivery", "reliable"),
    "traffic.holding_s traffic.size_ users.intensity_ users.variability_": (
        "traffic.trace is unset",
        lambda scenario: not scenario.traffic.trace,
    ),
    "availability.mean_online_s": _set("availability.mean_offline_s"),
    "availability.trace_start_s": _set("availability.trace.path"),
    "round.deadline_gain round.deadline_max_ratio": _set("round.deadline_quantile"),
    "round.upload_margin": _set("round.partial_work"),
    "round.buffer round.staleness_exponent": _is("round.mode", "async"),
    "selection.threshold": _is("selection.rule", "threshold"),
    "selection.min_": _is("selection.rule", "feasible"),
    "selection.correlation": _is("selection.policy", "proposed"),
    "selection.options.": (
        "selection.policy is your own",
        lambda scenario: is_reference(scenario.selection.policy),
    ),
    **{
        f"selection.{policy}.": _is("selection.policy", policy)
        for policy in ("oort", "power_of_choice", "fedcs", "reliable")
    },
    "compression.fraction compression.error_feedback": _is("compression.method", "top_k"),
    "server.momentum": _is("server.optimiser", "fedavgm", "fedadam"),
    "server.variance_decay server.adaptivity": _is("server.optimiser", "fedadam"),
    "training.target_accuracy": ("the run trains", lambda scenario: scenario.training.enabled),
}


def warn_of_idle_keys(scenarios: Sequence[Scenario]) -> None:
    """A key is idle if some of the scenarios change it from its default, and none can use it."""
    defaults = Scenario().values()
    changed = {k for s in scenarios for k, value in s.values().items() if value != defaults.get(k)}
    for beginnings, (need, is_met) in _NEEDS.items():
        keys = sorted(key for key in changed if key.startswith(tuple(beginnings.split())))
        if keys and not any(map(is_met, scenarios)):
            log.warning("%s can have no effect unless %s", ", ".join(keys), need)
