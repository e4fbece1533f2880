"""`hapsfl study`."""

from typing import Annotated

import typer

from hapsfl.cli.options import Device, Force, Name, NoTrain, Out, Set, Workers, changed_values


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

    plan = load_study(name, changed_values(assignments, no_train))
    from hapsfl.cli.cores import shared_drawing
    from hapsfl.cli.study_summary import run_and_summarise

    with shared_drawing(workers):
        run_and_summarise(plan, out, workers, scheduler, device, force)
