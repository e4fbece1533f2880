"""A scenario: every part's settings together."""

from collections.abc import Mapping
from typing import Any, Self

import tomli_w
from pydantic import Field, model_validator

from fl.rounds.settings import FederationSettings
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
    report: bool = True
    """report.html and its figures. `hapsfl report` can make them later."""


class Labels(Settings):
    """What a scenario is called. Neither key is inherited, and neither changes a result."""

    name: str = Field("scenario", min_length=1)
    """The name of the results' folder. By default, the file's name."""
    description: str = ""
    """A line for `hapsfl list` and the report."""


class Scenario(FederationSettings, WorldSettings, Labels):
    """All that decides a run's results. `scenarios.load` makes one."""

    export: ExportSettings = Field(default_factory=ExportSettings)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with some dotted keys changed, and a name that says so."""
        changes = keys.flatten(type(self), values)
        named = {"name": self.name + keys.suffix(changes)}
        return keys.build(type(self), keys.merge(self.values(), named, changes))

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
        cohort = self.selection.cohort(self.users.count)
        if self.round.mode == "async" and self.round.buffer > cohort:
            raise ValueError(
                f"round.buffer = {self.round.buffer} exceeds the {cohort} clients that "
                "selection.participation keeps at work"
            )
        return self
