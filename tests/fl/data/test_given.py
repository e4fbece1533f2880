"""`hapsfl.Data`."""

import pickle
import random

import numpy as np
import pandas as pd
import pytest
import scipy
import torch
from PIL import Image
from torch.utils.data import DataLoader, IterableDataset, Subset, TensorDataset

from fl.data.dataset import load_dataset, shape_of
from fl.data.given import Data
from fl.data.settings import DataSettings
from netsim.errors import InputError

X = np.random.default_rng(0).normal(5, 3, size=(6, 4)).astype(np.float32)
Y = np.array([0, 2, 2, 0, 2, 0])
PAIR = X, Y
TENSORS = TensorDataset(torch.tensor(X), torch.tensor(Y))


class Stream(IterableDataset):
    def __iter__(self):
        buffer = torch.zeros(4)
        for x, y in TENSORS:
            yield buffer.copy_(x), int(y)


class Noisy(torch.utils.data.Dataset):
    def __len__(self):
        return 6

    def __getitem__(self, row):
        return torch.rand(2) + random.random() + np.random.rand(), row % 2  # noqa: NPY002


@pytest.mark.parametrize(
    "source",
    [
        PAIR,
        [X.tolist(), Y.tolist()],
        (torch.tensor(X, requires_grad=True), torch.tensor(Y)),
        (pd.DataFrame(X), pd.Series(Y, dtype="category")),
        (scipy.sparse.csr_array(X), Y),
        TENSORS,
        Stream(),
        [{"label": y, "reading": x} for x, y in zip(X, Y, strict=True)],
    ],
)
def test_the_model_gets_floats_and_labels_as_they_were_given(source, seen):
    dataset = Data(source, source).dataset
    np.testing.assert_array_equal(seen(dataset), X, strict=True)
    np.testing.assert_array_equal(dataset.train_targets, Y, strict=True)
    assert dataset.shape.class_counts == (3, 0, 3)


@pytest.mark.parametrize("size", [(9, 9), (3, 8, 8), (2, 10, 3), (6, 6, 7), (2, 2, 2, 2)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.int64])
def test_tensors_keep_their_shape_and_type(size, dtype, seen):
    x = (torch.arange(6 * np.prod(size)).reshape(6, *size) % 50).to(dtype)
    source = TensorDataset(x, torch.tensor(Y))
    np.testing.assert_array_equal(seen(Data(source, source).dataset), x.numpy(), strict=True)


def test_only_eight_bit_images_are_standardised_unless_asked(seen):
    pixels = np.random.default_rng(0).integers(256, size=(6, 5, 7, 3), dtype=np.uint8)
    pictures = [(Image.fromarray(image), y) for image, y in zip(pixels, Y, strict=True)]
    expected = np.moveaxis(scipy.stats.zscore(pixels.reshape(-1, 3)).reshape(pixels.shape), 3, 1)
    np.testing.assert_allclose(seen(Data(pictures, pictures).dataset), expected, atol=1e-5)
    plain = Data(pictures, pictures, standardise=False).dataset
    np.testing.assert_allclose(seen(plain), np.moveaxis(pixels, 3, 1) / 255, atol=1e-7)
    table = Data(PAIR, PAIR, standardise=True).dataset
    np.testing.assert_allclose(seen(table), scipy.stats.zscore(X), atol=1e-5)


@pytest.mark.parametrize(
    "clients",
    [
        [[1, 4], [0, 2, 3, 5]],
        {"z": np.array([1, 4], np.uint8), "a": {0, 2, 3, 5}},
        [torch.tensor([1, 4]), Subset(TENSORS, [0, 2, 3, 5])],
        [7, 3, 7, 7, 3, 7],
        torch.tensor([7, 3, 7, 7, 3, 7]),
        pd.Series(["c10", "c9", "c10", "c10", "c9", "c10"], index=range(10, 16)),
        pd.DataFrame({"site": list("babbab")}).groupby("site").indices,
    ],
)
def test_clients(clients, caplog):
    dataset = Data(TENSORS, TENSORS, clients).dataset
    assert [rows.tolist() for rows in dataset.clients] == [[1, 4], [0, 2, 3, 5]]
    assert dataset.shape.clients == ((0, 0, 2), (3, 0, 1))
    assert not caplog.text


def test_rows_that_are_shared_or_left_over_are_counted(caplog):
    assert Data(PAIR, PAIR, [[0, 5, 3], range(4)]).dataset.shape.clients == ((3, 0, 0), (2, 0, 2))
    assert "2 of 6 training samples are in the clients' lists repeatedly" in caplog.text
    assert "1 of 6 training samples belong to no client" in caplog.text


