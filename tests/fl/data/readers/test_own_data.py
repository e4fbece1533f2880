"""Image folders and .npz files."""

import numpy as np
import pytest
from PIL import Image
from pydantic import ValidationError

from fl.data.catalog import Shape
from fl.data.dataset import load_dataset
from fl.data.settings import DataSettings
from netsim.errors import InputError

PIXELS = np.random.default_rng(0).integers(256, size=(4, 6, 8, 3), dtype=np.uint8)
FILES = ("train/cat/1.png", "train/dog/1.PNG", "train/dog/2.bmp", "test/dog/1.png")


def write_folder(root, images=PIXELS, files=FILES):
    for name, image in zip(files, images, strict=False):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(root / name)
    return root


def write_npz(folder, **changes):
    arrays = {"x_train": PIXELS[:3], "y_train": [3, 7, 7], "x_test": PIXELS[3:], "y_test": [7]}
    np.savez(folder / "own.npz", **{k: v for k, v in (arrays | changes).items() if v is not None})
    return folder / "own.npz"


def load(path, **keys):
    return load_dataset(DataSettings(name="custom", path=path, **keys))


@pytest.mark.parametrize("write", [write_folder, write_npz])
def test_pixels_labels_and_statistics(write, tmp_path):
    dataset = load(write(tmp_path))
    np.testing.assert_array_equal(dataset.train_images, PIXELS[:3])
    np.testing.assert_array_equal(dataset.test_images, PIXELS[3:])
    assert dataset.train_labels.tolist() == [0, 1, 1]
    assert dataset.test_labels.tolist() == [1]  # though the test split lacks the first class
    assert dataset.shape == Shape(3, 6, 8, (1, 2))
    assert dataset.mean == pytest.approx(PIXELS[:3].mean(axis=(0, 1, 2)), rel=1e-12)
    assert dataset.std == pytest.approx(PIXELS[:3].std(axis=(0, 1, 2)), rel=1e-12)
    assert (dataset.name, dataset.stand_in) == ("custom", False)


def test_fingerprint_follows_the_content_alone(tmp_path):
    fingerprint = load(write_folder(tmp_path)).fingerprint
    assert load(write_npz(tmp_path)).fingerprint == fingerprint
    assert load(write_npz(tmp_path, y_test=[3])).fingerprint != fingerprint
    assert load(write_npz(tmp_path, x_test=PIXELS[:1])).fingerprint != fingerprint


def test_stray_files_are_ignored(tmp_path):
    write_folder(tmp_path)
    for name in ("train/notes.txt", "train/cat/Thumbs.db", "train/cat/._1.png"):
        (tmp_path / name).write_text("not an image")
    assert load(tmp_path).origin == "image folder (BMP, PNG)"


def test_one_channel_only_if_every_image_is_grey(tmp_path):
    assert load(write_folder(tmp_path / "grey", PIXELS[..., 0])).shape.channels == 1
    mixed = load(write_folder(tmp_path / "mixed", [PIXELS[0, ..., 0], *PIXELS[1:]]))
    np.testing.assert_array_equal(mixed.train_images[0], PIXELS[0, ..., :1].repeat(3, axis=2))
    np.testing.assert_array_equal(mixed.train_images[1], PIXELS[1])


def test_images_of_several_sizes_need_image_size(tmp_path):
    write_folder(tmp_path, [PIXELS[0, :, :6], *PIXELS[1:]])
    with pytest.raises(InputError, match=r"8 x 6 pixels.*6 x 6.*data\.image_size"):
        load(tmp_path)
    np.testing.assert_array_equal(load(tmp_path, image_size=6).train_images[1], PIXELS[1, :, 1:7])


@pytest.mark.parametrize(
    ("images", "files", "complaint"),
    [
        (PIXELS, FILES[:3], "too few to make one"),
        (PIXELS, (*FILES[:3], "test/1.png"), "no images in"),
        (PIXELS, (*FILES[:3], "test/cow/1.png"), "'cow'"),
        (PIXELS, FILES[1:], "all of one class"),
        ([PIXELS[0, ..., 0].astype(np.uint16), *PIXELS[1:]], FILES, "more than 8 bits"),
    ],
)
def test_bad_folders(tmp_path, images, files, complaint):
    with pytest.raises(InputError, match=rf"data\.path: .*{complaint}"):
        load(write_folder(tmp_path, images, files))


@pytest.mark.parametrize("x_train", [PIXELS[:3] / 255, np.moveaxis(PIXELS[:3], 3, 1) / 255])
def test_floats_and_channels_first(tmp_path, x_train):
    path = write_npz(tmp_path, x_train=x_train, x_test=x_train[:1], y_test=[[3]])
    np.testing.assert_array_equal(load(path).train_images, PIXELS[:3])


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"y_test": None}, "expected the arrays"),
        ({"y_test": [5]}, "label 5 is in the test set but not"),
        ({"y_train": [1, 0]}, "3 training inputs, but targets"),
        ({"x_train": PIXELS[:3] / 128 - 1}, "differ in size or in type"),
        ({"x_train": PIXELS[:3] * np.nan}, "input 0 holds NaN"),
        ({"x_train": PIXELS[:3].reshape(3, -1)}, "differ in size"),
        ({"x_test": PIXELS[3:, :5]}, "differ in size"),
    ],
)
def test_bad_arrays(tmp_path, changes, complaint):
    with pytest.raises(InputError, match=rf"data\.path: .*{complaint}"):
        load(write_npz(tmp_path, **changes))


def test_unreadable_files_are_named(tmp_path):
    write_folder(tmp_path)
    (tmp_path / FILES[0]).write_text("not an image")
    for path, complaint in [
        (tmp_path, "cannot read the image"),
        (tmp_path / FILES[1], "nor a readable .npz"),
        (tmp_path / "absent.npz", "No such file"),
    ]:
        with pytest.raises(InputError, match=complaint):
            load(path)


def test_an_image_folder_serves_for_a_published_set(data_folder, caplog):
    write_folder(data_folder / "cifar10")
    dataset = load_dataset(DataSettings())
    assert (dataset.name, dataset.stand_in) == ("cifar10", False)
    assert "not the published set: it has 3 training and" in caplog.text


@pytest.mark.parametrize(
    "keys", [{"name": "custom"}, {"path": "own.npz"}, {"image_size": 32}, {"alpha_min": 100.0}]
)
def test_keys_that_do_not_go_together(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        DataSettings(**keys)
