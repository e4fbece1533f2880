import pytest

from fl.data.dataset import load_dataset
from fl.data.settings import DataSettings


@pytest.fixture(scope="session")
def dataset():
    """1,500 generated training images, and 300 to test."""
    return load_dataset(DataSettings(name="synthetic", synthetic_samples=1500))
