import pytest

from netsim.traces.settings import TraceFile


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a file, and give it options."""

    def save(content, **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return TraceFile(path=path, **options)

    return save
