"""One's own data, from Python."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from fl.data.dataset import Dataset
from fl.data.readers.arrays import Pair, Reading, as_array, assemble, blaming
from fl.data.readers.clients import from_ids, from_lists
from fl.data.readers.samples import read_samples
from fl.data.splits import Inputs, Task


class Data:
    """Samples to train and to test on, and optionally which client holds which.

    `train` and `test` are each a torch `Dataset` of (input, target), or a pair `(x, y)` of arrays,
    tensors or data frames. A list of Datasets, as `train`, is one for each client. Without `test`,
    `test_share` of the samples are held out, as drawn by `split_seed`.

    `clients` is one id for each row of `train`, or a list or dict of each client's rows: their
    numbers, a `Subset`, or a pandas `Index` of labels. A run then has one user for each client.
    Without it, `data.partition` shares out the samples.

    `inputs` and `task` say what the inputs and targets are, where their form does not. Torch
    tensors, other than uint8, keep their shape, and integer ones are tokens. Labels that count from
    0 keep their numbers. Only 8-bit images are standardised, unless `standardise` is given.

    All samples must have one shape. They are copied into memory at once, so the object pickles as
    plain arrays, and a random transform is drawn only once.
    """

    def __init__(
        self,
        train: Any,
        test: Any = None,
        clients: Any = None,
        *,
        inputs: Inputs | None = None,
        task: Task | None = None,
        standardise: bool | None = None,
        test_share: float = 0.2,
        split_seed: int = 0,
    ) -> None:
        reading = Reading(
            inputs, task, standardise, test_share, split_seed, keep_labels=True, prefix=""
        )
        notes: list[str] = []
        with blaming("Data"):
            _check(reading)
            if _is_datasets(train):
                if clients is not None:
                    raise ValueError("train is a Dataset for each client, so leave out clients")
                ends = np.cumsum([len(own) for own in train])
                clients = np.split(np.arange(ends[-1]), ends[:-1])
            pair, tensors = _read(train, "train", notes)
            held_out = None if test is None else _read(test, "test", notes)[0]
            owners = None if clients is None else _clients(clients, train, len(pair[0]), notes)
            reading = _as_torch_would(reading, pair[0]) if tensors else reading
            splits = assemble(pair, held_out, owners, reading, notes)
            self.dataset = Dataset.of(splits, "custom", "hapsfl.Data", splits.fingerprint())
            if self.dataset.shape.classes == 1:
                raise ValueError("the training samples are all of one class")
            if len(splits.test_targets) < 2:
                raise ValueError("one test sample cannot serve both validation and the test")

    @property
    def fingerprint(self) -> str:
        """A hash of every sample and client."""
        return self.dataset.fingerprint

    def __repr__(self) -> str:
        return f"<Data: {self.dataset.describe()}>"


def _check(reading: Reading) -> None:
    options = {"inputs": get_args(Inputs), "task": get_args(Task), "standardise": (True, False)}
    for name, choices in options.items():
        if (value := getattr(reading, name)) not in (None, *choices):
            raise ValueError(f"{name} = {value!r}: expected {' or '.join(map(repr, choices))}")
    if not (isinstance(reading.test_share, Real) and 0 < reading.test_share < 1):
        raise ValueError(f"test_share = {reading.test_share!r}: expected a number between 0 and 1")
    if not (isinstance(reading.split_seed, Integral) and reading.split_seed >= 0):
        raise ValueError(f"split_seed = {reading.split_seed!r}: expected a whole number from 0")


def _is_datasets(source: Any) -> bool:
    return isinstance(source, tuple | list) and bool(source) and all(map(_is_dataset, source))


def _is_dataset(source: Any) -> bool:
    return hasattr(source, "__len__") and any(k.__name__ == "Dataset" for k in type(source).__mro__)


def _read(source: Any, split: str, notes: list[str]) -> tuple[Pair, bool]:
    """Also says whether the inputs were tensors."""
    if _is_datasets(source):
        from torch.utils.data import ConcatDataset

        source = ConcatDataset(source)
    if not (isinstance(source, tuple | list) and len(source) == 2):
        return read_samples(source, split, notes)
    if hasattr(source[0], "select_dtypes"):
        others = source[0].infer_objects().select_dtypes(exclude=["number", "bool", "category"])
        if names := list(others.columns):
            raise ValueError(f"the columns {names} of {split} are not numbers; encode or drop them")
    x, y = as_array(source[0], f"the inputs of {split}"), source[1]
    pair = np.array(x, ndmin=1), as_array(y, f"the targets of {split}").copy()
    return pair, hasattr(source[0], "detach")


def _as_torch_would(reading: Reading, x: np.ndarray) -> Reading:
    """Tensors other than 8-bit images reach the model in the shape and kind that they have."""
    if x.dtype == np.uint8 or reading.inputs is not None:
        return reading
    if x.dtype.kind == "i":
        return replace(reading, inputs="tokens")
    return replace(reading, inputs="images" if x.ndim == 4 else "features", channels_first=True)


def _clients(clients: Any, train: Any, rows: int, notes: list[str]) -> np.ndarray:
    if isinstance(clients, str) or not hasattr(clients, "__iter__"):
        raise ValueError(
            f"clients = {clients!r}: expected each client's row numbers, or an id for each row"
        )
    if hasattr(clients, "__array__") and clients.ndim < 2 and clients.dtype != object:
        return from_ids(as_array(clients, "the clients"), rows, "clients")
    named = dict(clients.items() if isinstance(clients, Mapping) else enumerate(clients))
    if not isinstance(clients, Mapping) and named and all(map(np.isscalar, named.values())):
        return from_ids(np.array(list(named.values())), rows, "clients")
    lists = ((name, _rows(own, train, name)) for name, own in named.items())
    return from_lists(lists, rows, notes)


def _rows(own: Any, train: Any, name: Any) -> np.ndarray:
    if hasattr(own, "indices") and hasattr(own, "dataset"):  # torch's Subset
        if own.dataset is not train:
            raise ValueError(f"client {name!r} is a Subset of something other than train")
        own = own.indices
    elif _is_dataset(own):
        raise ValueError(f"client {name!r} is a Dataset; pass the list of them as train")
    elif hasattr(own, "get_indexer") and isinstance(train, tuple | list):
        own = _places(own, train, name)
    return as_array(sorted(own) if isinstance(own, set) else own, f"the rows of client {name!r}")


def _places(labels: Any, train: Any, name: Any) -> Any:
    """A pandas Index holds labels, which are no row numbers once a frame is shuffled or cut."""
    for index in (getattr(part, "index", None) for part in train[:2]):
        if index is not None and hasattr(index, "get_indexer"):
            if not (index.is_unique and labels.isin(index).all()):
                raise ValueError(
                    f"client {name!r} is a pandas Index whose labels do not each name one row of "
                    "train; give row numbers, or a column of ids"
                )
            return index.get_indexer(labels)
    return labels
