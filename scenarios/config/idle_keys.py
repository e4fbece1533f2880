"""Warning of keys that were changed to no effect, since their mechanism is off."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from netsim.parts import is_reference
from scenarios.config.schema import Scenario

log = logging.getLogger(__name__)

#: What is needed, in words, and whether a scenario's values have it.
_Condition = tuple[str, Callable[[Mapping[str, Any]], object]]


def _is(key: str, *choices: str) -> _Condition:
    words = " or ".join(f'"{choice}"' for choice in choices)
    return f"{key} is {words}", lambda values: values.get(key) in choices


def _set(key: str) -> _Condition:
    return f"{key} is set", lambda values: values.get(key)


def _several(key: str) -> _Condition:
    return f"{key} is above 1", lambda values: values[key] > 1


def _own(key: str) -> _Condition:
    return f"{key} is your own", lambda values: is_reference(values.get(key, ""))


def _either(*conditions: _Condition) -> _Condition:
    words = ", or ".join(need for need, _ in conditions)
    return words, lambda values: any(is_met(values) for _, is_met in conditions)


def is_scheduled(values: Mapping[str, Any]) -> bool:
    """Whether the uplink is allocated anew in each `access.interval_s`."""
    has_cells = values["access.beams"] * values["platforms.count"] > 1
    is_set = {"access.allocator", "access.target_power_dbm"} & values.keys()
    return bool(is_set or (has_cells and "link.shared_bandwidth_hz" in values))


_USERS_MOVE = _either(
    _is("mobility.model", "waypoint", "gauss_markov"), _set("mobility.trace.path")
)
_PLATFORMS_MOVE = _either(_set("platforms.circle_radius_m"), _set("platforms.trace.path"))

#: The beginnings of keys, and what they need.
_NEEDS: dict[str, _Condition] = {
    "channel.environment channel.blockage": _either(
        _is("channel.model", "tr38811"), _own("channel.model")
    ),
    "channel.k_factor": _either(_is("channel.model", "rician"), _own("channel.model")),
    "channel.options.": _own("channel.model"),
    "channel.array_size": _is("channel.antenna", "array"),
    "channel.aperture_radius_m": _is("channel.antenna", "aperture"),
    "channel.beam_spacing": _either(_several("access.beams"), _is("channel.antenna", "array")),
    "mobility.pause_s": _is("mobility.model", "waypoint"),
    "mobility.memory_s mobility.heading_spread_deg": _is("mobility.model", "gauss_markov"),
    "mobility.speed_spread": _is("mobility.model", "waypoint", "gauss_markov"),
    "mobility.scatter_speed_m_s": _USERS_MOVE,
    "mobility.trace_start_s": _set("mobility.trace.path"),
    "platforms.trace_start_s": _set("platforms.trace.path"),
    "platforms.speed_m_s": _set("platforms.circle_radius_m"),
    "platforms.beams_fixed_to": _PLATFORMS_MOVE,
    "platforms.spacing_m platforms.backhaul_": _several("platforms.count"),
    "round.edge_rounds server.merge": _several("platforms.count"),
    "handover.hysteresis_db handover.offset_db handover.trigger_s handover.preparation_s "
    "handover.interruption_s": _either(_several("access.beams"), _several("platforms.count")),
    "rain. what_if.no_rain": _set("rain.cells"),
    "link.qam_order": _is("link.model", "shannon"),
    "link.estimate_delay_s link.margin_db link.waterfall_db": _is("link.model", "nr"),
    "link.max_retries": _is("link.delivery", "reliable"),
    "access.interference": _either(_several("access.beams"), _several("platforms.count")),
    "access.platform_bands": (
        "access.interference is set and platforms.count is above 1",
        lambda values: values["access.interference"] and values["platforms.count"] > 1,
    ),
    "access.interval_s": (
        "there is an allocator, power control, or a shared band with several beams or platforms",
        is_scheduled,
    ),
    "access.options.": _own("access.allocator"),
    "access.compensation": (
        "access.target_power_dbm is set",
        lambda values: "access.target_power_dbm" in values,
    ),
    "downlink.percentile downlink.margin_db downlink.max_repairs downlink.repair": (
        _is("downlink.model", "broadcast")
    ),
    "traffic.holding_s traffic.size_ users.intensity_ users.variability_": (
        "traffic.trace is unset",
        lambda values: "traffic.trace.path" not in values,
    ),
    "availability.mean_online_s": _set("availability.mean_offline_s"),
    "availability.trace_start_s": _set("availability.trace.path"),
    "round.deadline_gain round.deadline_max_ratio": _set("round.deadline_quantile"),
    "round.deadline_quantile": (
        'selection.policy is other than "planner", which sets each deadline',
        lambda values: values["selection.policy"] != "planner",
    ),
    "round.upload_margin": _set("round.partial_work"),
    "round.buffer round.staleness_exponent": _is("round.mode", "async"),
    "selection.threshold": _is("selection.rule", "threshold"),
    "selection.min_": _is("selection.rule", "feasible"),
    "selection.correlation": _is("selection.policy", "proposed"),
    "selection.attributes": _is("selection.policy", "proposed", "equal_weights"),
    "selection.attributes selection.correlation": _is("selection.rule", "top", "threshold"),
    "selection.options.": _own("selection.policy"),
    **{
        f"selection.{policy}.": _is("selection.policy", policy)
        for policy in ("oort", "power_of_choice", "fedcs", "reliable", "planner")
    },
    "data.quantity_alpha": _is("data.partition", "quantity"),
    "data.shards_per_user": _is("data.partition", "shards"),
    "data.alpha_ data.coupling": (
        'data.partition is unset or "dirichlet"',
        lambda values: values.get("data.partition", "dirichlet") == "dirichlet",
    ),
    "compression.fraction compression.error_feedback": _is("compression.method", "top_k"),
    "compression.options.": _own("compression.method"),
    "server.merge_options.": _set("server.merge"),
    "server.momentum": _is("server.optimiser", "fedavgm", "fedadam"),
    "server.variance_decay server.adaptivity": _is("server.optimiser", "fedadam"),
    "training.options.": _own("training.local"),
    "training.proximal": _either(_is("training.local", "fedprox"), _own("training.local")),
    "training.backbone_pixels": _set("training.backbone"),
    "training.target_accuracy training.evaluate_every": (
        "the run trains",
        lambda values: values["training.enabled"],
    ),
}
#: What only our own round engine does.
_OF_OUR_ENGINE = (
    *("round.mode", "round.over_selection", "round.partial_work", "round.deadline_quantile"),
    *("round.payload_bits", "round.edge_rounds", "platforms.backhaul_", "server.", "compression."),
    *("training.target_accuracy", "training.time_budget_s", "training.local", "training.send"),
    "training.evaluate_every",
)


def warn_of_idle_keys(scenarios: Sequence[Scenario]) -> None:
    """A key is idle if some of the scenarios change it from its default, and none can use it."""
    each = [scenario.values() for scenario in scenarios]
    changed = set().union(*map(_changed, each))
    for beginnings, (need, is_met) in _NEEDS.items():
        keys = sorted(key for key in changed if key.startswith(tuple(beginnings.split())))
        if keys and not any(map(is_met, each)):
            log.warning("%s can have no effect unless %s", ", ".join(keys), need)


def warn_of_keys_of_our_engine(scenario: Scenario, engine: str) -> None:
    if keys := sorted(key for key in _changed(scenario.values()) if key.startswith(_OF_OUR_ENGINE)):
        log.warning("%s can have no effect, since %s plays the rounds", ", ".join(keys), engine)


def _changed(values: Mapping[str, Any]) -> set[str]:
    return {key for key, value in values.items() if value != _defaults().get(key)}


@cache
def _defaults() -> dict[str, Any]:
    return Scenario().values()
