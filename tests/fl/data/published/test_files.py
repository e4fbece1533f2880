"""The published data sets, from a server of our own on loopback."""

import gzip
import hashlib
import io
import logging
import pickle
import struct
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from torchvision import datasets

from fl.data.dataset import load_dataset
from fl.data.published import download, files
from fl.data.published.files import FILES
from fl.data.settings import DataSettings
from netsim.errors import InputError

COLOUR = np.random.default_rng(0).integers(256, size=(6, 32, 32, 3), dtype=np.uint8)
GREY = COLOUR[:, :28, :28, :1]
LABELS = [0, 1, 2, 1, 0, 2]


def md5(data):
    return hashlib.md5(data).hexdigest()


def publish_cifar(reader, url, patch):
    """An archive in CIFAR's format, with five training images and one test image."""

    def batch(rows):
        planes = COLOUR[rows].transpose(0, 3, 1, 2).reshape(-1, 3072)
        return pickle.dumps({"data": planes, "labels": [LABELS[row] for row in rows]})

    parts = np.array_split(np.arange(5), len(reader.train_list))
    train = {name: batch(rows) for (name, _), rows in zip(reader.train_list, parts, strict=True)}
    test = {reader.test_list[0][0]: batch([5])}
    meta = pickle.dumps({reader.meta["key"]: ["a", "b", "c"]})
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for name, data in (train | test | {reader.meta["filename"]: meta}).items():
            member = tarfile.TarInfo(f"{reader.base_folder}/{name}")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    patch(reader, "train_list", [(name, md5(data)) for name, data in train.items()])
    patch(reader, "test_list", [(name, md5(data)) for name, data in test.items()])
    patch(reader, "meta", reader.meta | {"md5": md5(meta)})
    patch(reader, "tgz_md5", md5(archive.getvalue()))
    patch(reader, "url", url + reader.filename)
    return {reader.filename: archive.getvalue()}


def publish_idx(reader, url, patch):
    """The same in MNIST's format. The first mirror has nothing."""

    def idx(array):
        heading = struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape)
        return gzip.compress(heading + array.astype(np.uint8).tobytes(), mtime=0)

    files = {}
    for split, rows in {"train": slice(5), "t10k": slice(5, 6)}.items():
        files[f"{split}-images-idx3-ubyte.gz"] = idx(GREY[rows, ..., 0])
        files[f"{split}-labels-idx1-ubyte.gz"] = idx(np.array(LABELS[rows]))
    patch(reader, "resources", [(name, md5(data)) for name, data in files.items()])
    patch(reader, "mirrors", [url + "gone/", url])
    return files


@pytest.fixture
def server(server, monkeypatch):
    for reader in (datasets.CIFAR10, datasets.CIFAR100):
        archives = publish_cifar(reader, server.url, monkeypatch.setattr)
        server.files |= archives | {f"second/{name}": body for name, body in archives.items()}
    for reader in (datasets.MNIST, datasets.FashionMNIST):
        server.files |= publish_idx(reader, server.url, monkeypatch.setattr)
    monkeypatch.setattr(files, "CIFAR_MIRROR", server.url + "second/{}")
    monkeypatch.delenv("HAPSFL_OFFLINE")
    return server


@pytest.mark.parametrize("name", FILES)
def test_downloaded_once_and_read_as_published(server, name):
    reports = []
    dataset = load_dataset(DataSettings(name=name), lambda *report: reports.append(report))
    images = COLOUR if name.startswith("cifar") else GREY
    np.testing.assert_array_equal(dataset.train_inputs, images[:5])
    np.testing.assert_array_equal(dataset.test_inputs, images[5:])
    assert [*dataset.train_targets, *dataset.test_targets] == LABELS
    assert (dataset.name, dataset.origin, dataset.stand_in) == (name, "torchvision's files", False)
    last = server.requests[-1][0]
    assert reports[-1] == (f"Downloading {last}", *[len(server.files[last])] * 2)

    server.requests.clear()
    assert load_dataset(DataSettings(name=name)).train_inputs is dataset.train_inputs
    assert not server.requests


def test_runs_that_start_together_share_one_download(server):
    with ThreadPoolExecutor(3) as threads:
        loaded = list(threads.map(load_dataset, [DataSettings()] * 3))
    assert [dataset.name for dataset in loaded] == ["cifar10"] * 3
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("missing", "404"),
        ("silence", "timed out"),
        ("cut 0", "incomplete"),
        ("wrong file", "checksum"),
    ],
)
def test_a_failed_download_says_why_and_leaves_nothing(
    server, monkeypatch, data_folder, fault, reason
):
    server.faults[""] = [fault] * 20
    if fault == "silence":
        monkeypatch.setattr(download, "TIMEOUT_S", 0.1)
    with pytest.raises(InputError, match=rf"data\.name: .*{reason}.*data\.fallback is off"):
        load_dataset(DataSettings(fallback=False))
    assert not list(data_folder.glob("cifar*"))
    assert load_dataset(DataSettings(synthetic_samples=100)).stand_in


@pytest.mark.parametrize("name", ["cifar10", "cifar100"])
def test_cifar_has_a_second_source(server, name):
    server.faults["cifar"] = ["missing"]
    assert not load_dataset(DataSettings(name=name)).stand_in
    archive = FILES[name].archives[0]
    assert server.requests == [(archive, None), (f"second/{archive}", None)]


def test_a_wait_for_another_process_is_announced(server, data_folder, monkeypatch):
    monkeypatch.setattr(files, "PATIENCE_S", 0.01)
    data_folder.mkdir()
    other, said = FileLock(data_folder / ".CIFAR10.lock"), []

    def finish_when_told(record):
        said.append((record.getMessage(), len(server.requests)))
        other.release()

    monkeypatch.setattr(logging.getLogger(files.__name__), "filters", [finish_when_told])
    other.acquire()
    assert not load_dataset(DataSettings()).stand_in
    wait = f"Waiting for another process, which is fetching CIFAR10 into {data_folder}."
    assert said == [(wait, 0)]


def test_offline_asks_nothing_but_unpacks_what_is_there(server, monkeypatch, data_folder):
    monkeypatch.setenv("HAPSFL_OFFLINE", "1")
    settings = DataSettings(name="mnist", synthetic_samples=100)
    assert load_dataset(settings).stand_in
    (data_folder / "MNIST/raw").mkdir(parents=True)
    for archive in FILES["mnist"].archives:
        content = gzip.decompress(server.files[Path(archive).name])
        (data_folder / archive).write_bytes(gzip.compress(content, 1))  # with another checksum
    assert not load_dataset(settings).stand_in
    assert not server.requests


@pytest.mark.parametrize("name", ["cifar10", "mnist"])
def test_damaged_files_are_an_error_and_not_a_fallback(server, data_folder, name):
    load_dataset(DataSettings(name=name))
    for file in (FILES[name].archives[0], FILES[name].contents[0]):
        (data_folder / file).write_bytes((data_folder / file).read_bytes()[:100])
    with pytest.raises(InputError, match="are damaged"):
        load_dataset(DataSettings(name=name))
    (data_folder / FILES[name].contents[0]).unlink()
    with pytest.raises(InputError, match="is damaged"):
        load_dataset(DataSettings(name=name))
