"""The settings of all the learning, and the combinations that make no sense."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from fl.aggregation.compression import CompressionSettings
from fl.aggregation.hierarchy import Setups
from fl.aggregation.records import Setup
from fl.aggregation.server import ServerSettings
from fl.data.settings import DataSettings
from fl.rounds.schedule import RoundSettings
from fl.selection.registry import SelectionSettings
from fl.training.records import Layout
from fl.training.settings import TrainingSettings
from netsim.errors import InputError
from netsim.parts import is_reference
from netsim.randomness import stream
from netsim.settings import Settings


class FederationSettings(Settings):
    """Each part's own settings."""

    round: RoundSettings = Field(default_factory=RoundSettings)
    selection: SelectionSettings = Field(default_factory=SelectionSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    training: TrainingSettings = Field(default_factory=TrainingSettings)
    compression: CompressionSettings = Field(default_factory=CompressionSettings)
    server: ServerSettings = Field(default_factory=ServerSettings)

    def setups(self, layout: Layout, samples: np.ndarray, seed: int) -> Setups:
        """What an aggregator or a codec is told, with the random stream of its purpose."""
        return lambda purpose, *indices: Setup(
            samples=samples.copy(),
            shapes={name: layout.shapes[name] for name in layout.trainable_names},
            learning_rate=self.training.learning_rate,
            momentum=self.training.momentum,
            proximal=self.training.proximal,
            rng=stream(seed, purpose, *indices),
        )

    def check_platforms(self, count: int) -> None:
        """Refuse what cannot work on several platforms."""
        several = f"does not go with platforms.count = {count}"
        if count > 1 and self.round.mode == "async":
            raise InputError(f'round.mode = "async" {several}: their rounds run in step')
        if count > 1 and self.server.aggregator in ("mifa", "scaffold"):
            raise InputError(
                f'server.aggregator = "{self.server.aggregator}" {several}: it keeps a mean over '
                "all users, and each platform hears only its own"
            )

    def check_delivery(self, delivery: str) -> None:
        """Refuse what cannot work if parts of an update may be lost."""
        if delivery == "best_effort" and self.server.aggregator == "scaffold":
            raise InputError(
                'server.aggregator = "scaffold" does not go with link.delivery = "best_effort": '
                "each lost packet would leave the server's control wrong for good"
            )

    @model_validator(mode="after")
    def _check_aggregator(self) -> Self:
        aggregator, local = self.server.aggregator, self.training.local
        built_in = not (is_reference(aggregator) or is_reference(local))
        if built_in and (aggregator == "scaffold") != (local == "scaffold"):
            raise ValueError(
                f'server.aggregator = "{aggregator}" does not go with training.local = "{local}": '
                'SCAFFOLD has two halves, so set both keys to "scaffold"'
            )
        if aggregator in ("median", "trimmed_mean") and self.compression.method == "top_k":
            raise ValueError(
                f'server.aggregator = "{aggregator}" does not go with compression.method = '
                '"top_k": the few clients that send a weight would be discarded as outliers'
            )
        if self.server.merge in ("fednova", "mifa", "scaffold"):
            raise ValueError(
                f'server.merge = "{self.server.merge}" does not go with platforms: it needs clients'
            )
        return self

    @model_validator(mode="after")
    def _check_round_rules(self) -> Self:
        if self.round.mode == "async" and self.selection.policy == "power_of_choice":
            raise ValueError(
                'selection.policy = "power_of_choice" does not go with round.mode = "async": '
                "its probe makes the round wait"
            )
        if self.round.mode == "async" and self.selection.policy == "planner":
            raise ValueError(
                'selection.policy = "planner" does not go with round.mode = "async": '
                "it plans a round whose clients start and end together"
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
