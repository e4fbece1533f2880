"""The keys of a study file."""

from typing import Any

from pydantic import Field, field_validator

from netsim.settings import Settings
from scenarios.config.keys import did_you_mean
from scenarios.results.comparing.objectives import SIGNS


class StudySettings(Settings):
    """All but the tables of scenario keys, such as `set` and `sweep`."""

    name: str = Field(min_length=1)
    """The name of the results' folder. By default, the file's name."""
    description: str = ""
    """A line for `hapsfl list` and the report."""
    seeds: list[int] = Field(min_length=1)
    """Each group is run once with each seed. By default, the scenario's seed alone."""
    tuning_seeds: list[int] = Field(default_factory=list)
    """The seeds on which `[tune]` finds each group's settings. No result is reported on them."""
    objective: str | None = None
    """The metric that `[tune]` seeks the best of, and that ranks the groups."""
    target_accuracy: float = Field(0.4, gt=0, le=1)
    """The accuracy that rounds and seconds are counted to. It stops no run."""
    target_loss: float | None = Field(None, gt=0)
    """A test loss to count to in its place, as regression needs."""
    shared_labels: bool = True
    """Whether labels are dealt once a seed, from the unswept scenario, or by each run itself."""
    allow_stand_in: bool = False
    """Whether generated images may take the place of a data set that cannot be had."""
    run_reports: bool = True
    """Whether each run draws its own report too."""

    @field_validator("objective")
    @classmethod
    def _has_a_better_end(cls, metric: str | None) -> str | None:
        if metric is not None and metric not in SIGNS:
            hint = did_you_mean(metric, list(SIGNS)) or f"; there are {', '.join(SIGNS)}"
            raise ValueError(f"{metric} is no metric with a better and a worse end{hint}")
        return metric


#: Values by dotted scenario key.
Values = dict[str, Any]
