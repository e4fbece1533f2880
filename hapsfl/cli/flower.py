"""`hapsfl flower`."""

from pathlib import Path
from typing import Annotated

import typer

from hapsfl.cli.options import Force, Set, changed_values


def flower(
    app: Annotated[Path, typer.Argument(metavar="APP_DIR", help="It has the pyproject.toml.")],
    scenario: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="A preset or a TOML file.")
    ] = "haps_200",
    assignments: Set = None,
    run_config: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change the app's run config. May be repeated."),
    ] = None,
    select: Annotated[
        bool, typer.Option("--select", help="Let the scenario's policy choose who trains.")
    ] = False,
    max_wait: Annotated[
        float, typer.Option(help="Simulated seconds that the app may wait for nodes.")
    ] = 3600.0,
    out: Annotated[
        Path | None, typer.Option(help="The results' folder, by default outputs/<app>/<scenario>.")
    ] = None,
    force: Force = False,
) -> None:
    """Run a Flower app, unchanged, over a scenario's network."""
    import hapsfl
    from hapsfl.cli.terminal import showing_progress

    loaded, changes = hapsfl.load(scenario, changed_values(assignments)), _changes(run_config or [])
    try:
        from hapsfl.flower import App
    except ImportError as error:
        hint = "" if error.name == "flwr" else '; pip install "hapsfl[flower]" gets a tested Flower'
        raise hapsfl.InputError(f"{error}{hint}") from error

    ready = App(app, changes, select=select, max_wait_s=max_wait)
    with showing_progress(continues=False) as progress:
        result = ready.run(loaded, out, force=force, progress=progress)
    print(result.summary())


def _changes(texts: list[str]) -> dict[str, object]:
    """As for `flwr run`, one text may hold several pairs: `a=1 b="two words"`."""
    import re

    from hapsfl import InputError

    pair = r"""[^\s=]+=(?:"[^"]*"|'[^']*'|\S+)"""
    for text in texts:
        if not re.fullmatch(rf"\s*{pair}(\s+{pair})*\s*", text):
            raise InputError(f"--run-config {text}: expected KEY=VALUE, as in num-server-rounds=5")
    return changed_values([found for text in texts for found in re.findall(pair, text)])
