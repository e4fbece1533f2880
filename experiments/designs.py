"""The design of every study in docs/results.md, as the content of a study file.

A design is committed before it is run. Each names its one primary metric as `objective`.
Settings are tuned on seeds below 10, and results are reported on seeds from 42.
"""

from typing import Any

from fl.selection.attributes import ATTRIBUTES
from scenarios.config.files import STUDY_PRESETS, read_toml

Design = dict[str, Any]

POLICY, CORRELATION, COUPLING = "selection.policy", "users.resource_correlation", "data.coupling"
CORRELATIONS, COUPLINGS = [0.0, -0.5, -0.9], ["measured", "latent"]
PAPERS_POLICIES = ["proposed", "random", "resource", "traffic", "channel", "compute"]
SOONER = "time_to_sustained_target_s"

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

DESIGNS: dict[str, Design] = {
    # To save time, only the simplest baseline and the strongest leave home.
    **{
        f"table_one_{name}": _table_one(
            _BFLOAT16 | keys, PAPERS_POLICIES if name == HOME else ["proposed", "random", "traffic"]
        )
        for name, keys in CELLS.items()
    },
    "best_case": _table_one(
        _BFLOAT16 | _preset("best_case")["set"], ["proposed", "random", "traffic"]
    ),
    "ablation_cnn": _study(
        "haps_200", 6, "final_accuracy", _BFLOAT16, variants=dict(list(ABLATIONS.items())[:3])
    ),
    # The accuracy of `proposed` has levelled off by round 100.
    "ablation_head": _study(
        "haps_200_finetune",
        10,
        "final_accuracy",
        {"training.rounds": 100},
        variants={name: {POLICY: name} for name in PAPERS_POLICIES[:4]} | ABLATIONS,
        target_accuracy=0.72,
    ),
    "float32": _table_one({}, ["random"], seeds=3),
    **{name: _preset(name) for name in ("proxy", "proxy_urban", "closed_forms", "mobility")},
    "proxy_correlation": _preset(
        "proxy_urban", sweep={CORRELATION: CORRELATIONS, "traffic.window_s": [60]}
    ),
}
