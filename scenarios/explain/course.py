"""The course of one task: what its user met, packet by packet, and what would have saved it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.radio.budget import decibels
from netsim.records import Attempt, Outcome, Packets
from netsim.world.world import World
from scenarios.explain import past, scenes
from scenarios.explain.answers import answer, patience_s, replay_of
from scenarios.explain.changes import Change, changes_for
from scenarios.explain.replay import Replay
from scenarios.results.metrics import CAUSES
from scenarios.results.run import StoredRun

#: The time that a task needed is followed for at most this multiple of the time that it had.
_MOST_OVERTIME = 3
_MOMENTS = 1500
_USERS_NAMED = 12


@dataclass(frozen=True, kw_only=True)
class Course:
    """Times count from when the task was asked."""

    outcome: Outcome
    attempt: Attempt
    upload_bits: int
    epochs_asked: int
    packets: Packets
    given_time: Attempt | None
    """How a dropout ends without a deadline."""
    packets_given_time: Packets
    saved: dict[Change, bool]
    """Empty unless it dropped out."""
    moments: pd.DataFrame
    """`time_s`, `snr_db`, `mean_snr_db`, `rate_bps`, `load` and `rain_db`, at even steps."""
    handovers_s: np.ndarray
    cpu_hz: float
    median_cpu_hz: float
    median_snr_db: float
    """The median user's mean SNR when the task began."""


def course_of(run: StoredRun, round_index: int, user: int, **parts: Any) -> Course:
    """Of a user who was asked twice in the round, the first task that dropped out."""
    replay = replay_of(run, **parts)
    row, world = _find(run, replay, round_index, user), replay.world
    groups = scenes.groups(replay, replay.dropouts.index)  # As in the table, so that the two agree.
    task, scene = replay.row(row), scenes.find(replay, next((g for g in groups if row in g), [row]))
    if scene is None:
        raise InputError(f"this task cannot be replayed exactly: {past.why_not_as_stored(run)}")
    sent: list[Packets] = []
    attempt = replay.play(scene, on_packets=lambda packets, _: sent.append(packets))[row]

    later: list[Packets] = []
    given_time, saved = None, {}
    if task.outcome in CAUSES:
        given_time = replay.given_time(
            scene, patience_s(replay, scene), on_packets=lambda packets, _: later.append(packets)
        )[row]
        for change in changes_for(run.scenario):
            cells = answer(replay, scene.watching([row]) if change.is_own else scene, [change])
            saved[change] = cells[change.column][row]

    start_s, had_s = attempt.start_s, attempt.end_s - attempt.start_s
    ends_s = (task.deadline_s, given_time.end_s - start_s if given_time else had_s)
    span_s = 1.04 * max(had_s, 1e-3, *(min(s, _MOST_OVERTIME * had_s) for s in ends_s))
    everyone = np.arange(len(world.users))
    snr = world.channel.slow_snr(everyone, np.full(everyone.size, start_s))
    handovers_s = world.channel.handovers(np.array([user]), start_s, start_s + span_s)[0]
    return Course(
        outcome=Outcome(task.outcome),
        attempt=attempt,
        upload_bits=task.upload_bits,
        epochs_asked=task.epochs,
        packets=_own(sent, attempt),
        given_time=given_time,
        packets_given_time=_own(later, given_time or attempt),
        saved=saved,
        moments=_moments(world, user, start_s, span_s),
        handovers_s=handovers_s - start_s,
        cpu_hz=world.users.cpu_hz[user],
        median_cpu_hz=float(np.median(world.users.cpu_hz)),
        median_snr_db=float(np.median(decibels(snr))),
    )


def _find(run: StoredRun, replay: Replay, round_index: int, user: int) -> int:
    for name, value in {"round": round_index, "user": user}.items():
        if isinstance(value, bool) or not isinstance(value, int | np.integer):
            raise InputError(f"{name} should be a whole number, not {value!r}")
    if not 0 <= round_index < len(run.rounds):
        raise InputError(
            f"there is no round {round_index}; the run has rounds 0 to {len(run.rounds) - 1}"
        )
    tasks = replay.tasks[(replay.tasks["round"] == round_index) & (replay.tasks.kind == "update")]
    dropped = tasks.outcome.isin(CAUSES)
    if not (is_its := tasks.user == user).any():
        users = sorted(set(tasks.user[dropped]))
        named = ", ".join(map(str, users[:_USERS_NAMED])) + ", ..." * (len(users) > _USERS_NAMED)
        hint = f"these dropped out of it: {named}" if users else "nobody dropped out of it"
        raise InputError(f"user {user} had no task in round {round_index}; {hint}")
    row = int(dropped[is_its].idxmax())
    if tasks.outcome[row] == Outcome.RUN_ENDED:
        raise InputError(f"user {user} was still at work on round {round_index} when the run ended")
    return row


def _own(batches: list[Packets], attempt: Attempt) -> Packets:
    packets = Packets.joined(batches)
    until_s = math.nextafter(attempt.end_s, math.inf)
    is_then = (attempt.start_s <= packets.time_s) & (packets.time_s <= until_s)
    packets = packets[(packets.user == attempt.user) & is_then]
    packets = packets[np.argsort(packets.time_s, kind="stable")]
    return Packets(packets.time_s - attempt.start_s, packets.user, packets.size_bits, packets.lost)


def _moments(world: World, user: int, start_s: float, span_s: float) -> pd.DataFrame:
    since_s = np.linspace(0, span_s, _MOMENTS)
    times_s, channel = start_s + since_s, world.channel
    columns = {
        "time_s": since_s,
        "snr_db": decibels(channel.snr(user, times_s)),
        "mean_snr_db": decibels(channel.slow_snr(user, times_s)),
        "rate_bps": world.link.rate_bps(world.link.state(user, times_s)),
        "load": world.traffic.load(user, times_s),
        "rain_db": channel.rain_db(user, times_s),
    }
    return pd.DataFrame(columns)
