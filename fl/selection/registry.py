"""The `[selection]` table, and the policy that each name stands for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from fl.selection.attributes import Normalisation
from fl.selection.baselines.fedcs import FedCs, FedCsSettings
from fl.selection.baselines.oort import Oort, OortSettings
from fl.selection.baselines.oracle import Foresight, Oracle
from fl.selection.baselines.power_of_choice import PowerOfChoice, PowerOfChoiceSettings
from fl.selection.baselines.uniform import Uniform
from fl.selection.composite import FIXED_WEIGHTS, Composite, CompositeSettings, Proposed
from fl.selection.custom import Custom
from fl.selection.planner.policy import Planner, PlannerSettings
from fl.selection.policy import Policy
from fl.selection.reliable import Reliable, ReliableSettings
from netsim.errors import InputError
from netsim.parts import Named, Options


@dataclass(frozen=True)
class Truth:
    """What only the oracle is shown."""

    js_divergence: np.ndarray
    foresight: Foresight


_Factory = Callable[["SelectionSettings", int, Truth | None], Policy]


def _fixed(name: str) -> _Factory:
    return lambda settings, users, truth: Composite(settings, FIXED_WEIGHTS[name])


def _oracle(truth: Truth | None) -> Policy:
    if truth is None:
        raise InputError('selection.policy = "oracle" needs the true labels, which only a run has')
    return Oracle(truth.js_divergence, truth.foresight)


POLICIES: dict[str, _Factory] = {
    "proposed": lambda settings, users, truth: Proposed(settings),
    "random": lambda settings, users, truth: Uniform(),
    "equal_weights": lambda settings, users, truth: Composite(settings, settings.equal_weights()),
    **{name: _fixed(name) for name in FIXED_WEIGHTS},
    "oort": lambda settings, users, truth: Oort(settings.oort, users),
    "power_of_choice": lambda settings, users, truth: PowerOfChoice(settings.power_of_choice),
    "fedcs": lambda settings, users, truth: FedCs(settings.fedcs),
    "reliable": lambda settings, users, truth: Reliable(settings.reliable, users),
    "planner": lambda settings, users, truth: Planner(settings.planner, users),
    "oracle": lambda settings, users, truth: _oracle(truth),
}


class SelectionSettings(CompositeSettings):
    """Who is asked to train."""

    policy: Annotated[str, Named(*POLICIES, noun="policy")] = "proposed"
    """A policy's name, or your own as `file.py:Class` or `module:Class`."""
    participation: float = Field(0.4, gt=0, le=1)
    """The share p of users in a round: M = floor(p K), and at least 1."""
    normalisation: Normalisation = "minmax"
    """How volume, burstiness, SNR and CPU speed are brought into [0, 1]."""
    volume_weight: float = Field(0.5, ge=0, le=1)
    """beta_V, the part of volume in the traffic score. Burstiness has the rest."""
    memory: float = Field(0.75, gt=0, lt=1)
    """zeta, the part of the old value in each new learning score."""
    options: Options = Field(default_factory=dict)
    """Keyword arguments for your own policy's class."""
    oort: OortSettings = Field(default_factory=OortSettings)
    power_of_choice: PowerOfChoiceSettings = Field(default_factory=PowerOfChoiceSettings)
    fedcs: FedCsSettings = Field(default_factory=FedCsSettings)
    reliable: ReliableSettings = Field(default_factory=ReliableSettings)
    planner: PlannerSettings = Field(default_factory=PlannerSettings)

    def cohort(self, users: int) -> int:
        """M. The slack keeps 0.29 of 100 users at 29."""
        return max(math.floor(self.participation * users + 1e-9), 1)

    @model_validator(mode="after")
    def _check_rule(self) -> Self:
        if self.rule != "top" and self.policy not in ("proposed", "equal_weights", *FIXED_WEIGHTS):
            raise ValueError(
                f'rule = "{self.rule}" does not go with policy = "{self.policy}", '
                "which has no composite score"
            )
        return self


def make_policy(settings: SelectionSettings, users: int, truth: Truth | None) -> Policy:
    """The policy that the settings name."""
    if settings.policy in POLICIES:
        return POLICIES[settings.policy](settings, users, truth)
    return Custom(settings.policy, settings.options)


def needs_losses(settings: SelectionSettings) -> bool:
    """Whether the policy cannot work without training. This loads a user's policy."""
    return make_policy(settings, 1, Truth(np.zeros(1), lambda view: [])).needs_losses
