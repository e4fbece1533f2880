"""The parts of the reference that are written from the code as the site is built."""

from collections.abc import Iterable
from typing import Any

import typer

from hapsfl.cli.app import app
from hapsfl.cli.keys import Key, describe, described
from netsim.settings import Settings
from netsim.traces.settings import TraceFile
from scenarios.config import files
from scenarios.studies.plan.schema import StudySettings


def scenario_keys() -> str:
    sections: dict[str, list[Key]] = {"": []}
    for key in described():
        section, _, name = key.name.rpartition(".")
        sections.setdefault(section, []).append(key._replace(name=name))
    return "".join(
        f"## {f'[{section}]' if section else 'Top level'}\n\n{_table(keys)}"
        for section, keys in sections.items()
    )


def study_keys() -> str:
    return _table_of(StudySettings)


def trace_options() -> str:
    return _table_of(TraceFile)


def presets() -> str:
    rows = []
    for kind, folder in (("Scenario", files.SCENARIO_PRESETS), ("Study", files.STUDY_PRESETS)):
        rows += ["", f"| {kind} | Description |", "|---|---|"]
        for name, path in files.presets(folder).items():
            rows.append(f"| `{name}` | {files.read_toml(path)['description']} |")
    return "\n".join(rows)


def commands() -> str:
    """Each command's `--help`."""
    group: Any = typer.main.get_command(app)
    parent = group.context_class(group, info_name="hapsfl", terminal_width=88)
    helps = {
        name: command.get_help(command.context_class(command, parent, name))
        for name, command in group.commands.items()
    }
    return "".join(f"## {name}\n\n```text\n{text}\n```\n\n" for name, text in helps.items())


def _table_of(settings: type[Settings]) -> str:
    return _table(
        describe(
            name, field, None if field.is_required() or field.default_factory else field.default
        )
        for name, field in settings.model_fields.items()
    )


def _table(keys: Iterable[Key]) -> str:
    rows = ["| Key | Default | Values | Meaning |", "|---|---|---|---|"]
    for name, default, allowed, meaning in keys:
        allowed = allowed.replace(">= ", "≥&nbsp;").replace("<= ", "≤&nbsp;")
        allowed = allowed.replace("your own", "[your own](parts.md)")
        rows.append(f"| `{name}` | {default} | {allowed} | {meaning} |")
    return "\n".join(rows) + "\n\n"
