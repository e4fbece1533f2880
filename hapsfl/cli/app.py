"""The `hapsfl` command. Each command imports what it needs, so that the quick ones stay quick."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
import typer.core

import hapsfl
from hapsfl.cli.explain import explain
from hapsfl.cli.flower import flower
from hapsfl.cli.keys import keys
from hapsfl.cli.options import Folder, Name, Set, changed_values
from hapsfl.cli.run import run
from hapsfl.cli.study import study
from hapsfl.cli.trace import trace

app = typer.Typer(
    help="Simulate a high-altitude platform's network and the federated learning over it.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# Our help is plain text, whose brackets typer 0.20 would escape for Rich all the same.
typer.core.HAS_RICH = False

for command in (run, study, explain, trace, flower, keys):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hapsfl {hapsfl.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def report(folder: Folder) -> None:
    """Draw the report of a run or a study again, from its stored files."""
    from hapsfl.cli.cores import shared_drawing
    from scenarios.report import write_report

    with shared_drawing():
        print(write_report(folder))


@app.command("list")
def list_presets() -> None:
    """List the preset scenarios and studies, and the built-in parts."""
    from netsim.parts import Named
    from scenarios.config.files import SCENARIO_PRESETS, STUDY_PRESETS, presets, read_toml
    from scenarios.config.keys import fields
    from scenarios.config.schema import Scenario

    for heading, folder in (("Scenarios", SCENARIO_PRESETS), ("Studies", STUDY_PRESETS)):
        print(heading)
        for name, path in presets(folder).items():
            print(f"  {name:<18} {read_toml(path)['description']}")
    print("Policies and other parts (each key also takes your own, as file.py:Class)")
    for key, field in fields(Scenario).items():
        for part in filter(lambda note: isinstance(note, Named), field.metadata):
            print(f"  {key:<18} {', '.join(part.built_in)}")


@app.command()
def show(name: Name, assignments: Set = None) -> None:
    """Print a scenario as TOML, with every key resolved."""
    from scenarios.config.loading import load

    sys.stdout.buffer.write(load(name, changed_values(assignments)).to_toml().encode())


def main() -> None:
    """Exit with 2 for the user's mistake and 1 for the machine's, each with one message."""
    # All parallel work is by process; idle BLAS threads would only spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # At 700, imports and drawing spend long on finding no garbage.
    sys.path.append(str(Path.cwd()))  # `module:Class` finds a module in the current folder.
    try:
        app()
    except Exception as error:
        from netsim.errors import InputError, RunError

        if not isinstance(error, InputError | RunError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
