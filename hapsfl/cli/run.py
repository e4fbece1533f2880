"""`hapsfl run`."""

from hapsfl.cli.options import Device, Force, Name, NoTrain, Out, Set, Workers, changed_values


def run(
    name: Name,
    assignments: Set = None,
    out: Out = None,
    workers: Workers = None,
    device: Device = "cpu",
    no_train: NoTrain = False,
    force: Force = False,
) -> None:
    """Run a scenario, or continue its run."""
    from scenarios.config.loading import load

    scenario = load(name, changed_values(assignments, no_train))
    from hapsfl.cli.terminal import showing_progress
    from scenarios.runs import runner

    with showing_progress() as progress:
        result = runner.run(
            scenario, out, workers=workers, device=device, force=force, progress=progress
        )
    print(result.summary())
