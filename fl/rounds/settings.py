"""The settings of all the learning, and the combinations that make no sense."""

from typing import Self

from pydantic import Field, model_validator

from fl.aggregation.compression import CompressionSettings
from fl.aggregation.server import ServerSettings
from fl.data.settings import DataSettings
from fl.rounds.schedule import RoundSettings
from fl.selection.registry import SelectionSettings
from fl.training.settings import TrainingSettings
from netsim.settings import Settings


class FederationSettings(Settings):
    """Each part's own settings."""

    round: RoundSettings = Field(default_factory=RoundSettings)
    selection: SelectionSettings = Field(default_factory=SelectionSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    training: TrainingSettings = Field(default_factory=TrainingSettings)
    compression: CompressionSettings = Field(default_factory=CompressionSettings)
    server: ServerSettings = Field(default_factory=ServerSettings)

    @model_validator(mode="after")
    def _check_round_rules(self) -> Self:
        if self.round.mode == "async" and self.selection.policy == "power_of_choice":
            raise ValueError(
                'selection.policy = "power_of_choice" does not go with round.mode = "async": '
                "its probe makes the round wait"
            )
        if self.round.deadline_quantile and self.selection.policy == "oracle":
            raise ValueError(
                'selection.policy = "oracle" does not go with round.deadline_quantile: '
                "none of its clients is ever late, so the deadline would only shrink"
            )
        if self.round.over_selection > 1 and self.selection.rule == "threshold":
            raise ValueError(
                'round.over_selection does not go with selection.rule = "threshold", '
                "which has no M to exceed"
            )
        return self
