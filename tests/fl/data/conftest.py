import pytest


@pytest.fixture(autouse=True)
def data_folder(tmp_path, monkeypatch):
    """An empty data folder, and no downloads."""
    folder = tmp_path / "data"
    monkeypatch.setenv("HAPSFL_DATA", str(folder))
    monkeypatch.setenv("HAPSFL_OFFLINE", "1")
    return folder
