"""The CPU time of a round on a shared band, in turns with the first release.

    python benchmarks/senders.py [--senders 200 400 800] [--turns 2] [--schedulers]

Every user of haps_200 is asked. The band is 7 MHz for each 80 of them, so that the round stays
alike as they grow. The warm-up is not timed. The release has no schedulers, so they stand alone.
"""

import argparse
import json
import statistics
import time

from release import RELEASE, TODAY, checkout, printed
from timing import positive, ratio

import scenarios
from netsim import Network, Task, World

MODEL_BITS, USUAL_SENDERS, USUAL_BAND_HZ = 976_192, 80, 7e6
SCHEDULED = ("haps_200_scarce", "haps_200_beams")


def play(preset: str, senders: int) -> tuple[float, int]:
    """The seconds, and the updates that arrived."""
    usual_hz = scenarios.load(preset).link.shared_bandwidth_hz or USUAL_BAND_HZ
    band_hz = usual_hz * senders / USUAL_SENDERS
    scenario = scenarios.load(preset, {"users.count": senders, "link.shared_bandwidth_hz": band_hz})
    network = Network(World(scenario))
    network.observe()
    sizes = {"download_bits": MODEL_BITS, "upload_bits": MODEL_BITS}
    task = Task(round=0, deadline_s=scenario.round.deadline_s, epochs=4, **sizes)
    start = time.process_time()
    network.dispatch(task, range(senders), [250] * senders)
    attempts = network.wait()
    return time.process_time() - start, sum(attempt.delivered for attempt in attempts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--senders", type=int, nargs="+", default=[200, 400, 800])
    parser.add_argument("--turns", type=positive, default=2)
    parser.add_argument("--schedulers", action="store_true", help="also time the schedulers")
    parser.add_argument("--one", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(json.dumps(play("haps_200", options.one)))
        return

    print(f"{'senders':>8}{RELEASE:>11}{'today':>9}{'ms a sender':>13}{'arrived':>14}  ratio")
    for senders in options.senders:
        turns = [
            [
                json.loads(printed(code, __file__, f"--one={senders}"))
                for code in (checkout(), TODAY)
            ]
            for _ in range(options.turns)
        ]
        then, now = ([turn[side][0] for turn in turns] for side in (0, 1))
        then_s, now_s = statistics.median(then), statistics.median(now)
        arrived = " and ".join(str(count) for _, count in turns[0])
        print(
            f"{senders:>8,}{then_s:>9.2f} s{now_s:>7.2f} s{1e3 * now_s / senders:>13.2f}"
            f"{arrived:>14}  {ratio(then, now, digits=1)}",
            flush=True,
        )
    for preset in SCHEDULED * options.schedulers:
        cells = (f"{senders:,} in {play(preset, senders)[0]:.2f} s" for senders in options.senders)
        print(f"{preset}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
