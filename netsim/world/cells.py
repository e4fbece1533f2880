"""The beams of all platforms."""

from typing import Literal

from netsim.settings import Settings


class BeamSettings(Settings):
    """How a platform divides its footprint."""

    beams: Literal[1, 7, 19, 37, 61, 91, 127] = 1
    """Beams of each platform, in hexagonal rings. More than 19 serve to calibrate."""
    reuse: Literal[1, 3] = 1
    """With 3, neighbouring beams use different thirds of the band."""
