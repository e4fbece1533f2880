"""Rewrite the tables of keys in docs/scenarios.md from the settings: python docs/keys.py"""

import itertools
import json
from pathlib import Path

from pydantic.fields import FieldInfo

from netsim.parts import Named
from netsim.settings import choices
from scenarios import Scenario, load
from scenarios.config.keys import fields

PAGE = Path(__file__).with_name("scenarios.md")
MARK = "<!-- python docs/keys.py writes all below this line. -->\n"

_SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_FILE_TABLES = ("trace", "table")


def tables() -> str:
    defaults, rows = Scenario().values(), []
    for key, field in fields(Scenario).items():
        table, _, name = key.rpartition(".")
        if not table.endswith(_FILE_TABLES):
            rows.append((table, _row(name, field, defaults.get(key))))
        elif name == "path":
            table, name = table.split(".")
            owner = type(getattr(load("haps_200"), table))
            rows.append((table, _row(name, owner.model_fields[name], None, "a file")))
    order = list(dict.fromkeys(["", *(table for table, _ in rows)]))
    rows.sort(key=lambda row: order.index(row[0]))
    lines = []
    for table, group in itertools.groupby(rows, key=lambda row: row[0]):
        lines += ["", f"## [{table}]" if table else "## Top level", ""]
        lines += ["| Key | Default | Values | Meaning |", "|---|---|---|---|"]
        lines += [row for _, row in group]
    return "\n".join(lines) + "\n"


def _row(name: str, field: FieldInfo, default: object, allowed: str = "") -> str:
    bounds = [
        f"{sign} {getattr(limit, kind):g}"
        for limit in field.metadata
        for kind, sign in _SIGNS.items()
        if hasattr(limit, kind)
    ]
    names = [name for note in field.metadata if isinstance(note, Named) for name in note.built_in]
    listed = [f"`{choice}`" for choice in (*choices(field.annotation), *names)]
    allowed = allowed or ", ".join(listed + bounds + ["[your own](parts.md)"] * bool(names))
    shown = f"{default:g}" if isinstance(default, float) else json.dumps(default).strip('"')
    meaning = " ".join((field.description or "").split())
    return f"| `{name}` | {'' if default is None else shown} | {allowed} | {meaning} |"


if __name__ == "__main__":
    introduction = PAGE.read_text("utf-8").partition(MARK)[0]
    PAGE.write_text(introduction + MARK + tables(), "utf-8")