def test_it_is_a_copy_that_pickles_as_plain_arrays():
    x = X.copy()
    data = Data((x, Y), Stream(), [[0, 1, 2], [3, 4, 5]])
    x[:] = 0
    shipped = pickle.dumps(data)
    assert b"torch" not in shipped
    assert b"Stream" not in shipped
    dataset = load_dataset(DataSettings(name="given"), data=pickle.loads(shipped))
    np.testing.assert_array_equal(dataset.train_inputs, X)
    assert dataset.fingerprint == Data(PAIR, PAIR, [0, 0, 0, 1, 1, 1]).fingerprint


def test_random_transforms_are_drawn_once_and_always_alike(caplog):
    first = Data(Noisy(), Noisy())
    Noisy()[0]
    before = torch.get_rng_state(), random.getstate()
    assert Data(Noisy(), Noisy()).fingerprint == first.fingerprint
    assert torch.equal(torch.get_rng_state(), before[0])
    assert random.getstate() == before[1]
    assert "change from one reading to the next" in caplog.text


@pytest.mark.parametrize("read", [load_dataset, shape_of])
def test_a_scenario_that_was_run_on_data_needs_it_again(read):
    with pytest.raises(InputError, match="pass it again"):
        read(DataSettings(name="given"))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"train": X}, r"a Dataset or a pair \(x, y\), not ndarray"),
        ({"train": "leaves.npz"}, "not str"),
        ({"train": DataLoader(TENSORS)}, "pass its .dataset"),
        ({"train": [TENSORS, TENSORS], "clients": Y}, "leave out clients"),
        ({"clients": [TENSORS]}, "pass the list of them as train"),
        ({"test": (X, np.eye(3)[Y])}, "training and test targets differ"),
        ({"train": []}, "train has no samples"),
        ({"train": [(1, 2, 3)] * 3}, "not a tuple of 3"),
        ({"train": [([1], 0), ([1], 1), ([1, 2], 0)]}, r"input 2 of train has shape \(2,\)"),
        ({"train": (X, Y[:5])}, "6 training inputs"),
        ({"train": (X, Y * 0)}, "label 2"),
        ({"train": (X, pd.Series(["a", "b", None] * 2))}, "missing values"),
        ({"train": (pd.DataFrame({"a": Y, "b": list("uvwxyz")}), Y)}, r"columns \[.b.\] of train"),
        ({"train": (X.astype(str), Y)}, "encode them"),
        ({"test": (X[:1], Y[:1])}, "one test sample"),
        ({"clients": 3}, "expected each client's row numbers"),
        ({"clients": []}, "no clients"),
        ({"clients": [0, 1]}, "not an id for each of 6"),
        ({"clients": [[0], []]}, "client 1 has no samples"),
        ({"clients": {"a": [0, 6]}}, "client 'a' has row 6, but the training rows are 0 to 5"),
        ({"clients": [[-1]]}, "has row -1"),
        ({"clients": [Y == 0, Y == 2]}, "row numbers, not bool"),
        ({"clients": [Subset(TENSORS, [0])]}, "Subset of something other"),
        ({"task": "regress"}, "expected 'classification' or 'regression'"),
        ({"test_share": 1}, "between 0 and 1"),
    ],
)
def test_mistakes(changes, complaint):
    with pytest.raises(InputError, match=rf"^Data: .*{complaint}"):
        Data(**{"train": PAIR, "test": PAIR} | changes)


def test_a_dataset_for_each_client():
    each = [Subset(TENSORS, [5, 1]), TensorDataset(*TENSORS[2:5])]
    dataset = Data(each, each).dataset
    assert [rows.tolist() for rows in dataset.clients] == [[0, 1], [2, 3, 4]]
    np.testing.assert_array_equal(dataset.train_inputs, X[[5, 1, 2, 3, 4]])
    np.testing.assert_array_equal(dataset.test_inputs, dataset.train_inputs)


def test_clients_by_the_labels_of_a_shuffled_frame_get_their_own_rows():
    frame = pd.DataFrame({"site": [0.0, 0, 1, 1, 1, 1], "y": Y}).iloc[[3, 0, 5, 4, 1, 2]]
    pair = frame[["site"]], frame.y
    dataset = Data(pair, pair, clients=frame.groupby("site").groups).dataset
    assert [dataset.train_inputs[rows, 0].tolist() for rows in dataset.clients] == [
        [0] * 2,
        [1] * 4,
    ]
    with pytest.raises(InputError, match="labels do not each name one row"):
        Data(pair, pair, clients=[pd.Index([0, 9])])


def test_whole_prices_that_leave_no_test_set_are_called_quantities():
    with pytest.raises(InputError, match=r'too few.*task = "regression"'):
        Data((np.zeros((30, 2)), 100 + np.arange(30)))
