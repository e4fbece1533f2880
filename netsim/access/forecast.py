"""What competition is expected to leave of each user's rate, from mean SNRs alone."""

import numpy as np

from netsim.access.uplink import Uplink
from netsim.radio import nr
from netsim.radio.budget import decibels
from netsim.records import Task
from netsim.world.world import World

_STEPS = 32
#: A link that carries nothing is taken to carry this, which keeps expected times finite.
_LEAST_BPS = 1e-6


class Forecast:
    """For some users at one moment, under even shares, whatever the allocator."""

    def __init__(self, world: World, uplink: Uplink, users: np.ndarray, time_s: float) -> None:
        self._world, self._uplink, self._users, self._time_s = world, uplink, users, time_s
        now_s = np.full(users.size, time_s)
        serving = world.channel.serving(users, now_s)
        self._cells, self._covered = np.maximum(serving, 0), serving >= 0
        self._snr = world.channel.slow_snr(users, now_s)
        self._clean_efficiency = self._efficiency(self._snr)
        self._power_per_hz = uplink.power_per_hz(users, now_s)
        self._background_inr = uplink.background_inr(time_s)[self._cells]
        self._c_over_n0_hz = uplink.c_over_n0_hz(self._snr, self._background_inr)

    def chance(self, cohort: int) -> float:
        """That another user is in a random cohort which holds this one."""
        return min(max(cohort - 1, 0) / max(int(self._covered.sum()) - 1, 1), 1)

    def factor(self, sending: np.ndarray | float = 1.0) -> np.ndarray:
        """Each user's rate as a sender, over its rate in a clean band of `link.bandwidth_hz`.

        `sending` is the chance that each of the others is sending too.
        """
        uplink, users, cells, time_s = self._uplink, self._users, self._cells, self._time_s
        sending = sending * self._covered
        senders = 1 + np.bincount(cells, sending)[cells] - sending
        inr, hz = self._background_inr, uplink.even_hz(senders, self._c_over_n0_hz)
        if uplink.interferes:
            power = sending * uplink.power_at(self._power_per_hz, hz)
            caused = uplink.inr(users, cells, power[:, None], np.array([time_s]), fading=False)
            inr = inr + caused[cells, 0]
            hz = uplink.even_hz(senders, uplink.c_over_n0_hz(self._snr, inr))
        sinr = self._snr * uplink.scale(hz, uplink.power_at(self._power_per_hz, hz), inr)
        return hz / uplink.own_hz * self._efficiency(sinr) / self._clean_efficiency

    def cohort_bps(
        self, cohort: int, ready_s: np.ndarray, task: Task, clean_bps: np.ndarray
    ) -> np.ndarray:
        """Each user's mean rate over an upload that begins at `ready_s`.

        The mean random cohort is played as a fluid, at most until the deadline.
        """
        chance, bits = self.chance(cohort), float(task.upload_bits)
        clean_bps = np.maximum(clean_bps, _LEAST_BPS)
        rate_bps = clean_bps * self.factor(chance)
        last_s = np.quantile(ready_s, 0.95) + np.median(bits / rate_bps)
        if ready_s.min() < task.deadline_s:
            last_s = min(last_s, task.deadline_s)
        edges_s, step_s = np.linspace(ready_s.min(), last_s, _STEPS + 1, retstep=True)
        left, spent_s = np.full(ready_s.size, bits), np.zeros(ready_s.size)
        for end_s in edges_s[1:]:
            room_s = (end_s - ready_s).clip(0, step_s)
            sending = chance * np.minimum(room_s, left / rate_bps) / step_s
            rate_bps = clean_bps * self.factor(sending)
            span_s = np.minimum(room_s, left / rate_bps)
            left, spent_s = np.maximum(left - span_s * rate_bps, 0), spent_s + span_s
        return bits / (spent_s + left / rate_bps)

    def _efficiency(self, sinr: np.ndarray) -> np.ndarray:
        link = self._world.settings.link
        if link.model == "nr":
            return nr.EFFICIENCY[nr.choose_mcs(decibels(sinr) - link.margin_db)]
        return np.log1p(sinr)
