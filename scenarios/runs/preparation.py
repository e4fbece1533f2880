"""All that is read and checked before a run writes its first byte."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fl.data.catalog import Shape
from fl.data.dataset import Dataset, load_dataset, shape_of
from fl.data.given import Data
from fl.data.partition import count_users
from fl.data.settings import DataSettings
from fl.federation import Federation
from fl.selection.registry import needs_losses
from fl.selection.selector import traffic_score
from netsim.clock.network import Network
from netsim.errors import InputError
from netsim.world.devices import CNN_CYCLES
from netsim.world.world import World
from scenarios.config.limits import check_size
from scenarios.config.schema import Scenario
from scenarios.runs.inputs import input_hashes
from scenarios.runs.progress import Progress
from scenarios.runs.worlds import Worlds

#: The scenario key that each keyword of `run` sets.
PART_KEYS = {
    "policy": "selection.policy",
    "aggregator": "server.aggregator",
    "local": "training.local",
    "codec": "compression.method",
    "channel": "channel.model",
    "allocator": "access.allocator",
    "model": "training.model",
    "loss": "training.loss",
}
#: The keys of `[data]` that only share a data set out.
_SHARING_KEYS = {
    *("partition", "coupling", "samples_per_user", "validation_share"),
    *("alpha_min", "alpha_max", "quantity_alpha", "shards_per_user"),
}


@dataclass(frozen=True)
class Prepared:
    """A scenario with its files read."""

    scenario: Scenario
    """With as many users as the data has clients, if it has any."""
    world: World
    labelling_world: World
    """The one by whose warm-up labels are dealt: as a rule, the same."""
    dataset: Dataset | None
    shape: Shape
    inputs: dict[str, str]
    """The hash of each input, by its key."""

    def federation(
        self, workers: int = 1, device: str = "cpu", progress: Progress | None = None
    ) -> Federation:
        """Make the model and start the workers, which are the last things that can be wrong."""
        scenario = self.scenario
        federation = Federation(
            scenario,
            self.dataset,
            users=scenario.users.count,
            seed=scenario.seed,
            platforms=scenario.platforms.count,
            shape=self.shape,
            workers=workers,
            device=device,
            progress=progress,
        )
        try:
            samples = int(np.median(federation.samples))
            check_size(scenario, self.world_for(federation), samples, federation.upload_bits)
        except InputError:
            federation.close()
            raise
        return federation

    def world_for(self, federation: Federation) -> World:
        """The world, with devices that take as long as this model's operations need."""
        return self.world.with_cycles(self._cycles_per_sample(federation))

    def skew_ranking(self, network: Network) -> np.ndarray:
        """The score that `data.coupling` ties label skew to. `network` has just warmed up."""
        coupling, world = self.scenario.data.coupling, self.labelling_world
        if coupling != "measured":
            return world.users.uniformity if coupling == "latent" else np.zeros(len(world.users))
        seen = (network if world is self.world else Network(world)).observe()
        return traffic_score(self.scenario.labelling().selection, seen)

    def describe(self, federation: Federation) -> dict[str, Any]:
        """What the manifest tells of the inputs and the model."""
        return {
            **self.describe_data(),
            "users_from_data": bool(self.shape.clients and not self.scenario.data.partition),
            "inputs": self.inputs,
            "model_parameters": federation.layout.size,
            "download_bits": federation.download_bits,
            "upload_bits": federation.upload_bits,
            "loss": federation.loss_name,
            "cycles_per_sample": self._cycles_per_sample(federation),
        }

    def describe_data(self) -> dict[str, Any]:
        """The manifest's account of the data really used."""
        dataset = self.dataset
        return {
            "dataset": dataset and dataset.name,
            "dataset_origin": dataset and dataset.origin,
            "dataset_is_stand_in": bool(dataset and dataset.stand_in),
        }

    def _cycles_per_sample(self, federation: Federation) -> float:
        given = self.scenario.devices.cycles_per_sample
        return CNN_CYCLES * federation.layout.relative_cost if given is None else given


class Shelf(Worlds):
    """Worlds, and the data set that was used last, which is then not looked for on disk again."""

    def __init__(self) -> None:
        super().__init__()
        self._last: tuple[dict[str, Any], Dataset] | None = None

    def dataset(self, settings: DataSettings, progress: Progress | None = None) -> Dataset:
        last, key = self._last, settings.model_dump(exclude=_SHARING_KEYS)
        if last is None or last[0] != key:
            last = self._last = key, load_dataset(settings, progress)
        return last[1]


def with_parts(scenario: Scenario, data: Data | None = None, **parts: Any) -> Scenario:
    """The scenario as it is stored when it is run with these keywords of `run`."""
    if not (data is None or isinstance(data, Data)):
        raise InputError(f"data should be a hapsfl.Data(train, test), not a {type(data).__name__}")
    changes = {PART_KEYS[name]: part for name, part in parts.items() if part is not None}
    scenario = scenario.with_values(changes) if changes else scenario
    if data is None or scenario.data.name == "given":
        return scenario
    files = dict.fromkeys(("data.path", "data.image_size"))
    return scenario.with_values(files | {"data.name": "given", "name": f"{scenario.name}-own-data"})


def prepare(
    scenario: Scenario,
    progress: Progress | None = None,
    *,
    data: Data | None = None,
    worlds: Worlds | None = None,
) -> Prepared:
    """Read and check the scenario's files, the cheapest first."""
    inputs, trains = input_hashes(scenario), scenario.training.enabled
    if needs_losses(scenario.selection) and not trains:  # This also loads and checks the policy.
        raise InputError(
            f"selection.policy = {scenario.selection.policy} needs the clients' losses, "
            "so it cannot run with --no-train (training.enabled = false)"
        )
    dataset, load = None, worlds.dataset if isinstance(worlds, Shelf) else load_dataset
    if data or scenario.data.name in ("custom", "given"):
        # Its clients set the users, and their sizes the times.
        dataset = data.dataset if data else load(scenario.data, progress)
        users = count_users(scenario.data, dataset.shape, scenario.users.count)
        scenario = _with_users(scenario, users)

    world = labelling = worlds.get(scenario, inputs) if worlds else World(scenario)
    check_size(scenario, world, scenario.data.samples_per_user or 0)
    if scenario.labels_from:
        other = scenario.labelling()
        labelling = worlds.get(other, input_hashes(other)) if worlds else World(other)
    dataset = dataset or (load(scenario.data, progress) if trains else None)
    if dataset:
        inputs["data" if trains else "data.path"] = dataset.fingerprint
    shape = dataset.shape if dataset else shape_of(scenario.data)
    return Prepared(scenario, world, labelling, dataset if trains else None, shape, inputs)


def _with_users(scenario: Scenario, users: int) -> Scenario:
    try:
        return scenario.with_settled({"users.count": users})
    except InputError as error:
        raise InputError(f"the data has {users} clients, and with so many users {error}") from None
