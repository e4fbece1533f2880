"""Packets a second of 200 sources on lossy links, in hapsfl and in ns.py.

    python benchmarks/network.py

hapsfl runs the background traffic of haps_200: varying load and sizes, fading, an error rate and a
loss for each packet, and the estimates of volume and burstiness. ns.py gets the same users with
their mean rates and losses, as Poisson sources through a port and a wire to a sink. It simulates
less time, as only the rate counts. They take turns: hapsfl on one core, hapsfl on all, and ns.py,
which can use only one. Making the world and loading the compiled loops count for nobody.
"""

import argparse
import random
import time
from functools import partial
from importlib.metadata import version
from math import log
from statistics import median

import numpy as np
import simpy
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.port import Port
from ns.port.wire import Wire
from timing import positive, ratio

import scenarios
from fl.training.machine import usable_cores
from netsim import Network, World

HAPSFL_S, NS_PY_S = 1200.0, 20.0


def hapsfl(world: World) -> tuple[float, np.ndarray]:
    """Packets a second, and each user's offered and received packets a simulated second."""
    totals = np.zeros((2, len(world.users)))

    def count(bins) -> None:
        totals[:] += bins.packets_offered.sum(axis=0), bins.packets_received.sum(axis=0)

    start = time.perf_counter()
    network = Network(world, on_bins=count)
    while network.now_s < HAPSFL_S:
        network.idle(10)
        network.observe()
    return totals[0].sum() / (time.perf_counter() - start), totals / network.now_s


def ns_py(world: World, per_s: np.ndarray) -> float:
    traffic, everyone = world.settings.traffic, np.arange(len(world.users))
    rates_bps = world.recent_uplink_bps(everyone, 1.0)
    size = partial(random.lognormvariate, log(traffic.size_median_bits / 8), traffic.size_sigma)
    start = time.perf_counter()
    env = simpy.Environment()
    sink, sources = PacketSink(env, rec_waits=False), []
    links = np.stack([*per_s, rates_bps, world.channel.delay_s], axis=1).tolist()
    for user, (offered, received, rate_bps, delay_s) in enumerate(links):
        gap = partial(random.expovariate, offered)
        source = DistPacketGenerator(env, user, gap, size, flow_id=user)
        port = Port(env, rate_bps)
        loss = 1 - received / offered
        wire = Wire(env, lambda delay_s=delay_s: delay_s, lambda packet_id, loss=loss: loss)
        source.out, port.out, wire.out = port, wire, sink
        sources.append(source)
    env.run(NS_PY_S)
    return sum(source.packets_sent for source in sources) / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--turns", type=positive, default=5)
    turns, scenario = parser.parse_args().turns, scenarios.load("haps_200")
    ours, theirs = {threads: [] for threads in (1, usable_cores())}, []
    _, per_s = hapsfl(world := World(scenario))
    for _ in range(turns):
        for threads, speeds in ours.items():
            speed, found = hapsfl(World(scenario, threads=threads))
            if not np.array_equal(found, per_s):
                raise SystemExit(f"{threads} threads counted other packets")
            speeds.append(speed)
        theirs.append(ns_py(world, per_s))
    print(f"{'':<18}{'packets a second':>18}  over ns.py's")
    print(f"{'ns.py ' + version('ns.py'):<18}{median(theirs):>18,.0f}")
    for threads, speeds in ours.items():
        name = f"hapsfl, {threads} core{'s' * (threads > 1)}"
        print(f"{name:<18}{median(speeds):>18,.0f}  {ratio(speeds, theirs, digits=0)}")


if __name__ == "__main__":
    main()
