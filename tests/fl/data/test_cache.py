"""The cache of decoded images."""

from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest

from fl.data import cache
from fl.data.splits import Splits

IMAGES = np.random.default_rng(0).integers(256, size=(50, 5, 7, 3), dtype=np.uint8)
SPLITS = Splits(IMAGES[:41], np.arange(41), IMAGES[41:], np.arange(9))


@pytest.fixture(autouse=True)
def cache_small_sets_too(monkeypatch):
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)


@pytest.fixture
def decode():
    return Mock(return_value=SPLITS)


def load(path, decode, version="1"):
    splits, _ = cache.cached(path, version, decode)
    for found, expected in zip(splits.arrays(), SPLITS.arrays(), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
    return splits


def test_decoded_once_a_version_and_mapped(tmp_path, decode):
    for version, decodings in [("1", 1), ("1", 1), ("2", 2), ("2", 2)]:
        splits = load(tmp_path / "set", decode, version)
        assert isinstance(splits.train_inputs.base, np.memmap)
        assert decode.call_count == decodings


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-1],
        lambda data: data.replace(b"{'descr'", b"(('descr"),
        lambda data: data[:2000] + bytes([data[2000] ^ 1]) + data[2001:],
    ],
    ids=["empty", "cut short", "header", "one bit"],
)
def test_a_damaged_file_is_replaced(tmp_path, decode, damage):
    path = tmp_path / "set"
    load(path, decode)
    sound = path.read_bytes()
    path.write_bytes(damage(sound))
    load(path, decode)
    assert path.read_bytes() == sound


def test_a_folder_that_cannot_be_written_is_only_a_warning(tmp_path, decode, caplog):
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    load(tmp_path / "file" / "set", decode)
    assert "cannot be cached" in caplog.text


def test_writers_and_readers_may_race(tmp_path, decode):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda n: load(tmp_path / "set", decode, str(n % 3)), range(60)))
    assert [file.name for file in tmp_path.iterdir()] == ["set"]
