"""`reliable`, this project's own policy."""

from fl.selection.policy import Choice, Policy, View
from netsim.settings import Settings


class ReliableSettings(Settings):
    """Settings."""


class Reliable(Policy):
    def __init__(self, settings: ReliableSettings, users: int) -> None:
        self.settings = settings

    def select(self, view: View) -> Choice:
        raise NotImplementedError
