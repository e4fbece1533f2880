"""The manual's code runs. A page is one session in an empty folder, on presets that are made small.

A block whose first line is `# name.py` or `# name.toml` is saved under that name. One that cannot
run has `<!-- not run: REASON -->` above it, and is only checked for what it names. So are the
commands that make the measured figures, which take hours.
"""

import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest
import typer

from hapsfl.cli.app import app
from scenarios.config import loading
from scenarios.config.files import SCENARIO_PRESETS, STUDY_PRESETS, presets, read_toml
from scenarios.studies.plan import load_study
from tests.docs.pages import PAGES, blocks
from tests.scenarios.small import ROOT

#: A sample costs five times as much and there are a fifth as many, so a task takes as long as ever.
SMALL = {
    "users": {"count": 20},
    "traffic": {"window_s": 3.0},
    "data": {"name": "synthetic", "synthetic_samples": 1000},
    "devices": {"cycles_per_sample": 4e6},
    "training": {"rounds": 2},
    "export": {"report": False},
}
EXTRAS = {"flower.md": "flwr", "gym.md": "gymnasium"}
NEED_A_CLONE = {"flower.md"}


@pytest.fixture
def small_and_in_this_process(monkeypatch):
    def read_small(path):
        table = read_toml(path)
        if path.parent == SCENARIO_PRESETS:
            table |= {name: table.get(name, {}) | keys for name, keys in SMALL.items()}
        return table

    def call(processes, function, *arguments):
        return function(processes._bench, *arguments)

    monkeypatch.setattr(loading, "read_toml", read_small)
    monkeypatch.setattr("fl.training.machine.usable_cores", lambda: 1)
    monkeypatch.setattr("scenarios.studies.work.processes.Processes.call", call)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def pages_with(skipped):
    found = [page for page in PAGES if any(block.skipped == skipped for block in blocks(page))]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pages_with(skipped=False)
def test_the_code_runs(page, hapsfl, small_and_in_this_process, monkeypatch):
    if page.name in EXTRAS:
        pytest.importorskip(EXTRAS[page.name])
    if page.name in NEED_A_CLONE:
        shutil.copytree(ROOT / "examples", "examples")
    session = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", session)
    for block in (block for block in blocks(page) if not block.skipped):
        if named := re.match(r"# (\S+\.(?:py|toml))\n", block.text):
            Path(named[1]).write_text(block.text, "utf-8")
        if block.language == "python":
            exec(compile("\n" * block.line + block.text, page, "exec"), vars(session))
        elif block.language == "toml":
            path = Path(named[1] if named else "block.toml")
            path.write_text(block.text, "utf-8")
            (load_study if "scenario" in tomllib.loads(block.text) else loading.load)(path)
        else:
            for program, *arguments in commands(block.text):
                assert program == "hapsfl", f"{page.name}:{block.line} needs <!-- not run: ... -->"
                result = hapsfl(*arguments)
                assert result.status == 0, result.err
    for table in Path().rglob("rounds.csv"):
        assert pd.read_csv(table).received.sum() > 0, f"no update arrived in {table.parent}"


@pages_with(skipped=True)
def test_code_that_is_not_run_names_what_exists(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    names = {*presets(SCENARIO_PRESETS), *presets(STUDY_PRESETS)}
    for block in (block for block in blocks(page) if block.skipped):
        if block.language == "python":
            compile(block.text, page, "exec")
        for program, *arguments in commands(block.text) if block.language == "sh" else []:
            if program == "make":
                assert arguments[0] in targets
                assert {word[5:] for word in arguments if word.startswith("NAME=")} <= names
            elif program == "hapsfl":
                command = typer.main.get_command(app).commands[arguments[0]]
                name = command.make_context(arguments[0], arguments[1:]).params.get("name")
                assert name is None or name in names or name.endswith(".toml")
