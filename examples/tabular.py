"""A table with its own clients, and a quantity to predict: python examples/tabular.py [FOLDER]"""

import sys

import numpy as np

import hapsfl

rng = np.random.default_rng(0)


def readings(farms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Made-up weather at each of these farms, and the water that its crop then uses, in mm."""
    temperature_c = rng.normal(12 + 2 * farms, 3)
    humidity = rng.uniform(0.2, 0.9, farms.size)
    pressure_pa = rng.normal(101_000, 800, farms.size)
    water_mm = 0.2 * temperature_c - 3 * humidity + rng.normal(1, 0.3, farms.size)
    return np.column_stack([temperature_c, humidity, pressure_pa]), water_mm


farm_of_row = np.repeat(range(8), [20, 35, 50, 80, 110, 150, 200, 260])
data = hapsfl.Data(
    train=readings(farm_of_row),
    test=readings(rng.integers(8, size=400)),
    clients=farm_of_row,  # One user for each farm.
    standardise=True,  # The columns differ widely in scale.
)
scenario = hapsfl.load(
    "smoke",
    {
        "training.model": "mlp",
        "training.learning_rate": 0.005,
        "training.rounds": 15,
        "selection.participation": 0.5,
        "export.report": False,
    },
)

if __name__ == "__main__":
    run = hapsfl.run(scenario, sys.argv[1] if sys.argv[1:] else "tabular", data=data, workers=1)
    print(run.users[["user", "samples", "js_divergence"]].to_string(index=False))
    print(run.rounds[["round", "test_rmse", "test_r2"]].to_string(index=False))
