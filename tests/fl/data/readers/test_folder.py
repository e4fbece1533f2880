"""Folders of images."""

import numpy as np
import pytest
from PIL import Image

from fl.data.dataset import load_dataset
from fl.data.settings import DataSettings
from netsim.errors import InputError

PIXELS = (np.arange(4 * 6 * 8 * 3) * 37 % 256).astype(np.uint8).reshape(4, 6, 8, 3)
FILES = ("train/cat/1.png", "train/dog/1.PNG", "train/dog/2.bmp", "test/dog/1.png")


def write(root, images=PIXELS, files=FILES):
    for name, image in zip(files, images, strict=False):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(root / name)
    return root


def write_numbered(root, folders):
    """An image in each folder, whose pixels are its place in the list."""
    files = [f"{folder}/{number}.png" for number, folder in enumerate(folders.split())]
    return write(root, [np.full((4, 4), number, np.uint8) for number in range(len(files))], files)


def test_a_folder_is_read_like_its_arrays_and_as_stored_runs_have_it(tmp_path, load):
    dataset = load(write(tmp_path))
    np.testing.assert_array_equal(dataset.train_inputs, PIXELS[:3])
    assert (dataset.train_targets.tolist(), dataset.test_targets.tolist()) == ([0, 1, 1], [1])
    assert dataset.fingerprint == "de4cdfdf075f31c035a1b4699857b207"


@pytest.mark.parametrize(
    ("folders", "layout", "clients"),
    [
        ("train/a train/b/x train/b/y/z test/a/x test/b", None, None),
        ("train/a/x train/b/x train/b/y test/a test/b", None, None),
        ("train/a/x train/b/y train/b/z test/a/v test/b/w", None, None),
        ("train/a/x train/b/x train/b/y test/a/x test/b/x", "classes", None),
        ("Training/a Training/b Training/b Validation/a Validation/b", None, None),
        ("a/train b/train b/train a/val b/val", None, None),
        ("train/p2/a train/p2/b train/p10/b test/a test/b", None, [[0, 1], [2]]),
        (
            "train/site1/a train/site2/b train/site1/b test/site1/a test/site9/b",
            None,
            [[0, 2], [1]],
        ),
        ("train/p/a train/p/b train/q/b/x test/p/a test/q/b", "clients", [[0, 1], [2]]),
        ("p/train/a q/train/b q/train/b p/test/a q/val/b", None, [[0], [1, 2]]),
        ("p/train/a q/train/b q/train/b test/a test/b", None, [[0], [1, 2]]),
    ],
)
def test_layouts(tmp_path, load, folders, layout, clients, caplog):
    dataset = load(write_numbered(tmp_path, folders), layout=layout)
    train, test = dataset.train_inputs[:, 0, 0, 0], dataset.test_inputs[:, 0, 0, 0]
    assert dict(zip(train, dataset.train_targets, strict=True)) == {0: 0, 1: 1, 2: 1}
    assert dict(zip(test, dataset.test_targets, strict=True)) == {3: 0, 4: 1}
    assert (dataset.clients and [sorted(train[rows]) for rows in dataset.clients]) == clients
    assert not caplog.text


@pytest.mark.parametrize("names", [("bus", "train"), ("train/a", "train/b")])
def test_without_a_test_set_each_class_gives_a_fifth(tmp_path, load, caplog, names):
    dataset = load(write_numbered(tmp_path, " ".join([names[0]] * 5 + [names[1]] * 15)))
    assert dataset.shape.class_counts == (4, 12)
    assert dataset.test_targets.tolist() == [0, 1, 1, 1]
    assert sorted([*dataset.train_inputs[:, 0, 0, 0], *dataset.test_inputs[:, 0, 0, 0]]) == [
        *range(20)
    ]
    assert "4 of its 20 samples are held out" in caplog.text


def test_every_image_that_pillow_reads_counts(tmp_path, load):
    write(tmp_path)
    others = {"a.JFIF": "JPEG", "b.tga": "TGA", "c.pcx": "PCX", "scan": "PNG", "d.dat": "BMP"}
    for name, kind in others.items():
        Image.fromarray(PIXELS[0]).save(tmp_path / "train/cat" / name, kind)
    dataset = load(tmp_path)
    assert dataset.shape.class_counts == (6, 2)
    assert dataset.origin == "image folder (BMP, JPEG, PCX, PNG, TGA)"


