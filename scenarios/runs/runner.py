"""Running one scenario into one folder."""

from pathlib import Path
from typing import Any

from fl.data.given import Data
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.runs.progress import Progress, default_progress
from scenarios.runs.run import Run
from scenarios.runs.simulation import Simulation, worker_count
from scenarios.runs.worlds import Worlds

__all__ = ["run", "worker_count"]

#: The policy plays the rounds that a kill loses again, to the same bytes.
SAVE_EVERY_S = 5.0


def run(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    policy: Any = None,
    aggregator: Any = None,
    local: Any = None,
    codec: Any = None,
    channel: Any = None,
    allocator: Any = None,
    model: Any = None,
    loss: Any = None,
    data: Data | None = None,
    workers: int | None = None,
    device: str = "cpu",
    force: bool = False,
    progress: Progress | None = None,
    worlds: Worlds | None = None,
    save_every_s: float | None = None,
) -> Run:
    """Run a scenario into the folder `out`, by default `outputs/<name>`.

    `policy` to `loss` replace the scenario's parts, each by a name, a `file.py:Class` or an object,
    and `data` its data set. An unfinished run of the same scenario in the folder is continued, and
    so is a finished one with fewer rounds; else a finished one is returned as it is. Other keys,
    code or data are an error, unless `force` starts afresh; it removes only what hapsfl wrote.

    `workers` is the number of processes that train on the torch `device`. `progress` is called with
    `(task, done, total)`; by default Jupyter shows a bar. Runs that are given the same `worlds`
    share a warm-up. Checkpoints are at least `save_every_s` seconds apart. By default that is 5, or
    0 with a `progress`, so that it finds every round in the folder.
    """
    if save_every_s is None:
        save_every_s = 0.0 if progress else SAVE_EVERY_S
    with (
        default_progress(progress) as shown,
        _ByPolicy(
            scenario,
            out,
            policy=policy,
            aggregator=aggregator,
            local=local,
            codec=codec,
            channel=channel,
            allocator=allocator,
            model=model,
            loss=loss,
            data=data,
            workers=workers,
            device=device,
            force=force,
            progress=shown,
            worlds=worlds,
        ) as simulation,
    ):
        simulation._save_every_s = save_every_s
        while not simulation.finished:
            simulation.step()
    return simulation.run


class _ByPolicy(Simulation):
    """It always has a folder, and takes none that was stepped by hand for its own."""

    _drivers = ("policy",)

    def _folder_for(self, scenario: Scenario, out: str | Path | None) -> Path:
        return storage.default_folder(scenario.name) if out is None else Path(out)
