"""What a report is made of. All strings are plain text."""

from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """A figure, which is saved as figures/<name>.png and .pdf."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    caption: str
    rows: list[list[str]]
    header: list[str] = field(default_factory=list)
    text_columns: int = 1
    """The columns after these hold numbers."""
    folded: bool = False
    """Whether the reader opens it with a click."""


@dataclass(frozen=True)
class Playback:
    """The map with a time slider. Its `data` goes into the page as JSON."""

    data: dict[str, Any]
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    """Sentences that stand out, before all else in the section."""
    playback: Playback | None = None


@dataclass(frozen=True)
class Page:
    title: str
    description: str
    facts: dict[str, str]
    warnings: list[str]
    """Shown before all else."""
    stamps: list[str]
    """Written on every figure."""
    sections: list[Section]

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]


def drawn(*charts: Chart | None) -> list[Chart]:
    """A function that draws a chart gives None if it has nothing to show."""
    return [chart for chart in charts if chart]


def data_used(manifest: dict[str, Any]) -> str:
    """The data set and, for a run, where it came from."""
    name, origin = manifest["dataset"] or "no training", manifest.get("dataset_origin")
    return f"{name}: {origin}" if origin else name


def stand_in_stamps(manifest: dict[str, Any]) -> list[str]:
    is_stand_in = manifest.get("dataset_is_stand_in")
    return (
        [f"STAND-IN DATA ({manifest['dataset']}), not the data set asked for"]
        if is_stand_in
        else []
    )


def stand_in_warnings(manifest: dict[str, Any]) -> list[str]:
    if not manifest.get("dataset_is_stand_in"):
        return []
    return [
        f"Trained on a stand-in data set ({manifest['dataset']}), because the one asked for was "
        "not found. Accuracy and loss here say nothing about the real one."
    ]
