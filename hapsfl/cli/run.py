"""`hapsfl run`."""

import gc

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
    from fl.training.machine import default_workers
    from hapsfl.cli.cores import head_start, shared_drawing

    # Counted now, before the workers take of the free memory that the count goes by.
    workers = default_workers(device) if workers is None else workers
    with shared_drawing(workers), head_start(scenario, workers):
        from hapsfl.cli.terminal import showing_progress
        from scenarios.runs import runner

        # Taking the libraries apart at the exit would cost half a second. A user's parts are
        # loaded later, so their open files are still flushed then.
        gc.freeze()
        with showing_progress() as progress:
            result = runner.run(
                scenario,
                out,
                workers=workers,
                device=device,
                force=force,
                progress=progress,
                save_every_s=runner.SAVE_EVERY_S,
            )
    print(result.summary())
