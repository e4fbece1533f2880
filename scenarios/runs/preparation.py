"""All that is read and checked before a run writes its first byte."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fl.data.dataset import Dataset, load_dataset
from fl.federation import Federation
from fl.selection.registry import needs_losses
from netsim.errors import InputError
from netsim.world.world import World
from scenarios.config.limits import check_size
from scenarios.config.schema import Scenario
from scenarios.runs.inputs import input_hashes

#: Told what is being done, how much of it is done, and of how much if that is known.
Progress = Callable[[str, int, int | None], None]


@dataclass(frozen=True)
class Prepared:
    """A scenario with its files read."""

    scenario: Scenario
    world: World
    dataset: Dataset | None
    inputs: dict[str, str]
    """The hash of each input, by its key."""

    def federation(self, workers: int = 1, device: str = "cpu") -> Federation:
        """Make the model and start the workers, which are the last things that can be wrong."""
        scenario = self.scenario
        federation = Federation(
            scenario,
            self.dataset,
            users=scenario.users.count,
            seed=scenario.seed,
            workers=workers,
            device=device,
        )
        try:
            check_size(scenario, self.world, federation.samples, federation.upload_bits)
        except InputError:
            federation.close()
            raise
        return federation

    def describe_data(self) -> dict[str, Any]:
        """The manifest's account of the data really used."""
        dataset = self.dataset
        return {
            "dataset": dataset and dataset.name,
            "dataset_origin": dataset and dataset.origin,
            "dataset_is_stand_in": bool(dataset and dataset.stand_in),
        }


def prepare(scenario: Scenario, progress: Progress | None = None) -> Prepared:
    """Read and check the scenario's files, the cheapest first."""
    inputs = input_hashes(scenario)
    if needs_losses(scenario.selection) and not scenario.training.enabled:
        raise InputError(
            f"selection.policy = {scenario.selection.policy} needs the clients' losses, "
            "so it cannot run with --no-train (training.enabled = false)"
        )
    world = World(scenario)
    check_size(scenario, world, scenario.data.samples_per_user or 0)
    dataset = load_dataset(scenario.data, progress) if scenario.training.enabled else None
    if dataset:
        inputs["data"] = dataset.fingerprint
    elif scenario.data.path:  # Its size still sets the times.
        inputs["data.path"] = load_dataset(scenario.data, progress).fingerprint
    return Prepared(scenario, world, dataset, inputs)
