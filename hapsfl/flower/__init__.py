"""Flower apps, unchanged, over a scenario's network.

>>> import hapsfl.flower
>>> hapsfl.flower.run("quickstart-numpy", "haps_200").rounds
"""

import importlib.util
import os

# Flower reads these as it is imported.
os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
os.environ.setdefault("FLWR_DISABLE_UPDATE_CHECK", "1")

if importlib.util.find_spec("flwr") is None:
    raise ModuleNotFoundError('Flower apps need: pip install "hapsfl[flower]"', name="flwr")

from hapsfl.flower.app import App, run
from hapsfl.flower.grid import NetworkGrid
from hapsfl.flower.strategy import WithPolicy

__all__ = ["App", "NetworkGrid", "WithPolicy", "run"]
