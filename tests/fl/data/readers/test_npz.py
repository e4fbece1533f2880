"""Arrays in an .npz file: their names, and what their shapes and values are taken for."""

import numpy as np
import pytest
from pydantic import ValidationError

from fl.data import cache
from fl.data.catalog import Shape
from fl.data.dataset import _open
from fl.data.settings import DataSettings
from netsim.errors import InputError

PIXELS = (np.arange(4 * 6 * 8 * 3) * 37 % 256).astype(np.uint8).reshape(4, 6, 8, 3)
NOISE = np.random.default_rng(0).normal(size=(4, 9, 9))


@pytest.fixture
def four(npz):
    """A file of three training samples and one to test."""

    def write(x=PIXELS, **changes):
        arrays = {"x_train": x[:3], "y_train": [3, 7, 7], "x_test": x[3:], "y_test": [7]}
        return npz(**arrays | changes)

    return write


def test_pixels_labels_and_statistics(four, load):
    dataset = load(four())
    np.testing.assert_array_equal(dataset.train_inputs, PIXELS[:3])
    np.testing.assert_array_equal(dataset.test_inputs, PIXELS[3:])
    assert dataset.train_targets.tolist() == [0, 1, 1]
    assert dataset.test_targets.tolist() == [1]  # though the test split lacks the first class
    assert dataset.shape == Shape.of_images(3, 6, 8, (1, 2))
    assert dataset.mean == pytest.approx(PIXELS[:3].mean(axis=(0, 1, 2)), rel=1e-12)
    assert dataset.std == pytest.approx(PIXELS[:3].std(axis=(0, 1, 2)), rel=1e-12)
    assert (dataset.name, dataset.stand_in) == ("custom", False)


def test_fingerprints_are_those_that_stored_runs_hold(four, load):
    floats = [(PIXELS / 255).astype(kind) for kind in ("f2", "f4", "f8")]
    for x in (PIXELS, PIXELS.astype(int), np.moveaxis(PIXELS, 3, 1), *floats):
        assert load(four(x)).fingerprint == "de4cdfdf075f31c035a1b4699857b207"
    for x in (PIXELS[..., 0], PIXELS[..., 0].astype(int)):
        assert load(four(x)).fingerprint == "f1fc11055ff901f6765535da0c96ade4"


def test_whatever_changes_the_learning_changes_the_fingerprint(four, load):
    paths = [four(), four(y_test=[3]), four(x_test=PIXELS[:1])]
    paths += [four(client_ids=[0, 0, 1]), four(client_ids=[0, 1, 1])]
    options = [{"standardise": False}, {"inputs": "features"}, {"task": "regression"}]
    datasets = [*map(load, paths), *(load(paths[0], **keys) for keys in options)]
    assert len({dataset.fingerprint for dataset in datasets}) == 8


@pytest.mark.parametrize("factor", [1e-3, 1e-30, 0.7 / 255, 1e4])
def test_floats_are_not_rounded_so_their_scale_does_not_matter(four, load, seen, factor):
    dataset = load(four(PIXELS * factor))
    np.testing.assert_array_equal(dataset.train_inputs, PIXELS[:3] * factor)
    np.testing.assert_allclose(seen(dataset), seen(load(four())), atol=1e-5)


def test_columns_are_standardised_without_losing_digits(four, load, seen):
    table = np.array([[1.7e9 + 1, 0.1, -2], [1.7e9 + 2, 0.1, 0], [1.7e9 + 3, 0.1, 2], [0, 0, 0]])
    edge = 1.5**0.5
    expected = [[-edge, 0, -edge], [0, 0, 0], [edge, 0, edge]]
    np.testing.assert_allclose(seen(load(four(table))), expected, atol=1e-6)
    as_given = seen(load(four(table), standardise=False))
    np.testing.assert_array_equal(as_given, table[:3].astype(np.float32), strict=True)


