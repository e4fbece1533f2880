"""The `hapsfl` command. Each command imports what it needs, so that the quick ones stay quick."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Simulate a high-altitude platform's network and the federated learning over it.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Name = Annotated[str, typer.Argument(metavar="NAME|FILE", help="A preset or a TOML file.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. May be repeated."),
]
Out = Annotated[Path | None, typer.Option(help="The results' folder, by default outputs/<name>.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use, by default one a core.")]
Device = Annotated[str, typer.Option(help="The torch device to train on.")]
NoTrain = Annotated[bool, typer.Option("--no-train", help="Run the network and selection alone.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what hapsfl wrote in the folder.")]
Column = Annotated[str | None, typer.Option(metavar="NAME|N", help="Its name, or number from 1.")]


def _values(assignments: list[str] | None, no_train: bool = False) -> dict[str, Any]:
    from scenarios.config.keys import parse_assignment

    values = dict(map(parse_assignment, assignments or []))
    return values | {"training.enabled": False} if no_train else values


@app.command()
def run(
    name: Name,
    assignments: Set = None,
    out: Out = None,
    workers: Workers = None,
    device: Device = "cpu",
    no_train: NoTrain = False,
    force: Force = False,
) -> None:
    """Run a scenario, or continue its unfinished run."""
    from scenarios.config.loading import load

    scenario = load(name, _values(assignments, no_train))
    from hapsfl.cli.run import run_and_summarise

    run_and_summarise(scenario, out, workers, device, force)


@app.command()
def study(
    name: Name,
    assignments: Set = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to send the runs to.")
    ] = None,
    device: Device = "cpu",
    no_train: NoTrain = False,
    force: Force = False,
) -> None:
    """Run a sweep over seeds, or the part of it that is not done yet."""
    from scenarios.studies.plan import load_study

    plan = load_study(name, _values(assignments, no_train))
    from hapsfl.cli.study import run_and_summarise

    run_and_summarise(plan, out, workers, scheduler, device, force)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Draw the report of a run or a study again, from its stored files."""
    from scenarios.report import write_report

    print(write_report(folder))


@app.command()
def trace(
    file: Annotated[Path, typer.Argument(help="A capture, or a table.")],
    kind: Annotated[str, typer.Option(help="packets, link, availability or users.")] = "packets",
    bin_s: Annotated[float, typer.Option(help="Length of the bins that are counted.")] = 0.25,
    window_s: Annotated[float | None, typer.Option(help="Use only the last seconds.")] = None,
    time_column: Column = None,
    size_column: Column = None,
    source_column: Column = None,
    rate_column: Column = None,
    start_column: Column = None,
    end_column: Column = None,
    time_unit: Annotated[str | None, typer.Option(help="s, ms, us, ns, min, h or d.")] = None,
    size_unit: Annotated[str | None, typer.Option(help="bytes, bits, kbytes or kbits.")] = None,
    rate_unit: Annotated[str | None, typer.Option(help="Such as Mbit/s or byte/s.")] = None,
    separator: Annotated[str | None, typer.Option(help="A comma, ;, |, tab or space.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or a comma.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
) -> None:
    """Print each source's packets, bytes, volume and burstiness as CSV.

    With --kind, print how another kind of trace is read.
    """
    from hapsfl.cli.trace import print_summary

    columns = {
        "time_column": time_column,
        "size_column": size_column,
        "source_column": source_column,
        "rate_column": rate_column,
        "start_column": start_column,
        "end_column": end_column,
    }
    units = {"time_unit": time_unit, "size_unit": size_unit, "rate_unit": rate_unit}
    marks = {"separator": separator, "decimal": decimal}
    form = {**marks, "date_order": date_order, "encoding": encoding}
    print_summary({"path": file, **columns, **units, **form}, kind, bin_s, window_s)


@app.command("list")
def list_presets() -> None:
    """List the preset scenarios and studies, and the policies."""
    from fl.selection.registry import POLICIES
    from scenarios.config.files import SCENARIO_PRESETS, STUDY_PRESETS, presets, read_toml

    for heading, folder in (("Scenarios", SCENARIO_PRESETS), ("Studies", STUDY_PRESETS)):
        print(heading)
        for name, path in presets(folder).items():
            print(f"  {name:<16} {read_toml(path)['description']}")
    print(f"Policies\n  {', '.join(POLICIES)}")


@app.command()
def show(name: Name, assignments: Set = None) -> None:
    """Print a scenario as TOML, with every key resolved."""
    from scenarios.config.loading import load

    sys.stdout.buffer.write(load(name, _values(assignments)).to_toml().encode())


def main() -> None:
    """Exit with 2 for the user's mistake and 1 for the machine's, each with one message."""
    # All parallel work is by process; idle BLAS threads would only spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path.append(str(Path.cwd()))  # `module:Class` finds a module in the current folder.
    try:
        app()
    except Exception as error:
        from netsim.errors import InputError, RunError

        if not isinstance(error, InputError | RunError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
