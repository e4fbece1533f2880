"""Whole rounds of 20,000 users with no training, in turns with the first release.

    python benchmarks/rounds.py [--users 20000] [--rounds 7] [--turns 2] [--window 60]

It runs haps_10k into a folder, with every table that is on by default and no report. A round is
timed with its selection, tasks, background packets, rows and checkpoint. Seven rounds span three
of the periods in which background packets are drawn. The run is all that and the warm-up.
"""

import argparse
import json
import statistics
import sys
import time

from release import RELEASE, TODAY, checkout, printed
from timing import positive, ratio

import scenarios


def play(users: int, rounds: int, window_s: float | None) -> dict[str, float]:
    values = {"users.count": users, "training.rounds": rounds, "export.report": False}
    scenario = scenarios.load(
        "haps_10k", values | ({"traffic.window_s": window_s} if window_s else {})
    )
    clocks = {}

    def note(task: str, done: int, total: int | None) -> None:
        if task == "Rounds":
            clocks[done] = time.perf_counter(), time.process_time()

    start = time.perf_counter()
    run = scenarios.run(scenario, "run", progress=note)
    run_s = time.perf_counter() - start
    round_s, cpu_s = (
        (last - first) / rounds for first, last in zip(clocks[0], clocks[rounds], strict=True)
    )
    return {
        "a round, s": round_s,
        "a round, CPU s": cpu_s,
        "the run, s": run_s,
        "tasks": len(run.clients),
        "arrived": int((run.clients.outcome == "delivered").sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--users", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--turns", type=positive, default=2)
    parser.add_argument("--window", type=float, help="seconds of warm-up, in place of the preset's")
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(json.dumps(play(options.users, options.rounds, options.window)))
        return

    printed(TODAY, __file__, "--one", "--users=2000", "--rounds=1")  # Compile the kernels.
    turns = [
        [
            json.loads(printed(code, __file__, "--one", *sys.argv[1:]))
            for code in (checkout(), TODAY)
        ]
        for _ in range(options.turns)
    ]
    print(f"{f'{options.users:,} users':<16}{RELEASE:>9}{'today':>9}  ratio")
    for name in turns[0][0]:
        sides = [[turn[side][name] for turn in turns] for side in (0, 1)]
        then, now = map(statistics.median, sides)
        if name.endswith(" s"):
            print(f"{name:<16}{then:>9.2f}{now:>9.2f}  {ratio(*sides, digits=1)}")
        else:
            print(f"{name:<16}{then:>9,.0f}{now:>9,.0f}")


if __name__ == "__main__":
    main()
