import importlib.util
import shutil
import textwrap
from pathlib import Path

import pytest

if importlib.util.find_spec("flwr"):
    import hapsfl.flower  # noqa: F401  (It turns Flower's telemetry off before Flower is imported.)
else:
    collect_ignore_glob = ["test_*.py"]

PROJECT = """
[project]
name = "mine"
[tool.flwr.app.components]
serverapp = "{server}:server"
clientapp = "{client}:client"
[tool.flwr.app.config]
strategy = "mean"
timeout = 3600.0
local-epochs = 2
noise = 0.0
nested.least = 2
"""


@pytest.fixture
def app(tmp_path):
    """Writes the app of `line.py`, perhaps with this body for its server, or this other module."""

    def write(main=None, module=None):
        folder, names = tmp_path / "app", {"server": "line", "client": "line"}
        folder.mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("line.py"), folder)
        if main:
            head = (
                "from line import *\nserver = ServerApp()\n@server.main()\ndef _(grid, context):\n"
            )
            module = head + textwrap.indent(textwrap.dedent(main), "    ")
        if module:
            (folder / "other.py").write_text(textwrap.dedent(module))
            names = dict.fromkeys(names, "other")
        (folder / "pyproject.toml").write_text(PROJECT.format(**names))
        return folder

    return write
