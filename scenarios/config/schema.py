"""A scenario: every part's settings together."""

from collections.abc import Mapping
from typing import Any, Self

import tomli_w
from pydantic import Field, model_validator

from fl.rounds.settings import FederationSettings
from netsim.errors import InputError
from netsim.parts import Named, Reference, is_reference
from netsim.settings import Settings
from netsim.world.world import WorldSettings
from scenarios.config import keys


class ExportSettings(Settings):
    """Which of the large files are written. None of these changes a result."""

    traffic: bool = True
    """traffic.csv, with a row for each user and bin."""
    selection: bool = True
    """selection.csv, with a row for each user and round."""
    packets: bool = False
    """packets.csv.gz, with a row for each packet."""
    positions: bool = True
    """positions.csv, with a row for each user and second, if anything moves."""
    band: bool = True
    """band.csv, with the use of each beam's band over time, if the band is shared."""
    parquet: bool = False
    """A Parquet copy of each of those tables, and of clients.csv and tasks.csv, once the run is
    finished. hapsfl then reads the copies."""
    report: bool = True
    """report.html and its figures. `hapsfl report` can make them later."""


class Labels(Settings):
    """What a scenario is called. Neither key is inherited, and neither changes a result."""

    name: str = Field("scenario", min_length=1)
    """The name of the results' folder. By default, the file's name."""
    description: str = ""
    """A line for `hapsfl list` and the report."""


class Scenario(FederationSettings, WorldSettings, Labels):
    """All that decides a run's results. `load` makes one."""

    export: ExportSettings = Field(default_factory=ExportSettings)
    labels_from: dict[str, Any] = Field(default_factory=dict)
    """Dotted keys that have these values in the warm-up by which labels are dealt, and only there.
    A study sets them, so that its groups have the same data."""

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with some dotted keys changed, and a name that says so."""
        changes = keys.flatten(type(self), values)
        return keys.build(type(self), keys.changed(self.values(), changes))

    def with_settled(self, values: Mapping[str, Any]) -> Self:
        """A copy with values that follow from its data or its past, under the same name."""
        return self.with_values({**values, "name": self.name, "description": self.description})

    def with_labels_from(self, other: "Scenario") -> Self:
        """A copy whose users get the labels that they have in `other`, under this one's seed."""
        ours, theirs = _ranking_values(self), _ranking_values(other.labelling())
        cleared = [key for key in ours if key not in theirs]
        files = tuple(key.removesuffix("path") for key in cleared if key.endswith(".path"))
        table = {k: "none" for k in cleared if k.endswith(".path") or not k.startswith(files)}
        table |= {key: value for key, value in theirs.items() if ours.get(key) != value}
        table = {} if self.data.coupling == "none" else dict(sorted(table.items()))
        return keys.build(type(self), _without_labels(self) | {keys.LABELS_FROM: table})

    def labelling(self) -> "Scenario":
        """A scenario with the warm-up by which this one's labels are dealt."""
        if not self.labels_from:
            return self
        cleared = {
            key: None
            for key, value in self.labels_from.items()
            if value == "none" and (key.endswith(".path") or keys.options_table(Scenario, key))
        }
        values = keys.merge(_ranking_values(self), self.labels_from | cleared)
        values = {key: value for key, value in values.items() if value is not None}
        return keys.build(Scenario, values | {"seed": self.seed})

    def values(self) -> dict[str, Any]:
        """Every key that has a value, by its dotted name."""
        return keys.flatten(type(self), self.model_dump(mode="json", exclude_none=True))

    def to_toml(self) -> str:
        """A scenario file that depends on no other."""
        return tomli_w.dumps(keys.nest(self.values()))

    @model_validator(mode="after")
    def _check_across_parts(self) -> Self:
        if self.data.coupling == "latent" and self.traffic.trace:
            raise ValueError(
                'data.coupling = "latent" does not go with traffic.trace, '
                "which has no latent parameters"
            )
        self.check_platforms(self.platforms.count)
        self.check_delivery(self.link.delivery)
        cohort = self.selection.cohort(self.users.count)
        if self.round.mode == "async" and self.round.buffer > cohort:
            raise ValueError(
                f"round.buffer = {self.round.buffer} exceeds the {cohort} clients that "
                "selection.participation keeps at work"
            )
        return self

    @model_validator(mode="after")
    def _check_labels_from(self) -> Self:
        for key, value in self.labels_from.items():
            if key == "users.count" or not _ranks_users(key):
                raise ValueError(
                    f"labels_from cannot hold {key}: only keys that change what the HAPS measures "
                    "of the same users"
                )
            if Named.marks(keys.fields(Scenario).get(key, Field())) and is_reference(str(value)):
                self.labels_from[key] = Reference(value)  # So that its code travels with it.
        try:
            self.labelling()
        except InputError as error:
            raise ValueError(f"labels_from: {error}") from None
        return self


def _ranks_users(key: str) -> bool:
    """Whether a key may change the order of users that `data.coupling` goes by."""
    section = key.partition(".")[0]
    in_network = section in WorldSettings.model_fields and section not in ("seed", "devices")
    return in_network or key in ("selection.volume_weight", "selection.normalisation")


def _ranking_values(scenario: Scenario) -> dict[str, Any]:
    return {key: value for key, value in scenario.values().items() if _ranks_users(key)}


def _without_labels(scenario: Scenario) -> dict[str, Any]:
    return {k: v for k, v in scenario.values().items() if not k.startswith(keys.LABELS_FROM)}
