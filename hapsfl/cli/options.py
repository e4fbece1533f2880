"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

Name = Annotated[str, typer.Argument(metavar="NAME|FILE", help="A preset or a TOML file.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. May be repeated."),
]
Out = Annotated[Path | None, typer.Option(help="The results' folder, by default outputs/<name>.")]
Workers = Annotated[
    int | None, typer.Option(help="Processes to use, by default as the cores and memory allow.")
]
Device = Annotated[str, typer.Option(help="The torch device to train on.")]
NoTrain = Annotated[bool, typer.Option("--no-train", help="Run the network and selection alone.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what hapsfl wrote in the folder.")]


def changed_values(assignments: list[str] | None, no_train: bool = False) -> dict[str, Any]:
    """The scenario keys that `--set` and `--no-train` change."""
    from scenarios.config.keys import parse_assignment

    values = dict(map(parse_assignment, assignments or []))
    return values | {"training.enabled": False} if no_train else values
