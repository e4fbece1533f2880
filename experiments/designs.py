"""The design of every study in docs/results.md, as the content of a study file.

A design is committed before it is run. Each names its one primary metric as `objective`.
Settings are tuned on seeds below 10, and results are reported on seeds from 42.
"""

from dataclasses import dataclass, replace
from typing import Any

from fl.selection.attributes import ATTRIBUTES
from scenarios.config.files import STUDY_PRESETS, read_toml

Design = dict[str, Any]

POLICY, CORRELATION, COUPLING = "selection.policy", "users.resource_correlation", "data.coupling"
CORRELATIONS, COUPLINGS = [0.0, -0.5, -0.9], ["measured", "latent"]
PAPERS_POLICIES = ["proposed", "random", "resource", "traffic", "channel", "compute"]
SOONER = "time_to_sustained_target_s"
TUNED = ("selection.participation", "round.over_selection", "round.deadline_s", "training.epochs")

_NO_LARGE_TABLES = {"export.traffic": False, "export.selection": False}
_BFLOAT16 = {"training.precision": "bfloat16"}


def _preset(name: str, **changes: Any) -> Design:
    return read_toml(STUDY_PRESETS / f"{name}.toml") | changes


def _study(scenario: str, seeds: int, objective: str, keys: Design, **rest: Any) -> Design:
    return {
        "scenario": scenario,
        "seeds": list(range(42, 42 + seeds)),
        "objective": objective,
        "run_reports": False,
        "set": _NO_LARGE_TABLES | keys,
        **rest,
    }


def _table_one(keys: Design, policies: list[str], seeds: int = 6) -> Design:
    """The paper's own question: the accuracy after 30 rounds of its Table I, with nothing tuned."""
    return _study("haps_200", seeds, "final_accuracy", keys, sweep={POLICY: policies})


def _without(attribute: str) -> Design:
    return {"selection.attributes": [name for name in ATTRIBUTES if name != attribute]}


#: Changes to `proposed`.
ABLATIONS = {
    "equal_weights": {POLICY: "equal_weights"},
    "signed_weights": {"selection.correlation": "signed"},
    **{f"no_{name}": _without(name) for name in reversed(ATTRIBUTES)},
}


def cell(correlation: float, coupling: str) -> str:
    """The name of one assumption about how traffic is tied to resources and to labels."""
    return f"{coupling}_{abs(correlation):.1f}"


CELLS = {cell(r, c): {CORRELATION: r, COUPLING: c} for c in COUPLINGS for r in CORRELATIONS}
#: The assumption of haps_200.
HOME = cell(-0.5, "measured")


@dataclass(frozen=True)
class Race:
    """Who first reaches an accuracy for good? Every baseline is tuned over the same grid."""

    scenario: str
    keys: Design
    target: float
    budget_s: float
    seeds: int
    baselines: tuple[str, ...]
    cohorts: tuple[float, ...]
    deadlines_s: tuple[float, ...]
    epochs: tuple[int, ...]
    partial_policy: str = "traffic"

    def untuned(self, *policies: str) -> Design:
        keys = self.keys | {"training.time_budget_s": self.budget_s}
        variants: Design = {name: {POLICY: name} for name in policies}
        if "reliable" in variants:  # Or it would take only a fifth of the grid's cohorts.
            variants["reliable"]["selection.reliable.share"] = 1.0
        return _study(
            self.scenario, self.seeds, SOONER, keys, variants=variants, target_accuracy=self.target
        )

    def tuned(self) -> Design:
        grid = (self.cohorts, (1.0, 3.0), self.deadlines_s, self.epochs)
        tune = {key: list(values) for key, values in zip(TUNED, grid, strict=True)}
        return self.untuned(*self.baselines) | {"tune": tune, "tuning_seeds": [0, 1]}

    def partial(self) -> Design:
        """The simple rival of `planner`: each client does as many of its epochs as fit."""
        design, shortest_s = self.tuned(), self.deadlines_s[0]
        grid = (self.cohorts, (1.0,), [round(shortest_s * x, 3) for x in (0.75, 1, 1.4)], (8, 20))
        design["tune"] = {key: list(values) for key, values in zip(TUNED, grid, strict=True)}
        keys = {POLICY: self.partial_policy, "round.partial_work": True}
        return design | {"variants": {"partial_work": keys}}


