"""The installed package, as seen from a user's own folder."""

import os

from tests.scenarios.small import python


def test_folders_with_the_names_of_our_packages_do_not_hide_them(tmp_path):
    for name in ("hapsfl", "scenarios", "fl", "netsim"):
        (tmp_path / name).mkdir()
    (tmp_path / "scenarios/mine.toml").write_text('extends = "smoke"\nseed = 7\n')
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    code = "import hapsfl; print(hapsfl.load('scenarios/mine.toml').seed)"
    result = python(code, cwd=tmp_path, env=environment)
    assert result.stdout == "7\n", result.stderr
