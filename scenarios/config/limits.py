"""Refusing a run that could not finish, before it takes any memory."""

import numpy as np

from netsim.errors import InputError
from netsim.world.jumps import PERIOD_S
from netsim.world.world import World
from scenarios.config.idle_keys import is_scheduled
from scenarios.config.schema import Scenario

MAX_PACKETS = 5e10
MAX_PACKETS_PER_UPLOAD = 1e7
MAX_UPLOAD_SLOTS = 5e10
MAX_ALLOCATIONS = 1e8
#: A broadcast tracks which client lacks which packet.
MAX_PACKETS_TRACKED = 1e9
MAX_BINS = 1e10
MAX_BINS_PER_USER = 1e8
MAX_SIMULATED_S = 1e8
#: Exported packets are held for a period, and those of uploads for a round.
MAX_PACKETS_HELD = 5e7


def check_size(scenario: Scenario, world: World, samples: int = 0, model_bits: int = 0) -> None:
    """Estimate the work from a typical client. What is not known yet may be left at 0."""
    link, access, rounds = scenario.link, scenario.access, scenario.training.rounds
    cohort = scenario.selection.cohort(scenario.users.count)
    compute_s = scenario.training.epochs * samples * float(np.median(world.devices.sample_s))
    upload_s = model_bits / max(float(np.median(world.link.peak_rate_bps())), 1e-9)
    seats = link.seats * access.beams / access.reuse * scenario.platforms.count
    upload_s = min(upload_s * max(cohort / seats, 1), scenario.round.deadline_s)
    round_s = min(compute_s + upload_s, scenario.round.deadline_s)
    if budget_s := scenario.training.time_budget_s:
        rounds = min(rounds, int(budget_s / round_s) + 1) if round_s else rounds
    duration_s = scenario.traffic.window_s + rounds * round_s
    per_upload, per_s = model_bits / link.packet_bits, world.packets_per_s()

    length = "traffic.window_s, training.rounds or round.deadline_s"
    payload = "round.payload_bits or raise link.packet_bits"
    bins = duration_s / scenario.traffic.bin_s
    _limit(per_upload, MAX_PACKETS_PER_UPLOAD, "packets in one upload", payload)
    _limit(duration_s, MAX_SIMULATED_S, "simulated seconds", length)
    _limit(bins, MAX_BINS_PER_USER, "bins a user", f"{length}, or raise traffic.bin_s")
    _limit(bins * scenario.users.count, MAX_BINS, "bins", f"users.count, {length}")
    _limit(
        per_s * duration_s + per_upload * cohort * rounds,
        MAX_PACKETS,
        "packets",
        f"users.count, link.bandwidth_hz, {length}, or raise traffic.size_median_bits",
    )
    slots = cohort * rounds * upload_s / link.slot_s
    _limit(slots, MAX_UPLOAD_SLOTS, "upload slots", "round.deadline_s or raise link.slot_s")
    if is_scheduled(scenario.values()):
        ticks = rounds * round_s / access.interval_s
        _limit(ticks, MAX_ALLOCATIONS, "allocations", f"{length}, or raise access.interval_s")
    if scenario.downlink.model == "broadcast":
        _limit(cohort * per_upload, MAX_PACKETS_TRACKED, "receptions in one broadcast", payload)
    if scenario.export.packets:
        held = per_s * PERIOD_S + per_upload * cohort
        _limit(held, MAX_PACKETS_HELD, "packets in memory", "users.count or unset export.packets")


def _limit(amount: float, most: float, what: str, remedy: str) -> None:
    if amount > most:
        raise InputError(
            f"this run needs about {amount:.1e} {what}, and the limit is {most:.0e}; lower {remedy}"
        )