_FOUR = ("proposed", "random", "resource", "traffic")
_FINETUNE = Race(
    "haps_200_finetune",
    {},
    target=0.72,
    budget_s=3.5,
    seeds=10,
    baselines=_FOUR,
    cohorts=(0.1, 0.25),
    deadlines_s=(0.1, 0.14),
    epochs=(4, 8),
)
# The head of haps_200_finetune is trained, and the network and the devices are timed as for `cnn`.
_HEAD_KEYS = {
    "training.backbone": "resnet18",
    "training.model": "linear",
    "training.learning_rate": 0.01,
    "round.payload_bits": 976192,
    "devices.cycles_per_sample": 0.8e6,
}
_HEAD = Race(
    "haps_200",
    _HEAD_KEYS,
    target=0.7,
    budget_s=12,
    seeds=20,
    baselines=(*_FOUR, "oort", "reliable"),
    cohorts=(0.1, 0.35),
    deadlines_s=(1.5, 3.0),
    epochs=(4, 8, 12),
)
#: Where `planner` meets the tuned baselines. The grids hold the best settings that were found for
#: them while it was designed.
RACES = {
    "cnn": Race(
        "haps_200",
        _BFLOAT16,
        target=0.4,
        budget_s=20,
        seeds=8,
        baselines=("proposed", "random", "traffic", "reliable"),
        cohorts=(0.1, 0.3),
        deadlines_s=(1.3, 2.0),
        epochs=(4, 12),
    ),
    "head": _HEAD,
    "urban": replace(_HEAD, scenario="haps_200_urban"),
    "scarce": replace(_HEAD, scenario="haps_200_scarce", cohorts=(0.05, 0.1)),
    "mobile": replace(_HEAD, scenario="haps_200_mobile"),
    "uncoupled": replace(
        _HEAD,
        keys=_HEAD_KEYS | {COUPLING: "none"},
        cohorts=(0.1, 0.2, 0.35),
        partial_policy="resource",
    ),
    "finetune": replace(_FINETUNE, baselines=("traffic", "reliable"), epochs=(8, 16)),
}
_THREE = ["proposed", "random", "traffic"]
_LAST_ROUND_ONLY = _BFLOAT16 | {"training.evaluate_every": 30}

DESIGNS: dict[str, Design] = {
    f"table_one_{HOME}": _table_one(_BFLOAT16 | CELLS[HOME], PAPERS_POLICIES),
    # To save time, only the simplest baseline and the strongest leave home.
    **{
        f"table_one_{name}": _table_one(_LAST_ROUND_ONLY | keys, _THREE)
        for name, keys in CELLS.items()
        if name != HOME
    },
    "float32": _table_one({}, ["random"], seeds=3),
    # The accuracy of `proposed` has levelled off by round 100.
    "ablation_head": _study(
        "haps_200_finetune",
        10,
        "final_accuracy",
        {"training.rounds": 100},
        variants={name: {POLICY: name} for name in _FOUR} | ABLATIONS,
        target_accuracy=_FINETUNE.target,
    ),
    **{
        f"converged_{name}": _study(
            "haps_200_finetune",
            10,
            "final_accuracy",
            keys | {"training.rounds": 100, "training.evaluate_every": 100},
            sweep={POLICY: _THREE},
        )
        for name, keys in CELLS.items()
        if name != HOME
    },
    **{f"head_tuned_{name}": replace(_FINETUNE, keys=keys).tuned() for name, keys in CELLS.items()},
    **{f"tuned_{name}": race.tuned() for name, race in RACES.items()},
    **{f"partial_{name}": race.partial() for name, race in RACES.items()},
    **{f"planner_{name}": race.untuned("planner") for name, race in RACES.items()},
    **{name: _preset(name) for name in ("proxy", "proxy_urban", "closed_forms", "mobility")},
    "proxy_correlation": _preset(
        "proxy_urban", sweep={CORRELATION: CORRELATIONS, "traffic.window_s": [60]}
    ),
}
