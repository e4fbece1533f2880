"""How the CPU time of a round grows with the clients who share the air.

    python benchmarks/senders.py [--senders 80 800] [--turns 5]

Every user is asked. The band either grows with the senders, so that the round stays alike, or stays
as it is, so that the deadline cuts off more of them. Background packets are not timed.
"""

import argparse
import statistics
import time

import scenarios
from netsim import Network, Task, World

CASES = {
    "processor sharing": ("haps_200", {"link.shared_bandwidth_hz": 7e6}),
    "scarce": ("haps_200_scarce", {}),
    "beams": ("haps_200_beams", {}),
}
MODEL_BITS, USUAL_SENDERS = 976_192, 80


def round_s(preset: str, values: dict, senders: int, band_grows: bool) -> float:
    scenario = scenarios.load(preset, {**values, "users.count": senders})
    if band_grows:
        band_hz = scenario.link.shared_bandwidth_hz * senders / USUAL_SENDERS
        scenario = scenario.with_values({"link.shared_bandwidth_hz": band_hz})
    network = Network(World(scenario), start_s=0.0, metered=False)
    sizes = {"download_bits": MODEL_BITS, "upload_bits": MODEL_BITS}
    task = Task(round=0, deadline_s=scenario.round.deadline_s, epochs=4, **sizes)
    start = time.process_time()
    network.dispatch(task, range(senders), [250] * senders)
    network.wait()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--senders", type=int, nargs="+", default=[80, 800])
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    print(f"{'':<32}" + "".join(f"{count:>9,}" for count in options.senders) + f"{'ratio':>9}")
    for name, case in CASES.items():
        for band_grows in (True, False):
            # The sizes take turns, so that a change in the machine's load meets them alike.
            turns = [
                [round_s(*case, count, band_grows) for count in options.senders]
                for _ in range(options.turns)
            ]
            seconds = [statistics.median(times) for times in zip(*turns, strict=True)]
            label = f"{name}, band {'grows' if band_grows else 'fixed'}"
            cells = "".join(f"{value:>9.2f}" for value in seconds)
            print(f"{label:<32}{cells}{seconds[-1] / seconds[0]:>9.1f}", flush=True)


if __name__ == "__main__":
    main()
