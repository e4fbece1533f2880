"""What a channel carries: a rate and a chance of loss for each user at each moment."""

from netsim.world.link.settings import LinkSettings

__all__ = ["LinkSettings"]
