import numpy as np
import pytest

from fl.data.dataset import load_dataset
from fl.data.inputs import model_inputs
from fl.data.settings import DataSettings


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    """An empty data folder, and no downloads."""
    folder = tmp_path_factory.mktemp("home") / "data"
    monkeypatch.setenv("HAPSFL_DATA", str(folder))
    monkeypatch.setenv("HAPSFL_OFFLINE", "1")
    return folder


@pytest.fixture
def load():
    return lambda path, **keys: load_dataset(DataSettings(name="custom", path=path, **keys))


@pytest.fixture
def npz(tmp_path):
    def write(**arrays):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npz"
        np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
        return path

    return write


@pytest.fixture
def seen():
    """The training inputs as the model gets them."""

    def seen(dataset, shape=None):
        return model_inputs(dataset.train_inputs, shape or dataset.shape, dataset.mean, dataset.std)

    return seen
