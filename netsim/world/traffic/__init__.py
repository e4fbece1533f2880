"""Background traffic: the packets that users send whether or not they take part in learning."""

from netsim.world.traffic.settings import TrafficSettings
from netsim.world.traffic.source import Traffic

__all__ = ["Traffic", "TrafficSettings"]
