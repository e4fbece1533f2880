"""How the time and memory of haps_10k grow with the users and the rounds.

    python benchmarks/growth.py [--users 1000 10000]

Each row is one whole command, with every table and the report. The largest writes 1.5 GB.
"""

import argparse

from timing import measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--users", type=int, nargs="+", default=[1000, 10_000, 100_000])
    counts = parser.parse_args().users
    print(f"{'users':>10}{'rounds':>10}{'seconds':>10}{'peak GB':>10}")
    for users, rounds in [(counts[0], 300), *((count, 30) for count in counts)]:
        values = ("--set", f"users.count={users}", "--set", f"training.rounds={rounds}")
        seconds, peak_gb = measure("run", "haps_10k", *values)
        print(f"{users:>10,}{rounds:>10}{seconds:>10.1f}{peak_gb:>10.2f}", flush=True)


if __name__ == "__main__":
    main()
