"""The dropouts of `random` on each preset that was calibrated to 15 to 30% of them."""

import tempfile

import pandas as pd

import scenarios

#: With what was set to that end.
PRESETS = {
    "haps_200": "Deadline, cycles a sample, CPU speeds",
    "haps_200_finetune": "Deadline",
    "haps_200_scarce": "Deadline",
    "haps_200_beams": "Band",
    "haps_3x200": "Deadline",
}
HEADER = ["Preset", "Calibrated", "Dropouts, seeds 42/43/44", "Of those, while computing"]

_SEEDS = (42, 43, 44)
#: `random` reads no measurement, so a short warm-up does.
_QUICK = {
    "selection.policy": "random",
    "training.enabled": False,
    "training.rounds": 5,
    "traffic.window_s": 1.0,
    **{f"export.{name}": False for name in ("report", "selection", "traffic")},
}


def row(preset: str) -> list[str]:
    runs = [_outcomes(preset, seed) for seed in _SEEDS]
    shares = "/".join(f"{100 * (outcomes != 'delivered').mean():.0f}" for outcomes in runs)
    dropouts = pd.concat(runs).loc[lambda outcomes: outcomes != "delivered"]
    computing = (dropouts == "deadline_compute").mean()
    return [f"`{preset}`", PRESETS[preset], f"{shares}%", f"{computing:.0%}"]


def _outcomes(preset: str, seed: int) -> pd.Series:
    with tempfile.TemporaryDirectory() as folder:
        scenario = scenarios.load(preset, _QUICK | {"seed": seed})
        return scenarios.run(scenario, folder, workers=1).clients.outcome
