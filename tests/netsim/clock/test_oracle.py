"""The array code against a plain simulation with one SimPy event for each packet."""

import math
import random

import numpy as np
import pytest
import simpy
from scipy import stats

from netsim import Network
from netsim.randomness import stream
from tests.worlds import attempts, constant_load, world

USERS = 60
LOSSY = {"users.count": USERS, "channel.extra_loss_db": 8.0}


def snr_at(in_world, user, time_s):
    return float(in_world.channel.snr(user, np.array([time_s]))[0])


def loss_probability(snr, bits):
    x = math.sqrt(snr / 10)
    ber = (3 * math.erfc(x) + 2 * math.erfc(3 * x) - math.erfc(5 * x)) / 8
    return 1 - (1 - ber) ** bits


def background(env, in_world, user, counts, rng):
    """Arrivals at a bounding rate, thinned to u R / L, with u and L held between changes."""
    concentration = 0.9 / (0.1 * 1.0) - 1
    while True:
        load = rng.betavariate(0.1 * concentration, 0.9 * concentration)
        bits, change_s = rng.lognormvariate(math.log(8000), 0.5), env.now + rng.expovariate(2)
        while env.now + (gap_s := rng.expovariate(load * 3.2e6 / bits)) < change_s:
            yield env.timeout(gap_s)
            snr = snr_at(in_world, user, env.now)
            if rng.random() < 250e3 * math.log2(1 + snr) / 3.2e6:
                counts[0, user, int(env.now * 4)] += 1
                counts[1, user, int(env.now * 4)] += rng.random() >= loss_probability(snr, bits)
        yield env.timeout(change_s - env.now)


def test_background_traffic():
    values = {"traffic.window_s": 60.0, "traffic.holding_s": 0.5}
    lossy = world(LOSSY, constant_load(0.1, 1.0), values)
    env, slow = simpy.Environment(), np.zeros((2, USERS, 240), int)
    for user in range(USERS):
        env.process(background(env, lossy, user, slow, random.Random(user)))
    env.run(60)

    seen = []
    network = Network(lossy, on_bins=lambda b: seen.append([b.packets_offered, b.packets_received]))
    measured = network.observe()
    fast = np.concatenate(seen, axis=1).transpose(0, 2, 1)
    for fast_counts, slow_counts in zip(fast, slow, strict=True):
        assert fast_counts.mean() == pytest.approx(slow_counts.mean(), rel=0.06)
        assert stats.ks_2samp(fast_counts.ravel(), slow_counts.ravel()).statistic < 0.03
    assert 1 - fast[1].sum() / fast[0].sum() == pytest.approx(
        1 - slow[1].sum() / slow[0].sum(), rel=0.08
    )
    mean = slow[1].mean(axis=1)
    burstiness = (slow[1].var(axis=1, ddof=1) - mean) / mean**2
    assert measured.burstiness.mean() == pytest.approx(burstiness.mean(), rel=0.15)


def upload(env, in_world, user, packets):
    """Each packet waits for its bits to leave, slot by slot. It uses the client's own draws."""
    rng, slot_s = stream(42, "update", user, 0), 0.005
    rng.standard_normal()  # The compute jitter.
    delay_s, sent, slot = in_world.channel.delay_s[user], 0, -1
    yield env.timeout(delay_s)
    while True:
        missing = 0
        for _ in range(packets):
            bits, time_s = 12_000, env.now
            slot = int(time_s / slot_s) - 1
            while bits > 0:
                slot += 1
                middle_s = (slot + 0.5) * slot_s
                snr = snr_at(in_world, user, middle_s)
                load = in_world.traffic.load(user, np.array([middle_s]))[0]
                rate_bps = max(250e3 * math.log2(1 + snr) * (1 - load), 1e-9)
                room = ((slot + 1) * slot_s - time_s) * rate_bps
                time_s, bits = time_s + min(bits, room) / rate_bps, bits - room
            yield env.timeout(time_s - env.now)
            sent, missing = sent + 1, missing + (rng.random() < loss_probability(snr, 12_000))
        yield env.timeout(delay_s)
        if not (packets := missing):
            return sent, env.now
        yield env.timeout(delay_s)


def test_uploads():
    lossy = world(LOSSY, {"traffic.window_s": 3.0, "link.max_retries": 1000})
    env = simpy.Environment(3.0)
    slow = [env.process(upload(env, lossy, user, 200)) for user in range(USERS)]
    env.run()
    fast = attempts(lossy, [0] * USERS, upload_bits=200 * 12_000)
    assert sum(attempt.packets_lost for attempt in fast) > 500
    assert [attempt.packets_sent for attempt in fast] == [p.value[0] for p in slow]
    assert [attempt.end_s for attempt in fast] == pytest.approx(
        [p.value[1] for p in slow], abs=1e-5
    )
