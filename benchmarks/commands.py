"""Seconds and memory of whole commands, start-up included.

    python benchmarks/commands.py [--turns 3] [--rounds 8] [--finetune-rounds N]

`run smoke` and a short `haps_200` take turns with the first release. Each run is played once
before it is timed, so that the loops are compiled, the images decoded and the features computed.
"""

import argparse
from statistics import median

from release import RELEASE, TODAY, checkout
from timing import Measured, measure, positive, ratio

#: Each command, and its exit status.
QUICK = {"--help": 0, "list": 0, "show haps_200": 0, "run haps_200 --set round.dedline_s=6": 2}
ONE_ROUND = "--set=training.rounds=1", "--set=export.report=false"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--turns", type=positive, default=3)
    parser.add_argument("--rounds", type=positive, default=8, help="of haps_200")
    parser.add_argument("--finetune-rounds", type=positive, help="in place of the preset's")
    options = parser.parse_args()
    print(f"{'command':<48}{'seconds':>9}{'core-s':>9}{'peak GB':>9}  {RELEASE} over today")
    for command, status in QUICK.items():
        show(command, [measure(*command.split(), status=status) for _ in range(options.turns)])
    in_turns(options.turns, "smoke")
    in_turns(options.turns, "haps_200", f"--set=training.rounds={options.rounds}")
    finetune(options.finetune_rounds)


def in_turns(turns: int, preset: str, *changes: str) -> None:
    sides, command = (checkout(), TODAY), ("run", preset, *changes)
    for code in sides:
        measure("run", preset, *ONE_ROUND, code=code)
    runs = [[measure(*command, code=code) for code in sides] for _ in range(turns)]
    then, now = ([turn[side] for turn in runs] for side in (0, 1))
    show(" ".join(command), now, ratio(*([run.seconds for run in side] for side in (then, now))))
    show(f"  in {RELEASE}", then)


def finetune(rounds: int | None) -> None:
    command = ["run", "haps_200_finetune"]
    measure(*command, *ONE_ROUND)
    command += [f"--set=training.rounds={rounds}"] if rounds else []
    show(" ".join(command), [run := measure(*command)])
    print(*(line for line in run.printed.splitlines() if line.startswith("  accuracy")))


def show(name: str, runs: list[Measured], remark: str = "") -> None:
    columns = zip(*((run.seconds, run.core_s, run.peak_gb) for run in runs), strict=True)
    cells = "".join(f"{median(column):>9.2f}" for column in columns)
    print(f"{name:<48}{cells}  {remark}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
