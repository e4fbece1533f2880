"""The metrics that can rank groups, and which way is better. The imports here stay light."""

_OF_CLASSES = ("final_accuracy", "budget_accuracy", "worst_class_accuracy", "worst_tenth_accuracy")
_OF_VALUES = ("final_rmse", "final_mae", "final_r2")
_LOSSES = ("final_val_loss", "final_test_loss", "budget_test_loss")
_TO_TARGET = (
    *("rounds_to_target", "time_to_target_s", "time_to_sustained_target_s"),
    *("energy_to_target_j", "bits_to_target"),
)
_COSTS = (
    *("duration_s", "mean_round_s", "dropout_rate", "failure_rate", "failed_probe_rate"),
    *("latency_p50_s", "latency_p90_s", "latency_p99_s", "bits_sent", "energy_j"),
    "mean_js_divergence",
)

#: 1 where more is better, and -1 where less is.
SIGNS = {
    **dict.fromkeys((*_OF_CLASSES, "users_reached", "jain_fairness"), 1),
    **dict.fromkeys((*_OF_VALUES, *_LOSSES, *_TO_TARGET, *_COSTS), -1),
    "final_r2": 1,
}
#: A study that names no objective takes the first of these that its runs have.
DEFAULTS = (
    *("budget_accuracy", "final_accuracy", "budget_test_loss", "final_test_loss"),
    *("failure_rate", "dropout_rate"),
)


def lacking(metric: str, *, trains: bool, classes: bool, budget: bool, target: bool) -> str | None:
    """What a run of this kind would need in order to have the metric, if anything."""
    if metric in (*_OF_CLASSES, *_OF_VALUES, *_LOSSES, *_TO_TARGET) and not trains:
        return "training"
    if metric in _OF_CLASSES and not classes:
        return "data with classes"
    if metric in _OF_VALUES and classes:
        return "data for regression"
    if metric.startswith("budget_") and not budget:
        return "training.time_budget_s"
    return "target_loss" if metric in _TO_TARGET and not (classes or target) else None
