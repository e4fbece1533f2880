import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_data_folder(tmp_path_factory):
    """No test downloads anything, or sees the user's data folder."""
    os.environ["HAPSFL_DATA"] = str(tmp_path_factory.mktemp("data"))
    os.environ["HAPSFL_OFFLINE"] = "1"
