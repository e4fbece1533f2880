"""Which cell serves each user: the strongest at first, and then by event A3 of TS 38.331."""

from dataclasses import dataclass

import numpy as np

from netsim.world.channel.settings import HandoverSettings
from netsim.world.steps import STEP_S, STEPS, STEPS_PER_S, Steps, Still, Tables, step_of

#: The time between two measurements for which the standard defines its filter.
_FILTER_PERIOD_S = 0.2
_NAMES = ("before", "after", "switch_s", "resume_s", "covered")


@dataclass(frozen=True)
class Attachment:
    """All users' state at one step. The first two fields are (users, cells)."""

    filtered_db: np.ndarray
    since_s: np.ndarray
    """When each cell began to meet the entry condition; infinite if it does not."""
    before: np.ndarray
    after: np.ndarray
    """The cells before and after the last or pending handover. If not `covered`, the strongest."""
    switch_s: np.ndarray
    resume_s: np.ndarray
    """The start and the end of that handover's interruption."""
    covered: np.ndarray


def attach(
    settings: HandoverSettings,
    times_s: np.ndarray,
    snr_db: np.ndarray,
    visible: np.ndarray,
    last: Attachment | None,
) -> tuple[Tables, Attachment]:
    """The states at consecutive steps, from the (steps, users, cells) measurements in them."""
    state, states = last or _detached(snr_db[0]), []
    for time_s, measured_db, is_visible in zip(times_s, snr_db, visible, strict=True):
        state = _step(settings, state, time_s, measured_db, is_visible)
        states.append([getattr(state, name) for name in _NAMES])
    return dict(zip(_NAMES, map(np.array, zip(*states, strict=True)), strict=True)), state


def list_handovers(
    states: Steps | Still, users: np.ndarray, start_s: float, end_s: float
) -> list[np.ndarray]:
    """The time, user, old cell and new cell of each one in those states, by time and by user."""
    found = [[np.empty(0), *np.empty((3, 0), int)]]
    first, last = step_of(start_s), step_of(end_s)
    for step in range(first, last + 1, STEPS) if isinstance(states, Steps) else ():
        steps = np.arange(step, min(step + STEPS, last + 1))[:, None]
        time_s, old, new = states.at(["switch_s", "before", "after"], users, steps / STEPS_PER_S)
        is_now = step_of(time_s.clip(-1, end_s + 1)) == steps
        at = np.nonzero(is_now & (start_s <= time_s) & (time_s < end_s))
        found.append([time_s[at], users[at[1]], old[at], new[at]])
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    return [column[np.lexsort(columns[1::-1])] for column in columns]


def _detached(snr_db: np.ndarray) -> Attachment:
    cell, never = np.zeros(len(snr_db), int), np.full(len(snr_db), -np.inf)
    return Attachment(snr_db, np.full(snr_db.shape, np.inf), cell, cell, never, never, cell > 0)


def _step(
    settings: HandoverSettings,
    last: Attachment,
    time_s: float,
    measured_db: np.ndarray,
    visible: np.ndarray,
) -> Attachment:
    memory = (1 - 2 ** (-settings.filter_k / 4)) ** (STEP_S / _FILTER_PERIOD_S)
    filtered_db = measured_db + memory * (last.filtered_db - measured_db)
    if settings.min_snr_db is not None:
        visible = visible & (filtered_db >= settings.min_snr_db)
    strength_db = np.where(visible, filtered_db, -np.inf)
    covered = np.asarray(visible.any(axis=1))
    stays = covered & last.covered

    own_db = strength_db[np.arange(covered.size), last.after]
    margin_db = settings.hysteresis_db + settings.offset_db
    is_free = stays & (last.resume_s <= time_s)
    has_entered = (strength_db > (own_db + margin_db)[:, None]) & is_free[:, None]
    since_s = np.where(has_entered, np.minimum(last.since_s, time_s), np.inf)
    # A user whose cell has ceased to cover it does not wait for the time to trigger.
    due_s = np.maximum(since_s + np.where(own_db > -np.inf, settings.trigger_s, 0)[:, None], time_s)
    report_s = due_s.min(axis=1)

    before, after, switch_s, resume_s = (getattr(last, name).copy() for name in _NAMES[:4])
    if (go := np.flatnonzero(report_s < time_s + STEP_S - 1e-9)).size:
        reported_db = np.where(due_s[go] == report_s[go, None], strength_db[go], -np.inf)
        before[go], after[go] = after[go], reported_db.argmax(axis=1)
        switch_s[go] = report_s[go] + settings.preparation_s
        resume_s[go] = switch_s[go] + settings.interruption_s
        since_s[go] = np.inf
    if (new := np.flatnonzero(~stays)).size:
        heard_db = np.where(covered[new, None], strength_db[new], filtered_db[new])
        before[new] = after[new] = heard_db.argmax(axis=1)
        switch_s[new] = resume_s[new] = -np.inf
    return Attachment(filtered_db, since_s, before, after, switch_s, resume_s, covered)
