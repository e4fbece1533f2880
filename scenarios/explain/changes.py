"""The changes that might have saved a dropout."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from netsim.world.world import World
from scenarios.config.schema import Scenario


@dataclass(frozen=True)
class Change:
    """One thing that a replay has differently."""

    name: str
    words: str
    """They follow "it would have arrived with"."""
    applies: Callable[[Scenario], object] = lambda _: True
    is_own: bool = False
    """Whether only the dropout has it. If not, all users do."""

    @property
    def column(self) -> str:
        return f"saved_by_{self.name}"

    def made_in(self, world: World, users: Sequence[int]) -> World:
        """The world with this change, if it is one of the world. `users` have an own one."""
        if _is_what_if(self, world.settings.what_if):
            return world.what_if(**{self.name: True}, users=users if self.is_own else None)
        if self is NO_INTERFERENCE:
            world, settings = copy.copy(world), world.settings
            access = settings.access.model_copy(update={"interference": False})
            world.settings = settings.model_copy(update={"access": access})
        return world


def shares_air(scenario: Scenario) -> bool:
    """Whether one client's timing depends on the others'."""
    return bool(scenario.link.shared_bandwidth_hz) or scenario.downlink.model == "broadcast"


NO_INTERFERENCE = Change("no_interference", "no interference", lambda s: s.access.interference)
OWN_BAND = Change("own_band", "the band to itself", shares_air)
CHANGES = (
    Change("no_traffic", "no background traffic"),
    Change("no_loss", "no packet loss"),
    Change("median_cpu", "the median CPU", is_own=True),
    Change("median_link", "the median link", is_own=True),
    Change("no_rain", "no rain", lambda s: s.rain.cells),
    NO_INTERFERENCE,
    OWN_BAND,
)


def changes_for(scenario: Scenario) -> list[Change]:
    """Those that apply. `what_if` has one list of users, so a run that used it may have fewer."""
    what_if = scenario.what_if
    is_changed = any(getattr(what_if, change.name, False) for change in CHANGES)

    def clashes(change: Change) -> bool:
        needs_its_list = change.is_own or what_if.users is not None
        return is_changed and _is_what_if(change, what_if) and needs_its_list

    return [change for change in CHANGES if change.applies(scenario) and not clashes(change)]


def _is_what_if(change: Change, what_if: object) -> bool:
    return hasattr(what_if, change.name)
