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
    from hapsfl.cli.run_summary import run_and_summarise

    run_and_summarise(scenario, out, workers, device, force)
