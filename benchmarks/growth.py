"""How the time and memory of haps_10k grow with the users and the rounds.

    python benchmarks/growth.py [--users 10000 100000]

Each row is one whole command with its report, but without traffic.csv and selection.csv. The first
two differ only in their rounds. A million users take minutes, and several GB.
"""

import argparse

from timing import Measured, measure

LARGE_TABLES_OFF = {"export.traffic": "false", "export.selection": "false"}


def run(users: int, rounds: int) -> Measured:
    values = LARGE_TABLES_OFF | {"users.count": users, "training.rounds": rounds}
    assignments = (f"--set={key}={value}" for key, value in values.items())
    return measure("run", "haps_10k", *assignments, exact=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--users", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    counts = parser.parse_args().users
    run(3000, 1)  # Numba compiles its loops in the first run after an installation.
    print(f"{'users':>10}{'rounds':>10}{'seconds':>10}{'peak GB':>10}")
    for users, rounds in [(1000, 30), (1000, 300), *((count, 3) for count in counts)]:
        seconds, _, peak_gb, _ = run(users, rounds)
        print(f"{users:>10,}{rounds:>10}{seconds:>10.1f}{peak_gb:>10.2f}", flush=True)


if __name__ == "__main__":
    main()
