from pathlib import Path

import pytest

from fl.data.dataset import load_dataset
from fl.data.settings import DataSettings


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    """1,500 generated training images, and 300 to test."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAPSFL_DATA", str(tmp_path_factory.mktemp("data")))
        return load_dataset(DataSettings(name="synthetic", synthetic_samples=1500))


@pytest.fixture(scope="session")
def own():
    """The reference to a factory of own_models.py."""
    return lambda factory: f"{Path(__file__).with_name('own_models.py')}:{factory}"
