import time
from pathlib import Path

import pytest

from netsim.files import replace


@pytest.mark.parametrize(("refusals", "content"), [(3, "new"), (99, "old")])
def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch, refusals, content):
    (source := tmp_path / "a").write_text("new")
    (target := tmp_path / "b").write_text("old")
    pauses, really = [], Path.replace

    def as_windows_does(source, target):
        if len(pauses) < refusals:
            raise PermissionError(13, "Access is denied")
        return really(source, target)

    monkeypatch.setattr(Path, "replace", as_windows_does)
    monkeypatch.setattr(time, "sleep", pauses.append)
    if content == "new":
        replace(source, target)
    else:
        with pytest.raises(PermissionError):
            replace(source, target)
    assert target.read_text() == content
    assert 0 < sum(pauses) < 10
