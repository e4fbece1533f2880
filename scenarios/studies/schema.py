"""The keys of a study file."""

from typing import Any

from pydantic import Field

from netsim.settings import Settings


class StudySettings(Settings):
    """All but the tables of scenario keys, which are `scenario`, `set`, `sweep` and `baseline`."""

    name: str = Field(min_length=1)
    """The name of the results' folder. By default, the file's name."""
    description: str = ""
    """A line for `hapsfl list` and the report."""
    seeds: list[int] = Field(min_length=1)
    """Each group is run once with each seed. By default, the scenario's seed alone."""
    target_accuracy: float = Field(0.4, gt=0, le=1)
    """The accuracy that rounds and seconds are counted to. It stops no run."""
    allow_stand_in: bool = False
    """Whether generated images may take the place of a data set that cannot be had."""
    run_reports: bool = True
    """Whether each run draws its own report too."""


#: Values by dotted scenario key.
Values = dict[str, Any]
