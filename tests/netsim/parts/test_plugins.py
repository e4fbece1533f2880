"""References to the user's own code."""

import math

import pytest

from netsim.errors import InputError
from netsim.parts.plugins import load_object


def test_a_module():
    assert load_object("math:hypot", "key") is math.hypot


def test_a_file_runs_again_only_when_it_changes(tmp_path):
    file = tmp_path / "my policy.py"
    for value in (1, 2, 1):
        file.write_text(
            "from __future__ import annotations\nfrom dataclasses import dataclass\n"
            f"@dataclass\nclass Policy:\n    value: int = {value}\n"
        )
        policy = load_object(f"{file}:Policy", "key")
        assert policy().value == value
        assert load_object(f"{file}:Policy", "key") is policy


@pytest.mark.parametrize(
    ("reference", "complaint"),
    [
        ("math", "expected 'module:name'"),
        ("math:absent", "defines no 'absent'"),
        ("absent_module:name", "No module named"),
        ("absent.py:name", "No such file"),
        ("broken.py:name", "SyntaxError.*line 2"),
    ],
)
def test_mistakes_name_the_key(tmp_path, monkeypatch, reference, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.py").write_text("\ndef name(:\n")
    with pytest.raises(InputError, match=rf"selection\.policy: .*{complaint}"):
        load_object(reference, "selection.policy")
