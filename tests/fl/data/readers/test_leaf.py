"""LEAF's JSON."""

import json

import numpy as np
import pytest

from netsim.errors import InputError

ZOE, ABE = ([[0.5, -1], [2, 3]], [0, 2]), ([[4, 5]], [2])


def write(path, encoding="utf-8", changes=(), **users):
    content = {
        "users": list(users),
        "num_samples": [len(y) for _, y in users.values()],
        "user_data": {name: {"x": x, "y": y} for name, (x, y) in sorted(users.items())},
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content | dict(changes), ensure_ascii=False), encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("names", ["train/0 train/1 test/0", "all_train_0 all_train_1 all_test_0"])
def test_users_keep_their_order_across_files(tmp_path, load, caplog, encoding, names):
    first, second, test = (tmp_path / f"{name}.json" for name in names.split())
    write(first, encoding, zoë=ZOE, idle=([], []), abe=ABE)
    write(second, encoding, max=ABE, zoë=([[6, 7]], [0]))
    write(test, encoding, abe=([[8, 9]], [1]), newcomer=([[1, 1]], [0]))
    dataset = load(tmp_path)
    held = [dataset.train_inputs[rows].tolist() for rows in dataset.clients]
    assert held == [[[0.5, -1], [2, 3], [6, 7]], [[4, 5]], [[4, 5]]]
    assert dataset.shape.clients == ((2, 0, 1), (0, 0, 1), (0, 0, 1))
    assert dataset.test_inputs.tolist() == [[8, 9], [1, 1]]
    assert dataset.test_targets.tolist() == [1, 0]
    assert "1 users without training samples" in caplog.text


def test_one_file_of_flat_images(tmp_path, load):
    x = np.random.default_rng(0).random((15, 81))
    path = write(tmp_path / "all.json", a=(x[:5].tolist(), [0] * 5), b=(x[5:].tolist(), [1] * 10))
    dataset = load(path)
    assert (dataset.shape.features, dataset.shape.clients) == ((1, 9, 9), ((4, 0), (0, 8)))
    assert all(row in x.tolist() for row in dataset.train_inputs.reshape(12, 81).tolist())
    assert load(path, inputs="features").shape.features == (81,)


def test_text_and_its_next_character_share_one_alphabet(tmp_path, load, seen):
    write(tmp_path / "train/a.json", lear=(["abc", "bc "], [" ", "a"]))
    write(tmp_path / "test/a.json", lear=(["cab"], ["d"]))
    dataset = load(tmp_path)
    np.testing.assert_array_equal(seen(dataset), np.array([[1, 2, 3], [2, 3, 0]]), strict=True)
    assert (dataset.train_targets.tolist(), dataset.test_targets.tolist()) == ([0, 1], [4])


@pytest.mark.parametrize(
    ("user", "changes", "complaint"),
    [
        (ZOE, {"user_data": []}, "not LEAF's JSON"),
        (ZOE, {"users": ["abe"]}, "do not name the same users: see 'abe'"),
        (ZOE, {"num_samples": [3]}, "num_samples differs"),
        (([[1]], [0, 1]), {}, "'zoe' needs lists x and y of one length"),
        (([[1], [1, 2]], [0, 1]), {}, "differ in length"),
        (([[1], [None]], [0, 1]), {}, "missing values"),
        (([[1], ["N/A"]], [0, 1]), {}, "text, such as 'N/A'"),
        ((["good", "not so good"], [0, 1]), {}, "text of varying length"),
        ((["1.jpg", "2.jpg"], [0, 1]), {}, "names image files"),
        (([], []), {}, "no clients"),
    ],
)
def test_bad_files(tmp_path, load, user, changes, complaint):
    with pytest.raises(InputError, match=rf"data\.path: .*{complaint}"):
        load(write(tmp_path / "a.json", changes=changes, zoe=user))


def test_a_file_that_is_cut_short_is_named(tmp_path, load):
    path = write(tmp_path / "train/a.json", zoe=ZOE)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match=r"a\.json: this is not valid JSON"):
        load(tmp_path)
