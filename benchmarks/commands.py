"""Seconds and memory of whole commands, start-up included.

python benchmarks/commands.py
"""

from statistics import median

from timing import measure

#: Each command, its exit status, and how many runs its median is taken over.
COMMANDS = (
    ("--help", 0, 5),
    ("list", 0, 5),
    ("show haps_200", 0, 5),
    ("run haps_200 --set round.dedline_s=6", 2, 5),
    ("run smoke", 0, 1),
    ("run haps_200", 0, 1),
)


def main() -> None:
    print(f"{'command':<40}{'seconds':>10}{'peak GB':>10}")
    for command, status, turns in COMMANDS:
        runs = [measure(*command.split(), status=status) for _ in range(turns)]
        seconds, peak_gb = map(median, zip(*runs, strict=True))
        print(f"{command:<40}{seconds:>10.2f}{peak_gb:>10.2f}", flush=True)


if __name__ == "__main__":
    main()