def test_what_is_left_out_is_counted(tmp_path, load, caplog):
    write(tmp_path, [*PIXELS, *PIXELS], [*FILES, "train/loose.png", "val/cat/1.png", "logo.png"])
    for name in ("train/notes.txt", "train/cat/1.xml", "train/cat/Thumbs.db", "train/cat/._1.png"):
        (tmp_path / name).write_text("not an image")
    (tmp_path / "train/dog/again").symlink_to(tmp_path / "train")
    assert load(tmp_path).shape.class_counts == (1, 2)
    assert "2 files that are not images are left out" in caplog.text
    assert "3 images outside the classes" in caplog.text


@pytest.mark.parametrize("ink", [0, 255])
@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_a_drawing_on_a_transparent_sheet_shows(tmp_path, load, mode, ink):
    drawn = np.eye(4, dtype=np.uint8)
    image = Image.fromarray(np.dstack([np.full_like(drawn, ink), drawn * 255])).convert(mode)
    if mode == "P":
        image = Image.frombytes("P", (4, 4), drawn.tobytes())
        image.putpalette([ink] * 6)
        image.info["transparency"] = 0
    dataset = load(write(tmp_path, [image] * 3, [FILES[0], FILES[1], FILES[3]]))
    np.testing.assert_array_equal(dataset.train_inputs[0, ..., 0], np.where(drawn, ink, 128))


def test_an_alpha_channel_that_hides_nothing_changes_nothing(tmp_path, load):
    opaque = [Image.fromarray(image).convert("RGBA") for image in PIXELS]
    np.testing.assert_array_equal(load(write(tmp_path, opaque)).train_inputs, PIXELS[:3])


def test_sixteen_bits_are_kept(tmp_path, load):
    deep = PIXELS[..., 0].astype(np.uint16) * 200 + 1
    dataset = load(write(tmp_path, deep, [name.replace("bmp", "tif") for name in FILES]))
    np.testing.assert_array_equal(dataset.train_inputs[..., 0], deep[:3])


def test_one_channel_only_if_every_image_is_grey(tmp_path, load):
    assert load(write(tmp_path / "grey", PIXELS[..., 0])).shape.channels == 1
    mixed = load(write(tmp_path / "mixed", [PIXELS[0, ..., 0], *PIXELS[1:]]))
    np.testing.assert_array_equal(mixed.train_inputs[0], PIXELS[0, ..., :1].repeat(3, axis=2))
    np.testing.assert_array_equal(mixed.train_inputs[1], PIXELS[1])


def test_images_of_several_sizes_need_image_size(tmp_path, load):
    write(tmp_path, [PIXELS[0, :, :6], *PIXELS[1:]])
    with pytest.raises(InputError, match=r"8 x 6 pixels.*6 x 6.*data\.image_size"):
        load(tmp_path)
    np.testing.assert_array_equal(load(tmp_path, image_size=6).train_inputs[1], PIXELS[1, :, 1:7])


@pytest.mark.parametrize(
    ("folders", "complaint"),
    [
        ("", "no images in train/<class>/"),
        (". .", "no images in train/<class>/"),
        ("train/a train/b", "too few to make one"),
        ("train/a train/b test", "no images in test/<class>"),
        ("train/a train/b test/cow", "'cow'"),
        ("train/a train/a test/a", "all of one class"),
        ("train/p/a train/p/b train/q/a test/p/a", "p/a may be .* set data.layout"),
        ("p/train/a p/train/b q/a", "q has no train/"),
    ],
)
def test_bad_layouts(tmp_path, load, folders, complaint):
    with pytest.raises(InputError, match=rf"data\.path: .*{complaint}"):
        load(write_numbered(tmp_path, folders))


def test_bad_images_are_named(tmp_path, load):
    write(tmp_path, [PIXELS[0, ..., 0].astype(np.uint16), *PIXELS[1:]])
    with pytest.raises(InputError, match="only one has more than 8 bits"):
        load(tmp_path)
    (tmp_path / FILES[0]).write_text("not an image")
    with pytest.raises(InputError, match=r"cannot read the image .*1\.png"):
        load(tmp_path)


def test_an_image_folder_serves_for_a_published_set(data_folder, caplog):
    write(data_folder / "cifar10")
    dataset = load_dataset(DataSettings())
    assert (dataset.name, dataset.stand_in) == ("cifar10", False)
    assert "not the published set: it has 3 training and" in caplog.text