@pytest.mark.parametrize(
    ("x", "inputs", "features", "image"),
    [
        (NOISE[:, 0, 0], None, (1,), False),
        (NOISE[:, 0], None, (9,), False),
        (NOISE[:, 0] > 0, None, (9,), False),
        (NOISE[..., :2], None, (9, 2), False),
        (NOISE, None, (1, 9, 9), True),
        (NOISE, "features", (9, 9), False),
        (NOISE[..., :2], "images", (1, 9, 2), True),
        (NOISE[:, 0], "images", (1, 3, 3), True),
        (np.ones((4, 5, 6, 7)), None, (5, 6, 7), False),
        (np.ones((4, 8, 8, 13)), "images", (13, 8, 8), True),
        (np.ones((4, 13, 8, 8)), "images", (13, 8, 8), True),
        (np.ones((4, 2, 3, 4, 5)), None, (2, 3, 4, 5), False),
    ],
)
def test_inputs_of_any_shape(four, load, seen, x, inputs, features, image):
    dataset = load(four(x), inputs=inputs, standardise=False)
    assert (dataset.shape.features, dataset.shape.image) == (features, image)
    assert dataset.shape.channels * dataset.shape.height * dataset.shape.width == x[0].size
    np.testing.assert_array_equal(seen(dataset), x[:3].reshape(3, *features).astype("f4"))


def test_a_doubtful_image_is_announced(four, load, caplog):
    assert load(four(np.abs(NOISE[..., :2]) / 9)).shape.features == (1, 9, 2)
    assert "Samples of 9 x 2 are taken for grey images. data.inputs" in caplog.text


@pytest.mark.parametrize("size", [(7,), (3, 2), (9, 9), (2, 5, 6), (5, 6, 2), (5, 5, 5)])
@pytest.mark.parametrize("vocabulary", [30, 70_000])
def test_tokens_reach_the_model_as_they_are(four, load, seen, size, vocabulary):
    tokens = np.random.default_rng(0).integers(vocabulary, size=(4, *size))
    guessed, told = load(four(tokens)), load(four(tokens), inputs="tokens")
    for inputs in (seen(guessed, guessed.shape.as_tokens()), seen(told)):
        np.testing.assert_array_equal(inputs, tokens[:3], strict=True)
    assert seen(guessed).mean() == pytest.approx(0, abs=1e-5)
    assert load(four(tokens), inputs="features").shape.whole is None


@pytest.mark.parametrize(
    ("y", "task", "expected"),
    [
        (np.eye(3)[[2, 0, 2, 1]], None, np.array([2, 0, 2])),
        (np.array([["b"], ["a"], ["b"], ["a"]]), None, np.array([1, 0, 1])),
        (np.array([True, False, True, True]), None, np.array([1, 0, 1])),
        (np.array([4.0, -1.0, 4.0, 4.0]), None, np.array([1, 0, 1])),
        (np.array([4.0, 1.0, 2.0, 0.5]), None, np.array([[4], [1], [2]], "f4")),
        (np.array([4, 1, 2, 9]), "regression", np.array([[4], [1], [2]], "f4")),
        (NOISE[:, 0], None, NOISE[:3, 0].astype("f4")),
        (np.arange(8, dtype="i2").reshape(4, 2), None, np.arange(6).reshape(3, 2)),
    ],
)
def test_targets(four, load, y, task, expected):
    dataset = load(four(y_train=y[:3], y_test=y[3:]), task=task)
    np.testing.assert_array_equal(dataset.train_targets, expected, strict=True)
    assert dataset.shape.targets == (expected.shape[1:] or None)
    assert dataset.shape.outputs == (expected.max() + 1 if expected.ndim == 1 else expected[0].size)


def test_whole_numbers_that_look_like_quantities_are_announced(npz, load, caplog):
    ages = np.arange(100) // 2
    assert load(npz(x=ages[:, None] / 3, y=ages)).shape.classes == 50
    assert 'if they are quantities, set data.task = "regression"' in caplog.text


@pytest.mark.parametrize(
    "names",
    [
        "X_Train Y_TRAIN X_test y_test",
        "trainX trainY testX testY",
        "train_images train_labels val_images val_labels",
        "features targets features_test targets_test",
    ],
)
def test_other_names(npz, four, load, names):
    arrays = zip(names.split(), [PIXELS[:3], [3, 7, 7], PIXELS[3:], [7]], strict=True)
    assert load(npz(**dict(arrays))).fingerprint == load(four()).fingerprint


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("client_ids", [9, 4, 9]),
        ("User", ["u10", "u9", "u10"]),
        ("train_clients", [[2.0], [1], [2]]),
    ],
)
def test_client_ids(four, load, name, ids):
    dataset = load(four(**{name: ids}))
    assert [rows.tolist() for rows in dataset.clients] == [[1], [0, 2]]
    assert dataset.shape.clients == ((0, 1), (1, 1))


def test_an_array_that_is_not_used_is_named(four, load, caplog):
    path = four(ward=[1, 0, 0])
    assert load(path).clients is None
    assert "not used: ward. If one holds each sample's client, name it in data." in caplog.text
    assert [rows.tolist() for rows in load(path, client_array="ward").clients] == [[1, 2], [0]]


def test_a_test_set_is_drawn_from_every_client(npz, load, caplog):
    ids = np.random.default_rng(0).permutation(np.repeat([0, 1, 2, 3], [1, 20, 40, 60]))
    path = npz(x=np.arange(121.0), y=np.arange(121) % 2, client=ids)
    dataset = load(path, test_share=0.25)
    assert [len(rows) for rows in dataset.clients] == [1, 15, 30, 45]
    for client, rows in enumerate(dataset.clients):
        assert set(ids[dataset.train_inputs[rows, 0].astype(int)]) == {client}
    assert sorted([*dataset.train_inputs.flat, *dataset.test_inputs.flat]) == list(range(121))
    np.testing.assert_array_equal(dataset.test_targets, dataset.test_inputs[:, 0] % 2)
    assert "30 of its 121 samples are held out" in caplog.text
    assert load(path, test_share=0.25, split_seed=1).fingerprint != dataset.fingerprint


def test_the_cache_keeps_clients_form_and_notes(four, load, monkeypatch, caplog):
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)
    path = four(PIXELS[:, 0, 0].astype(int), client_ids=[1, 0, 1], weights=[1, 1, 1])
    first = load(path, standardise=False)
    _open.cache_clear()
    caplog.clear()
    monkeypatch.setattr("fl.data.sources.read_npz", lambda *_: pytest.fail("decoded again"))
    again = load(path, standardise=False)
    assert (again.shape, again.shape.whole, again.mean) == (first.shape, (3,), ())
    assert [rows.tolist() for rows in again.clients] == [[1], [0, 2]]
    assert "not used: weights" in caplog.text


@pytest.mark.parametrize(
    ("changes", "keys", "complaint"),
    [
        ({"y_test": None}, {}, "expected the arrays"),
        ({"y_test": [5]}, {}, "label 5 is in the test set but not"),
        ({"y_test": ["7"]}, {}, "names in one split"),
        ({"y_train": [1, 0]}, {}, "3 training inputs, but targets"),
        ({"y_train": [7, 7, 7]}, {}, "all of one class"),
        ({"y_train": [1, np.nan, 0]}, {}, "target 1 is NaN"),
        ({"y_train": [0.5, 1, 1]}, {"task": "classification"}, "one whole number"),
        ({"y_train": np.array([1, "a", None])}, {}, "y_train holds Python objects"),
        ({"x_train": PIXELS[:3] / 255}, {}, "differ in size or in type"),
        ({"x_test": PIXELS[3:, :5]}, {}, "differ in size"),
        ({"x_train": PIXELS[:3] * np.nan}, {}, "input 0 holds NaN"),
        ({"x_train": ["a", "b", "c"]}, {}, "not real numbers"),
        ({"x": NOISE}, {"inputs": "tokens"}, "tokens must be whole"),
        ({"x": NOISE[:, 0, :5]}, {"inputs": "images"}, r"not \(images, height"),
        ({"client_ids": [0, 1]}, {}, "client_ids has shape"),
        ({"clients": [0, 1, 1], "user_id": [0, 1, 1]}, {}, "set data.client_array"),
        ({}, {"client_array": "ward"}, "no array 'ward'"),
    ],
)
def test_bad_arrays(four, load, changes, keys, complaint):
    with pytest.raises(InputError, match=rf"data\.path: .*{complaint}"):
        load(four(**changes), **keys)


def test_unreadable_files_are_named(tmp_path, load):
    (tmp_path / "text.npz").write_text("not an archive")
    for name, complaint in [("text.npz", "nor a readable .npz"), ("absent.npz", "No such file")]:
        with pytest.raises(InputError, match=complaint):
            load(tmp_path / name)


@pytest.mark.parametrize(
    "keys",
    [
        {"name": "custom"},
        {"path": "own.npz"},
        {"image_size": 32},
        {"alpha_min": 100.0},
        {"task": "regression"},
        {"layout": "clients", "name": "custom", "path": "own.npz"},
    ],
)
def test_keys_that_do_not_go_together(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        DataSettings(**keys)
